"""Finding the pages in a picture, and the geometry that shows each one flat and upright."""

import math

import numpy as np

from stream.geometry.dewarp.book import book_pages
from stream.geometry.dewarp.framing import FramedPage, geometry_of
from stream.geometry.dewarp.page_model import PageModel
from stream.geometry.letters import weighted_median
from stream.geometry.outline.outline_check import checked_model
from stream.geometry.outline.segmentation import segment_page
from stream.geometry.page_geometry import PageGeometry
from stream.geometry.points import Points, frame_of
from stream.image.pixels import Gray

_SMALLEST_SIDE = 32
_LONGEST_SHAPE = 16
_LEVEL_ENOUGH = math.radians(0.15)


def find_sheets(gray: Gray, split: bool = False, right_to_left: bool = False) -> list[PageGeometry]:
    """Empty if there is no page; two, in reading order, for an open book that is to be `split`; else one."""
    if min(gray.shape) < max(_SMALLEST_SIDE, max(gray.shape) / _LONGEST_SHAPE):
        return []
    segmentation = segment_page(gray)
    if segmentation is None:  # text is a page, whatever it is written on
        model = PageModel.measured(gray, frame_of(gray))
        return [_single(gray, model, [])] if len(model.text) else []
    pages = [] if segmentation.spine is None else book_pages(gray, segmentation.page, segmentation.spine)
    if not pages:
        return [_single(gray, checked_model(gray, segmentation.page), segmentation.hands)]
    if not split:
        return [geometry_of(gray, pages, segmentation.hands)]
    return [geometry_of(gray, [page], segmentation.hands) for page in (pages[::-1] if right_to_left else pages)]


def _single(gray: Gray, model: PageModel, hands: list[Points]) -> PageGeometry:
    """A scan that is flat and level already keeps its very pixels."""
    if not model.outline.is_in_view and _is_level(model):
        return PageGeometry.whole(gray, model.letters.size, model.votes.quarter_turns)
    return geometry_of(gray, [FramedPage.of(model, model.votes.quarter_turns)], hands)


def _is_level(model: PageModel) -> bool:
    """Whether the lines of text are level in each quarter of the picture, as far as they can be measured."""
    text = model.text
    slants = text.slants(text.ends[:, 1] - text.ends[:, 0])
    quarters = (text.ends[:, 0] > model.surface.frame.mean(axis=0)) @ (1, 2)
    for own in (quarters == each for each in np.unique(quarters)):
        uncertainty = np.median(np.abs(slants - np.median(slants))) / math.sqrt(own.sum())
        if abs(weighted_median(slants[own], text.weights[own])) > _LEVEL_ENOUGH + 3 * uncertainty:
            return False
    return True
