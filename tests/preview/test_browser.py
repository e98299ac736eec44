import http.client
import os
import re
import signal
import subprocess
import sys
import tomllib
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

import stream
from stereo.rig import Rig
from stereo.rig_files import opencv_text
from stream.nodes.hub import ask_status
from stream.nodes.wire.connection import Hub
from stream.sources.scene import Scene
from tests.support.browser import screenshots
from tests.support.clip import write_clip
from tests.support.processes import eventually, manifest, posix_only, save_pages, written
from tests.support.rig import board_pairs
from tests.support.trouble import HOLD_COMPILING, with_prelude

pytestmark = pytest.mark.slow


def test_a_short_film_that_is_only_shown_waits_for_its_viewer(commands, page, tmp_path, scene):
    write_clip(tmp_path / "film.avi", [scene.view()] * 12)
    run = commands.start("run", "film.avi", "--preview", "0", "--workers", 1, "--fps", 4)
    url = run.url()
    with pytest.raises(subprocess.TimeoutExpired):
        run.wait(8)
    page.goto(url)
    expect(page.locator("#index")).to_have_text(re.compile(r"^\d+$"))
    assert "captured 12" in run.finish()


@posix_only
def test_a_slider_changes_both_views_from_one_frame_on(page, commands, tmp_path):
    demo = commands.start("demo", "--frames", 100_000, "--fps", 8, "--workers", 2, "--out", "out", "--preview", "0")
    page.goto(demo.url())
    expect(page.locator("figcaption")).to_have_text(["Left", "Right"])
    pixels = "document.querySelector('canvas').toDataURL()"
    first = page.evaluate(pixels)
    eventually(lambda: page.evaluate(pixels) != first)
    expect(page.locator("#sharpness")).to_have_text(re.compile(r"\d+ · \d+"))

    page.get_by_label("threshold", exact=True).fill("0.6")
    page.get_by_label("threshold", exact=True).press("ArrowRight")
    eventually(lambda: [line["parameters"]["threshold"] for line in manifest(tmp_path / "out")[-3:]] == [0.605] * 3)
    lines = manifest(tmp_path / "out")
    changed = [line["parameters"]["threshold"] < 0.7 for line in lines]
    assert changed == sorted(changed)
    expected = stream.binarize_pair(*Scene().pair(lines[-1]["index"]), threshold=0.605)
    assert np.array_equal([written(tmp_path / "out", lines[-1], side) for side in ("left", "right")], expected)

    page.get_by_label("Method").select_option("sauvola")
    page.get_by_label("k", exact=True).fill("0.35")
    eventually(lambda: manifest(tmp_path / "out")[-1]["parameters"].get("k") == 0.35)

    def downloaded(name):
        with page.expect_download() as download:
            page.get_by_text(name).click()
        return download.value.path()

    def settings():
        return tomllib.loads(downloaded("Download config.toml").read_text()).get("methods", {})

    eventually(lambda: settings().get("sauvola", {}).get("k") == 0.35)
    assert stream.read_image(downloaded("Save frame")).shape == (720, 1280)

    page.get_by_text("Real pixels").press("Enter")
    assert page.locator("canvas").first.bounding_box()["width"] == 1280
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    demo.send_signal(signal.SIGINT)
    expect(page.get_by_role("status")).to_contain_text("The pipeline is gone")
    demo.finish()


def test_a_sink_shows_every_stream_with_its_name_as_text(page, commands, scene, tmp_path):
    hub, name = commands.node("hub"), "<img src=x onerror=alert(1)>"
    commands.node("worker").says("Working")
    url = commands.node("sink", "--preview", "0").url()
    assert ask_status(Hub.at(commands.address), 30).viewers == 0
    page.goto(url)
    expect(page.get_by_role("status")).to_contain_text("Waiting for a camera")
    with (
        stream.Publisher(commands.address, name) as single,
        stream.Publisher(commands.address, "rig", disparity=True) as rig,
    ):
        expect(page.locator("#stream option")).to_have_text([name, "rig"])
        page.get_by_label("Stream").select_option(name)
        single.send(scene.view())
        expect(page.locator("#source")).to_have_text(name)
        assert page.locator("img").count() == 0
        page.get_by_label("Stream").select_option("rig")
        rig.send(*scene.pair())
        expect(page.locator("figcaption")).to_have_text(["Left", "Right", "Disparity"])
    page.goto("about:blank")
    eventually(lambda: ask_status(Hub.at(commands.address), 30).viewers == 0)
    page.goto(url)
    hub.kill()
    expect(page.get_by_role("status")).to_contain_text("Waiting for the hub")
    assert all(file.suffix == ".log" for file in tmp_path.iterdir())


def in_mm(text):
    return [float(number) * (1000 if unit else 1) for number, unit in re.findall(r"([\d.]+)( m\b)?", text)]


@pytest.mark.parametrize("calibrated", [False, True])
def test_a_disparity_has_a_scale_and_tells_what_is_under_the_pointer(page, commands, scene, tmp_path, calibrated):
    lens = [np.array([[800, 0, 479.5], [0, 800, 269.5], [0, 0, 1]]), np.zeros(5)]
    (tmp_path / "rig.yml").write_text(
        opencv_text(Rig.from_pose(lens * 2, np.eye(3), np.array([-60.0, 0, 0]), (960, 540)))
    )
    settings = {"calibration": str(tmp_path / "rig.yml")} if calibrated else {}
    commands.node("hub")
    commands.node("worker").says("Working")
    page.goto(commands.node("sink", "--preview", "0").url())
    with stream.Publisher(commands.address, "rig", disparity=True, **settings) as rig:
        expect(page.locator("#stream option")).to_have_text(["rig"])
        eventually(lambda: rig.send(*scene.pair()) or page.locator(".scale li").count())
    expect(page.locator(".scale span")).to_have_text("Distance" if calibrated else "Pixels")
    page.locator(".depth .layers").hover()
    shown = in_mm(page.locator(".reading").inner_text())
    disparity = scene.disparity[270, 480]
    assert shown == pytest.approx([800 * 60 / disparity, disparity] if calibrated else [disparity], rel=0.03)
    assert (
        " mm" in page.locator(".reading").inner_text() or " m " in page.locator(".reading").inner_text()
    ) == calibrated
    ticks = sorted(in_mm(tick)[0] for tick in page.locator(".scale li").all_inner_texts())
    assert 0.9 * ticks[0] < shown[0] < 1.1 * ticks[-1] < 4 * ticks[0]


def fetch(url, path="/", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", urlsplit(url).port, timeout=30)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    connection.close()
    return response


def test_only_this_machines_own_page_is_answered(commands):
    url = commands.node("sink", "--preview", "0").url()
    assert urlsplit(url).hostname == "127.0.0.1"
    cookie = fetch(url, f"/?{urlsplit(url).query}").headers["Set-Cookie"].partition(";")[0]
    assert "default-src 'self'" in fetch(url, Cookie=cookie).headers["Content-Security-Policy"]
    assert fetch(url, Cookie=cookie, Host="localhost:1").status == 200
    assert fetch(url, Host="rebound.example").status == 403
    assert fetch(url, "/live", Origin="http://other.example").status == 403
    assert fetch(url, "/live", Origin="null").status == 403
    assert fetch(url, "/../server.py", Cookie=cookie).status == 404


@pytest.mark.parametrize("words", ["0", "0.0.0.0:0", "0.0.0.0:0 --insecure"])
def test_it_needs_the_token(commands, words):
    url = commands.node("sink", "--preview", *words.split()).url()
    assert [fetch(url, path).status for path in ("/", "/live", "/config.toml", "/?token=%C3%A9")] == [401] * 4
    cookie = fetch(url, f"/?{urlsplit(url).query}").headers["Set-Cookie"].partition(";")[0]
    assert fetch(url, "/methods", Cookie=cookie).status == 200


def test_a_preview_without_out_writes_nothing(inkstream, scene, tmp_path):
    save_pages(tmp_path / "pages", [scene.view()] * 3)
    code, printed, _ = inkstream("run", "pages", "--preview", "0", "--workers", 1, "--fps", 5)
    assert code == 0
    assert "captured 3, shown 3" in printed
    assert len(list(tmp_path.rglob("*"))) == 4


@posix_only
def test_calibrating_shows_the_corners_and_what_still_lacks_a_board(page, commands, tmp_path):
    pairs = list(board_pairs(4))
    pairs.append([pairs[0][0], np.full_like(pairs[0][1], 128)])
    counts = zip(pairs, (2, 2, 2, 2, 3000), strict=True)
    write_clip(tmp_path / "film.avi", (np.hstack(pair) for pair, frames in counts for _ in range(frames)), fps=10)
    calibrate = commands.start("calibrate", "film.avi", "--side-by-side", "--board", "9x6", "--preview", "0")
    page.goto(calibrate.url())
    expect(page.locator("#notice")).to_contain_text("Show the whole board to the right camera too.")
    expect(page.locator("#poses")).to_have_text("4 of 15")
    expect(page.locator("#left")).to_have_text(re.compile(r"[2-6]\d%"))
    left, right = (
        cv2.imdecode(np.frombuffer(page.locator(f"#{side}-view").screenshot(), np.uint8), cv2.IMREAD_COLOR).astype(int)
        for side in ("left", "right")
    )
    assert [(view[..., 1] - view[..., 2] > 80).any() for view in (left, right)] == [True, False]
    assert (right[..., 2] - right[..., 0] > 40).any()
    expect(page.locator("#board")).to_have_text("a chessboard of 9x6 inner corners")
    screenshots(page, "calibrating")
    page.get_by_role("button", name="Calibrate now").click()
    assert "Used 4 pairs" in calibrate.finish()
    expect(page.locator("#result")).to_contain_text("reprojection error")
    assert page.locator("#result img").evaluate("picture => picture.naturalWidth") == 2 * 672
    screenshots(page, "calibrated")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download rig.yml").click()
    assert download.value.path().read_bytes() == (tmp_path / "rig.yml").read_bytes()


def result_of(page):
    with page.expect_download() as download:
        page.get_by_text("Save frame").click()
    return stream.read_image(download.value.path())


def test_photos_are_tuned_and_stay_while_they_are_watched(page, commands, scene, tmp_path):
    photos = [scene.view(), scene.view()[::-1]]
    save_pages(tmp_path / "pages", photos)
    run = commands.start("run", "pages", "--preview", "0", "--workers", 1)
    page.goto(run.url())
    expect(page.locator("#source")).to_contain_text("page1.png")
    page.get_by_label("threshold", exact=True).fill("0.6")
    eventually(lambda: np.array_equal(result_of(page), stream.binarize(photos[1], threshold=0.6)))
    page.get_by_label("Method").select_option("otsu")
    page.get_by_text("Previous").click()
    eventually(lambda: np.array_equal(result_of(page), stream.binarize(photos[0], "otsu")))
    page.reload()
    expect(page.get_by_label("Method")).to_have_value("otsu")
    expect(page.locator("#source")).to_contain_text("page0.png")
    page.get_by_label("Method").select_option("percentile")
    expect(page.get_by_label("threshold as a number")).to_have_value("0.6")
    eventually(lambda: np.array_equal(result_of(page), stream.binarize(photos[0], threshold=0.6)))
    page.goto("about:blank")
    run.finish()


def test_the_page_says_that_a_method_is_compiling(page, commands, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    held = with_prelude(tmp_path, HOLD_COMPILING)
    page.goto(commands.start("demo", "--method", "otsu", "--workers", 1, "--preview", "0", env=held).url())
    expect(page.locator("figcaption")).to_have_text(["Left", "Right"])
    (tmp_path / "hold").touch()  # or it could be over between two of the page's looks
    page.get_by_label("Method").select_option("sauvola")
    expect(page.get_by_role("status")).to_have_text(
        "Waiting for a worker to compile code for its processor, which it keeps."
    )
    (tmp_path / "hold").unlink()
    expect(page.locator("#notice")).to_be_hidden()


@posix_only
def test_in_a_terminal_the_demo_opens_the_browser_and_lasts_while_it_is_watched(page, tmp_path, monkeypatch):
    import pty

    monkeypatch.setenv("BROWSER", f"{sys.executable} -c \"import sys; open('opened', 'w').write(sys.argv[1])\" %s")
    terminal, line = pty.openpty()
    words = [sys.executable, "-m", "stream", "demo", "--fps", "60", "--preview", "0", "--workers", "1"]
    with subprocess.Popen(words, stdout=line, cwd=tmp_path) as demo, os.fdopen(terminal), os.fdopen(line):
        try:
            page.goto(eventually(lambda: (tmp_path / "opened").exists() and (tmp_path / "opened").read_text()))
            eventually(lambda: len(manifest(tmp_path / "out")) > 400)
            page.goto("about:blank")
            assert demo.wait(60) == 0
        finally:
            demo.kill()
