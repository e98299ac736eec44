"""Picking pages on desks that are cut from real photos."""

import cv2
import numpy as np
import pytest

from stream.page.frame import Frame
from stream.sources.picking import PagePicker
from tests.support.processes import manifest
from tests.support.sheets import SIZE, laid_on, sheet
from tools.desks import DESKS, desk
from tools.films import Film
from tools.measure_picking import picked

pytestmark = pytest.mark.slow


def document_of(views):
    """The numbers of the views that end up as pages. Each is seen for 1.6 s."""
    picker, pages, random = PagePicker(0), [], np.random.default_rng(0)
    for number in range(8 * len(views)):
        noisy = cv2.add(views[number // 8], random.normal(0, 2, SIZE[::-1]), dtype=cv2.CV_8U)
        if page := picker.offer(Frame((noisy,), str(number // 8), taken_at=number / 5)):
            pages[len(pages) - page.replaces_last :] = [int(page.source)]
    return pages + [int(page.source) for page in [picker.finish()] if page]


@pytest.mark.parametrize("name", DESKS)
def test_a_bare_desk_is_no_page_and_a_like_sheet_after_it_is_one(data, name):
    bare = desk(name, SIZE)
    blank, first = (laid_on(bare, each) for each in (np.full_like(sheet(0), 225), sheet(0)))
    assert document_of([bare, first, bare, first, bare, blank, bare]) == [1, 3, 5]


def test_a_page_that_fills_the_view_is_no_desk(data):
    bare, word = desk("planks", SIZE), cv2.putText(np.full(SIZE[::-1], 200, np.uint8), "ok", (400, 600), 0, 1, 60, 2)
    card = laid_on(bare, 255 - sheet(1))
    assert document_of([laid_on(bare, sheet(0)), bare, word, card]) == [0, 2, 3]


def test_a_film_of_sheets_on_stone(data):
    film = Film(1, "prose", (960, 540), fps=8, desk=desk("concrete", (960, 540)))
    assert picked(film, 4, live=True).pages == [0, 1, 2, 3]


def test_the_same_sheet_twice(inkstream, data, tmp_path):
    (film,) = data.glob("faults/*/same_twice.mp4")
    assert inkstream("run", film, "--keep", "pages", "--out", "out", "--workers", 1)[0] == 0
    assert len(manifest(tmp_path / "out")) == 4
