"""Histograms of gray levels, and Otsu's split of one."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream.kernels.jit import kernel, read_only
from stream.pixels import Gray

Histogram: TypeAlias = NDArray[np.int64]


def histogram(gray: Gray) -> Histogram:
    counts = np.zeros((4, 256), np.uint32)
    _count(read_only(gray).ravel(), counts)
    total: Histogram = counts.sum(axis=0, dtype=np.int64)
    return total


@kernel
def _count(pixels: Gray, counts: NDArray[np.uint32]) -> None:
    # Paper is a long run of one level. With four tables, an increment needn't wait for the one before.
    for quad in range(len(pixels) // 4):
        for lane in range(4):
            counts[lane, pixels[np.uintp(4 * quad + lane)]] += 1
    for rest in range(len(pixels) // 4 * 4, len(pixels)):
        counts[0, pixels[rest]] += 1


@kernel
def otsu_split(counts: Histogram) -> tuple[int, float]:
    """The last level of the dark class, and the gap between the classes' means; (-1, 0) for one level."""
    pixels = mass = dark = dark_mass = best = 0.0
    for level in range(256):
        pixels += counts[level]
        mass += counts[level] * level
    split, split_gap = -1, 0.0
    for level in range(255):
        dark += counts[level]
        dark_mass += counts[level] * level
        if 0 < dark < pixels:
            gap = (mass - dark_mass) / (pixels - dark) - dark_mass / dark
            between = dark * (pixels - dark) * gap * gap
            if between > best:
                best, split, split_gap = between, level, gap
    return split, split_gap


def darkest(gray: Gray, cell: int) -> Gray:
    """The least level in each cell × cell block, going by every other row."""
    least = np.empty_like(gray[::cell, ::cell])
    _darkest(read_only(gray), least, cell)
    return least


@kernel
def _darkest(gray: Gray, least: Gray, cell: int) -> None:
    height, width = gray.shape
    columns = np.empty(least.shape[1] * cell, np.uint8)
    for cell_y in range(len(least)):
        columns[:] = 255
        for y in range(cell_y * cell, min((cell_y + 1) * cell, height), 2):
            pixels = gray[y]
            for x in range(width):
                columns[x] = min(columns[x], pixels[x])
        for cell_x in range(least.shape[1]):
            level = columns[cell_x * cell]
            for x in range(1, cell):
                level = min(level, columns[np.uintp(cell_x * cell + x)])
            least[cell_y, cell_x] = level
