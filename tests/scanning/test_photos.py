import json

import cv2
import numpy as np
import pytest
from pypdf import PdfReader

import stream
from stereo.rig_files import opencv_text
from stream.sources.book import OpenBook
from tests.support.processes import save_pages
from tests.support.sheets import on_a_desk, photo, sheet, sizes_of, words_of


@pytest.fixture
def photos(tmp_path):
    return save_pages(tmp_path / "photos", [photo(0), np.rot90(photo(1))], "jpg")


@pytest.mark.slow
def test_photos_become_upright_a4_pages_with_text_and_more_can_follow(inkstream, tmp_path, photos, program):
    program("tesseract")
    assert inkstream("scan", "photos", "-o", "book.pdf")[:2] == (0, "Wrote 2 pages to book.pdf\n")
    assert sizes_of(tmp_path / "book.pdf") == [(210, 297)] * 2
    assert {file.read_bytes() for file in photos.iterdir()} == {f.read_bytes() for f in tmp_path.glob("*/originals/*")}

    cv2.imwrite(str(photos / "page2.png"), photo(2))
    photos.rename(tmp_path / "moved")
    with (tmp_path / "book.scan/journal.jsonl").open("a") as journal:
        journal.write('{"event": "tak')
    assert inkstream("scan", "moved", "-o", "book.pdf")[0] == 0
    assert words_of(tmp_path / "book.pdf") == ["Apple", "Banana", "Cherry"]


def test_a_pdf_is_never_replaced_by_other_work(inkstream, tmp_path, photos):
    quick = ["--no-ocr", "--no-crop", "--no-split", "--method", "otsu", "--scale", 1]
    (tmp_path / "mine.pdf").write_text("mine")
    code, _, errors = inkstream("scan", "photos", "-o", "mine.pdf", *quick)
    assert (code, "Choose another name" in errors, (tmp_path / "mine.pdf").read_text()) == (1, True, "mine")

    assert inkstream("scan", "photos", "-o", "book.pdf", *quick)[0] == 0
    save_pages(tmp_path / "others", [photo(3)])
    assert "is a scan of" in inkstream("scan", "others", "-o", "book.pdf", *quick)[2]
    (tmp_path / "book.pdf").write_text("annotated")
    assert "to book-2.pdf" in inkstream("scan", "photos", "-o", "book.pdf", *quick)[1]
    assert (tmp_path / "book.pdf").read_text() == "annotated"

    (photos / "broken.jpg").write_bytes((photos / "page0.jpg").read_bytes()[:2000])
    code, printed, errors = inkstream("scan", "photos", "-o", "book.pdf", *quick)
    assert (code, "Wrote 2 pages" in printed, "broken.jpg" in errors) == (1, True, True)


def test_a_later_releases_journal_is_left_alone(inkstream, tmp_path, photos):
    (tmp_path / "book.scan").mkdir()
    (tmp_path / "book.scan/journal.jsonl").write_text(line := json.dumps({"event": "begun", "version": 5}) + "\n")
    assert "later release" in inkstream("scan", "photos", "-o", "book.pdf")[2]
    assert (tmp_path / "book.scan/journal.jsonl").read_text() == line


@pytest.fixture(scope="module")
def shaded_photo_of_a_red_picture():
    page = np.dstack([sheet(0)] * 3)
    page[700:1000, 200:600] = (60, 60, 170)
    return (on_a_desk(page) * np.linspace(1, 0.55, 900)[:, None] * (0.8, 0.95, 1)).astype(np.uint8)


@pytest.mark.parametrize(("tone", "expected"), [("gray", [108]), ("colour", [70, 70, 198])])
def test_a_tone_has_white_paper_and_keeps_a_pictures_levels(shaded_photo_of_a_red_picture, tone, expected):
    (page,) = stream.scan(shaded_photo_of_a_red_picture, tone=tone)
    height, width = page.image.shape[:2]
    assert page.image[int(0.9 * height), int(0.1 * width) : int(0.9 * width)].min() > 245
    for x in (0.3, 0.65):
        assert np.atleast_1d(page.image[int(0.72 * height), int(x * width)]).tolist() == pytest.approx(expected, abs=20)


def test_a_colour_pdf(inkstream, tmp_path, shaded_photo_of_a_red_picture):
    save_pages(tmp_path / "photos", [shaded_photo_of_a_red_picture])
    assert inkstream("scan", "photos", "-o", "book.pdf", "--tone", "colour", "--no-ocr", "--paper", "a5")[0] == 0
    image = PdfReader(tmp_path / "book.pdf").pages[0].images[0].image
    red, _, blue = image.getpixel((image.width // 2, int(0.72 * image.height)))
    assert (red > blue + 80, sizes_of(tmp_path / "book.pdf")) == (True, [(148, 210)])


@pytest.mark.slow
def test_a_calibrated_pair_gives_pages_of_their_true_size(inkstream, tmp_path):
    book = OpenBook(1280, 960, distance=400, type_size=6)
    (tmp_path / "rig.yml").write_text(opencv_text(book.rig))
    for page in stream.scan(*book.pair(), calibration=tmp_path / "rig.yml", method="percentile"):
        assert np.divide(page.image.shape[::-1], page.dpi) * 25.4 == pytest.approx(book.page, abs=2.5)
    save_pages(tmp_path / "pairs", [np.hstack(book.pair())])
    assert inkstream("scan", "pairs", "--side-by-side", "--calibration", "rig.yml", "--no-ocr", "-o", "b.pdf")[0] == 0
    assert np.array(sizes_of(tmp_path / "b.pdf")) == pytest.approx(np.array([book.page] * 2), abs=2.5)


@pytest.mark.parametrize(("settings", "message"), [({"tone": "sepia"}, "tone can't"), ({"windw": 3}, "windw")])
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        stream.scan(np.zeros((9, 9), np.uint8), **settings)


def test_a_picture_without_a_page_comes_back_whole():
    (page,) = stream.scan(np.full((50, 70), 200, np.uint8))
    assert (np.asarray(page).shape, page.dpi) == ((50, 70), None)
