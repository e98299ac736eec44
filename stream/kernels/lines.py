"""The lines of scratch memory that the sliding windows work in."""

import numpy as np
from numpy.typing import NDArray

from stream.image.pixels import Gray
from stream.kernels.jit import helper


@helper
def pad_row(gray: Gray, y: int, beyond: NDArray[np.uintp], reach: int, line: Gray, at: int) -> None:
    """Copy a row to `line[at:]`, between the pixels that `beyond` names. The first `reach` of those come before it."""
    row, width = np.uintp(y), gray.shape[1]
    for x in range(width):
        line[np.uintp(at + reach + x)] = gray[row, x]
    for x in range(len(beyond)):
        line[np.uintp(at + x + (0 if x < reach else width))] = gray[row, beyond[x]]
