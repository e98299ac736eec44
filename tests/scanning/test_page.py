"""The scanning page in real Chromium, on a real MJPEG camera."""

import urllib.error
import urllib.request

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.camera import over_a_desk
from tests.support.processes import eventually, posix_only
from tests.support.sheets import SIZE, photo, sizes_of, words_of
from tools.processes import route

DESK = np.full(SIZE[::-1], 70, np.uint8)


@pytest.fixture
def camera():
    with over_a_desk(SIZE) as camera:
        yield camera


@posix_only
@pytest.mark.slow
def test_every_control_outlasts_a_kill(page, camera, commands, tmp_path):
    def start():
        scan = commands.start("scan", camera.url, "-o", "book.pdf", "--preview", "0", "--no-deblur")
        page.goto(scan.url("Scanning page"))
        return scan

    def has_pages(count):
        expect(page.locator("#pages li")).to_have_count(count)
        expect(page.locator("#pages img[src]")).to_have_count(count)

    def lay_down(picture):
        before = page.request.get(route(page.url, "camera")).body()
        camera.show(picture)
        eventually(lambda: page.request.get(route(page.url, "camera")).body() != before)

    def press(name):
        page.get_by_role("button", name=name).click()

    scan = start()
    expect(page.get_by_text("Lay a page")).to_be_visible()
    for number in range(2):
        camera.show(photo(number))
        has_pages(number + 1)
    assert len(page.request.get(route(page.url, "outline")).json()) > 20

    page.keyboard.press("a")
    expect(page.get_by_role("button", name="Automatic")).to_have_attribute("aria-pressed", "false")
    lay_down(cv2.GaussianBlur(photo(2), (0, 0), 3))
    page.keyboard.press("Space")
    has_pages(3)
    expect(page.locator("#notice")).to_contain_text("blurred")
    press("Retake")
    expect(page.locator("#notice")).to_contain_text("Lay the sheet down again")
    page.wait_for_timeout(2000)
    assert page.request.get(route(page.url, "state")).json()["takes"] == 3  # the old sheet still lies there
    lay_down(DESK)
    lay_down(photo(2))
    expect(page.locator("#notice")).to_be_hidden()
    has_pages(3)
    lay_down(photo(3))
    press("Take now")
    has_pages(4)

    press("Earlier")
    page.keyboard.press("Shift+ArrowLeft")
    press("Later")  # Apple, Banana, Damson, Cherry
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("Delete")
    has_pages(3)
    press("Undo delete")
    has_pages(4)
    page.locator("#pages li").first.click()
    press("Delete Del")
    has_pages(3)

    page.locator("#pages li").first.click()
    page.keyboard.press("c")
    expect(page.get_by_role("dialog")).to_be_visible()
    for corner in ("Bottom right corner", "Bottom left corner"):  # which keeps the top half
        box = page.get_by_label(corner).bounding_box()
        page.mouse.move(box["x"] + 16, box["y"] + 16)
        page.mouse.down()
        page.mouse.move(box["x"] + 16, box["y"] - 180)
        page.mouse.up()
    press("Apply")
    page.locator("#pages li").last.click()
    for _ in range(2):
        press("Turn")
        page.keyboard.press("t")
    journal = tmp_path / "book.scan/journal.jsonl"
    eventually(lambda: page.wait_for_timeout(20) or journal.read_text().count('"what":"turn"') == 4)
    other_site = urllib.request.Request(route(page.url, "orders"), b'{"do": "undo"}', {"Origin": "http://localhost:1"})
    with pytest.raises(urllib.error.HTTPError, match="403"):
        urllib.request.urlopen(other_site)
    scan.kill()
    scan.wait()
    expect(page.locator("#notice")).to_contain_text("has stopped")

    camera.show(DESK)
    scan = start()
    has_pages(3)
    camera.show(photo(4))
    has_pages(4)
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    with page.expect_download(timeout=90_000) as download:
        press("Finish and download")
    assert "Wrote 4 pages" in scan.finish()
    assert download.value.path().read_bytes() == (tmp_path / "book.pdf").read_bytes()
    assert words_of(tmp_path / "book.pdf") == ["Banana", "Damson", "Cherry", "Elder"]
    halved, *whole = sizes_of(tmp_path / "book.pdf")
    assert (halved[0] > halved[1], whole) == (True, [(210, 297)] * 3)
