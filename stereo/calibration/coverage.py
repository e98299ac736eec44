"""Which parts of a picture a board has been seen in. A lens is only calibrated there."""

from collections.abc import Iterable

import numpy as np

from stereo.calibration.board import is_seen
from stereo.rig import Matrix, Size

_PARTS = 6, 4  # along the longer and the shorter side


def covered(grids: Iterable[Matrix], size: Size) -> Matrix:
    """For each part of a picture of that size, row by row, whether a corner of any board lay in it."""
    parts = np.array(_PARTS if size[0] >= size[1] else _PARTS[::-1])
    seen = np.zeros(parts[::-1], bool)
    for grid in grids:
        columns, rows = (grid[is_seen(grid)] * parts / size).astype(int).clip(0, parts - 1).T
        seen[rows, columns] = True
    return seen
