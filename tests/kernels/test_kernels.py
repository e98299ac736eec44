"""The kernels against NumPy, SciPy and OpenCV, and what they refuse."""

import cv2
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.ndimage import map_coordinates

import stream
from stream.page.kernels import cells, cubic, dips, grids, remap, solids
from stream.page.kernels.network import FixedPoint
from stream.page.kernels.network_layout import NetworkLayer, assemble
from tests.support import oracles
from tests.support.strategies import grays


@given(grays(60), st.integers(1, 17))
def test_extremes_are_those_of_the_pixels_nearest_to_each_sample(gray, side):
    firsts = [np.maximum(np.arange(0, size, side) - side // 2, 0) for size in gray.shape]
    middles, *extremes = cells.middles_and_extremes(gray, side)
    assert np.array_equal(middles, gray[::side, ::side])
    for found, extreme in zip(extremes, (np.minimum, np.maximum), strict=True):
        assert np.array_equal(found, extreme.reduceat(extreme.reduceat(gray, firsts[0], 0), firsts[1], 1))


@given(grays(30))
def test_the_flanking_level_is_reached_on_both_sides(gray):
    def along(axis):
        before, after = (np.maximum.accumulate(each, axis) for each in (gray, np.flip(gray, axis)))
        return np.minimum(before, np.flip(after, axis))

    assert np.array_equal(solids.flanking_level(gray.copy()), np.maximum(along(0), along(1)))


@given(st.integers(2, 32), st.integers(1, 5), st.integers(1, 40))
def test_means_are_opencvs(half, rows, columns):
    gray = np.random.default_rng(half).integers(0, 256, (2 * half * rows, 2 * half * columns), np.uint8)
    assert np.array_equal(cells.means(gray, 2 * half), cv2.resize(gray, (columns, rows), interpolation=cv2.INTER_AREA))


percents = st.sampled_from([0, 100, 50, 70, 33, 99.9]) | st.floats(0, 100)


@given(grays(), percents, st.integers(1, 9) | st.integers(1, 33))
def test_equals_the_sorted_window(gray, percent, window):
    assert np.array_equal(
        stream.percentile_filter(gray, percent, window), oracles.percentile_filter(gray, percent, window)
    )


@given(grays(), percents, st.integers(1, 25))
def test_equals_scipy(gray, percent, window):
    window = min(window, 4 * min(gray.shape))  # SciPy's own reflection goes wrong far outside an image
    assert np.array_equal(
        stream.percentile_filter(gray, percent, window), ndimage.percentile_filter(gray, percent, window)
    )


@pytest.mark.parametrize("level", [0, 255])
def test_counts_hold_at_the_largest_window(level):
    gray = np.full((9, 12), level, np.uint8)
    gray[4, 4] = 100
    for percent in (0, 50, 100):
        assert np.array_equal(
            stream.percentile_filter(gray, percent, 255), oracles.percentile_filter(gray, percent, 255)
        )


@pytest.mark.parametrize("window", [5, 9])
def test_no_seams_between_bands_and_stripes(window):
    gray = np.random.default_rng(0).integers(0, 256, (400, 2100), np.uint8)
    assert np.array_equal(stream.percentile_filter(gray, 70, window), ndimage.percentile_filter(gray, 70, window))


@pytest.mark.parametrize(
    ("percent", "window", "named"), [(101, 3, "101"), (50, 0, "0"), (50, 256, "256"), (50, "auto", "auto")]
)
def test_bad_values_are_named(percent, window, named):
    with pytest.raises(ValueError, match=named):
        stream.percentile_filter(np.zeros((3, 3), np.uint8), percent, window)


@given(st.integers(2, 40), st.integers(2, 90), st.sampled_from([0, 0.02, 1]), st.integers(0, 999))
def test_any_affine_map_gives_bilinear_pixels_with_the_edge_repeated(height, width, distortion, seed):
    random = np.random.default_rng(seed)
    gray = random.integers(0, 256, (height, width), np.uint8)
    matrix = np.eye(2) + distortion * random.normal(size=(2, 2))
    places = np.tensordot(matrix, np.indices(gray.shape), 1) + random.uniform(-3, 3, (2, 1, 1))
    y, x = (np.rint(places * 128) / 128).astype(np.float32)
    expected = np.floor(map_coordinates(gray.astype(float), [y, x], order=1, mode="nearest") + 0.5)
    assert np.array_equal(remap.resample(gray, remap.runs_of(x, y)), expected)


@given(grays(30), st.sampled_from([1, 3]), st.integers(0, 999))
def test_any_map_gives_bicubic_pixels_with_the_edge_repeated(gray, channels, seed):
    picture = cv2.merge([gray, ~gray, gray // 2][:channels])
    x, y = (
        np.random.default_rng(seed).integers(-5 * 32, 35 * 32, (2, 9, 37)).astype(np.float32) / 32
    )  # OpenCV 4's steps
    expected = cv2.remap(picture, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    assert cv2.absdiff(cubic.resample(picture, x, y), expected).max() <= 1


@numba.njit
def squares(flat, width, side):
    return grids.dilated(flat, width, side), grids.eroded(flat, width, side), grids.counted(flat, width, side | 1)


@given(grays(40), st.integers(2, 11))
def test_the_squares_around_cells_are_opencvs(gray, side):
    square, marks = np.ones((side, side), np.uint8), gray & 1
    dilated, eroded, _ = squares(gray.flatten(), gray.shape[1], side)
    assert np.array_equal(dilated, cv2.dilate(gray, square).ravel())
    assert np.array_equal(eroded, cv2.erode(gray, square).ravel())
    counts = ndimage.correlate(marks, np.ones((side | 1,) * 2), mode="mirror")
    assert np.array_equal(squares(marks.flatten(), gray.shape[1], side)[2], counts.ravel())


def test_each_stroke_on_a_line_is_measured_but_for_the_faint_ones():
    line = np.full(900, 200, np.uint8)
    for start, (width, level) in zip(range(20, 880, 30), [(5, 50), (9, 100), (5, 180)] * 9, strict=False):
        line[start : start + width] = level
    widths, contrasts = dips.measure(line, gentlest=12, first_column=450)
    assert (widths.tolist(), contrasts.tolist()) == ([5, 9] * 9, [0.75, 0.5] * 9)


def layers(*shapes):
    """From (size, channels in, channels out, skip)."""
    return [
        NetworkLayer(np.zeros((o, i, size, size), np.int16), np.zeros(o, np.int32), skip) for size, i, o, skip in shapes
    ]


FIRST, LAST = (3, 8, 16, 0), (1, 16, 4, 0)


@pytest.mark.parametrize(
    ("shapes", "words"),
    [
        ([FIRST, (3, 16, 48, 0), LAST], "3×3 layer from 16 to 48"),
        ([FIRST, (3, 16, 32, 0), LAST], "3×3 layer from 16 to 32"),
        ([FIRST, (5, 16, 16, 0), LAST], "5×5"),
        ([FIRST, (3, 32, 16, 0), LAST], "from 32 to 16"),
        ([(1, 8, 16, 0), LAST], "1×1 layer from 8"),
        ([FIRST, (2, 16, 32, 0), (3, 32, 16, 1), LAST], "A skip must"),
        ([FIRST, (2, 16, 16, 0), LAST], "at its full size"),
        ([FIRST], "end in 4 channels"),
    ],
)
def test_a_layer_that_no_routine_fits_is_refused(shapes, words):
    with pytest.raises(ValueError, match=words):
        assemble(layers(*shapes), FixedPoint(9, 11, 31))


def test_weights_whose_sums_would_overflow_are_refused():
    first, last = layers(FIRST, LAST)
    first.weights[0, 0, :, 0] = 11_000
    with pytest.raises(ValueError, match="fit 16 bits together"):
        assemble([first, last], FixedPoint(9, 11, 31))
