"""Telling a bare desk from a page. Wood and stone have marks of their own, and what lies around a sheet shows them."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray
from stream.page.geometry.points import Flags, shrunk
from stream.sources.shots import DARKEST, Shot, at_working_size

_CELL = 8
_FAINTEST = 0.14  # of the ground's brightness
_OVER_GRAIN = 3.5
_LONGEST_MARK = 1 / 6  # of the picture; a longer one is a joint or a crack
_LEAST_INK = 1e-4  # of the picture's area
_PAPER = 100  # the least level of a sheet that has nothing on it
_LEAST_AROUND = 0.1  # of the picture
_CLEAR = 0.05  # of its longer side
_SAME_DESK = 0.25  # of the detail around a sheet may differ
_MORE = 1.5  # times the desk's marks
_BRIGHTER = 1.15  # times its level


@dataclass(frozen=True, eq=False)
class Sight:
    """What lies in a shot. Its maps have a value for each cell."""

    shot: Shot

    @cached_property
    def sheet(self) -> Flags:
        """Where the page network sees a page."""
        from stream.page.geometry.segmentation import segment_page

        gray, cells = self.shot.gray, np.zeros(self.levels.shape, np.uint8)
        if min(gray.shape) > 32 and (found := segment_page(gray)):
            cv2.fillPoly(cells, [np.rint(found.page * len(cells) / len(gray)).astype(np.int32)], (1,))
        return np.asarray(cells > 0)

    @cached_property
    def around(self) -> Flags:
        """What lies well clear of the sheet."""
        distances = cv2.distanceTransform((~self.sheet).view(np.uint8), cv2.DIST_C, 3)
        return np.asarray(distances > _CLEAR * max(distances.shape))

    @property
    def has_sheet_on_desk(self) -> bool:
        return bool(self.sheet.any() and (~self.sheet).mean() > _LEAST_AROUND)

    @cached_property
    def levels(self) -> Gray:
        gray = at_working_size(self.shot.gray)
        return shrunk(gray, (max(1, gray.shape[1] // _CELL), max(1, len(gray) // _CELL)))

    @cached_property
    def ink(self) -> Floats:
        """The share of marks that stand well out from the grain, which is what even the quieter cells have."""
        soft = cv2.GaussianBlur(at_working_size(self.shot.gray), (0, 0), 1).astype(np.float32) + DARKEST
        depths = 1 - soft / cv2.morphologyEx(soft, cv2.MORPH_CLOSE, np.ones((9, 9), np.uint8))
        deepest = cv2.dilate(depths, np.ones((_CELL, _CELL), np.uint8))
        deepest = cv2.resize(deepest, self.levels.shape[::-1], interpolation=cv2.INTER_NEAREST)
        grain = np.percentile(deepest[self.sheet] if self.sheet.any() else deepest, 25)
        least = _FAINTEST + _OVER_GRAIN * grain
        is_ink = depths > least
        if not self.sheet.any():
            _, marks, boxes, _ = cv2.connectedComponentsWithStats((depths > least / 2).view(np.uint8))
            is_ink &= (boxes[:, 2:4].max(axis=1) < _LONGEST_MARK * max(soft.shape))[marks]
        size = self.levels.shape[::-1]
        return np.asarray(cv2.resize(is_ink.astype(np.float32), size, interpolation=cv2.INTER_AREA))


class Desk:
    """It learns from each sight that it judges."""

    def __init__(self) -> None:
        self._bare: Shot | None = None
        self._with_sheet: Sight | None = None
        self._do_pages_fill_the_view = False

    def is_unchanged_in(self, shot: Shot) -> bool:
        """Whether a glance shows the desk as it was last seen bare."""
        return self._bare is not None and not self._bare.change_to(shot)

    def is_bare_in(self, sight: Sight) -> bool:
        if self.is_unchanged_in(sight.shot):
            return True
        is_paper = sight.sheet.any() and np.median(sight.levels[sight.sheet]) > _PAPER
        is_blank_page = is_paper and (sight.has_sheet_on_desk or self._do_pages_fill_the_view)
        if self.explains(sight) or not (is_blank_page or sight.ink.mean() > _LEAST_INK):
            self._bare = sight.shot
            return True
        self._do_pages_fill_the_view = not sight.has_sheet_on_desk
        if sight.has_sheet_on_desk:
            self._with_sheet = sight
        return False

    def explains(self, sight: Sight) -> bool:
        """Whether the desk that was seen around a sheet is still there, and goes on where that sheet lay."""
        known = self._with_sheet
        if not known or known.levels.shape != sight.levels.shape or not known.around.any():
            return False
        around, sheet = known.around, known.sheet
        levels, ink = sight.levels, sight.ink
        inside = [np.percentile(levels[each], [25, 95]) for each in (sheet, sight.sheet) if each.any()]
        darkest, brightest = np.percentile(levels[around], [1, 99])
        return bool(
            darkest < _BRIGHTER * np.min(inside)
            and np.max(inside) < _BRIGHTER * brightest
            and np.median(levels[sheet]) * _BRIGHTER < np.median(known.levels[sheet])
            and ink[sheet].mean() < _MORE * ink[around].mean() + _LEAST_INK
            and known.shot.change_to(sight.shot, around, is_aligned=True) < _SAME_DESK
        )
