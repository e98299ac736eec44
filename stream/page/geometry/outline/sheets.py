"""A second opinion on where the sheets lie. The outline network knows one page, and no scanner's lid.

Here a sheet is a bright rectangle with sharp edges and writing on it.
"""

import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from stream.page.geometry.outline.ground import Ground, eroded
from stream.page.geometry.outline.tracing import at_frame
from stream.page.geometry.points import Flags, Points, area, around, frame_of, hull

_LEVEL_STEP = 0.09  # this and the next two are in the logarithm of brightness
_PLAIN_EDGE = 0.13
_SAME_DESK = 0.25
_SMALLEST, _LARGEST = 0.012, 0.9  # of the picture
_CONVEX, _RECTANGULAR = 0.88, 0.8  # of its hull, and of the box around that
_LEAST_EDGE, _MOST_CUT_OFF = 0.85, 0.9  # of its outline
_WRITTEN, _BARE = 0.01, 0.003  # the share of ink
_MOSTLY = 0.6
_IN_LINE, _LIKE_SIZE = 0.012, 0.85  # of their size together; of the largest one's area
_LEAST_LIT = 0.05  # of the page
_LEAST_GAP = 0.02  # of the smaller sheet's area
_LEAST_LID, _LID_DARKER = 0.2, 0.7  # of the page's area; in the logarithm


def written_sheets(ground: Ground) -> list[Points]:
    """Their contours. Of two that lie in each other it is the larger, unless that adds only a bare backing."""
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
    """Whether a good part of the one lies in the other."""
    return bool(ground.within(page)[ground.within(sheet)].mean() > 1 - _MOSTLY)


def is_light_across(ground: Ground, sheet: Points, page: Points) -> bool:
    """Whether it is only the lit side of a sharp shadow, which runs over the page and on to the picture's frame."""
    is_over_the_page = ground.within(sheet)[ground.within(page)].mean() > _LEAST_LIT
    return bool(is_over_the_page and not lies_in(ground, sheet, page) and _runs_out(ground, sheet))


def make_up(ground: Ground, sheets: Sequence[Points], page: Points) -> bool:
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
    """Parts of unlike size whose edges are exactly in line are one sheet, with dark bands across it."""
    whole, areas = hull(np.vstack(parts)).astype(np.float32), [area(part) for part in parts]
    corners = cv2.approxPolyDP(whole, _IN_LINE * math.sqrt(area(whole)), closed=True)
    return len(corners) == 4 and min(areas) < _LIKE_SIZE * max(areas)


def _bright_rectangles(ground: Ground) -> Iterator[Points]:
    levels, frame, is_edge = ground.levels, frame_of(ground.map.pixels[2:, 2:]) + 1, ground.steps(5) > _PLAIN_EDGE
    for level in np.arange(levels.min() + _LEVEL_STEP, levels.max(), _LEVEL_STEP):
        is_bright = cv2.morphologyEx((levels > level).view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
        for contour in cv2.findContours(is_bright, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
            if not _SMALLEST * levels.size < (own := cv2.contourArea(contour)) < _LARGEST * levels.size:
                continue
            convex = hull(contour[:, 0])
            if own < _CONVEX * area(convex) or area(convex) < _RECTANGULAR * np.prod(cv2.minAreaRect(contour)[1]):
                continue
            outline = around(convex, 400)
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
    return bool(at_frame(ground.map.from_picture(around(page, 200)), frame_of(ground.map.pixels)).mean() > 0.25)


def _ink_share(ground: Ground, where: Flags) -> float:
    """Away from its edge, whose shadow looks like ink."""
    inner = eroded(where, 5)
    return float(ground.ink[inner].mean()) if inner.any() else 0
