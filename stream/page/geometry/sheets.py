"""A second opinion on where the sheets lie. The outline network knows one page, and no scanner's lid.

Here a sheet is a bright rectangle with sharp edges and writing on it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray
from stream.page.geometry.letters import Letters
from stream.page.geometry.outline import at_frame
from stream.page.geometry.points import Excerpt, Flags, Points, area, frame_of, hull, points_around, sampled, shrunk

_FINE_PIXELS = 480_000  # of the copy in which writing is painted over
_STROKE = 11  # in that copy's pixels; what is narrower is writing
_BLACK = 12  # keeps the noise of the darkest pixels out of the logarithm
_INK = 0.22  # darker than its ground, in the logarithm of brightness
_FAINT_EDGE = 0.07  # in the logarithm of brightness, across three pixels
_AS_BRIGHT = 0.45  # the most by which the same paper is darker, in the logarithm of brightness


@dataclass(frozen=True)
class Ground:
    """A picture without its writing, on a map of about 300 × 400 pixels. Paper, desk and their edges are left."""

    picture: Gray
    map: Excerpt
    """The map's gray levels."""
    levels: Floats
    """The logarithm of the map's gray levels."""
    ink: Floats
    """The share of each of the map's pixels that was writing."""

    @classmethod
    def of(cls, gray: Gray) -> Self:
        fine = Excerpt.of(gray, frame_of(gray), 0, _FINE_PIXELS)
        closed = cv2.morphologyEx(fine.pixels, cv2.MORPH_CLOSE, np.ones((_STROKE, _STROKE), np.uint8))
        is_ink = _logarithm(closed) - _logarithm(fine.pixels) > _INK
        size = (closed.shape[1] + 1) // 2, (len(closed) + 1) // 2
        small = replace(fine, pixels=shrunk(closed, size), step=np.divide(gray.shape[::-1], size))
        return cls(gray, small, _logarithm(small.pixels), cv2.resize(is_ink.astype(np.float32), size))

    @cached_property
    def letters(self) -> Letters:
        """The letters of the whole picture."""
        return Letters.of(self.picture)

    def within(self, polygon: Points) -> Flags:
        """A mask of the map that is true inside a polygon of the picture."""
        return self.map.mask(polygon) > 0

    def at(self, mask: Flags, points: Points) -> Flags:
        """The values that a mask of the map has at points of the picture."""
        return np.asarray(sampled(255 * mask.view(np.uint8), self.map.from_picture(points)[None])[0] > 127)

    def steps(self, side: int) -> Floats:
        """The range of the levels in a square around each pixel."""
        square = np.ones((side, side), np.uint8)
        return np.asarray(cv2.morphologyEx(self.levels, cv2.MORPH_GRADIENT, square), np.float32)

    def same_paper(self, page: Points) -> Flags:
        """A mask of all that can be reached from the paper in a polygon without crossing an edge."""
        is_page = self.within(page)
        if not is_page.any():
            return is_page
        is_open = (self.steps(3) < _FAINT_EDGE) & (self.levels > np.percentile(self.levels[is_page], 75) - _AS_BRIGHT)
        count, regions = cv2.connectedComponents(is_open.view(np.uint8), connectivity=4)
        on_page = np.bincount(regions[is_page], minlength=count)
        on_page[0] = 0
        return np.asarray((on_page > on_page.sum() / 10)[regions])


def eroded(mask: Flags, side: int) -> Flags:
    return cv2.erode(mask.view(np.uint8), np.ones((side, side), np.uint8)) > 0


def _logarithm(gray: Gray) -> Floats:
    return np.asarray(cv2.LUT(gray, np.log(np.arange(256, dtype=np.float32) + _BLACK)), np.float32)


_LEVEL_STEP = 0.09  # in the logarithm of brightness
_PLAIN_EDGE = 0.13  # in the logarithm of brightness
_SAME_DESK = 0.25  # in the logarithm of brightness
_SMALLEST = 0.012  # of the picture
_LARGEST = 0.9  # of the picture
_CONVEX = 0.88  # a sheet's least share of its hull
_RECTANGULAR = 0.8  # the hull's least share of the box around it
_LEAST_EDGE = 0.85  # of a sheet's outline
_MOST_CUT_OFF = 0.9  # of a sheet's outline
_WRITTEN = 0.01  # a written sheet's least share of ink
_BARE = 0.003  # a bare backing's largest share of ink
_MOSTLY = 0.6
_IN_LINE = 0.012  # how far the edges of one sheet's parts may stray, as a share of their size together
_LIKE_SIZE = 0.85  # of the largest part's area
_LEAST_LIT = 0.05  # of the page
_LEAST_GAP = 0.02  # of the smaller sheet's area
_LEAST_LID = 0.2  # of the page's area
_LID_DARKER = 0.7  # than the page, in the logarithm of brightness


def written_sheets(ground: Ground) -> list[Points]:
    """The contours of the bright rectangles that have sharp edges and writing.

    Where one lies in another, the larger is taken, unless it adds only a bare backing.
    """
    sheets: list[tuple[Points, Flags]] = []
    for contour in _bright_rectangles(ground):  # from the darkest level up, so outer ones come first
        inside = ground.within(contour)
        if _ink_share(ground, inside) < _WRITTEN:
            continue
        outer = next((n for n, (_, other) in enumerate(sheets) if other[inside].mean() > _MOSTLY), None)
        if outer is None:
            sheets.append((contour, inside))
        elif _is_backing(ground, sheets[outer][1] & ~inside, inside, least_darker=_PLAIN_EDGE):
            sheets[outer] = contour, inside
    return [contour for contour, _ in sheets]


def lies_in(ground: Ground, sheet: Points, page: Points) -> bool:
    """Whether a good part of the sheet lies in the page."""
    return bool(ground.within(page)[ground.within(sheet)].mean() > 1 - _MOSTLY)


def is_light_across(ground: Ground, sheet: Points, page: Points) -> bool:
    """Whether the sheet is only the lit side of a sharp shadow, which runs over the page and out of the picture."""
    is_over_the_page = ground.within(sheet)[ground.within(page)].mean() > _LEAST_LIT
    return bool(is_over_the_page and not lies_in(ground, sheet, page) and _runs_out(ground, sheet))


def are_whole_page(ground: Ground, sheets: Sequence[Points], page: Points) -> bool:
    """Whether those sheets are all that the network's page holds: the rest is the desk between them, or a bare lid."""
    if not sheets:
        return False
    on_sheets = np.logical_or.reduce([ground.within(sheet) for sheet in sheets])
    rest = ground.within(page) & ~on_sheets
    if len(sheets) == 1:
        return _is_backing(ground, rest, on_sheets, _LID_DARKER) and _runs_out(ground, page)
    around_all = ground.within(hull(np.vstack(sheets)))
    gaps = eroded(around_all & ~on_sheets, 3)
    desk = eroded(~around_all, 3) & ~eroded(~around_all, 25)
    if gaps.sum() < _LEAST_GAP * min(ground.within(sheet).sum() for sheet in sheets):
        return False
    if not desk.any() or are_one_sheet(sheets):
        return False
    # A band or a photograph across one sheet parts it too, but doesn't look like the desk.
    least, most = np.percentile(ground.levels[desk], [3, 97])
    darkest, lightest = np.percentile(ground.levels[gaps | eroded(rest, 7)], [5, 90])
    is_alike = darkest > least - _SAME_DESK and lightest < most + _SAME_DESK
    return bool(is_alike and ground.ink[gaps].mean() < 2 * ground.ink[desk].mean() + _WRITTEN)


def are_one_sheet(parts: Sequence[Points]) -> bool:
    """Whether the parts are one sheet with dark bands across it: unlike in size, with their edges exactly in line."""
    whole = hull(np.vstack(parts)).astype(np.float32)
    areas = [area(part) for part in parts]
    corners = cv2.approxPolyDP(whole, _IN_LINE * math.sqrt(area(whole)), closed=True)
    return len(corners) == 4 and min(areas) < _LIKE_SIZE * max(areas)


def _bright_rectangles(ground: Ground) -> Iterator[Points]:
    levels = ground.levels
    frame = frame_of(ground.map.pixels[2:, 2:]) + 1
    is_edge = ground.steps(5) > _PLAIN_EDGE
    for level in np.arange(levels.min() + _LEVEL_STEP, levels.max(), _LEVEL_STEP):
        is_bright = cv2.morphologyEx((levels > level).view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
        for contour in cv2.findContours(is_bright, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
            own = cv2.contourArea(contour)
            if not _SMALLEST * levels.size < own < _LARGEST * levels.size:
                continue
            convex = hull(contour[:, 0])
            if own < _CONVEX * area(convex) or area(convex) < _RECTANGULAR * np.prod(cv2.minAreaRect(contour)[1]):
                continue
            outline = points_around(convex, 400)
            is_cut_off = at_frame(outline, frame)
            x, y = np.rint(outline[~is_cut_off]).astype(int).T
            if is_cut_off.mean() < _MOST_CUT_OFF and is_edge[y, x].mean() > _LEAST_EDGE:
                yield ground.map.to_picture(outline)


def _is_backing(ground: Ground, rest: Flags, sheet: Flags, least_darker: float) -> bool:
    """Whether the rest is large, darker than the sheet, and holds neither writing nor a picture."""
    rest = eroded(rest, 5)
    if rest.sum() < _LEAST_LID * sheet.sum():
        return False
    is_darker = np.median(ground.levels[sheet]) - np.median(ground.levels[rest]) > least_darker
    is_even = np.percentile(ground.steps(5)[rest], 80) < _PLAIN_EDGE / 2
    return bool(is_darker and is_even and ground.ink[rest].mean() < _BARE)


def _runs_out(ground: Ground, page: Points) -> bool:
    """Whether a good part of the page's contour lies on the picture's frame."""
    return bool(at_frame(ground.map.from_picture(points_around(page, 200)), frame_of(ground.map.pixels)).mean() > 0.25)


def _ink_share(ground: Ground, where: Flags) -> float:
    """The share of ink in a region, away from its edge, whose shadow looks like ink."""
    inner = eroded(where, 5)
    return float(ground.ink[inner].mean()) if inner.any() else 0
