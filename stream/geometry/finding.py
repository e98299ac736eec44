"""Finding the pages in a picture, and the sheet that shows each one flat and upright."""

import math

import numpy as np

from stream.geometry.dewarp.book import book_pages
from stream.geometry.dewarp.framing import Framed, sheet_of
from stream.geometry.dewarp.page_model import PageModel
from stream.geometry.letters import weighted_median
from stream.geometry.outline.outline_check import whole_leaf
from stream.geometry.outline.segmentation import segment_page
from stream.geometry.page_geometry import PageGeometry
from stream.geometry.points import Points, frame_of
from stream.image.pixels import Gray

_SMALLEST_SIDE = 32
_LONGEST_SHAPE = 16
_LEVEL_ENOUGH = math.radians(0.15)


def find_sheets(gray: Gray, split: bool = False, right_to_left: bool = False) -> list[PageGeometry]:
    """No sheet if there is no page; two, in reading order, for an open book that is to be `split`; else one."""
    if min(gray.shape) < max(_SMALLEST_SIDE, max(gray.shape) / _LONGEST_SHAPE):
        return []
    regions = segment_page(gray)
    if regions is None:  # text is a page, whatever it is written on
        leaf = PageModel.measured(gray, frame_of(gray))
        return [_single(gray, leaf, [])] if len(leaf.text) else []
    pages = [] if regions.spine is None else book_pages(gray, regions.page, regions.spine)
    if not pages:
        return [_single(gray, whole_leaf(gray, regions.page), regions.hands)]
    if not split:
        return [sheet_of(gray, pages, regions.hands)]
    return [sheet_of(gray, [page], regions.hands) for page in (pages[::-1] if right_to_left else pages)]


def _single(gray: Gray, leaf: PageModel, hands: list[Points]) -> PageGeometry:
    """A scan that is flat and level already keeps its very pixels."""
    if not leaf.outline.is_in_view and _is_level(leaf):
        return PageGeometry.whole(gray, leaf.marks.size, leaf.votes.quarter_turns)
    return sheet_of(gray, [Framed.of(leaf, leaf.votes.quarter_turns)], hands)


def _is_level(leaf: PageModel) -> bool:
    """Whether the lines of text are level in each quarter of the picture, as far as they can be measured."""
    text = leaf.text
    slants = text.slants(text.ends[:, 1] - text.ends[:, 0])
    quarters = (text.ends[:, 0] > leaf.surface.frame.mean(axis=0)) @ (1, 2)
    for own in (quarters == each for each in np.unique(quarters)):
        uncertainty = np.median(np.abs(slants - np.median(slants))) / math.sqrt(own.sum())
        if abs(weighted_median(slants[own], text.weights[own])) > _LEVEL_ENOUGH + 3 * uncertainty:
            return False
    return True
