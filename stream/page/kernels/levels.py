"""Histograms of gray levels, and Otsu's split of one."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from stereo.jit import kernel, read_only
from stream.image.pixels import Binary, Gray
from stream.page.kernels import Depths

Histogram: TypeAlias = NDArray[np.int64]
Levels: TypeAlias = NDArray[np.int64]
Edges: TypeAlias = NDArray[np.intp]  # where each block starts, and where the last one ends


def histogram(gray: Gray) -> Histogram:
    """How many pixels have each of the 256 levels."""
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
    split = -1
    split_gap = 0.0
    for level in range(255):
        dark += counts[level]
        dark_mass += counts[level] * level
        if counts[level] and dark < pixels:
            gap = (mass - dark_mass) / (pixels - dark) - dark_mass / dark
            between = dark * (pixels - dark) * gap * gap
            if between > best:
                best = between
                split = level
                split_gap = gap
    return split, split_gap


def block_histograms(gray: Gray, row_edges: Edges, column_edges: Edges) -> Histogram:
    """A histogram for each block between those edges, as rows × columns × 256."""
    counts = np.zeros((len(row_edges) - 1, len(column_edges) - 1, 256), np.int64)
    _count_blocks(read_only(gray), row_edges, column_edges, counts)
    return counts


def threshold_blocks(gray: Gray, row_edges: Edges, column_edges: Edges, last_ink: Levels) -> Binary:
    """Ink where a pixel is at most its block's level; a level of -1 makes a block white."""
    binary = np.empty_like(gray)
    _threshold_blocks(read_only(gray), row_edges, column_edges, last_ink.astype(np.int16), binary)
    return binary


def otsu_splits(counts: Histogram) -> tuple[Levels, NDArray[np.float64]]:
    """The levels and gaps that `otsu_split` gives for many histograms."""
    splits = np.empty(counts.shape[:-1], np.int64)
    gaps = np.empty(counts.shape[:-1])
    _split_each(np.ascontiguousarray(counts).reshape(-1, 256), splits.reshape(-1), gaps.reshape(-1))
    return splits, gaps


def eikvil(gray: Gray, block: int, least_gap: int) -> Binary:
    """Otsu's threshold of each block's 3×3 neighbourhood; where that is flat, the nearer of the running means."""
    rows, columns = (np.append(np.arange(0, side, block), side) for side in gray.shape)
    last_ink = np.empty((len(rows) - 1, len(columns) - 1), np.int64)
    _eikvil_levels(read_only(gray), rows, columns, least_gap, last_ink)
    return threshold_blocks(gray, rows, columns, last_ink)


@kernel
def _count_blocks(gray: Gray, row_edges: Edges, column_edges: Edges, counts: Histogram) -> None:
    for row in range(len(row_edges) - 1):
        for column in range(len(column_edges) - 1):
            lanes = np.zeros((4, 256), np.uint32)
            for y in range(row_edges[row], row_edges[row + 1]):
                _count(gray[y, column_edges[column] : column_edges[column + 1]], lanes)
            for level in range(256):
                counts[row, column, level] = lanes[0, level] + lanes[1, level] + lanes[2, level] + lanes[3, level]


@kernel
def _split_each(counts: Histogram, splits: Levels, gaps: NDArray[np.float64]) -> None:
    for block in range(len(counts)):
        splits[block], gaps[block] = otsu_split(counts[block])


@kernel
def _threshold_blocks(
    gray: Gray, row_edges: Edges, column_edges: Edges, last_ink: NDArray[np.int16], out: Binary
) -> None:
    levels = np.empty(gray.shape[1], np.int16)
    for row in range(len(row_edges) - 1):
        for column in range(len(column_edges) - 1):
            levels[column_edges[column] : column_edges[column + 1]] = last_ink[row, column]
        for y in range(row_edges[row], row_edges[row + 1]):
            pixels = gray[y]
            result = out[y]
            for x in range(len(pixels)):
                result[x] = 0 if np.int16(pixels[x]) <= levels[x] else 255


@kernel
def _eikvil_levels(gray: Gray, rows: Edges, columns: Edges, least_gap: int, last_ink: Levels) -> None:
    ink = 0.0
    paper = 128.0
    height, width = last_ink.shape
    strips = np.empty((1, width, 256), np.int64)
    around = np.empty(256, np.int64)
    for row in range(height):
        _count_blocks(gray, np.array([rows[max(row - 1, 0)], rows[min(row + 2, height)]]), columns, strips)
        for column in range(width):
            around[:] = 0
            for neighbour in range(max(column - 1, 0), min(column + 2, width)):
                for level in range(256):
                    around[level] += strips[0, neighbour, level]
            split, gap = otsu_split(around)
            pixels = mass = dark = 0
            for level in range(256):
                pixels = pixels + around[level]
                mass = mass + level * around[level]
                dark += around[level] if level <= split else 0
            if gap >= max(least_gap, 1):
                ink = mass / pixels - gap * (pixels - dark) / pixels
                last_ink[row, column] = split
                paper = ink + gap
            else:
                last_ink[row, column] = 255 if mass / pixels < (ink + paper) / 2 else -1


def relative_contrast(lightest: Gray, darkest: Gray) -> Depths:
    """`255 × (lightest − darkest) / (lightest + darkest)`, rounded down."""
    out = np.empty_like(lightest)
    _ratio(read_only(lightest).ravel(), read_only(darkest).ravel(), True, out.reshape(-1))
    return out


def relative_level(gray: Gray, paper: Gray) -> Gray:
    """`255 × gray / paper`, rounded down, for a paper that is nowhere darker; 255 where both are black."""
    out = np.empty_like(gray)
    _ratio(read_only(gray).ravel(), read_only(paper).ravel(), False, out.reshape(-1))
    return out


@kernel
def _ratio(first: Gray, second: Gray, of_difference: bool, out: Gray) -> None:
    sign = np.float32(of_difference)
    tiny = np.float32(0 if of_difference else 1e-3)
    for at in range(len(out)):
        a, b = np.float32(first[at]), np.float32(second[at])
        numerator = np.float32(255) * (a - sign * b + tiny)
        denominator = max(sign * a + b + tiny, np.float32(1e-3))
        out[at] = np.int32(numerator / denominator + np.float32(1e-4))
