"""--documents: a pile becomes documents, and no written page is taken for a separator."""

import json

import cv2
import numpy as np
import pytest
import segno
from pypdf import PdfReader

import stream
from stream.page.marks import marks_of
from tests.support.processes import eventually, manifest, posix_only, save_pages
from tests.support.sheets import on_a_desk, sheet
from tools.measure_sorting import sorted_pile

BLANK = np.full((1188, 840), 225, np.uint8)


def noisy(picture):
    shade = np.linspace(1, 0.75, picture.shape[1])
    return (picture * shade + np.random.default_rng(0).normal(0, 4, picture.shape)).clip(0, 255).astype(np.uint8)


def coded(text, on=BLANK):
    code = np.kron(np.pad(segno.make_qr(text).matrix, 4), np.ones((6, 6)))
    page = on.copy()
    page[800 : 800 + len(code), 300 : 300 + len(code)] = 225 - 190 * code
    return page


def with_word(word, level=40):
    return cv2.putText(BLANK.copy(), word, (500, 1000), 0, 0.6, level, 1, cv2.LINE_AA)


def documents_in(folder):
    return [json.loads(file.read_bytes()) for file in sorted(folder.glob("*.json"))]


def frames_of(folder):
    return [[page["frame"] for page in document["pages"]] for document in documents_in(folder)]


def is_bare(gray):
    return marks_of(gray, stream.binarize(gray)).is_bare


@pytest.mark.parametrize("seen", [np.asarray, noisy, lambda page: noisy(on_a_desk(page))])
def test_a_word_or_a_signature_is_never_blank(seen):
    signed = cv2.polylines(BLANK.copy(), [np.array([(500, 900), (520, 870), (530, 905), (590, 880)])], False, 150)
    assert is_bare(seen(BLANK))
    assert not any(is_bare(seen(page)) for page in (with_word("ok"), with_word("Void", 170), signed, 255 - sheet(0)))


@pytest.mark.slow
def test_no_public_page_is_blank(data):
    patterns = "photos/*/*.jpg", "invoices/*/folded_*.jpg", "dibco/2012/*[0-9].png", "faults/*.png", "faults/pages/*.*g"
    files = [file for pattern in patterns for file in data.glob(pattern)]
    assert len(files) > 100
    assert [file.name for file in files if is_bare(stream.read_image(file))] == []


def test_a_page_has_its_codes():
    assert stream.scan(on_a_desk(coded("Größe 7", sheet(0))))[0].barcodes == ["Größe 7"]


PILE = [sheet(0), with_word("Paid"), BLANK, coded("invoice 7", sheet(1)), coded("PATCHT", sheet(2)), BLANK, sheet(3)]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["--documents", "blank"], [[0, 1], [3, 4], [6]]),
        (["--documents", "barcode"], [[0, 1, 2, 3], [5, 6]]),
        (["--documents", "blank", "--documents", "barcode"], [[0, 1], [3], [6]]),
        ([], [list(range(7))]),
    ],
)
def test_separators_part_a_run_and_stay_in_it(inkstream, tmp_path, flags, expected):
    save_pages(tmp_path / "pile", PILE)
    assert inkstream("run", "pile", "--out", "out", "--deliver", "inbox", *flags)[0] == 0
    assert frames_of(tmp_path / "inbox") == expected
    assert [len(PdfReader(pdf).pages) for pdf in sorted(tmp_path.glob("inbox/*.pdf"))] == list(map(len, expected))
    assert len(manifest(tmp_path / "out")) == len(PILE)


@pytest.mark.slow
def test_a_description_has_the_text_and_the_codes_and_finish_delivers_nothing_twice(inkstream, tmp_path, program):
    program("tesseract")
    save_pages(tmp_path / "pile", [coded("case 12"), coded("invoice 7", sheet(1))])
    assert inkstream("run", "pile", "--out", "out", "--ocr", "--documents", "barcode", "--deliver", "inbox")[0] == 0
    (document,) = documents_in(tmp_path / "inbox")
    assert (document["camera"], document["separator"], document["codes"]) == ("pile", ["case 12"], ["invoice 7"])
    assert "Banana" in document["text"]
    assert inkstream("finish", "out", "--deliver", "again")[0] == 0
    assert not (tmp_path / "again").exists()


@pytest.mark.slow
def test_a_scan_is_sorted_and_a_rerun_delivers_only_what_is_new(inkstream, tmp_path):
    save_pages(tmp_path / "pile", [sheet(0), BLANK, sheet(1)])
    words = "scan pile -o all.pdf --no-ocr --no-crop --no-deblur --documents blank --deliver".split()
    assert inkstream(*words, "inbox")[0] == 0
    assert list(map(len, frames_of(tmp_path / "inbox"))) == [1, 1]
    assert len(PdfReader(tmp_path / "all.pdf").pages) == 3
    save_pages(tmp_path / "pile", [sheet(0), BLANK, sheet(1), BLANK + 1, sheet(2), sheet(3)])
    assert inkstream(*words, "later")[0] == 0
    assert list(map(len, frames_of(tmp_path / "later"))) == [2]


@posix_only
@pytest.mark.slow
def test_a_pause_closes_a_document_with_no_page_after_it_also_through_a_killed_sink(commands, tmp_path):
    words = "--out out --documents pause --document-pause 4 --deliver inbox".split()
    commands.node("hub"), commands.node("worker")
    sink = commands.node("sink", *words)
    (tmp_path / "drop").mkdir()
    commands.node("capture", "drop", "--watch")
    save_pages(tmp_path / "drop", [sheet(0), sheet(1)])
    eventually(lambda: len(manifest(tmp_path / "out")) == 2)
    sink.kill()
    commands.node("sink", *words)
    eventually(lambda: any(tmp_path.glob("inbox/*.pdf")))
    assert frames_of(tmp_path / "inbox") == [[0, 1]]


@pytest.mark.slow
def test_a_run_that_rolls_is_delivered_when_its_time_is_up(commands, tmp_path):
    save_pages(tmp_path / "drop", [sheet(0)])
    commands.start(
        "run", "drop", "--watch", "--roll-minutes", 0.05, "--out", "out", "--deliver", "inbox", "--workers", 1
    )
    eventually(lambda: any(tmp_path.glob("inbox/*.pdf")))
    assert frames_of(tmp_path / "inbox") == [[0]]


@pytest.mark.slow
def test_a_filmed_pile(tmp_path):
    found, true = sorted_pile(tmp_path, 10, seed=0)
    assert found == true
    assert len(true) > 1
