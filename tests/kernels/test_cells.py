import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream.page.kernels import cells, solids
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
