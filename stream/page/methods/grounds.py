"""Dark or coloured areas that bear print: a band, a sidebar, a highlighter's stripe, or a whole dark page.

A method takes such an area for ink or for a desk, and loses the words on it. So its result is checked there against the
picture. Print is many small marks that stand out alike from an even ground, which a room's clutter doesn't.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.image.blots import blots
from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.kernels import Mask

_SAMPLES = 480  # along the longer side; a cell holds 2×2 of them
_ONE_SIDED = 3  # times as many cells are marked one way as the other
_BLACKENED = 0.04  # of an area's bare cells are black in the method's result
_UNEVEN = 0.16  # the ground's usual step across three cells, as a share of the print's depth
_CLEAR = 5.5  # print is so many times as deep as its ground's grain
_MOST_PRINT = 0.28  # of an area; what is lit by more is a scene
_FEWEST_LETTERS = 4
_ALIKE = 0.32  # the ratio of pale to deep letters, less three times that unevenness
_EDGE_OF_STROKE = 0.45  # of the stroke's depth
_FAINTEST_STROKE = 0.3  # of the print's usual depth
_NEIGHBOURS = np.ones((3, 3), np.uint8)


@dataclass(frozen=True, eq=False)
class PrintedArea:
    """One such area, within a window of the picture."""

    window: tuple[slice, slice]
    mask: Mask
    """The mask reaches a little beyond the area's edge."""
    marks: Mask
    """255 on the print, and on whatever else in the window stands out that way."""


class Grounds:
    """A picture without its print, in coarse cells, and the cells in which something stands out from that."""

    def __init__(self, gray: Gray, coarser: int = 1) -> None:
        self._gray = gray
        self._side = 2 * coarser * max(2, round(max(gray.shape) / _SAMPLES))
        darkest, medians, lightest = kernels.cells.ranks_of_nine(gray, self._side // 2)
        self._levels = cv2.medianBlur(medians, 5)
        self._marks = kernels.grounds.marks(darkest, self._levels, lightest)

    def is_dark_page(self) -> bool:
        """Whether most of the picture is a ground with light print."""
        return cv2.countNonZero(self.under_light_print()) > self._gray.size / 2

    def under_light_print(self) -> Mask:
        """A mask of the picture that is 1 on the grounds with light print."""
        mask = np.zeros_like(self._gray)
        for area in self._with_light_print():
            mask[area.window] |= area.mask
        return mask

    def mended(self, binary: Binary) -> Binary:
        """A method's result, with light print white on black, and dark print no longer under black."""
        for area in self._with_light_print():
            np.copyto(binary[area.window], area.marks, where=area.mask)
        for area in self._with_dark_print(binary):
            np.copyto(binary[area.window], ~area.marks, where=area.mask)
        return binary

    def _with_light_print(self) -> Iterator[PrintedArea]:
        marks = self._marks
        if cv2.countNonZero(marks.in_light_words):
            is_candidate = self._may_be_print(marks.in_light_words, marks.heights, marks.is_darker)
            yield from self._confirmed(is_candidate, is_light=True)

    def _with_dark_print(self, binary: Binary) -> Iterator[PrintedArea]:
        marks = self._marks
        is_bare = cv2.subtract(marks.is_dark, cv2.max(marks.is_darker, marks.is_lighter))
        is_black = cv2.subtract(is_bare, kernels.background.sample(binary, self._side))
        if cv2.countNonZero(is_black) >= kernels.grounds.FEWEST_MARKED:
            black, bare = self._sums(is_black, is_bare)
            if (is_hidden := black > _BLACKENED * bare).any():
                is_hidden &= self._may_be_print(marks.is_darker, marks.depths, marks.is_lighter)
                yield from self._confirmed(is_hidden, is_light=False)

    @cached_property
    def _areas(self) -> tuple[int, NDArray[Any]]:
        """The number of dark areas, and each cell's area."""
        return cv2.connectedComponents(self._marks.is_dark, connectivity=4)

    def _sums(self, *maps: Gray | Mask) -> NDArray[Any]:
        """Each map's sum over each dark area."""
        count, areas = self._areas
        return kernels.grounds.sums_by_area(areas, count, *maps)

    def _may_be_print(self, is_marked: Mask, depths: Gray, is_against: Mask) -> Mask:
        """Say of each dark area whether its cells make it worth a look at its pixels."""
        marked, against, cells, steps, depth = self._sums(
            is_marked, is_against, self._marks.is_dark, self._marks.steps, depths
        )
        is_one_sided = marked >= np.maximum(kernels.grounds.FEWEST_MARKED, _ONE_SIDED * against)
        return np.asarray(is_one_sided & (steps / cells.clip(1) * marked < _UNEVEN * depth))

    def _confirmed(self, is_candidate: Mask, is_light: bool) -> Iterator[PrintedArea]:
        areas = (self._looked_at_closely(self._areas[1] == each, is_light) for each in np.flatnonzero(is_candidate))
        return filter(None, areas)

    def _looked_at_closely(self, is_own: Mask, is_light: bool) -> PrintedArea | None:
        """The area of those cells, if the marks on it are print."""
        word = np.ones((kernels.grounds.WORD,) * 2, np.uint8)
        own = cv2.morphologyEx(255 * is_own.view(np.uint8), cv2.MORPH_CLOSE, word)  # close print makes holes in it
        reach = cv2.dilate(own, _NEIGHBOURS, iterations=2)
        left, top, width, height = cv2.boundingRect(reach)
        side = self._side
        window = np.s_[top * side : (top + height) * side, left * side : (left + width) * side]
        gray = self._gray[window]

        def enlarged(cells: Gray) -> Gray:
            part = cells[top : top + height, left : left + width]
            return np.asarray(cv2.resize(part, None, fx=side, fy=side)[: len(gray), : gray.shape[1]])

        carried_on = cv2.erode(np.where(is_own, self._levels, np.uint8(255)), word)
        ground = enlarged(carried_on if is_light else np.where(is_own, self._levels, carried_on))
        depth = cv2.subtract(gray, ground) if is_light else cv2.subtract(ground, gray)
        deepest = cv2.dilate(depth, np.ones((side + 1,) * 2, np.uint8))
        inside = enlarged(own) > 127
        in_strokes = deepest[::2, ::2][(inside & (deepest > enlarged(self._marks.least)))[::2, ::2]]
        if not len(in_strokes):
            return None
        usual = float(np.median(in_strokes))
        least = np.maximum(cv2.convertScaleAbs(deepest, alpha=_EDGE_OF_STROKE), round(_FAINTEST_STROKE * usual))
        marks = cv2.compare(depth, least, cv2.CMP_GT)
        grain = cv2.absdiff(gray, enlarged(self._levels))[::3, ::3][
            (inside & (cv2.dilate(marks, _NEIGHBOURS) == 0))[::3, ::3]
        ]
        if not len(grain) or usual < _CLEAR * np.percentile(grain, 70):
            return None
        if is_light and np.count_nonzero(marks[inside]) > _MOST_PRINT * np.count_nonzero(inside):
            return None
        if _likeness_of_letters(marks, depth, inside) < _ALIKE + 3 * self._marks.steps[is_own].mean() / usual:
            return None
        return PrintedArea(window, enlarged(reach) > 127, marks)


def _likeness_of_letters(marks: Mask, depth: Gray, inside: Mask) -> float:
    """The ratio of the paler letters' depth to the deeper ones'; 0 if the marks are specks, lines or patches."""
    depths = []
    in_letters = 0
    for blot in blots(marks):
        short, long = sorted((blot.width, blot.height))
        if 6 <= long < 10 * short and inside[blot.window].mean() > 0.7:
            area = cv2.countNonZero(marks[blot.window])
            if max(0.15 * short, 1.4) * long < area < 0.75 * short * long:
                depths.append(depth[blot.window].max())
                in_letters += area
    if len(depths) < _FEWEST_LETTERS or in_letters < np.count_nonzero(marks[inside]) / 2:
        return 0
    return float(np.divide(*np.percentile(depths, [25, 90])) - 0.5 / len(depths) ** 0.5)  # a few are alike by chance
