"""A PDF's pages have a real size, and its text layer has all the words."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

from stream.engine.executor import ThreadExecutor
from stream.image.bitmap import Bitmap
from stream.nodes.wire.messages import Outcome, ResultMessage
from stream.nodes.wire.packing import pack_bitmap
from stream.page.ocr.languages import three_letter_names
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.reading import read_text
from stream.records import Origin, Run
from stream.settings.groups import OutputSettings
from stream.sinks.formats.paper import PaperSizes
from stream.sinks.runs.folder import RunFolder
from tests.support.documents import pages_of
from tests.support.sheets import sizes_of, texts_of


@pytest.mark.parametrize(
    ("settings", "size", "dpi", "letter", "expected"),
    [
        ({"paper": "a5", "dpi": 50}, (1728, 1100), (204, 98), 20, (215, 285)),
        ({"paper": "a5", "dpi": 254}, (1000, 3000), None, 20, (100, 300)),
        ({"paper": "a5"}, (3000, 1000), None, 20, (210, 148)),
        ({}, (2150, 2950), None, 20, (210, 297)),
        ({}, (1700, 2200), None, 0, (216, 279)),
        ({}, (800, 4000), None, 21, (80, 400)),
    ],
)
def test_a_pages_size(settings, size, dpi, letter, expected):
    assert PaperSizes(OutputSettings(**settings)).of(size, dpi, letter) == pytest.approx(expected, abs=0.6)


def test_like_pages_get_one_size_and_others_their_own():
    sizes = PaperSizes(OutputSettings())
    first, like, other = (
        sizes.of(*page) for page in [((1500, 2400), None, 21), ((1210, 1900), None, 19), ((800, 4000), None, 21)]
    )
    assert first == like != other


@pytest.mark.parametrize(
    ("given", "name"), [("de", "deu"), ("pt-BR+en", "por+eng"), ("zh_TW", "chi_tra"), ("chi_sim", "chi_sim")]
)
def test_a_languages_short_code_is_understood(given, name):
    assert three_letter_names(given) == name


@pytest.fixture(scope="module")
def form():
    picture = Image.new("L", (1100, 900), 255)
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(30)
    pen.rectangle((60, 60, 1040, 130), 0)
    pen.text((90, 78), "Amount payable today", 255, font)
    for row, item in enumerate(["Golden lantern", "Silver kettle", "Narrow bridge", "Quiet engine"]):
        pen.text((80, 200 + 70 * row), item, 0, font)
        pen.text((930, 200 + 70 * row), f"{41 + row}.95", 0, font)
        pen.line((60, 250 + 70 * row, 1040, 250 + 70 * row), 0, 3)
    return np.where(np.asarray(picture) > 127, 255, 0).astype(np.uint8)


def test_a_band_and_a_column_of_figures_are_read_once(inkstream, tmp_path, form, program):
    program("tesseract")
    Image.fromarray(form).save(tmp_path / "a.tif", save_all=True, append_images=[Image.fromarray(form)], dpi=(200, 100))
    assert (
        inkstream(
            "binarize", "a.tif", "--out", "out", "--method", "otsu", "--ocr", "--language", "en", "--format", "pdf"
        )[0]
        == 0
    )
    assert sizes_of(tmp_path / "out/a.pdf") == [(140, 229)] * 2
    for text in (texts_of(tmp_path / "out/a.pdf")[1], (tmp_path / "out/a.txt").read_text().split("\f")[1]):
        assert [text.count(word) for word in ("payable", "kettle", "41.95", "42.95", "44.95")] == [1] * 5
    hocr = ElementTree.parse(tmp_path / "out/a.hocr")
    ids = [element.get("id") for element in hocr.iter() if element.get("id")]
    assert len(set(ids)) == len(ids)
    assert re.findall(r"ppageno (\d)", (tmp_path / "out/a.hocr").read_text()) == ["0", "1"]


def test_a_blank_page_is_read_as_nothing(program):
    program("tesseract")
    assert read_text(Bitmap.of(np.full((200, 300), 255, np.uint8)), OcrOptions.of("eng")).plain == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "size", "figures"),
    [
        ("plain_desk.jpg", ["--crop"], (210, 297), 0),
        ("fax_204x98.tif", [], (215, 285), 0),
        ("long_receipt.jpg", [], None, 30),
        ("contents.jpg", [], None, 15),
    ],
)
def test_real_documents(inkstream, tmp_path, data, name, flags, size, figures):
    assert inkstream("binarize", data / "faults" / name, "--out", "out", "--ocr", *flags)[0] == 0
    (pdf,) = tmp_path.glob("out/*.pdf")
    assert size in (None, sizes_of(pdf)[0])
    assert len(re.findall(r"\d\d+(?:\.\d\d)?$", texts_of(pdf)[0], re.MULTILINE)) >= figures


def test_a_clearer_view_takes_its_pages_place_in_the_document(tmp_path, form, program):
    run = Run(name="a", started="20260101T000000.000000Z", mode="lossless")
    folder = RunFolder(OutputSettings(out=str(tmp_path), format="pdf"), run, ThreadExecutor())
    pages = [form, ~form, form[::-1]]
    for index, (page, replaces) in enumerate(zip(pages, (None, None, 1), strict=True)):
        origin = Origin(index=index, captured_at="", source="", replaces=replaces)
        parts = [pack_bitmap("image", Bitmap.of(page))]
        folder.write([ResultMessage(run=run, origin=origin, outcome=Outcome(), parts=parts)])
    assert folder.documents.see_through()
    folder.close()
    assert np.array_equal(pages_of(folder.path / "pages.pdf", program), pages[::2])
    assert len(list(folder.path.glob("0*.png"))) == 3
