"""The text of real and drawn pages, as other programs get it out of our files."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import cv2
import numpy as np
import pypdfium2
import pytest
import yaml
from PIL import Image, ImageDraw, ImageFont
from pypdf import PdfReader, PdfWriter

import stream
from stream.image.bitmap import Bitmap
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.reading import read_text
from stream.page.ocr.text import HocrPage, Text, Word
from stream.page.page import Page
from stream.page.quality.metrics import character_error, words_found
from stream.settings.groups import OutputSettings
from stream.sinks.formats import FORMATS
from stream.sinks.formats.text_layer import text_commands
from tests.support.processes import Commands, posix_only
from tests.support.sheets import photo, texts_of, words_of
from tools.ppocr_models import models_folder

pytestmark = pytest.mark.slow

QUICK = "--method", "percentile", "--no-crop", "--no-split", "--scale", 1


@pytest.fixture(autouse=True)
def _tesseract(program):
    program("tesseract")


@pytest.fixture(params=["tesseract", "ppocr"])
def engine(request):
    return ["--ocr-engine", request.param, "--ocr-models", models_folder()]


def extracted(pdf):
    """The first page's lines by Poppler, PDFium and pypdf."""
    texts = (
        texts_of(pdf)[0],
        pypdfium2.PdfDocument(pdf)[0].get_textpage().get_text_bounded(),
        PdfReader(pdf).pages[0].extract_text(),
    )
    return [[kept for line in text.splitlines() if (kept := line.strip("\u202a\u202b\u202c "))] for text in texts]


def test_a_headline_and_columns_are_read_in_order(inkstream, data, engine):
    assert inkstream("scan", data / "faults/columns.jpg", "-o", "a.pdf", *engine)[0] == 0
    assert inkstream("scan", data / "faults/columns.jpg", "-o", "a.txt", *engine)[0] == 0
    for text in (*map(" ".join, extracted("a.pdf")), Path("a.txt").read_text()):
        assert character_error(text, (data / "faults/columns.txt").read_text()) < 0.3


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("chinese", ["--language", "chi_sim"]),
        ("chinese", ["--ocr-engine", "ppocr"]),
        ("chinese", []),
        ("hebrew", ["--language", "heb"]),
        ("russian", []),
        ("russian", ["--ocr-engine", "ppocr"]),
    ],
)
def test_each_script_comes_out_as_printed(inkstream, data, name, words):
    code, _, errors = inkstream(
        "scan", data / f"faults/{name}.jpg", "-o", "a.pdf", "--ocr-models", models_folder(), *words
    )
    assert (code, "--language rus" in errors) == (0, name == "russian")
    assert ("--language chi_sim" in errors) == (name == "chinese" and not words)
    printed = (data / f"faults/{name}.txt").read_text("utf-8").strip().splitlines()
    for lines in extracted("a.pdf"):
        assert len(lines) > 6
        assert lines == (printed * 20)[: len(lines)]


def test_a_script_that_no_language_is_installed_for_is_named(inkstream, data, tmp_path, monkeypatch):
    listing = subprocess.check_output(["tesseract", "--list-langs"], text=True)
    (tmp_path / "tessdata").mkdir()
    for name in ("eng", "osd"):
        shutil.copy(Path(listing.split('"')[1], f"{name}.traineddata"), tmp_path / "tessdata")
    with monkeypatch.context() as patch:
        patch.setenv("TESSDATA_PREFIX", str(tmp_path / "tessdata"))
        code, printed, errors = inkstream("scan", data / "faults/russian.jpg", "-o", "a.pdf")
    assert (code, "Check page 1" in printed, "tesseract-ocr-rus" in errors) == (0, True, True)
    assert inkstream("scan", data / "faults/russian.jpg", "-o", "a.pdf")[0] == 0
    assert "холодно" in texts_of("a.pdf")[0]


def test_figures_keep_their_order_in_a_line_that_runs_from_right_to_left(tmp_path, program):
    line = [Word("ثمن", (700, 50, 800, 90)), Word("125", (580, 50, 680, 90)), Word("دينار", (430, 50, 560, 90))]
    page = Page([Bitmap.of(np.full((200, 900), 255, np.uint8))], ocr=Text(HocrPage((900, 200), [[line]]), "", ()))
    (tmp_path / "a.pdf").write_bytes(FORMATS["pdf"].file([page], OutputSettings()))
    for (found,) in extracted(tmp_path / "a.pdf"):
        assert [word.text in found for word in line] == [True] * 3


def test_words_whose_boxes_touch_stay_apart(tmp_path):
    line = [Word("Unit", (50, 50, 200, 110)), Word("Price", (200, 50, 380, 110))]
    page = Page([Bitmap.of(np.full((200, 900), 255, np.uint8))], ocr=Text(HocrPage((900, 200), [[line]]), "", ()))
    (tmp_path / "a.pdf").write_bytes(FORMATS["pdf"].file([page], OutputSettings()))
    assert extracted(tmp_path / "a.pdf") == [["Unit Price"]] * 3


def drawn_words():
    """A page, and the box of each of its words."""
    page, font, boxes = Image.new("L", (1200, 500), 235), ImageFont.load_default(44), {}
    for row, words in enumerate(
        ["Quiet harbour bridges carry golden lanterns", "Seven narrow rivers follow early sparrows"]
    ):
        left = 60
        for word in words.split():
            ImageDraw.Draw(page).text((left, 150 + 90 * row), word, 20, font)
            boxes[word] = ImageDraw.Draw(page).textbbox((left, 150 + 90 * row), word, font)
            left = boxes[word][2] + 18
    return np.asarray(page), boxes


def test_a_words_box_in_the_pdf_is_where_the_word_is(inkstream, engine):
    gray, boxes = drawn_words()
    cv2.imwrite("page.png", gray)
    assert inkstream("binarize", "page.png", "-o", "a.pdf", "--ocr", "--dpi", 72, *engine)[0] == 0
    layer = pypdfium2.PdfDocument("a.pdf")[0].get_textpage()
    for word, (left, top, right, bottom) in boxes.items():
        start, count = layer.search(word).get_next()
        first, last = (layer.get_charbox(place, loose=True) for place in (start, start + count - 1))
        assert (first[0], last[2], 500 - first[3], 500 - first[1]) == pytest.approx((left, right, top, bottom), abs=14)


def test_a_photograph_is_not_read(inkstream, data, engine):
    assert (
        inkstream("binarize", data / "faults/magazine.jpg", "--crop", "--scale", "auto", "-o", "a.txt", *engine)[0] == 0
    )
    text, truth = Path("a.txt").read_text(), (data / "faults/magazine.txt").read_text()
    assert (words_found(text, truth) > 96, len(text.split()) <= len(truth.split()) + 3) == (True, True)


def test_like_lines_get_one_size_and_none_leaves_the_page():
    lines = [
        [Word(text, (10, top, 190, bottom))]
        for text, top, bottom in (("jogging", 10, 40), ("quickly", 50, 80), ("north", 90, 113), ("mind", 177, 200))
    ]
    sizes = re.findall(rb"0 0 (\d+) 10 ", zlib.decompress(text_commands(lines, (200, 200))))
    assert sizes == [b"30", b"30", b"30", b"23"]


def test_a_tall_page_is_read_in_parts_and_no_line_is_cut(engine):
    page = np.full((34_000, 1200), 255, np.uint8)
    tops = [100, 5900, 6150, 7850, 8000, 20_000, 33_400]
    for top in tops:
        page[top : top + 100] = np.where(drawn_words()[0][130:230] < 128, 0, 255)
    text = read_text(Bitmap.of(page), OcrOptions.of("eng", engine[1], str(engine[3])))
    assert [line[0].box[1] for line in text.lines] == pytest.approx([top + 30 for top in tops], abs=8)
    assert text.plain.count("harbour") == len(tops)


def test_a_page_with_text_of_its_own_is_kept_with_its_link(inkstream, data):
    original = data / "faults/digital.pdf"
    cv2.imwrite("photo.png", photo(0))
    for _ in range(2):  # made, and from the cache
        assert inkstream("scan", original, "photo.png", "-o", "a.pdf", *QUICK)[0] == 0
        assert (extracted("a.pdf"), words_of("a.pdf")) == (extracted(original), [None, "Apple"])
        assert PdfReader("a.pdf").pages[0]["/Annots"][0].get_object()["/A"]["/URI"].startswith("https://")
    assert inkstream("scan", original, "photo.png", "-o", "a.txt", *QUICK)[0] == 0
    assert ["O0l1" in page for page in Path("a.txt").read_text().split("\f")] == [True, False]
    assert inkstream("scan", original, "photo.png", "-o", "a.pdf", "--redo", *QUICK)[0] == 0
    assert "/Annots" not in PdfReader("a.pdf").pages[0]


def test_a_scan_with_a_hidden_text_layer_is_still_cleaned(inkstream):
    cv2.imwrite("photo.png", photo(0))
    assert inkstream("binarize", "photo.png", "-o", "gray.pdf", "--tone", "gray", "--ocr")[0] == 0
    Path("other.pdf").write_bytes(PdfWriter(clone_from="gray.pdf").write(io.BytesIO())[1].getvalue())
    assert inkstream("scan", "other.pdf", "-o", "a.pdf", "--tone", "bw", *QUICK)[0] == 0
    assert (PdfReader("a.pdf").pages[0].images[0].image.mode, words_of("a.pdf")) == ("1", ["Apple"])


def test_pdfa(inkstream, data):
    inputs, title = [data / "faults/magazine.jpg", data / "faults/digital.pdf"], "Q3 <draft> & résumé"
    assert inkstream("scan", *inputs, "-o", "a.pdf", "--pdfa", "--title", title, "--language", "fr", *QUICK)[0] == 0
    assert inkstream("binarize", inputs[0], "-o", "café.pdf", "--pdfa", "--tone", "gray")[0] == 0
    for name, wanted, language in (("a.pdf", title, "fr"), ("café.pdf", "café", "en")):
        pdf = PdfReader(name)
        assert (pdf.metadata.title, pdf.xmp_metadata.dc_title["x-default"]) == (wanted, wanted)
        assert (pdf.root_object["/Lang"], pdf.metadata.creation_date.year) == (
            language,
            pdf.xmp_metadata.xmp_create_date.year,
        )
    if not shutil.which("verapdf"):
        pytest.skip("veraPDF is not installed")
    shutil.copy("café.pdf", "b.pdf")
    verdicts = subprocess.check_output(["verapdf", "--flavour", "2b", "--format", "text", "a.pdf", "b.pdf"], text=True)
    assert verdicts.count("PASS") == 2, verdicts


@pytest.fixture
def broken_tesseract(tmp_path, monkeypatch):
    """It lists its languages, and crashes on every page while a file is there."""
    script = tmp_path / "bin/tesseract"
    script.parent.mkdir()
    script.write_text(
        f'#!/bin/sh\n[ "$1" = stdin -a -e {tmp_path}/broken ] && kill -SEGV $$\nexec {shutil.which("tesseract")} "$@"\n'
    )
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{script.parent}:{os.environ['PATH']}")
    cv2.imwrite(str(tmp_path / "photo.png"), photo(0))
    (tmp_path / "broken").touch()
    return tmp_path / "broken"


@posix_only
@pytest.mark.parametrize(
    ("words", "pdf"),
    [
        ("scan photo.png -o a.pdf", "a.pdf"),
        ("binarize photo.png --ocr -o a.pdf", "a.pdf"),
        ("binarize photo.png --ocr --out out --format pdf", "out/photo.pdf"),
    ],
)
def test_a_crashed_engine_costs_only_the_text_until_the_next_try(inkstream, broken_tesseract, words, pdf):
    code, _, errors = inkstream(*words.split(), *QUICK)
    assert (code, "No text for" in errors, bool(PdfReader(pdf).pages[0].images), words_of(pdf)) == (
        1,
        True,
        True,
        [None],
    )
    broken_tesseract.unlink()
    assert (inkstream(*words.split(), *QUICK)[0], words_of(pdf)) == (0, ["Apple"])


@posix_only
def test_a_hung_engine_is_given_up(inkstream, broken_tesseract, monkeypatch):
    script = broken_tesseract.parent / "bin/tesseract"
    script.write_text(script.read_text().replace("kill -SEGV $$", "exec sleep 600"))
    monkeypatch.setattr("stream.page.ocr.reading._SECONDS_A_PART", 1)
    code, _, errors = inkstream("binarize", "photo.png", "--ocr", "--out", "out")
    assert (code, "took more than" in errors, Path("out/photo.png").exists()) == (1, True, True)


def test_a_worker_with_only_pp_ocr_reads_for_a_machine_that_has_nothing(tmp_path):
    cv2.imwrite(str(tmp_path / "photo.png"), photo(0))
    bare = os.environ | {"PATH": str(Path(sys.executable).parent)}
    with Commands(tmp_path) as nodes:
        nodes.node("hub")
        nodes.node("worker", "--ocr-models", models_folder(), env=bare)
        nodes.node("scan", "photo.png", "-o", "a.pdf", *QUICK, env=bare).finish()
        assert "ppocr" in json.dumps(json.loads(nodes.node("status", "--json").finish()))
    assert words_of(tmp_path / "a.pdf") == ["Apple"]


def test_models_as_their_publisher_lays_them_out(tmp_path):
    """With the characters in a file of their own, and not in the network."""
    import onnxruntime

    detection, recognition = sorted(models_folder().glob("*.onnx"))
    letters = onnxruntime.InferenceSession(recognition).get_modelmeta().custom_metadata_map["character"].split("\n")
    for kind, content in (
        ("det", detection.read_bytes()),
        ("rec", recognition.read_bytes().replace(b"character", b"something")),
    ):
        (tmp_path / f"PP-OCRv6_small_{kind}_onnx").mkdir()
        (tmp_path / f"PP-OCRv6_small_{kind}_onnx/inference.onnx").write_bytes(content)
    settings = {"ocr": True, "ocr_engine": "ppocr", "ocr_models": str(tmp_path), "method": "percentile"}
    with pytest.raises(ValueError, match=r"inference\.yml"):
        stream.scan(drawn_words()[0], **settings)
    listing = yaml.safe_dump({"PostProcess": {"character_dict": letters}}, allow_unicode=True)
    (tmp_path / "PP-OCRv6_small_rec_onnx/inference.yml").write_text(listing, "utf-8")
    assert stream.scan(drawn_words()[0], **settings)[0].text.split() == list(drawn_words()[1])


def test_pp_ocr_says_what_it_lacks(inkstream, tmp_path):
    cv2.imwrite("photo.png", photo(0))
    command = "binarize", "photo.png", "--out", "out", "--ocr", "--ocr-engine", "ppocr"
    assert "Offline, it also needs --ocr-models" in inkstream(*command)[2]
    assert "must hold one .onnx file" in inkstream(*command, "--ocr-models", tmp_path)[2]
    assert "Use Tesseract" in inkstream(*command, "--ocr-models", models_folder(), "--language", "ru")[2]
