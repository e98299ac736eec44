"""Comparing a document camera's shots: whether the scene holds still, and whether two of them show the same page."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from stereo import focus
from stream.image.pixels import Floats, Gray, size_within, to_gray
from stream.page.frame import Frame
from stream.page.geometry.fusion import ReferenceFrame, Thumbnail, pulled_back
from stream.page.geometry.points import Flags, shrunk

DARKEST = 12  # gray levels that are added, so that black has a logarithm
_FAINTEST = 0.012  # the spread of a cell's detail, as a share of the paper's brightness
_ABOVE_NOISE = 2.5
_MOST_NOISE = 0.02
_DETAIL_SIDE = 900
_ALIKE = 0.6  # correlation

_THUMBNAIL_CELL = 8
_MOST_SHOTS = 12  # beside the first, since a large camera's frames soon fill the memory
_STRAY_CELLS = 4

_LONGEST_SIDE = 1920
_CELL = 12
_PRINT = 0.02  # the least spread of print, against the paper
_PRINT_OVER_NOISE = 3
_WIDEST_STROKE = 5  # in a copy of a quarter the size
_OBJECT_EDGE = 0.09  # in the logarithm of the ground's brightness, from one pixel of that copy to the next but one
_OTHER_GROUND = 0.1  # in that logarithm
_UNSEEN_EDGES = 0.02  # of what a hand covers; where it is as bright as the desk, it leaves stray detail
_SMALLEST_HAND, _LARGEST_HAND = 0.04, 0.6  # of the sheet
_BARE = 0.3  # of the other picture's detail


def _detail_of(gray: Gray) -> Floats:
    """The detail that is as fine as a letter's strokes, in any light. Whole lines look alike on all pages."""
    soft = cv2.GaussianBlur(gray.astype(np.float32) + DARKEST, (5, 5), 0.9)
    return np.asarray(cv2.divide(soft, cv2.blur(soft, (7, 7))) - 1)


class _Similarity:
    """A comparison of two aligned pictures' detail, cell by cell."""

    def __init__(self, first: Floats, second: Floats, cell: int) -> None:
        self.energies = _energy(first, cell), _energy(second, cell)
        noise = min(max(float(np.percentile(each, 15)) for each in self.energies) ** 0.5, _MOST_NOISE)
        self.has_detail: Flags = np.maximum(*self.energies) > max(_FAINTEST, _ABOVE_NOISE * noise) ** 2
        correlation = _by_cell(first * second, cell) / np.sqrt(self.energies[0] * self.energies[1] + 1e-12)
        self.changed: Flags = self.has_detail & (correlation < _ALIKE)


def _by_cell(values: Floats, cell: int) -> Floats:
    """The mean of each square of two cells by two, so that no stroke falls between two of them."""
    rows, columns = (max(1, side // cell) for side in values.shape)
    means = cv2.resize(values[: rows * cell, : columns * cell], (columns, rows), interpolation=cv2.INTER_AREA)
    return cv2.blur(means, (2, 2))


def _detail_strength(gray: Gray) -> float:
    """How strong the picture's detail is, less its noise. Blur lessens it."""
    step = max(1, max(gray.shape) // _DETAIL_SIDE)
    small = cv2.resize(gray, [max(1, side // step) for side in gray.shape[::-1]], interpolation=cv2.INTER_AREA)
    spreads = np.sqrt(_energy(_detail_of(small), 8))
    return float(np.sqrt(np.mean((spreads - _ABOVE_NOISE * np.percentile(spreads, 15)).clip(0) ** 2)))


def _energy(detail: Floats, cell: int) -> Floats:
    return np.maximum(_by_cell(detail * detail, cell), 0)  # on a picture with no noise, rounding goes below 0


@dataclass(frozen=True, eq=False)
class Shot:
    """A frame, and the second at which it was taken."""

    frame: Frame
    time: float

    @cached_property
    def gray(self) -> Gray:
        return to_gray(np.asarray(self.frame.views[0]))

    @cached_property
    def thumbnail(self) -> Thumbnail:
        return Thumbnail.of(self.gray)

    @cached_property
    def sharpness(self) -> float:
        """The strength of the blurrier view's detail, which compares only shots of one page."""
        others = [to_gray(np.asarray(view)) for view in self.frame.views[1:]]
        return min(map(_detail_strength, [self.gray, *others]))

    def change_to(self, other: "Shot", within: Flags | None = None, is_aligned: bool = False) -> float:
        """The share of the detail that differs between their thumbnails, or `within` a map of any size."""
        if other.gray.shape != self.gray.shape:
            return 1
        pixels = other.thumbnail.pixels
        aligned = pixels if is_aligned else pulled_back(pixels, self.thumbnail.motion_to(other.thumbnail))
        similarity = _Similarity(self._detail, _detail_of(aligned), _THUMBNAIL_CELL)
        size = similarity.changed.shape[::-1]
        counts = 1 if within is None else cv2.resize(within.view(np.uint8), size, interpolation=cv2.INTER_NEAREST)
        changed, detailed = (
            int((cells * counts)[1:-1, 1:-1].sum()) for cells in (similarity.changed, similarity.has_detail)
        )
        return max(changed - _STRAY_CELLS, 0) / max(detailed, 1)

    @cached_property
    def _detail(self) -> Floats:
        return _detail_of(self.thumbnail.pixels)


class StillDetector:
    """A collector of the shots since the scene last changed by more than a share of its detail."""

    def __init__(self, tolerance: float, seconds: float) -> None:
        self._tolerance = tolerance
        self._seconds = seconds
        self._shots: list[Shot] = []

    def add(self, shot: Shot) -> list[Shot]:
        """Add a shot. Returns the shots so far once they span the time, and the next span then starts."""
        if self._shots and self._shots[0].change_to(shot) > self._tolerance:
            self._shots = []
        self._shots.append(shot)
        del self._shots[1:-_MOST_SHOTS]
        if shot.time - self._shots[0].time < self._seconds:
            return []
        shots = self._shots
        self._shots = [shot]
        return shots

    @property
    def has_just_begun(self) -> bool:
        return len(self._shots) == 1

    def reset(self) -> None:
        self._shots = []


@dataclass(frozen=True)
class ShotDifference:
    """What differs between a page's shot and a later one, counted in cells."""

    other_print: int
    covered: int = 0
    """The cells where something lies on the page in either shot, and hides its print."""
    objects: tuple[int, int] = (0, 0)
    """The edges of things that only the earlier shot shows, and that only the later one does."""
    is_only_a_hand: bool = False
    """Whether all that differs on the sheet lies under something that reaches in over its edge."""

    def is_other_page(self, was_turned: bool) -> bool:
        """Whether the later shot shows another page. After a turn, what looks like a hand may be other print."""
        if self.is_only_a_hand:
            return False
        if was_turned:
            return bool(self.other_print or self.covered)
        return self.other_print > _UNSEEN_EDGES * self.covered


class KnownPage:
    """A shot that later ones are compared with."""

    def __init__(self, shot: Shot) -> None:
        self.shot = shot
        self._gray = at_working_size(shot.gray)
        self._target = ReferenceFrame(self._gray)

    def difference_to(self, shot: Shot, sheet: Flags) -> ShotDifference:
        """How a later shot differs. `sheet` is a map of where the page lies in this one."""
        if shot.gray.shape != self.shot.gray.shape:
            return ShotDifference(other_print=1)
        thumbnail = self.shot.thumbnail
        unmoved = at_working_size(shot.gray)
        motion = thumbnail.enlarged(thumbnail.motion_to(shot.thumbnail, search=True), unmoved.shape)
        x, y = cv2.split(self._target.places_in(unmoved, motion))
        later = cv2.remap(unmoved, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        in_view = _in_view(x, y)
        blur = focus.FocusDifference(focus.measure(self._gray, later).sigma)
        first, second = focus.equalize(self._gray, later, blur)
        similarity = _Similarity(_detail_of(first), _detail_of(second), _CELL)
        grounds = (_ground(first), _ground(second))
        changed = similarity.changed & in_view & np.logical_or(*map(_is_print, similarity.energies, grounds))
        edges, other_ground = _objects(*grounds, in_view)
        is_bare = np.minimum(*similarity.energies) < _BARE**2 * np.maximum(*similarity.energies)
        under = _touching(is_bare, other_ground) if np.any(edges) else False
        covered = changed & _widened(edges[0] | edges[1] | under)
        inner = _inner(sheet, in_view)
        hand = _reaching_in((edges[0] | edges[1]) & inner, inner)
        is_hand = _SMALLEST_HAND < (hand & inner).sum() / max(inner.sum(), 1) < _LARGEST_HAND
        is_only_a_hand = is_hand and (covered & inner).any() and not (changed & inner & ~hand).any()
        changed &= ~covered
        if 0 < changed.sum() < similarity.has_detail.sum() / 2:  # a nudged page leaves the things beside it behind
            changed &= _widened(_Similarity(_detail_of(self._gray), _detail_of(unmoved), _CELL).changed)
        objects = int(edges[0].sum()), int(edges[1].sum())
        return ShotDifference(int(changed.sum()), int(covered.sum()), objects, bool(is_only_a_hand))


def at_working_size(gray: Gray) -> Gray:
    """The picture, no larger than a comparison needs."""
    return gray if max(gray.shape) <= _LONGEST_SIDE else shrunk(gray, size_within(gray, _LONGEST_SIDE))


def _in_view(x: Floats, y: Floats) -> Flags:
    """The cells that the later shot shows whole."""
    height, width = x.shape
    cells = [max(1, side // _CELL) for side in x.shape[::-1]]
    x, y = (cv2.resize(each, cells, interpolation=cv2.INTER_LINEAR) for each in (x, y))
    return np.asarray(np.minimum(np.minimum(x, width - x), np.minimum(y, height - y)) > 2 * _CELL)


def _is_print(energy: Floats, ground: Floats) -> Flags:
    """Whether each cell's detail is plain enough to make another page."""
    levels = np.exp(cv2.resize(ground, energy.shape[::-1], interpolation=cv2.INTER_AREA))
    spread = np.sqrt(energy) * levels
    return np.asarray(spread > np.maximum(_PRINT * levels, _PRINT_OVER_NOISE * np.percentile(spread, 15)))


def _inner(sheet: Flags, in_view: Flags) -> Flags:
    """The cells of the sheet, or else of the picture, that are clear of its edge."""
    cells = cv2.resize(sheet.view(np.uint8), in_view.shape[::-1], interpolation=cv2.INTER_NEAREST) if sheet.any() else 1
    return np.asarray(cv2.erode(cells * in_view.view(np.uint8), np.ones((7, 7), np.uint8), borderValue=(0,)) > 0)


def _reaching_in(edges: Flags, inner: Flags) -> Flags:
    """All between the edges that come from the rim, as an arm's do. A printed picture's stand alone."""
    points = cv2.findNonZero(_touching(_widened(edges), ~inner).view(np.uint8))
    hull = np.zeros(inner.shape, np.uint8)
    return _widened((hull if points is None else cv2.fillConvexPoly(hull, cv2.convexHull(points), (1,))) > 0)


def _touching(cells: Flags, seeds: Flags) -> Flags:
    """The patches of cells that have a seed among them."""
    _, patches = cv2.connectedComponents(cells.view(np.uint8))
    return np.asarray(cells & np.isin(patches, patches[cells & seeds]))


def _objects(earlier: Floats, later: Floats, in_view: Flags) -> tuple[list[Flags], Flags]:
    """The edges that only one of two grounds has, for each; and where they differ. A shadow has no such edge."""
    gain = later - earlier
    shape = in_view.shape
    is_edge = (_edges(gain, shape) > _OBJECT_EDGE) & in_view
    is_later = _edges(later, shape) > _edges(earlier, shape)
    gain = cv2.resize(gain, shape[::-1], interpolation=cv2.INTER_AREA)
    return [is_edge & ~is_later, is_edge & is_later], np.abs(gain - np.median(gain)) > _OTHER_GROUND


def _ground(gray: Gray) -> Floats:
    """The logarithm of the picture without its print."""
    small = cv2.resize(gray, [max(2, side // 4) for side in gray.shape[::-1]], interpolation=cv2.INTER_AREA)
    closed = cv2.morphologyEx(small, cv2.MORPH_CLOSE, np.ones((_WIDEST_STROKE, _WIDEST_STROKE), np.uint8))
    return np.asarray(np.log(closed.astype(np.float32) + DARKEST))


def _edges(ground: Floats, shape: tuple[int, ...]) -> Floats:
    """The steepest step in each cell."""
    steps = cv2.dilate(2 * np.hypot(*np.gradient(ground)), np.ones((5, 5), np.uint8))
    return cv2.resize(steps, shape[::-1], interpolation=cv2.INTER_NEAREST)


def _widened(cells: Flags) -> Flags:
    return np.asarray(cv2.dilate(cells.view(np.uint8), np.ones((3, 3), np.uint8)) > 0)
