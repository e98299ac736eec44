"""The pages of an open book, and telling a spine from the fold of a single sheet."""

import math
from dataclasses import replace

import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.dewarp.framing import FramedPage
from stream.page.geometry.dewarp.page_model import PageModel
from stream.page.geometry.outline.ground import Ground
from stream.page.geometry.outline.outline_check import checked_model
from stream.page.geometry.outline.spine import WHOLE_PAGE, halves
from stream.page.geometry.outline.tracing import at_frame
from stream.page.geometry.points import Points, area, beside, frame_of
from stream.page.geometry.upright import Votes

_SLIVER = 0.03  # of the larger page's area
_RUNS_OUT = 0.15  # the share of a contour that lies on the picture's frame
_FEWEST_ON_A_FOLD = 4  # letters
_USUAL_DENSITY, _SURELY_LETTERS = 0.6, 0.25
_BARE, _DARKEST_BLANK_PAGE = 0.003, 0.8  # the share of ink; in the logarithm, against the facing page
_MOST_UNLIKE = 1.8  # in shape; beyond that, one is a fold-out or a flap
_NARROWEST_PAGE = 0.45  # of its height; half of an upright A4 sheet has 0.35


def book_pages(gray: Gray, ground: Ground, contour: Points, spine: Points) -> list[FramedPage]:
    """From left to right, without a facing page that is mostly out of view. No page if this is no book after all."""
    larger, smaller = halves(contour, spine)
    shown = [larger, smaller] if area(smaller) > WHOLE_PAGE * area(larger) else [larger]
    if len(shown) == 1 and area(smaller) > _SLIVER * area(larger) and not _runs_out(smaller, gray):
        return []
    models = [checked_model(gray, ground, larger, spine)]
    # Most folds give themselves away on the first half, which saves measuring the second.
    if _is_written_over(gray, spine, models[0]):
        return []
    models += [checked_model(gray, ground, half, spine) for half in shown[1:]]
    turns = Votes.joined(model.votes for model in models).quarter_turns
    pages = [FramedPage.of(model, turns) for model in models]
    across = _across_the_spine(pages[0], spine)
    is_whole = [not _runs_out(half, gray) for half in shown]
    if (is_whole[0] and pages[0].shape < _NARROWEST_PAGE) or abs(across) < math.sqrt(0.5):
        return []
    if len(pages) == 2 and not _may_face(ground, *pages):
        return []
    if len(pages) == 2 and all(is_whole):
        pages = _of_one_shape(pages)
    return sorted(pages, key=lambda page: across * beside(spine, page.kept).mean())


def _may_face(ground: Ground, one: FramedPage, other: FramedPage) -> bool:
    """A book may have a blank page. But beside a narrow strip, or in another shade, that is only a backing."""
    if one.model.votes.show_text == other.model.votes.show_text:
        return True
    written, blank = (one, other) if one.model.votes.show_text else (other, one)
    is_bare = ground.ink[ground.within(blank.kept)].mean() < _BARE
    paper, backing = (np.median(ground.levels[ground.within(page.kept)]) for page in (written, blank))
    return not (is_bare and (written.shape < _NARROWEST_PAGE or paper - backing > _DARKEST_BLANK_PAGE))


def _of_one_shape(pages: list[FramedPage]) -> list[FramedPage]:
    """A book's pages are alike. One view measures a steep page's width only roughly, so both get the mean."""
    one, other = (page.shape for page in pages)
    if max(one / other, other / one) > _MOST_UNLIKE:
        return pages
    return [replace(page, stretch=math.sqrt(one * other) / page.shape) for page in pages]


def _runs_out(contour: Points, gray: Gray) -> bool:
    return bool(at_frame(contour, frame_of(gray)).mean() > _RUNS_OUT)


def _is_written_over(gray: Gray, spine: Points, model: PageModel) -> bool:
    """Whether letters lie on the spine about as densely as on the rest of the page."""
    centres, size = model.letters.centres, model.letters.size
    on_spine = centres[np.abs(beside(spine, centres)) < size]
    usual = len(centres) * size / np.abs(beside(spine, model.outline.polygon)).max()
    if len(on_spine) <= max(_FEWEST_ON_A_FOLD, _USUAL_DENSITY * usual):
        return False
    # The dark line of a gutter falls into specks of a letter's size too.
    return model.share_of_text(gray, on_spine) > _SURELY_LETTERS


def _across_the_spine(page: FramedPage, spine: Points) -> float:
    """The sine of the angle from the spine to the upright page's rows. Near 0 the spine is a letter's fold."""
    row = page.to_picture(np.array([(0.4, 0.5), (0.6, 0.5)]))
    return float(np.diff(beside(spine, row))[0] / math.dist(*row))
