"""An edit in the browser is for the page that the user saw, and does what it says. In real Chromium."""

import shutil
import threading
import time
import urllib.request

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, drag, finish, has_pages
from tests.support.numbered import QUICK, numbered, numbers_in
from tests.support.pdfs import words_in
from tests.support.processes import eventually, save_pages
from tests.support.releases import ScanningPage
from tests.support.sheets import photo, sheet, texts_of, words_of
from tools.processes import route

pytestmark = pytest.mark.slow


@pytest.fixture
def review(page, commands):
    def start(source, count, flags=QUICK):
        site = ScanningPage(commands.start("scan", source, "-o", "book.pdf", *flags, "--preview", "0"), "Scanning page")
        page.goto(site.url)
        has_pages(page, count)
        return site

    return start


@pytest.fixture
def site(review, photos):
    """Three pages, which show the numbers 1, 2 and 3."""
    return review(photos, 3)


def result(page):
    return numbers_in(finish(page))


def test_a_photo_that_arrives_and_a_tick_elsewhere_change_no_choice(page, site):
    page.locator("#pages li").nth(1).click()
    site.upload("new.png", numbered(4))
    has_pages(page, 4)
    page.keyboard.press("Delete")
    has_pages(page, 3)
    for key in ("Home", "x", "ArrowRight", "Delete"):
        page.keyboard.press(key)
    has_pages(page, 2)
    assert result(page) == [1, 4]


def test_a_double_click_deletes_one_page_and_a_drag_brings_it_back(page, site):
    page.get_by_role("button", name="Delete Del").dblclick(delay=150)
    has_pages(page, 2)
    page.get_by_text("Taken out").click()
    start, end = (each.bounding_box() for each in (page.locator("#removed img"), page.locator("#pages li").last))
    drag(page, page.locator("#removed img"), end["x"] - start["x"] + 30, end["y"] - start["y"])
    has_pages(page, 3)
    assert site.json("state")["takes"] == 3
    assert result(page) == [2, 3, 1]


def test_a_menu_or_a_field_that_is_left_changes_nothing(page, site):
    page.get_by_label("Tone").focus()
    page.get_by_label("Tone").select_option("gray")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#pages li").nth(1)).to_have_attribute("aria-selected", "true")
    for key in ("m", "3", "Escape"):
        page.keyboard.press(key)
    assert result(page) == [1, 2, 3]
    assert '"colour"' not in (site.command.log.parent / "book.scan/journal.jsonl").read_text()


def test_on_a_phone_a_refusal_is_in_view_and_buttons_fit_a_thumb(page, site):
    page.set_viewport_size(PHONE)
    page.mouse.wheel(0, 2000)
    page.locator("#files").set_input_files({"name": "notes.txt", "mimeType": "text/plain", "buffer": b"no picture"})
    expect(page.get_by_role("alert")).to_contain_text("notes.txt")
    expect(page.get_by_role("alert")).to_be_in_viewport(ratio=0.9)
    assert min(each.bounding_box()["height"] for each in page.locator("button:visible").all()) >= 44


def test_the_tab_that_finishes_gets_the_pdf_however_slow_it_is(page, site):
    site.json("orders?tab=phone", {"do": "finish"})
    expect(page.get_by_role("link", name="Download book.pdf")).to_be_visible()
    time.sleep(2)
    assert site.ask("download?tab=phone").read().startswith(b"%PDF")
    site.command.finish()


def test_finishing_waits_for_an_upload(page, site):
    data, has_begun = numbered(4), threading.Event()

    def slowly():
        yield data[:50]
        has_begun.set()
        time.sleep(2)
        yield data[50:]

    threading.Thread(target=urllib.request.urlopen, args=(route(site.url, "photos?name=4.png"), slowly())).start()
    has_begun.wait()
    assert result(page) == [1, 2, 3, 4]


def test_corners_that_are_not_moved_change_nothing_and_moved_ones_can_go_back(page, review, tmp_path):
    site = review(save_pages(tmp_path / "one", [photo(0)]), 1, ["--no-ocr", "--no-deblur"])
    found = site.json("state")["pages"][0]["made"]
    for steps in (0, 20):
        page.keyboard.press("c")
        expect(page.get_by_role("dialog")).to_be_visible()
        drag(page, page.get_by_label("Top left corner"), steps, steps)
        with page.expect_response(lambda response: "orders" in response.url):
            page.get_by_role("button", name="Apply").click()
        assert site.json("state")["undoes"] == ("reshape" if steps else "")
    page.get_by_role("button", name="As found").click()
    eventually(lambda: page.wait_for_timeout(20) or site.json("state")["pages"][0]["made"] == found)


def test_a_retake_replaces_one_receipt_of_three_or_all_if_it_shows_all(page, review, data, tmp_path):
    three = shutil.copy(data / "faults/three_receipts.jpg", tmp_path)
    site = review(three, 3, ["--no-ocr", "--no-deblur", "--method", "otsu"])
    for file, takes, pages in [
        (save_pages(tmp_path / "one", [photo(0)]) / "page0.png", 2, [(1, 0), (2, 0), (1, 2)]),
        (three, 3, [(3, 0), (3, 1), (3, 2)]),
    ]:
        page.locator("#pages li").nth(1).click()
        with page.expect_file_chooser() as chooser:
            page.keyboard.press("r")
        chooser.value.set_files(file)
        assert site.pages(takes) == pages
        page.get_by_role("button", name="Undo").click()
        eventually(lambda: page.wait_for_timeout(20) or site.pages(takes) == [(1, 0), (1, 1), (1, 2)])  # noqa: B023
        expect(page.get_by_role("button", name="Undo")).to_be_disabled()


def test_a_turned_page_can_be_searched_whichever_way_it_lay(page, review, tmp_path, program):
    program("tesseract")
    pages = save_pages(tmp_path / "flat", [sheet(0), sheet(1), sheet(2), np.rot90(sheet(3))])
    site = review(pages, 4, ["--no-crop", "--no-split", "--no-deblur", "--scale", "1", "--method", "sauvola"])
    for take, turns in enumerate((1, 2, 3, 1), 1):
        site.order("turn", page=(take, 0), by=turns)
    pdf = finish(page)
    assert words_of(pdf) == ["Apple", "Banana", "Cherry", "Damson"]
    assert min(len(text.split()) for text in texts_of(pdf)) > 60
    boxes = [
        dict(words)[word] for words, word in zip(words_in(pdf, program), ("Apple", "Banana", "Cherry"), strict=False)
    ]
    assert [(left > 300, top > 300) for left, top, _, _ in boxes] == [(True, False), (True, True), (False, True)]
