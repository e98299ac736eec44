"""In a stream the geometry holds still while the page does, and a new page gets its own."""

import cv2
import numpy as np
import pytest

from stream.page.geometry.finding import find_sheets
from stream.page.recipe import Recipe
from tests.geometry import drawn
from tests.support.pages import streamed

RECIPE = Recipe(crop=True)


def sheets_of(views):
    return [page.findings.sheets for _, page in streamed(zip(views), RECIPE)]


@pytest.mark.slow
def test_the_outline_holds_still_until_the_sheet_moves(scene):
    frames = [scene.view(number * 9) for number in range(12)]
    frames[5][300:, 400:520] = 110  # a hand
    assert len({str(find_sheets(frame)) for frame in frames[:3]}) > 1
    shifted = np.roll(frames[0], (14, 40), (0, 1))
    assert sheets_of([*frames, shifted, shifted]) == [find_sheets(frames[0])] * 12 + [find_sheets(shifted)] * 2


@pytest.mark.parametrize("degrees", [2, 180])
@pytest.mark.slow
def test_a_new_page_within_the_same_edges_gets_its_own_geometry(degrees):
    random = np.random.default_rng(0)
    turn = cv2.getRotationMatrix2D((500, 707), degrees, 1)
    pages = drawn.page("prose", random), cv2.warpAffine(drawn.page("prose", random), turn, drawn.A4, borderValue=255)
    first, second = (drawn.photo(page, random, size=(900, 1200)).gray for page in pages)
    assert sheets_of([first, first, second, second]) == [find_sheets(first)] * 2 + [find_sheets(second)] * 2
