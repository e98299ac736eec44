"""A disparity for every cell, for `--fill`."""

from dataclasses import replace

import cv2
import numpy as np

from stereo.grid import LEAST_CONFIDENCE, Grid
from stereo.rig import Matrix

LEAST_TO_FILL_FROM = 50
"""Matches of so much confidence are too unsure to be given alone, but better than a guess from their neighbours."""

_STEP = 3  # cells between the 5×5 that a median is taken of


def filled(grid: Grid) -> Grid:
    """The grid with no NaN, unless it has nothing else. What was unknown gets less confidence than a match needs.

    A gap is mostly background that the right camera can't see. So it takes the farther of the disparities at its two
    ends, and then a median takes out the streaks.
    """
    assert grid.confidence is not None
    whole = _along_rows(grid.values)
    if np.isnan(whole[:, 0]).any():
        whole = np.ascontiguousarray(_along_rows(whole.T).T)
    medians = cv2.medianBlur(np.ascontiguousarray(whole[::_STEP, ::_STEP]), 5)
    around = medians.repeat(_STEP, 0).repeat(_STEP, 1)[1:, 1:]
    around = np.pad(around, (0, 1), "edge")[: len(whole), : whole.shape[1]]
    values = np.where(grid.confidence < LEAST_CONFIDENCE, around, whole)
    return replace(grid, values=values, confidence=np.maximum(grid.confidence, ~np.isnan(values)))


def _along_rows(values: Matrix) -> Matrix:
    """The lesser of the nearest values to the left and to the right."""

    def carried(rows: Matrix) -> Matrix:
        last_known = np.maximum.accumulate(~np.isnan(rows) * np.arange(rows.shape[1], dtype=np.int32), axis=1)
        return np.take_along_axis(rows, last_known, axis=1)

    return np.asarray(np.fmin(carried(values), carried(values[:, ::-1])[:, ::-1]))
