import math
from dataclasses import astuple
from importlib.metadata import version

import numpy as np
import pytest

import stream
from stream.page.quality.metrics import character_error, words_found

WEIGHT_SUM = 4 + 4 / 2**0.5 + 4 / 2 + 8 / 5**0.5 + 4 / 8**0.5


def test_a_case_worked_out_on_paper():
    truth = np.full((8, 16), 255, np.uint8)
    truth[:, 3] = 0
    binary = truth.copy()
    binary[4, 3] = 255
    binary[4, 12] = 0
    binary[3, 12] = 0
    result = stream.score(binary, truth)
    assert (result.precision, result.recall, result.f_measure) == pytest.approx((700 / 9, 700 / 8, 1400 / 17))
    assert result.psnr == pytest.approx(10 * math.log10(128 / 3))
    assert result.nrm == pytest.approx((1 / 8 + 2 / 120) / 2)
    # The miss has ink at 1 and 2 pixels above and below. Each false pixel has only paper around it.
    assert result.drd == pytest.approx(3 / WEIGHT_SUM + 2)
    assert result.mpm == pytest.approx((0 + 9 + 9) / (2 * 8 * (6 + 78)))


def test_empty_pages_have_defined_scores():
    white = np.full((9, 9), 255, np.uint8)
    black = np.zeros((9, 9), np.uint8)
    assert astuple(stream.score(white, white)) == (100, 100, 100, math.inf, 0, 0, 0)
    for wrong in (stream.score(black, white), stream.score(white, black)):
        assert (wrong.f_measure, wrong.psnr, wrong.nrm, wrong.mpm) == (0, 0, 0.5, 0.5)


def test_masks_of_any_type(scene):
    for truth in (scene.ink > 0, scene.ink // 255, scene.ink / 255):
        assert stream.score(scene.ink, truth).f_measure == 100


def test_sizes_must_agree():
    with pytest.raises(ValueError, match="binary is 4×3, but truth is 3×4"):
        stream.score(np.ones((3, 4)), np.ones((4, 3)))


@pytest.mark.parametrize("method", ["sauvola", "otsu", "niblack"])
def test_agrees_with_doxapy(scene, method):
    doxapy = pytest.importorskip("doxapy")
    binary = stream.binarize(scene.view(), method)
    ours, theirs = stream.score(binary, scene.ink), doxapy.calculate_performance(scene.ink, binary)
    names = {"f_measure": "fm", "psnr": "psnr", "nrm": "nrm"}
    names |= {"drd": "drdm"} if version("doxapy") != "0.9.2" else {}  # that release miscounts the blocks
    assert [getattr(ours, name) for name in names] == pytest.approx(
        [theirs[name] for name in names.values()], rel=0.005
    )


@pytest.mark.parametrize(
    ("text", "transcript", "error"),
    [
        ("kitten", "sitting", 300 / 7),
        ("“ﬁne”\n —  ok", '"fine" - ok', 0),
        ("x" * 50, "ab", 100),
    ],
)
def test_character_error(text, transcript, error):
    assert character_error(text, transcript) == pytest.approx(error)


@pytest.mark.parametrize("measure", [character_error, words_found])
def test_an_empty_transcript_is_no_score(measure):
    with pytest.raises(ValueError, match="transcript"):
        measure("", " \n")


def test_words_found_counts_repeats_in_any_order_and_no_single_characters():
    assert words_found("total: (12.50) x net", "Net net 12.50 total total a") == 60
