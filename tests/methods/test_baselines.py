"""The baselines against their formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.filters import threshold_sauvola

import stream
from tests.support import oracles
from tests.support.oracles import as_binary, assert_same_but_for_ties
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


odd = st.integers(1, 20).map(lambda half: 2 * half + 1)


def singh(gray, m, _):
    apart = np.minimum(np.abs(gray - m), 254) / 255
    return m * (1 + 0.3 * (apart / (1 - apart) - 1))


FORMULAS = {
    "niblack": ({"k": -0.3}, lambda gray, m, s: m - 0.3 * s),
    "wolf": ({"k": 0.4}, lambda gray, m, s: m - 0.4 * (1 - s / max(s.max(), 1)) * (m - gray.min())),
    "bradley": ({"t": 0.2}, lambda gray, m, s: 0.8 * m),
    "nick": ({"k": -0.1}, lambda gray, m, s: m - 0.1 * np.sqrt(s**2 + m**2)),
    "singh": ({"k": 0.3}, singh),
}


@pytest.mark.parametrize("method", FORMULAS)
@given(gray=grays(50), window=odd)
def test_window_formulas(method, gray, window):
    parameters, formula = FORMULAS[method]
    threshold = formula(gray, *oracles.mean_and_deviation(gray, window))
    assert_same_but_for_ties(stream.binarize(gray, method, window=window, **parameters), gray, threshold)


@given(grays(50), odd)
def test_bernsen(gray, window):
    low, high = (extreme(gray, window).astype(int) for extreme in (ndimage.minimum_filter, ndimage.maximum_filter))
    middle = (low + high) // 2
    expected = as_binary(np.where(high - low < 40, middle < 100, gray <= middle))
    assert np.array_equal(stream.binarize(gray, "bernsen", window=window, min_contrast=40, level=100), expected)


@given(grays(40), st.integers(1, 60))
def test_wellner(gray, length):
    def running_mean(y):
        way = -1 if y % 2 else 1
        row = np.pad(gray[max(y, 0)][::way], (length - 1, 0), "edge")
        return np.convolve(row, np.ones(length) / length, "valid")[::way]

    threshold = np.array([0.85 * (running_mean(y) + running_mean(y - 1)) / 2 for y in range(len(gray))])
    assert_same_but_for_ties(stream.binarize(gray, "wellner", window=length, t=0.15), gray, threshold)


def high_contrast(gray):
    low, high = (extreme(gray, 3).astype(int) for extreme in (ndimage.minimum_filter, ndimage.maximum_filter))
    contrast = 255 * (high - low) // np.maximum(high + low, 1)
    return contrast > max(oracles.otsu_threshold(contrast), 0)


def test_su(scene):
    gray = scene.view()[100:180, 100:220]
    edges = oracles.windows(high_contrast(gray), 9)
    levels = np.ma.array(oracles.windows(gray, 9), mask=~edges).reshape(*gray.shape, -1)
    threshold = np.where(edges.sum((2, 3)) >= 9, (levels.mean(2) + levels.std(2) / 2).filled(-1), -1)
    assert_same_but_for_ties(stream.binarize(gray, "su", window=9, min_edges=1), gray, threshold)


def test_isauvola(scene):
    gray = scene.view()[100:300, 40:400]
    ink = stream.binarize(gray, "sauvola", window=21, k=0.03) == 0
    expected = ndimage.binary_propagation(ink & high_contrast(gray), np.ones((3, 3)), ink)
    assert expected.sum() < ink.sum()
    assert np.array_equal(stream.binarize(gray, "isauvola", window=21, k=0.03), as_binary(expected))


def test_eikvil(scene):
    gray = scene.view()[:125, :293]
    expected = np.empty_like(gray)
    ink = 0
    paper = 128
    for y in range(0, 125, 10):
        for x in range(0, 293, 10):
            around = gray[max(y - 10, 0) : y + 20, max(x - 10, 0) : x + 20]
            block = np.s_[y : y + 10, x : x + 10]
            split = oracles.otsu_threshold(around)
            dark, light = around[around <= split].mean(), around[around > split].mean()
            if light - dark >= 30:
                ink = dark
                paper = light
                expected[block] = as_binary(gray[block] <= split)
            else:
                expected[block] = 0 if abs(around.mean() - ink) < abs(around.mean() - paper) else 255
    assert np.array_equal(stream.binarize(gray, "eikvil", window=30, min_contrast=30), expected)
