import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.filters import threshold_sauvola

import stream
from tests.support import oracles
from tests.support.oracles import assert_same_but_for_ties
from tests.support.strategies import grays


@given(grays(), st.integers(1, 127), st.floats(0, 1))
def test_matches_scikit_image(gray, half, k):
    binary = stream.binarize(gray, "sauvola", window=2 * half + 1, k=k)
    assert_same_but_for_ties(binary, gray, threshold_sauvola(gray, 2 * half + 1, k, r=128))


@given(grays(30), st.integers(1, 16))
def test_even_windows_match_the_formula(gray, window):
    block = oracles.windows(gray.astype(float), window)
    threshold = block.mean((2, 3)) * (1 + 0.3 * (block.std((2, 3)) / 128 - 1))
    assert_same_but_for_ties(stream.binarize(gray, "sauvola", window=window, k=0.3), gray, threshold)


def test_sums_wrap_safely_on_a_wide_image_in_bands():
    gray = np.random.default_rng(0).choice(np.array([0, 90, 255], np.uint8), (200, 5000), p=[0.45, 0.1, 0.45])
    binary = stream.binarize(gray, "sauvola", window=255, k=0.9)
    assert_same_but_for_ties(binary, gray, oracles.sauvola_threshold(gray, 255, 0.9))


@pytest.mark.parametrize(
    ("files", "sauvola", "otsu"),
    [
        ("2009/P*", 73.84, 91.27),
        ("2009/H*", 51.13, 65.94),
        ("2011/PR*", 61.35, 86.85),
        ("2011/HW*", 63.46, 77.36),
    ],
)
def test_reference_figures_on_dibco(data, files, sauvola, otsu):
    truths = sorted(data.glob(f"dibco/{files}_gt.png"))
    pairs = [(stream.read_image(str(truth).replace("_gt", "")), stream.read_image(truth)) for truth in truths]

    def mean_f(method, **parameters):
        return np.mean([oracles.f_measure(stream.binarize(gray, method, **parameters), truth) for gray, truth in pairs])

    assert mean_f("sauvola", window=15, k=0.5) == pytest.approx(sauvola, abs=0.02)
    assert mean_f("otsu") == pytest.approx(otsu, abs=0.02)


@given(grays(24))
def test_otsu_matches_the_formula(gray):
    expected = oracles.as_binary(gray.astype(int) <= oracles.otsu_threshold(gray))
    assert np.array_equal(stream.binarize(gray, "otsu", min_contrast=0), expected)
