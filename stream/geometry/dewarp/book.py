"""The pages of an open book, and telling a spine from the fold of a single sheet."""

import math

import numpy as np

from stream.geometry.dewarp.framing import FramedPage
from stream.geometry.dewarp.page_model import PageModel
from stream.geometry.outline.outline_check import checked_model
from stream.geometry.outline.spine import WHOLE_PAGE, halves
from stream.geometry.outline.tracing import at_frame
from stream.geometry.points import Points, area, beside, frame_of
from stream.geometry.upright import Votes
from stream.image.pixels import Gray

_SLIVER = 0.03  # of the larger page's area
_RUNS_OUT = 0.15  # the share of a contour that lies on the picture's frame
_FEWEST_ON_A_FOLD = 4  # letters
_USUAL_DENSITY, _SURELY_LETTERS = 0.6, 0.25
_NARROWEST_PAGE = 0.45  # of its height; half of an upright A4 sheet has 0.35


def book_pages(gray: Gray, contour: Points, spine: Points) -> list[FramedPage]:
    """From left to right, without a facing page that is mostly out of view. No page if this is no book after all."""
    larger, smaller = halves(contour, spine)
    shown = [larger, smaller] if area(smaller) > WHOLE_PAGE * area(larger) else [larger]
    if len(shown) == 1 and area(smaller) > _SLIVER * area(larger) and not _runs_out(smaller, gray):
        return []
    models = [checked_model(gray, larger, spine)]
    # Most folds give themselves away on the first half, which saves measuring the second.
    if _is_written_over(gray, spine, models[0]):
        return []
    models += [checked_model(gray, half, spine) for half in shown[1:]]
    turns = Votes.joined(model.votes for model in models).quarter_turns
    pages = [FramedPage.of(model, turns) for model in models]
    across = _across_the_spine(pages[0], spine)
    is_narrow = pages[0].extent[0] < _NARROWEST_PAGE * pages[0].extent[1] and not _runs_out(larger, gray)
    if is_narrow or abs(across) < math.sqrt(0.5):
        return []
    return sorted(pages, key=lambda page: across * beside(spine, page.kept).mean())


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
