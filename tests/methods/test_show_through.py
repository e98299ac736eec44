import cv2
import numpy as np
import pytest

import stream
from stream.page import kernels
from tests.methods.test_no_ink_is_lost import letters, main_methods, photographed
from tests.support.oracles import as_binary, f_measure

SHAPE = 1000, 880
FRONT = letters(SHAPE, range(30, 440, 42))


@main_methods
@pytest.mark.parametrize("depth", [0.2, 0.3])
def test_only_the_front_is_ink(method, depth):
    back = cv2.GaussianBlur(letters(SHAPE, range(45, 950, 37), bold=1)[:, ::-1], (0, 0), 1.6)
    binary = stream.binarize(photographed((1 - 0.88 * FRONT) * (1 - depth * back), noise=1), method)
    assert (binary[500:] == 0).mean() < 0.001
    assert f_measure(binary, as_binary(FRONT > 0.5)) > 80


@main_methods
def test_print_that_is_out_of_focus_is_no_show_through(method):
    far = letters(SHAPE, range(520, 950, 42))
    binary = stream.binarize(photographed(1 - 0.88 * (FRONT + cv2.GaussianBlur(far, (0, 0), 2.2)), noise=1), method)
    assert (binary[far > 0.9] == 0).mean() > 0.75


@main_methods
def test_pale_ink_on_a_page_that_shows_through_stays(method):
    back, pale = cv2.GaussianBlur(letters(SHAPE, range(45, 440, 37))[:, ::-1], (0, 0), 1.6), letters(SHAPE, [700, 750])
    binary = stream.binarize(photographed((1 - 0.88 * FRONT) * (1 - 0.3 * back) - 0.3 * pale, noise=1), method)
    assert f_measure(binary[600:], as_binary(pale > 0.5)[600:]) > 80


@pytest.mark.parametrize(("shape", "side"), [((1, 1), 8), ((3, 70), 8), ((41, 67), 8), ((50, 33), 12), ((9, 9), 3)])
def test_the_steepest_slope_of_each_cell(shape, side):
    gray = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    levels, expected = gray.astype(int), np.zeros(gray[::side, ::side].shape, int)
    for row, column in np.ndindex(expected.shape):
        top, left = (max(each * side - side // 2, 0) for each in (row, column))
        for y in range(top, min((row + 1) * side - side // 2, shape[0] - 2), 2):
            for x in range(left, min((column + 1) * side - side // 2, shape[1] - 2)):
                columns, rows = ((each + 1) // 2 for each in (levels[y : y + 2].sum(0), levels[:, x : x + 2].sum(1)))
                slope = max(abs(columns[x + 2] - columns[x]), abs(rows[y + 2] - rows[y]))
                expected[row, column] = max(expected[row, column], slope)
    assert np.array_equal(kernels.cells.steepest(gray, side), expected)
