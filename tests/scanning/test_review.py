"""The scanning page without a camera, in real Chromium."""

import json
import os
import shutil
import socket
import urllib.error
import urllib.request
from urllib.parse import quote, urlsplit

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect
from pypdf import PdfReader

from tests.support.browser import drag, finish, has_pages, screenshots
from tests.support.numbered import QUICK, numbered, numbers_in
from tests.support.processes import eventually, save_pages
from tests.support.sheets import photo, sizes_of, words_of

SIZES = {"desktop": {"width": 1360, "height": 820}, "phone": {"width": 390, "height": 844}}


@pytest.mark.slow
@pytest.mark.parametrize("size", SIZES)
def test_photos_are_uploaded_mended_ordered_toned_and_downloaded(page, commands, tmp_path, program, size):
    program("tesseract")
    files = sorted(
        save_pages(tmp_path / "phone", [photo(0), photo(1), cv2.GaussianBlur(photo(2), (0, 0), 3)]).iterdir()
    )
    scan = commands.start("scan", "-o", "book.pdf", "--preview", "0", "--token", "secret", "--no-deblur")
    page.set_viewport_size(SIZES[size])
    page.goto(scan.url("Scanning page"))
    expect(page.get_by_text("Drop photos here")).to_be_visible()
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Add photos").click()
    chooser.value.set_files(files[::-1])
    has_pages(page, 3)
    items = page.locator("#pages li")

    page.locator("#doubts li").click()
    expect(page.locator("#notice")).to_contain_text("blurred")
    eventually(
        lambda: min(page.locator("#compare img").evaluate_all("all => all.map(each => each.naturalHeight)")) > 1000
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= SIZES[size]["width"]
    screenshots(page, "review")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Retake").click()
    chooser.value.set_files(save_pages(tmp_path / "again", [photo(2)]) / "page0.png")
    expect(page.locator("#doubts li")).to_have_count(0)
    has_pages(page, 3)

    items.first.click()
    page.get_by_role("button", name="Corners").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    half = page.locator(".sheet img").bounding_box()["height"] * 0.4
    for corner in ("Bottom right corner", "Bottom left corner"):
        drag(page, page.get_by_label(corner), 0, -half)
    page.get_by_role("button", name="Apply").click()
    items.last.evaluate("item => item.scrollIntoView({block: 'center'})")
    drag(page, items.last.locator("span"), items.first.bounding_box()["x"] - items.last.bounding_box()["x"] - 20, 0)
    expect(items.last).to_have_attribute("title", "page1.png")
    items.last.click()
    page.get_by_label("Tone").select_option("gray")

    pdf = tmp_path / "book.pdf"
    assert finish(page).read_bytes() == pdf.read_bytes()
    expect(page.locator("#notice")).to_contain_text("book.pdf is finished")
    scan.finish()
    assert words_of(pdf) == ["Cherry", "Apple", "Banana"]
    assert [width > height for width, height in sizes_of(pdf)] == [False, True, False]
    plain, cut_by_hand, gray = ({each.image.mode for each in sheet.images} for sheet in PdfReader(pdf).pages)
    assert (plain, gray) == ({"1"}, {"L"})
    assert "1" in cut_by_hand  # its corners take in slivers of the desk, which keep their tones


@pytest.mark.slow
def test_many_pages_by_keyboard_and_a_failed_one_is_told(page, commands, tmp_path, photos, scan):
    for number in range(4, 8):
        (photos / f"g{number}.png").write_bytes(numbered(number))
    scan()
    shutil.rmtree(tmp_path / "book.scan/cache")
    next(file for file in tmp_path.glob("book.scan/originals/*") if file.read_bytes() == numbered(7)).unlink()
    command = commands.start("scan", "-o", "book.pdf", *QUICK, "--preview", "0")
    page.goto(command.url("Scanning page"))
    expect(page.locator("#pages img[src]")).to_have_count(6)
    expect(page.locator("#doubts li")).to_have_text("7 failed")
    for key in ["Home", "x", "ArrowRight", "x", "t", "t", "m", "3", "Enter", "Escape", "Home", "x", "ArrowRight", "x"]:
        page.keyboard.press(key)
        if key == "Enter":
            expect(page.locator("#pages li").first).to_have_attribute("title", str(photos.name + os.sep + "f.png"))
    page.keyboard.press("Delete")
    expect(page.locator("#pages li")).to_have_count(5)
    page.get_by_text("Taken out").click()
    page.get_by_role("button", name="Bring back").last.click()
    expect(page.locator("#pages li")).to_have_count(6)
    assert numbers_in(shutil.copy(finish(page), tmp_path / "got.pdf")) == [3, -1, -2, 5, 6]
    expect(page.locator("#notice")).to_contain_text("something is missing")
    expect(page.locator("#notice")).to_contain_text("g7.png")
    command.finish(1)


def test_an_upload_needs_the_token_has_a_limit_and_its_name_is_only_text(commands, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "utf-8")
    scan = commands.start("scan", "-o", "book.pdf", *QUICK, "--preview", "0", "--token", "secret")
    address = scan.url("Scanning page")
    site = address.partition("?")[0]

    def post(path, body, token="secret"):
        try:
            with urllib.request.urlopen(f"{site}{path}&token={token}", body, timeout=60) as response:
                return response.status, response.read()
        except urllib.error.HTTPError as refusal:
            return refusal.code, refusal.read()

    scan.says("For a phone")
    lines = [line for line in scan.log.read_text("utf-8").splitlines() if line and set(line) <= set(" ▀▄█")]
    is_light = np.array([[each in (half, "█") for each in line] for line in lines for half in "▀▄"])
    code = np.pad(is_light, 4, constant_values=True).repeat(8, 0).repeat(8, 1) * np.uint8(255)
    assert cv2.QRCodeDetector().detectAndDecode(code)[0] == address

    assert post("photos?name=a.png", numbered(1), token="wrong")[0] == 401
    status, answer = post("photos?name=notes.txt", b"no picture")
    assert (status, answer.startswith(b"notes.txt is not an image")) == (409, True)
    with socket.create_connection(("127.0.0.1", urlsplit(site).port)) as raw:
        raw.sendall(b"POST /photos?token=secret HTTP/1.1\r\nHost: localhost\r\nContent-Length: 104857601\r\n\r\n")
        assert b" 413 " in raw.recv(100)
    status, answer = post(f"photos?name={quote('../<b>.png')}", numbered(5))
    assert (status, json.loads(answer)["pages"][0]["source"]) == (200, "../<b>.png")
    post("orders?", b'{"do": "finish"}')
    scan.says("Wrote 1 page")
    assert numbers_in(tmp_path / "book.pdf") == [5]
    assert not [file for file in tmp_path.parent.rglob("*") if "<b>" in file.name]
