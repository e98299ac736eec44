"""Keeping the strokes that hold a seed, by filling outwards from the seeds."""

import numpy as np
from numpy.typing import NDArray

from stereo.jit import kernel, read_only
from stream.image.pixels import INK, PAPER, Binary
from stream.page.kernels import Mask


def keep_seeded(binary: Binary, seeds: Mask) -> Binary:
    """The 8-connected pieces of ink that have a pixel at which `seeds` isn't 0."""
    unvisited = np.pad(binary, 1, constant_values=PAPER)
    _erase_seeded(unvisited.reshape(-1), read_only(seeds), np.empty(np.count_nonzero(binary == INK), np.int32))
    return np.asarray(binary | ~unvisited[1:-1, 1:-1])


@kernel
def _erase_seeded(pixels: Binary, seeds: Mask, stack: NDArray[np.int32]) -> None:
    height, width = seeds.shape
    pitch = width + 2
    for y in range(height):
        row = pixels[(y + 1) * pitch + 1 :]
        is_seed = seeds[y]
        for x in range(width):
            if row[x] == INK and is_seed[x]:
                row[x] = PAPER
                stack[0] = (y + 1) * pitch + 1 + x
                size = 1
                while size:
                    size -= 1
                    at = stack[size]
                    for step in (-pitch - 1, -pitch, -pitch + 1, -1, 1, pitch - 1, pitch, pitch + 1):
                        if pixels[np.uintp(at + step)] == INK:
                            pixels[np.uintp(at + step)] = PAPER
                            stack[size] = at + step
                            size += 1
