"""A scan's camera, over a desk that is cut from a real photo, in real Chromium."""

import time
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import has_pages, screenshots
from tests.support.camera import over_a_desk
from tests.support.numbered import QUICK
from tests.support.processes import eventually, posix_only
from tests.support.releases import ScanningPage
from tests.support.sheets import SIZE, laid_on, sheet
from tools.desks import desk

pytestmark = [pytest.mark.slow, posix_only]


@pytest.fixture
def at(page, commands, data):
    with over_a_desk(SIZE) as camera:
        at = SimpleNamespace(camera=camera, bare=desk("concrete", SIZE))
        at.sheets = [laid_on(at.bare, sheet(number)) for number in range(3)]

        def start():
            command = commands.start("scan", camera.url, "-o", "book.pdf", *QUICK, "--preview", "0")
            at.site = ScanningPage(command, "Scanning page")
            page.goto(at.site.url)

        def show(picture, seconds=1.5):
            before = eventually(lambda: (answer := at.site.ask("camera")).status == 200 and answer.read())
            camera.show(picture)
            eventually(lambda: at.site.ask("camera").read() != before)
            page.wait_for_timeout(1000 * seconds)

        camera.show(at.bare)
        start()
        at.start, at.show = start, show
        yield at


def test_each_sheet_that_is_laid_down_is_one_page(page, at):
    for number, view in enumerate([at.sheets[0], at.sheets[0], at.sheets[1]], 1):
        at.show(view, 0)
        assert len(at.site.pages(takes=number)) == number
        at.show(at.bare)
    has_pages(page, 3)
    at.show(at.sheets[2], 0)
    has_pages(page, 4)
    screenshots(page, "camera")
    for moment in range(8):  # a like sheet is slid over it
        at.show(np.roll(at.sheets[2], 40 * (8 - moment), 1), 0)
    at.show(at.sheets[2], 0)
    expect(page.get_by_role("status")).to_contain_text("just like the last page")


def test_a_retake_waits_for_a_sheet_and_loses_its_hand_and_outlasts_a_restart(page, at, tmp_path):
    for number in range(2):
        at.show(at.sheets[number], 0)
        has_pages(page, number + 1)
    page.locator("#pages li").first.click()
    page.keyboard.press("r")
    at.show(at.bare, 2.5)
    assert at.site.json("state")["takes"] == 2
    at.show(cv2.ellipse(at.sheets[2].copy(), ((500, 620), (420, 150), 60), 150, cv2.FILLED), 0)
    assert at.site.pages(takes=3) == [(3, 0), (2, 0)]
    at.show(at.sheets[2], 0)
    assert at.site.pages(takes=4) == [(4, 0), (2, 0)]
    at.site.command.kill()
    at.site.command.wait()
    at.start()
    page.wait_for_timeout(3000)
    assert at.site.pages(takes=4) == [(4, 0), (2, 0)]
    page.get_by_role("button", name="Undo").click()
    eventually(lambda: page.wait_for_timeout(20) or at.site.pages(takes=4) == [(1, 0), (2, 0)])


def test_an_edit_holds_when_the_camera_focuses_and_a_deleted_sheet_can_be_laid_again(page, at):
    at.show(cv2.GaussianBlur(at.sheets[0], (0, 0), 2), 0)
    has_pages(page, 1)
    page.keyboard.press("t")
    at.show(at.sheets[0], 0)
    assert at.site.pages(takes=2) == [(2, 0)]
    height, width = at.site.picture("pages/2/0/thumbnail").shape
    assert width > height

    at.show(cv2.GaussianBlur(at.sheets[1], (0, 0), 2), 0)
    at.site.pages(takes=3)
    page.wait_for_timeout(1500)
    page.keyboard.press("Delete")
    has_pages(page, 1)
    at.show(at.sheets[1], 0)
    assert at.site.pages(takes=4) == [(2, 0)]
    at.show(at.bare, 0)
    at.show(at.sheets[1], 0)
    assert at.site.pages(takes=5) == [(2, 0), (5, 0)]


def test_a_camera_that_is_away_is_told_and_takes_nothing_and_originals_keep_their_colour(page, at, tmp_path):
    at.show(np.dstack([at.sheets[0] // 2, at.sheets[0], at.sheets[0]]), 0)
    has_pages(page, 1)
    (original,) = tmp_path.glob("book.scan/originals/*")
    assert np.ptp(cv2.imread(str(original)).mean(axis=(0, 1))) > 50
    page.keyboard.press("r")
    whole, at.camera.jpeg = at.camera.jpeg, at.camera.jpeg[:2000]
    for notice in ("an undamaged picture", "Lay the sheet down again"):
        expect(page.get_by_role("status")).to_contain_text(notice)
    page.keyboard.press("Space")
    expect(page.get_by_role("alert")).to_contain_text("No page was taken")
    at.camera.jpeg = whole
    expect(page.get_by_text("an undamaged picture")).to_be_hidden()
    time.sleep(1)
    assert at.site.json("state")["takes"] == 1
