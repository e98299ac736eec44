"""`binarize` and `scan` take pairs in the words that `run` takes them in."""

import cv2
import numpy as np
import pytest

import stream
from tests.support.documents import pictures_in
from tests.support.sheets import sheet

PLAIN = "--no-crop", "--no-split", "--scale", 1, "--method", "percentile", "--tone", "bw"


@pytest.fixture
def pairs(tmp_path):
    views = [[sheet(number)[40:280, shift : shift + 400] for shift in (0, 8)] for number in range(2)]
    for side, folder in enumerate("lr"):
        (tmp_path / folder).mkdir()
        for number, pair in enumerate(views, 1):
            cv2.imwrite(str(tmp_path / f"{folder}/{number}.png"), pair[side])
    return [stream.binarize_pair(*pair) for pair in views]


@pytest.mark.parametrize("lefts", [["l"], ["l/1.png", "l/2.png"], ["l/*.png"]], ids=" ".join)
@pytest.mark.parametrize("command", ["scan", "binarize"])
def test_a_pair_with_no_calibration_gives_both_views_as_pages(inkstream, tmp_path, pairs, command, lefts):
    assert inkstream(command, *lefts, "--right", "r", "-o", "a.pdf", "--no-ocr", "--dpi", 100, *PLAIN)[0] == 0
    assert np.array_equal(pictures_in(tmp_path / "a.pdf"), [view for pair in pairs for view in pair])


def test_an_archive_has_both_views_and_knows_a_pair_by_both(inkstream, tmp_path, pairs):
    words = "binarize", "l", "--right", "r", "--out", "out"
    assert inkstream(*words)[0] == 0
    assert np.array_equal([stream.read_image(f"out/1-{side}.png") for side in ("left", "right")], pairs[0])
    assert "already done 2" in inkstream(*words)[1]
    cv2.imwrite(str(tmp_path / "r/2.png"), sheet(1)[40:280, 12:412])
    assert "already done 1" in inkstream(*words)[1]


@pytest.mark.slow
def test_an_archive_has_the_disparity_if_asked(inkstream, pairs):
    assert inkstream("binarize", "l", "--right", "r", "--out", "out", "--disparity")[0] == 0
    assert np.nanmedian(cv2.imread("out/1-disparity.pfm", cv2.IMREAD_UNCHANGED)) == pytest.approx(8, abs=0.2)
