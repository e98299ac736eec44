"""Whether a page still lies where its sheets were found, whatever the light and a passing hand do."""

import cv2
import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.page_geometry import PageGeometry
from stream.page.geometry.points import Numbers, Points, around, lattice, sampled

_PATCHES_ACROSS, _PATCHES_AROUND = 12, 40
_SIDE = 12  # of a patch, in samples
_PATCH_SHARE = 0.02  # of the picture's longer side
_LEAST_DETAIL = 0.035  # in the logarithm of brightness; less is noise
_ALIKE = 0.75
_FEWEST_PATCHES = 3
_LEAST_UNCHANGED = 0.6


class Landmarks:
    """Small patches of the print and of the edges, from the picture in which the sheets were found."""

    def __init__(self, sheets: list[PageGeometry], gray: Gray) -> None:
        self.sheets, self._shape = sheets, gray.shape
        inner = 0.05 + 0.9 * lattice(_PATCHES_ACROSS, _PATCHES_ACROSS).reshape(-1, 2)
        self._groups = [
            np.concatenate([sheet.to_picture(inner) for sheet in sheets]),
            np.concatenate([around(sheet.outline_in_picture(), _PATCHES_AROUND) for sheet in sheets]),
        ]
        self._details = [_details(gray, middles) for middles in self._groups]

    def are_in(self, gray: Gray) -> bool:
        """Whether most of the print and most of the edges are as they were. A new page keeps at most the edges."""
        # What was blanked under a hand may be print once the hand has moved.
        if gray.shape != self._shape or any(sheet.hands for sheet in self.sheets):
            return False
        compared = [_alike(then, _details(gray, at)) for then, at in zip(self._details, self._groups, strict=True)]
        telling = [alike for alike in compared if len(alike) >= _FEWEST_PATCHES]
        return bool(telling) and all(alike.mean() > _LEAST_UNCHANGED for alike in telling)


def _details(gray: Gray, middles: Points) -> Numbers:
    """For each patch, its brightness less the light that falls on it."""
    offsets = _PATCH_SHARE * max(gray.shape) * (lattice(2 * _SIDE, 2 * _SIDE) - 0.5)
    fine = sampled(gray, (middles[:, None, None] + offsets).reshape(-1, 2 * _SIDE, 2))
    levels = np.log(cv2.resize(fine, None, fx=0.5, fy=0.5) + np.float32(16)).reshape(len(middles), -1)
    return np.asarray(levels - levels.mean(axis=1, keepdims=True))


def _alike(then: Numbers, now: Numbers) -> Numbers:
    """For each patch that shows something at either time, whether it shows the same."""
    shows = np.maximum(then.std(axis=1), now.std(axis=1)) > _LEAST_DETAIL
    then, now = then[shows], now[shows]
    return np.asarray((then * now).mean(axis=1) > _ALIKE * then.std(axis=1) * now.std(axis=1))
