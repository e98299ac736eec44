"""Loops over the coarse grid on which solid shapes are found."""

from typing import Any, NamedTuple, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo.jit import helper, kernel, read_only
from stereo.vectors import SPARE_BYTES, raise_bytes
from stream.image.pixels import Gray
from stream.page.kernels import Mask

Counts: TypeAlias = NDArray[np.int32]
Labels: TypeAlias = NDArray[Any]  # int32

_EDGE_SHARE = 0.45  # of the whole step from shape to paper, which a printed edge climbs within half a cell
_OPEN_SHARE = 0.5  # of that step


class ShapeStats(NamedTuple):
    """What is counted for each labelled shape, in cells."""

    area: Counts
    written: Counts
    outline: Counts
    """How many sides of its cells face outwards."""
    sharp: Counts
    """How many of those lie on a sharp edge of the picture."""
    open: Counts
    """How many of them face a cell with no paper around it: the dark goes on there, as a desk does."""
    cut: Counts
    """How many sides of its cells lie on the picture's border."""


def flanking_level(levels: Gray) -> Gray:
    """The highest level that is reached on both sides of each cell, in its row or in its column."""
    return cv2.max(_in_columns(levels), cv2.transpose(_in_columns(cv2.transpose(levels))))


def _in_columns(levels: Gray) -> Gray:
    from_above = cv2.copyMakeBorder(levels, 0, 0, 0, -levels.shape[1] % SPARE_BYTES, cv2.BORDER_CONSTANT)
    from_below = from_above.copy()
    _running_maxima(from_above, from_below)
    return cv2.min(from_above[:, : levels.shape[1]], from_below[:, : levels.shape[1]])


@kernel
def _running_maxima(downwards: Gray, upwards: Gray) -> None:
    height, width = downwards.shape
    for y in range(1, height):
        raise_bytes(downwards, y * width, -width, width)
        raise_bytes(upwards, (height - 1 - y) * width, width, width)


def measure(gray: Gray, side: int, labels: Labels, count: int, levels: Gray, paper: Gray, written: Mask) -> ShapeStats:
    """Count each shape's cells and the kinds of its outline. `levels` and `paper` are those of the cells."""
    stats = ShapeStats(*np.zeros((len(ShapeStats._fields), count), np.int32))
    _count(read_only(gray), side, labels, levels, paper, written, stats)
    return stats


def keep(labels: Labels, is_kept: NDArray[np.bool_], levels: Gray) -> Gray:
    """`levels` in the shapes that are kept, and 0 elsewhere. Label 0 is no shape."""
    return np.asarray(levels * np.append(False, is_kept[1:]).take(labels))


@kernel
def _count(gray: Gray, side: int, labels: Labels, levels: Gray, paper: Gray, written: Mask, stats: ShapeStats) -> None:
    height, width = labels.shape
    area, written_area, outline, sharp, open_sides, cut = stats
    for y in range(height):
        for x in range(width):
            here = np.uintp(y), np.uintp(x)
            label = np.uintp(labels[here])
            if not label:
                continue
            area[label] += 1
            written_area[label] += written[here] != 0
            step = np.float64(paper[here]) - levels[here]
            for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                beside = np.uintp(y + down), np.uintp(x + across)  # -1 wraps to beyond the end
                if beside[0] >= np.uintp(height) or beside[1] >= np.uintp(width):
                    cut[label] += 1
                elif not labels[beside]:
                    outline[label] += 1
                    sharp[label] += _steepest_rise(gray, y * side, x * side, down, across, side) > _EDGE_SHARE * step
                    open_sides[label] += paper[beside] < paper[here] - _OPEN_SHARE * step


@helper
def _steepest_rise(gray: Gray, y: int, x: int, down: int, across: int, side: int) -> int:
    """The most that the picture brightens within half a cell, from a cell before (y, x) to two cells beyond."""
    steepest = 0
    older = 255
    old = 255
    for quarter in range(-4, 9):
        distance = quarter * side // 4
        level = gray[_within(y + distance * down, gray.shape[0]), _within(x + distance * across, gray.shape[1])]
        if level - older > steepest:
            steepest = level - older
        older, old = old, level
    return steepest


@helper
def _within(place: int, length: int) -> Any:
    if place < 0:
        return np.uintp(0)
    return np.uintp(place if place < length else length - 1)
