"""A calibrated pair's pages, each flat and from the better view. One with too little depth is found as `crop` does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage
from scipy.optimize import minimize
from scipy.spatial import KDTree

from stereo import focus
from stream.image.pixels import Gray
from stream.page.geometry.depth.page import UNMATCHED, MeasuredPage, TooLittleDepth
from stream.page.geometry.depth.surface import FEWEST_POINTS, Cloud, MatchedPair, rotation_to_axis, slopes_and_nearness
from stream.page.geometry.depth.unrolling import Gutter
from stream.page.geometry.finding import find_sheets
from stream.page.geometry.letters import Letters
from stream.page.geometry.page_geometry import FlatPage, PageGeometry
from stream.page.geometry.points import (
    Flags,
    Numbers,
    Points,
    depths_inside,
    frame_of,
    lattice,
    lengths,
    offsets_from,
)
from stream.page.geometry.segmentation import Segmentation, segment_page
from stream.page.geometry.upright import Votes

_VIEWS: tuple[Literal["left"], Literal["right"]] = "left", "right"
_ELSEWHERE = 0.7  # a page with this share of its area outside the measured one is another page
_GUTTER = 0.03  # of the width of all the print
_FEWEST_LETTERS = 8


_STRIPS = 48
_DIRECTIONS = 60
_AXIS_STEP = 0.04  # radians
_TOLERANCE = 0.004  # of the nearness
_LEAST_TOLERANCE = 1.0  # pixels of disparity
_SEED_SHARE = 0.1  # of the points, which give the first plane
_LEAST_SUPPORT = 0.1  # of a well-filled strip's points
_WIDEST_GAP = 0.2  # of all strips
_LEAST_VALLEY = math.radians(14)
_FLANK = 4  # the fewest strips on each side of a valley


@dataclass(frozen=True, eq=False)
class Spread:
    """A sheet, or both pages of a book, which bend around the same axis."""

    cloud: Cloud
    axis: Points

    @classmethod
    def within(cls, cloud: Cloud) -> Self | None:
        """The spread that holds the most points of the cloud, or None if it holds too few."""
        if len(cloud) < FEWEST_POINTS:
            return None
        normal = _densest_plane(cloud)
        first = np.cross(normal, (1, 0, 0))
        first = first / np.linalg.norm(first)
        angles = np.linspace(-math.pi / 2, math.pi / 2, _DIRECTIONS, endpoint=False)
        axes = np.outer(np.cos(angles), first) + np.outer(np.sin(angles), np.cross(first, normal))
        axis = max(axes, key=lambda each: _closeness(cloud, each).sum())
        steps = _AXIS_STEP * np.array([normal, np.cross(axis, normal)])
        best = minimize(
            lambda shift: -_closeness(cloud, axis + shift @ steps).sum(),
            np.zeros(2),
            method="Nelder-Mead",
            options={"initial_simplex": np.eye(3, 2), "maxfev": 60},
        )
        axis = axis + best.x @ steps
        cloud = cloud[_closeness(cloud, axis) > 0.2]
        cloud = cloud[_in_main_run(slopes_and_nearness(cloud, axis)[0])] if len(cloud) else cloud
        return cls(cloud, axis / np.linalg.norm(axis)) if len(cloud) >= FEWEST_POINTS else None

    def valley(self) -> Points | None:
        """Two points of the left view on the line where the surface has a sharp fold away from the camera."""
        slopes, nearness = _medians(*slopes_and_nearness(self.cloud, self.axis))
        splits = range(_FLANK, len(slopes) - _FLANK + 1)
        if not splits:
            return None
        at = min(splits, key=lambda at: _misfit(slopes[:at], nearness[:at]) + _misfit(slopes[at:], nearness[at:]))
        before = _curve(slopes[:at], nearness[:at])
        after = _curve(slopes[at:], nearness[at:])
        gap = np.linspace(slopes[at - 1], slopes[at], 50)
        slope = gap[np.abs(before(gap) - after(gap)).argmin()]
        if _heading(before, slopes[at - 1]) - _heading(after, slopes[at]) < _LEAST_VALLEY:
            return None
        turn = rotation_to_axis(self.axis)
        middle = np.median(self.cloud.rays @ turn[1] / (self.cloud.rays @ turn[2]))
        rays = np.array([(slope, middle - 0.05, 1), (slope, middle + 0.05, 1)]) @ turn
        seen = rays @ self.cloud.rig.left.projection[:, :3].T
        return np.asarray(seen[:, :2] / seen[:, 2:])


def _curve(slopes: Numbers, nearness: Numbers) -> Polynomial:
    """A polynomial for a smooth page through the points."""
    return Polynomial.fit(slopes, nearness, 2 if len(slopes) < 2 * _FLANK else 3)


def _misfit(slopes: Numbers, nearness: Numbers) -> float:
    """The sum of the points' distances from their `_curve`."""
    return float(np.abs(_curve(slopes, nearness)(slopes) - nearness).sum())


def _heading(curve: Polynomial, slope: float) -> float:
    """The angle at which the surface runs away from the camera at a slope."""
    return math.atan2(-curve.deriv()(slope), curve(slope) - slope * curve.deriv()(slope))


def _densest_plane(cloud: Cloud) -> Points:
    """The normal of the plane where the points are densest. A page's axis lies in any plane that touches it."""
    count = max(FEWEST_POINTS // 2, round(_SEED_SHARE * len(cloud)))
    places = np.column_stack([cloud.points, cloud.disparities])
    distances, neighbours = KDTree(places).query(places[:: len(cloud) // 200 + 1], count)
    near = neighbours[distances[:, -1].argmin()]
    rays = cloud.rays[near]
    nearness = cloud.nearness[near]
    weights = np.ones(count)
    for _ in range(5):
        normal = np.linalg.lstsq(rays * weights[:, None], nearness * weights, rcond=None)[0]
        weights = 1 / (1 + np.abs(rays @ normal - nearness) / cloud.nearness_step)
    return np.asarray(normal / np.linalg.norm(normal))


def _closeness(cloud: Cloud, axis: Points) -> Numbers:
    """Each point's closeness to the surface that most points make around the axis: 1 on it, and 0 far from it."""
    slopes, nearness = slopes_and_nearness(cloud, axis)
    tolerance = max(_TOLERANCE * float(np.median(nearness)), _LEAST_TOLERANCE * cloud.nearness_step)
    return np.asarray(1 / (1 + ((nearness - np.interp(slopes, *_medians(slopes, nearness))) / tolerance) ** 2))


def _strips(slopes: Numbers) -> Numbers:
    """The number of the strip along the axis in which each point lies."""
    return np.asarray((slopes - slopes.min()) / (np.ptp(slopes) + 1e-9) * _STRIPS, int)


def _medians(slopes: Numbers, nearness: Numbers) -> tuple[Numbers, Numbers]:
    """The median slope and the median nearness of each strip that has a few points."""
    strips = _strips(slopes)
    counts = np.bincount(strips)
    middles = (counts.cumsum() - (counts + 1) // 2)[counts >= min(3, int(counts.max()))]
    return np.sort(slopes)[middles], nearness[np.lexsort((nearness, strips))][middles]


def _in_main_run(slopes: Numbers) -> Flags:
    """Whether each point is in the largest run of well-filled strips. Things beside the book make thin ones."""
    strips = _strips(slopes)
    counts = np.bincount(strips)
    is_filled = counts >= _LEAST_SUPPORT * np.percentile(counts[counts > 0], 75)
    runs, _ = ndimage.label(ndimage.maximum_filter1d(is_filled, round(_WIDEST_GAP * _STRIPS)))
    largest = np.bincount(runs, np.where(is_filled, counts, 0)).argmax()
    return np.asarray(((runs == largest) & is_filled)[strips])


def flat_pages(pair: MatchedPair, right_to_left: bool = False) -> list[FlatPage]:
    """The pair's pages in reading order. There is always at least one."""
    views = pair.views
    segmentation = segment_page(pair.views[0])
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
    """The pages that have enough depth to be measured, and the reason why any other page hasn't."""
    cloud = spread.cloud
    spine = spread.valley()
    if spine is None and segmentation:
        spine = segmentation.spine
    if spine is not None and _cuts_print(pair.views[0], spine, cloud.points):
        spine = None
    is_beyond = np.zeros(len(cloud), bool) if spine is None else offsets_from(spine, cloud.points) > 0
    pages = []
    why = UNMATCHED
    for own in (~is_beyond, is_beyond):
        if not own.any():
            continue
        try:
            pages.append(MeasuredPage.of(pair, cloud[own], spread.axis, spine, cloud.points[~own]))
        except TooLittleDepth as lack:
            why = str(lack)
    if spine is not None and pages and _runs_along_lines(spine, pages):
        try:
            return [MeasuredPage.of(pair, cloud, spread.axis, None, cloud.points[:0])], why
        except TooLittleDepth as lack:
            return [], str(lack)
    return pages, why


def _cuts_print(view: Gray, spine: Points, print_: Points) -> bool:
    """Whether the supposed spine runs through print, and so is only a hollow in one page.

    Print that runs into a real gutter has a dark line beside it.
    """
    offsets = offsets_from(spine, print_)
    is_crossed = (np.abs(offsets) < _GUTTER / 2 * np.ptp(offsets)).mean() > _GUTTER / 3
    is_between = offsets.min() < 0 < offsets.max()
    return bool(is_crossed and is_between and not Gutter.find(view, spine, print_[offsets > 0], print_[offsets < 0]))


def _runs_along_lines(spine: Points, pages: Sequence[MeasuredPage]) -> bool:
    """Whether the supposed spine runs along the lines of text, and so is a fold in a sheet."""
    page = max(pages, key=lambda each: each.model.text.weights.sum())
    if not len(page.model.text):
        return False
    steps = np.diff(page.mapping.to_view(page.model.text.ends, 0), axis=1)[:, 0]
    return bool(np.median(np.abs(offsets_from(spine, spine[0] + steps)) / lengths(steps)) < np.sqrt(0.5))


def _rightwards(geometry: PageGeometry) -> Points:
    """The direction of the page's rows in the picture."""
    return np.diff(geometry.to_picture(np.array([(0.0, 0.5), (1, 0.5)])), axis=0).ravel()


def _holds_more(view: Gray, geometry: PageGeometry, covered: Points) -> bool:
    """Whether the geometry shows another page than the polygon `covered`, or has print beyond that."""
    inner = geometry.to_picture(lattice(12, 12)[1:-1, 1:-1]).reshape(-1, 2)
    if (depths_inside(covered, inner) < 0).mean() > _ELSEWHERE:
        return True
    letters = Letters.of(view, geometry.outline_in_picture())
    return bool((depths_inside(covered, letters.centres) < -3 * letters.size).sum() >= _FEWEST_LETTERS)
