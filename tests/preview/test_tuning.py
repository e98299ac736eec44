"""The server holds each stream's values, and the page says what is wrong with any stream. In real Chromium."""

import re
import signal
import tomllib
from contextlib import ExitStack

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, screenshots
from tests.support.camera import over_a_desk
from tests.support.processes import eventually, posix_only, save_pages
from tests.support.sheets import sheet
from tools.processes import free_port

pytestmark = [pytest.mark.slow, posix_only]


def downloaded_config(page):
    with page.expect_download() as download:
        page.get_by_text("Download config.toml").click()
    return download.value.path().read_text()


def test_two_cameras_keep_their_own_values_through_a_download_and_a_restart(page, commands, tmp_path, scene):
    def start(config):
        (tmp_path / "cameras.toml").write_text(config)
        return commands.start("run", "--config", "cameras.toml", "--preview", port, "--workers", 1)

    def has_window(stream, window):
        page.get_by_label("Stream").select_option(stream)
        expect(page.get_by_label("window as a number")).to_have_value(str(window))

    port = free_port()
    with ExitStack() as stack:
        cameras = {name: stack.enter_context(over_a_desk((320, 240))) for name in "ab"}
        for camera in cameras.values():
            camera.show(scene.view())
        table = '[streams.{}]\nsource = "{}"\nmethod = "sauvola"\nrotate = 180\nmethods.sauvola.window = {}\n'
        run = start(table.format("a", cameras["a"].url, 21) + table.format("b", cameras["b"].url, 41))
        page.goto(run.url())
        expect(page.locator("#stream option")).to_have_count(2)
        has_window("a", 21)
        page.get_by_label("k", exact=True).fill("0.35")
        has_window("b", 41)
        for method in ("otsu", "sauvola"):
            page.get_by_label("Method").select_option(method)
            expect(page.get_by_label("k", exact=True)).to_have_count(int(method == "sauvola"))
        has_window("b", 41)
        expect(page.get_by_label("k as a number")).not_to_have_value("0.35")

        config = downloaded_config(page)
        a, b = tomllib.loads(config)["streams"].values()
        assert (a["source"], a["rotate"], a["methods"]["sauvola"]["k"]) == (cameras["a"].url, 180, 0.35)
        assert b["methods"]["sauvola"]["window"] == 41

        cameras["a"].jpeg = cameras["a"].jpeg[:2000]
        expect(page.get_by_role("status")).to_contain_text("a is waiting for an undamaged picture")
        page.set_viewport_size(PHONE)
        page.get_by_label("window as a number").fill("300")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("window")
        for notice in ("alert", "status"):
            expect(page.get_by_role(notice)).to_be_in_viewport(ratio=0.9)
        screenshots(page, "preview")
        page.keyboard.press("Escape")

        run.send_signal(signal.SIGINT)
        assert re.search("a was tuned to: --method sauvola .*--set k=0.35", run.finish(1))
        cameras["a"].show(scene.view())
        start(config.replace("window = 41", "window = 61")).url()
        has_window("b", 61)
        page.get_by_label("k", exact=True).fill("0.25")
        eventually(lambda: "k = 0.25" in downloaded_config(page))
        assert tomllib.loads(downloaded_config(page))["streams"]["b"]["methods"]["sauvola"]["window"] == 61


def test_a_hidden_tab_keeps_a_folder_going_and_each_sheet_has_its_shape(page, commands, tmp_path):
    photo = np.full((900, 1400), 60, np.uint8)
    photo[100:800, 80:575] = cv2.resize(sheet(0), (495, 700), interpolation=cv2.INTER_AREA)
    photo[300:600, 700:1320] = cv2.resize(sheet(1)[60:466], (620, 300), interpolation=cv2.INTER_AREA)
    save_pages(tmp_path / "photos", [photo] * 2)
    run = commands.start("run", "photos", "--crop", "--split", "--preview", "0", "--workers", 1)
    page.goto(run.url())
    expect(page.locator("#photo")).to_have_text("2 of 2")
    expect(page.locator("figcaption")).to_have_text(["Page 1", "Page 2"])
    shapes = [box["width"] / box["height"] for box in (each.bounding_box() for each in page.locator(".layers").all())]
    assert sorted(shapes) == pytest.approx([495 / 700, 620 / 300], rel=0.1)
    screenshots(page, "folder")
    page.evaluate("Object.defineProperty(document, 'hidden', {value: true})")
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    page.wait_for_timeout(8000)
    assert run.poll() is None


@pytest.mark.parametrize("command", ["run", "calibrate"])
def test_a_rig_that_loses_a_camera_says_so_and_dims_its_picture(page, commands, command):
    with over_a_desk((320, 240)) as left, over_a_desk((320, 240)) as right:
        page.goto(commands.start(command, left.url, "--right", right.url, "--preview", "0").url())
        expect(page.locator("#index" if command == "run" else "#poses")).to_have_text(re.compile(r"\d"))
        right.jpeg = right.jpeg[:200]
        expect(page.get_by_role("status")).to_contain_text(re.compile("Waiting for (a pair|an undamaged)"))
        expect(page.locator("#stage")).to_have_class("stale")
