"""A PDF that could be searched can still be searched after `binarize`, with each word on its ink."""

import numpy as np
import pytest

import stream
from tests.support.pdfs import drawn, pdf_of, with_hidden_layer, words_in, written

WORDS = "invoice total amount O0l1 payment river".split()
LINES = [[f"{word}{row}" for word in WORDS] for row in range(20)]
ALL = [word for line in LINES for word in line]
PRINT = "".join(written(" ".join(line), bottom=740 - 30 * row) for row, line in enumerate(LINES))


def texts_on_their_ink(file, program):
    """Each page's words, whose boxes must each hold ink, and together nearly all of it."""
    texts = []
    for words, picture in zip(words_in(file, program), drawn(file, 2), strict=True):
        is_ink = picture < 160
        is_covered = np.zeros_like(is_ink)
        for _, box in words:
            left, top, right, bottom = (max(0, round(2 * side)) for side in box)
            assert is_ink[top:bottom, left:right].mean() > 0.05
            is_covered[top:bottom, left:right] = True
        assert is_covered[is_ink].mean() > 0.95
        texts.append([text for text, _ in words])
    return texts


@pytest.mark.parametrize(
    ("turn", "flags"),
    [
        (0, []),
        (90, []),
        (180, ["--scale", 0.5]),
        (270, ["--rotate", 90]),
        (0, ["--rotate", 270, "--tone", "auto"]),
        (180, ["--crop"]),
        (0, ["--region", "2200x3000+100+200"]),
    ],
)
def test_the_words_stay_on_their_ink(inkstream, tmp_path, program, turn, flags):
    pdf = pdf_of(PRINT)
    pdf.pages[0].Rotate = turn
    pdf.pages[0].CropBox = [20, 30, 590, 830]
    pdf.save(tmp_path / "in.pdf")
    assert inkstream("binarize", "in.pdf", "-o", "a.pdf", *flags)[0] == 0
    (texts,) = texts_on_their_ink(tmp_path / "a.pdf", program)
    assert sorted(texts) == sorted(ALL)  # Poppler has its own order for lines that lie on their side


@pytest.mark.slow
def test_sheets_that_lie_aslant_each_get_their_own_words(inkstream, tmp_path, program):
    sheet = "1 g 0 0 595 842 re f 0 g " + PRINT
    left = f"q 0.598 0.05 -0.05 0.598 70 30 cm {sheet} Q"
    right = f"q 0.598 -0.04 0.04 0.598 500 60 cm {sheet.replace('river', 'lake')} Q"
    pdf_of(f"0.25 g 0 0 940 620 re f {left} {right}", size=(940, 620)).save(tmp_path / "in.pdf")
    assert inkstream("binarize", "in.pdf", "-o", "a.pdf", "--crop", "--split")[0] == 0
    assert texts_on_their_ink(tmp_path / "a.pdf", program) == [ALL, [word.replace("river", "lake") for word in ALL]]


def test_an_archive_gets_the_text_in_its_pdf_and_no_text_file(inkstream, tmp_path, program):
    pdf_of(PRINT, written("second page")).save(tmp_path / "in.pdf")
    assert inkstream("binarize", "in.pdf", "--out", "out", "--format", "pdf")[0] == 0
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["in.pdf"]
    assert texts_on_their_ink(tmp_path / "out/in.pdf", program) == [ALL, ["second", "page"]]


def test_the_text_layer_of_a_scan_is_kept_too(inkstream, tmp_path, program):
    pdf_of(PRINT).save(tmp_path / "in.pdf")
    assert inkstream("binarize", "in.pdf", "-o", "scan.pdf")[0] == 0
    assert inkstream("binarize", "scan.pdf", "-o", "a.pdf")[0] == 0
    assert texts_on_their_ink(tmp_path / "a.pdf", program) == [ALL]


def test_what_cant_be_seen_is_not_carried_over(inkstream, tmp_path, program):
    blacked_out = written("pin:4711", bottom=600) + "82 597 40 16 re f\n"
    covered = written("covered", bottom=500) + "1 g 55 495 90 20 re f\n" + written("white", bottom=400) + "0 g\n"
    beyond = written("beyond", bottom=900)
    pdf = with_hidden_layer(written("question") + blacked_out + covered + beyond, written("answer"))
    pdf.save(tmp_path / "in.pdf")
    assert inkstream("binarize", "in.pdf", "-o", "a.pdf")[0] == 0
    assert [text for text, _ in words_in(tmp_path / "a.pdf", program)[0]] == ["question", "pin:"]


def test_a_page_that_would_lose_its_text_as_a_pair_fails(inkstream, tmp_path):
    pdf_of(PRINT, size=(600, 840)).save(tmp_path / "in.pdf")
    code, _, said = inkstream("binarize", "in.pdf", "-o", "a.pdf", "--side-by-side")
    assert (code, said.count("\n"), "would lose its text" in said) == (1, 1, True)


@pytest.mark.parametrize("made", [lambda page: [page], lambda page: stream.scan(page, rotate=90)])
def test_the_library_keeps_the_text_too(tmp_path, program, made):
    pdf_of(PRINT).save(tmp_path / "in.pdf")
    (page,) = stream.read_pages(tmp_path / "in.pdf")
    stream.write_pdf(made(page), tmp_path / "a.pdf")
    assert texts_on_their_ink(tmp_path / "a.pdf", program) == [ALL]
