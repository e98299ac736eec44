"""Coarse maps of a page's paper and ink, which turn its pixels into the learned method's two inputs.

The first input is a pixel's darkness against the paper nearby, in units of the ink nearby. The second is
its darkness against the paper far around, which a stroke too wide for the first still has.
"""

import numpy as np

from stream import kernels
from stream.pixels import Floats, Gray

CELL = 8
_BLACK = 8  # added to every level, so that noise in the dark isn't divided by next to nothing
_FAINTEST_INK = 36  # of 255


def lighting(gray: Gray) -> Floats:
    """Maps a, b, c and d for each cell: the inputs are `a − b × pixel` and `c − d × pixel`."""
    grid = kernels.background.sample(gray, CELL)
    near, far = (kernels.rank.percentile(grid, *how).astype(np.float32) + _BLACK for how in ((85, 7), (90, 31)))
    darkest = kernels.levels.darkest(gray, CELL).astype(np.float32) + _BLACK
    depth = (255 * (1 - darkest / near)).clip(0).astype(np.uint8)
    # Beside real ink, show-through is faint. A margin that has only show-through borrows the page's ink.
    of_page = int(np.searchsorted(kernels.levels.histogram(depth).cumsum(), 0.96 * depth.size))
    ink = np.maximum(kernels.rank.percentile(depth, 96, 31), max(_FAINTEST_INK, of_page * 3 // 5))
    gain = 255 / ink.astype(np.float32)
    return np.stack([gain * (1 - _BLACK / near), gain / near, 1 - _BLACK / far, 1 / far])
