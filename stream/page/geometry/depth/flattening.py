"""A calibrated pair's pages, each flat and from the better view. What has too little depth is found as `crop` does."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from stereo import focus
from stream.image.pixels import Gray
from stream.page.geometry.depth.cloud import Cloud
from stream.page.geometry.depth.flat_page import FlatPage
from stream.page.geometry.depth.page import UNMATCHED, MeasuredPage, TooLittleDepth
from stream.page.geometry.depth.pair import MatchedPair
from stream.page.geometry.depth.spine import Gutter
from stream.page.geometry.depth.spread import Spread
from stream.page.geometry.finding import find_sheets
from stream.page.geometry.letters import WORKING_PIXELS, Letters
from stream.page.geometry.outline.segmentation import Segmentation, segment_page
from stream.page.geometry.page_geometry import PageGeometry
from stream.page.geometry.points import Excerpt, Points, beside, depths_inside, frame_of, lattice, lengths
from stream.page.geometry.upright import Votes

_VIEWS: tuple[Literal["left"], Literal["right"]] = "left", "right"
_ELSEWHERE = 0.7  # of a page's area
_GUTTER = 0.03  # of the width of all the print
_FEWEST_LETTERS = 8


def flat_pages(pair: MatchedPair, right_to_left: bool = False) -> list[FlatPage]:
    """In reading order. There is always at least one."""
    views, segmentation = pair.views, segment_page(pair.views[0])
    spread = segmentation and Spread.within(Cloud.of(pair, segmentation.page))
    spread = spread or Spread.within(Cloud.of(pair, frame_of(views[0])))
    measured, why = _measured(pair, spread, segmentation) if spread else ([], UNMATCHED)
    if not measured:
        side = int(focus.measure(views[0], views[1]).sigma < 0)
        geometries = find_sheets(views[side], True, right_to_left) or [PageGeometry.whole(views[side])]
        return [FlatPage(view=_VIEWS[side], sheet=geometry, fallback=why) for geometry in geometries]
    turns = Votes.joined(page.model.votes for page in measured).quarter_turns
    step = float(f"{min(page.finest_step() for page in measured):.4g}")
    found = [
        (page.outline_in(0), FlatPage(view=_VIEWS[page.side], sheet=page.geometry(turns, step), pixel=step))
        for page in measured
    ]
    if len(measured) == 1:
        missed = (each for each in find_sheets(views[0], True) if _holds_more(views[0], each, found[0][0]))
        found += [(each.outline_in_picture(), FlatPage(view="left", sheet=each, fallback=why)) for each in missed]
    rightwards = _rightwards(found[0][1].sheet)
    found.sort(key=lambda each: each[0].mean(axis=0) @ rightwards, reverse=right_to_left)
    return [page for _, page in found]


def _measured(pair: MatchedPair, spread: Spread, segmentation: Segmentation | None) -> tuple[list[MeasuredPage], str]:
    """The pages that have enough depth, and why any other one hasn't."""
    cloud, spine = spread.cloud, spread.valley()
    if spine is None and segmentation:
        spine = segmentation.spine
    if spine is not None and _cuts_print(pair.views[0], spine, cloud.points):
        spine = None
    is_beyond = np.zeros(len(cloud), bool) if spine is None else beside(spine, cloud.points) > 0
    pages, why = [], UNMATCHED
    for own in (~is_beyond, is_beyond):
        try:
            pages += [MeasuredPage.of(pair, cloud[own], spread.axis, spine, cloud.points[~own])] if own.any() else []
        except TooLittleDepth as lack:
            why = str(lack)
    if spine is not None and pages and _runs_along_lines(spine, pages):
        try:
            return [MeasuredPage.of(pair, cloud, spread.axis, None, cloud.points[:0])], why
        except TooLittleDepth as lack:
            return [], str(lack)
    return pages, why


def _cuts_print(view: Gray, spine: Points, print_: Points) -> bool:
    """Then it is only a hollow in one page. Print that runs into a real gutter has a dark line beside it."""
    offsets = beside(spine, print_)
    is_crossed = (np.abs(offsets) < _GUTTER / 2 * np.ptp(offsets)).mean() > _GUTTER / 3
    is_between = offsets.min() < 0 < offsets.max()
    return bool(is_crossed and is_between and not Gutter.find(view, spine, print_[offsets > 0], print_[offsets < 0]))


def _runs_along_lines(spine: Points, pages: Sequence[MeasuredPage]) -> bool:
    """Then it is no spine, but a fold in a sheet."""
    page = max(pages, key=lambda each: each.model.text.weights.sum())
    if not len(page.model.text):
        return False
    steps = np.diff(page.mapping.to_view(page.model.text.ends, 0), axis=1)[:, 0]
    return bool(np.median(np.abs(beside(spine, spine[0] + steps)) / lengths(steps)) < np.sqrt(0.5))


def _rightwards(geometry: PageGeometry) -> Points:
    return np.diff(geometry.to_picture(np.array([(0.0, 0.5), (1, 0.5)])), axis=0).ravel()


def _holds_more(view: Gray, geometry: PageGeometry, covered: Points) -> bool:
    """Whether it is another page than the one in that polygon, or has print beyond it."""
    inner = geometry.to_picture(lattice(12, 12)[1:-1, 1:-1]).reshape(-1, 2)
    if (depths_inside(covered, inner) < 0).mean() > _ELSEWHERE:
        return True
    outline = geometry.outline_in_picture()
    letters = Letters.find(Excerpt.of(view, outline, 0, WORKING_PIXELS), outline)
    return bool((depths_inside(covered, letters.centres) < -3 * letters.size).sum() >= _FEWEST_LETTERS)
