"""`scan` with no options, on the sample faults and on real receipts and notes."""

import json
import subprocess

import cv2
import numpy as np
import pytest

import stream
from stream.page.quality.metrics import words_found
from tests.support.sheets import photo, sizes_of, texts_of
from tools.measure_shadows import HELD_OUT, difference, lit_shots

pytestmark = pytest.mark.slow


@pytest.fixture
def scan(inkstream, tmp_path, program):
    def scanned(source, *words):
        program("tesseract")
        assert inkstream("scan", source, "-o", "scan.pdf", *words)[0] == 0
        return tmp_path / "scan.pdf"

    return scanned


def drawn(pdf):
    subprocess.run(["pdftoppm", "-scale-to", "1000", "-png", "-singlefile", pdf, pdf.with_suffix("")], check=True)
    return cv2.imread(str(pdf.with_suffix(".png"))).astype(int)


@pytest.mark.parametrize(
    ("name", "pages"), [("three_receipts", 3), ("magazine", 1), ("dark_card", 1), ("dark_band", 1), ("show_through", 1)]
)
def test_the_words_are_all_there_and_nothing_else(scan, data, name, pages):
    texts, truth = texts_of(scan(data / f"faults/{name}.jpg")), (data / f"faults/{name}.txt").read_text()
    assert len(texts) == pages
    assert words_found(" ".join(texts), truth) > 96
    if name != "dark_band":  # only the band's words are listed
        assert len(" ".join(texts).split()) <= len(truth.split()) + 3


def test_a_magazines_photograph_is_in_colour(scan, data):
    page = drawn(scan(data / "faults/magazine.jpg", "--no-ocr"))
    assert (np.ptp(page[20:400], axis=2) > 30).mean() > 0.7
    assert np.ptp(page[460:], axis=2).max() < 5


def test_pale_bars_show(scan, data):
    assert (np.ptp(drawn(scan(data / "faults/digital.pdf", "--no-ocr")), axis=2) > 30).mean() > 0.04


def test_a_screens_dpi_is_not_believed(scan, data):
    assert sizes_of(scan(data / "faults/tagged_96dpi.jpg", "--no-ocr")) == [(210, 297)]


def test_each_receipt_is_one_page_as_wide_as_a_till_roll(scan, data):
    sizes = sizes_of(scan(data / "receipts", "--no-ocr", "--method", "percentile"))
    assert [68 <= width <= 95 for width, _ in sizes] == [True] * 16


def test_all_lines_of_a_note_are_kept(data):
    (page,) = stream.scan(stream.read_image(data / "photos/notes/graph-paper-ink-only.jpg"))
    has_ink = (page.binary == 0).mean(axis=1) > 0.01
    assert (np.diff(has_ink.astype(int), prepend=0) == 1).sum() >= 4


def test_a_shaded_page_looks_like_the_unshaded_one(data):
    assert np.mean([difference(lit_shots(number)) for number in HELD_OUT]) <= 22.6 / 2  # of release 2's


def test_a_page_in_doubt_is_named_by_every_command(inkstream, tmp_path):
    (tmp_path / "photos").mkdir()
    for number, picture in enumerate([photo(0), photo(1)[:, :520]]):
        cv2.imwrite(f"photos/{number}.png", picture)
    _, printed, errors = inkstream("scan", "photos", "-o", "scan.pdf", "--no-ocr")
    assert ("Check page 2." in printed, "1.png: The writing runs out" in errors) == (True, True)
    assert "1.png: The writing runs out" in inkstream("binarize", "photos", "--crop", "--out", "archive")[2]
    assert "Check 1 frame" in inkstream("run", "photos", "--crop", "--out", "run", "--workers", 1)[1]
    lines = map(json.loads, next(tmp_path.glob("run/*/frames.jsonl")).read_text().splitlines())
    assert ["warnings" in line["findings"] for line in lines] == [False, True]
