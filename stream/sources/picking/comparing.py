"""Whether two shots show the same page, at a size that shows its letters; and which of them shows it better."""

from dataclasses import dataclass

import cv2
import numpy as np

from stereo import focus
from stream.image.pixels import Floats, Gray, size_within
from stream.page.geometry.fusion import ReferenceFrame
from stream.page.geometry.points import Flags, shrunk
from stream.sources.picking.similarity import Similarity, detail_of
from stream.sources.picking.still_detection import Shot

_LONGEST_SIDE = 1920
_CELL = 12
_PRINT = 0.02  # the least spread of print, against the paper
_PRINT_OVER_NOISE, _INK_OVER_NOISE = 3, 2
_WIDEST_STROKE = 5  # in a copy of a quarter the size
_OBJECT_EDGE = 0.09  # in the logarithm of the ground's brightness, from one pixel of that copy to the next but one
_OTHER_GROUND = 0.1  # in that logarithm
_UNSEEN_EDGES = 0.02  # of what a hand covers; where it is as bright as the desk, it leaves stray detail
_BARE = 0.3  # of the other picture's detail
_INK, _LEAST_INK = 0.86, 1e-4  # of the ground's brightness; and of the picture's area


@dataclass(frozen=True)
class Difference:
    """From a page's shot to a later one, in cells."""

    other_print: int
    covered: int = 0
    """Where something lies on the page in either shot, and hides its print."""
    objects: tuple[int, int] = (0, 0)
    """The edges of things that only the earlier shot shows, and that only the later one does."""

    def is_other_page(self, was_turned: bool) -> bool:
        """If a page was turned between the shots, what looks like a hand may be a difference between two pages."""
        if was_turned:
            return bool(self.other_print or self.covered)
        return self.other_print > _UNSEEN_EDGES * self.covered


class KnownPage:
    """A shot that later ones are compared with."""

    def __init__(self, shot: Shot) -> None:
        self.shot, self._gray = shot, _at_working_size(shot.gray)
        self._target = ReferenceFrame(self._gray)

    def difference_to(self, shot: Shot) -> Difference:
        if shot.gray.shape != self.shot.gray.shape:
            return Difference(other_print=1)
        thumbnail, unmoved = self.shot.thumbnail, _at_working_size(shot.gray)
        motion = thumbnail.enlarged(thumbnail.motion_to(shot.thumbnail, search=True), unmoved.shape)
        x, y = cv2.split(self._target.places_in(unmoved, motion))
        later, in_view = cv2.remap(unmoved, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE), _in_view(x, y)
        blur = focus.FocusDifference(focus.measure(self._gray, later).sigma)
        first, second = focus.equalize(self._gray, later, blur)
        similarity, grounds = Similarity(detail_of(first), detail_of(second), _CELL), (_ground(first), _ground(second))
        changed = similarity.changed & in_view & np.logical_or(*map(_is_print, similarity.energies, grounds))
        edges, other_ground = _objects(*grounds, in_view)
        is_bare = np.minimum(*similarity.energies) < _BARE**2 * np.maximum(*similarity.energies)
        under = _touching(is_bare, other_ground) if np.any(edges) else False
        covered = changed & _widened(edges[0] | edges[1] | under)
        changed &= ~covered
        if 0 < changed.sum() < similarity.has_detail.sum() / 2:  # a nudged page leaves the things beside it behind
            changed &= _widened(Similarity(detail_of(self._gray), detail_of(unmoved), _CELL).changed)
        return Difference(int(changed.sum()), int(covered.sum()), (int(edges[0].sum()), int(edges[1].sum())))


def shows_a_page(gray: Gray) -> bool:
    """False for a bare desk: nothing like ink, and no sheet."""
    from stream.page.geometry.segmentation import segment_page

    soft = cv2.GaussianBlur(_at_working_size(gray), (0, 0), 1).astype(np.float32) + 12
    ground = cv2.morphologyEx(soft, cv2.MORPH_CLOSE, np.ones((9, 9), np.uint8))
    depths = ground - soft  # noise alone gives the usual one
    is_ink = depths > (1 - _INK) * ground + _INK_OVER_NOISE * np.median(depths[::4, ::4])
    return bool(is_ink.mean() > _LEAST_INK) or (min(gray.shape) > 32 and segment_page(gray) is not None)


def _at_working_size(gray: Gray) -> Gray:
    return gray if max(gray.shape) <= _LONGEST_SIDE else shrunk(gray, size_within(gray, _LONGEST_SIDE))


def _in_view(x: Floats, y: Floats) -> Flags:
    """The cells that the later shot shows whole."""
    (height, width), cells = x.shape, [max(1, side // _CELL) for side in x.shape[::-1]]
    x, y = (cv2.resize(each, cells, interpolation=cv2.INTER_LINEAR) for each in (x, y))
    return np.asarray(np.minimum(np.minimum(x, width - x), np.minimum(y, height - y)) > 2 * _CELL)


def _is_print(energy: Floats, ground: Floats) -> Flags:
    """Whether each cell's detail is plain enough to make another page."""
    levels = np.exp(cv2.resize(ground, energy.shape[::-1], interpolation=cv2.INTER_AREA))
    spread = np.sqrt(energy) * levels
    return np.asarray(spread > np.maximum(_PRINT * levels, _PRINT_OVER_NOISE * np.percentile(spread, 15)))


def _touching(cells: Flags, seeds: Flags) -> Flags:
    """Those patches of the cells that have a seed among them."""
    _, patches = cv2.connectedComponents(cells.view(np.uint8))
    return np.asarray(cells & np.isin(patches, patches[cells & seeds]))


def _objects(earlier: Floats, later: Floats, in_view: Flags) -> tuple[list[Flags], Flags]:
    """From two grounds: for each, the edges that only it has; and where they differ. A shadow has no such edge."""
    gain, shape = later - earlier, in_view.shape
    is_edge, is_later = (_edges(gain, shape) > _OBJECT_EDGE) & in_view, _edges(later, shape) > _edges(earlier, shape)
    gain = cv2.resize(gain, shape[::-1], interpolation=cv2.INTER_AREA)
    return [is_edge & ~is_later, is_edge & is_later], np.abs(gain - np.median(gain)) > _OTHER_GROUND


def _ground(gray: Gray) -> Floats:
    """The logarithm of the picture without its print."""
    small = cv2.resize(gray, [max(2, side // 4) for side in gray.shape[::-1]], interpolation=cv2.INTER_AREA)
    closed = cv2.morphologyEx(small, cv2.MORPH_CLOSE, np.ones((_WIDEST_STROKE, _WIDEST_STROKE), np.uint8))
    return np.asarray(np.log(closed.astype(np.float32) + 12))


def _edges(ground: Floats, shape: tuple[int, ...]) -> Floats:
    """The steepest step in each cell."""
    steps = cv2.dilate(2 * np.hypot(*np.gradient(ground)), np.ones((5, 5), np.uint8))
    return cv2.resize(steps, shape[::-1], interpolation=cv2.INTER_NEAREST)


def _widened(cells: Flags) -> Flags:
    return np.asarray(cv2.dilate(cells.view(np.uint8), np.ones((3, 3), np.uint8)) > 0)
