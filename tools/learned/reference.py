"""The network's inputs in plain NumPy, for training. The product computes them row by row."""

import numpy as np

from stream.image.pixels import Floats, Gray
from stream.page.methods.learned.lighting import CELL, Lighting


def inputs(gray: Gray) -> Floats:
    """2 × height × width. The maps are interpolated at each 2×2 block's first pixel."""
    maps = Lighting.of(gray).maps
    for axis, size in ((1, gray.shape[0]), (2, gray.shape[1])):
        cell, part = np.divmod(np.arange(size) // 2 * 2, CELL)
        first, second = maps.take(cell, axis), maps.take(cell + 1, axis, mode="clip")
        maps = first + (part / CELL).astype(np.float32).reshape(-1, *[1] * (2 - axis)) * (second - first)
    return np.asarray((maps[::2] - maps[1::2] * gray).clip(-2, 2))
