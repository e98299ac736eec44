import numpy as np
import pytest

from stream.page.geometry.points import is_convex_clockwise


@pytest.mark.parametrize(
    ("corners", "expected"),
    [
        pytest.param([(5, 0), (90, 8), (100, 70), (0, 60)], True, id="clockwise"),
        pytest.param([(0, 60), (100, 70), (90, 8), (5, 0)], False, id="anticlockwise"),
        pytest.param([(5, 0), (90, 8), (0, 60), (100, 70)], False, id="crossed"),
        pytest.param([(5, 0), (90, 8), (30, 20), (0, 60)], False, id="dented"),
        pytest.param([(0, 0), (50, 0), (100, 0), (0, 60)], False, id="three in a line"),
        pytest.param([(0, 0), (0.5, 0), (0.5, 0.5), (0, 0.5)], False, id="within a pixel"),
    ],
)
def test_only_corners_that_go_round_a_page_are_convex_and_clockwise(corners, expected):
    assert is_convex_clockwise(np.array(corners)) is expected
