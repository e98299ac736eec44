import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import stream
from tests.support import oracles
from tests.support.strategies import grays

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
