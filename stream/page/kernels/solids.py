"""Solid shapes among a picture's cells. methods/local_ink.py says what they are."""

from typing import Any, NamedTuple, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo.jit import helper, kernel_decorator, read_only
from stereo.vectors import SPARE_BYTES, copy_bytes, larger, raise_bytes, zeros
from stream.image.pixels import Gray
from stream.page.kernels import Mask, grids
from stream.page.kernels.grids import Flat, beneath, dilated, eroded, scaled, smaller

Counts: TypeAlias = NDArray[np.int32]
Labels: TypeAlias = NDArray[Any]  # int32

kernel = kernel_decorator(grids.__file__)

_LIGHTEST = 0.68  # a solid's level, as a share of the paper's
_NOISE = 8  # gray levels that are taken off that, for noise in the dark
_LEAST_WRITING = 0.14  # of the paper's brightness
_LEAST_BESIDE_WHITE = 0.22  # more beside white text, to which sharpening gives dark rims
_EDGE_SHARE = 0.45  # of the whole step from shape to paper, which a printed edge climbs within half a cell
_OPEN_SHARE = 0.5  # of that step
_CORE = 2  # in the mask of dark cells, where the others are 1


class Shapes(NamedTuple):
    """What is counted for each dark shape, in cells."""

    area: Counts
    core: Counts
    """How many of its cells lie inside it, and are dark throughout. A blurred word has none."""
    written: Counts
    """How many hold something much darker than their own ground."""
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
    flanking = np.empty_like(levels)
    _flank(levels, flanking)
    return flanking


@kernel
def _flank(levels: Gray, out: Gray) -> None:
    height, width = levels.shape
    pitch = width + -width % SPARE_BYTES
    above, below = zeros(height * pitch, np.uint8), zeros(height * pitch, np.uint8)
    for y in range(height):
        copy_bytes(above, y * pitch, levels, y * width, width)
    copy_bytes(below, 0, above, 0, len(above))
    for y in range(1, height):
        raise_bytes(above, y * pitch, -pitch, pitch)
        raise_bytes(below, (height - 1 - y) * pitch, pitch, pitch)
    for at in range(len(above)):
        above[at] = smaller(above[at], below[at])
    for y in range(height):
        copy_bytes(out, y * width, above, y * pitch, width)


def dark_cells(levels: Gray, lightest: Gray, paper: Gray) -> Mask | None:
    """The cells that are much darker than the paper; None if they are nothing but strokes, as on most pages."""
    dark = np.empty_like(levels)
    return dark if _find_dark(levels.ravel(), lightest.ravel(), paper.ravel(), dark.shape[1], dark.ravel()) else None


@kernel
def _find_dark(levels: Flat, lightest: Flat, paper: Flat, width: int, dark: Flat) -> bool:
    limits = zeros(len(dark), np.uint8)
    for at in range(len(dark)):
        limits[at] = scaled(paper[at], _LIGHTEST, -_NOISE)
        dark[at] = levels[at] < limits[at]
    is_inside = eroded(dark, width, 3)
    most = np.uint8(0)
    for at in range(len(dark)):
        dark[at] += is_inside[at] & (lightest[at] < limits[at])
        most = larger(most, dark[at])
    return bool(most == _CORE)


def shapes(gray: Gray, side: int, dark: Mask, *levels: Gray) -> tuple[Labels, Shapes]:
    """Each cell's shape, or 0; and the shapes' counts. `levels` are the cells' own, darkest, lightest and paper."""
    count, labels = cv2.connectedComponents(dark, connectivity=4)
    counts = np.zeros((len(Shapes._fields), count), np.int32)
    flat = (each.ravel() for each in (labels, dark, *levels))
    _count(read_only(gray), side, dark.shape[1], tuple(counts), *flat)
    return labels, Shapes(*counts)


@kernel
def _count(
    gray: Gray,
    side: int,
    width: int,
    counts: tuple[Counts, ...],
    labels: Labels,
    dark: Flat,
    levels: Flat,
    darkest: Flat,
    lightest: Flat,
    paper: Flat,
) -> None:
    area, core, written, outline, sharp, open_sides, cut = counts
    height = len(dark) // width
    ground, whitest = eroded(levels, width, 3), dilated(lightest, width, 3)
    for y in range(height):
        for x in range(width):
            at = np.uintp(y * width + x)
            label = np.uintp(labels[at])
            if not label:
                continue
            depth = beneath(ground[at], darkest[at])
            least = _LEAST_WRITING if beneath(whitest[at], ground[at]) < depth else _LEAST_BESIDE_WHITE
            area[label] += 1
            core[label] += dark[at] == _CORE
            written[label] += depth > scaled(paper[at], least, 0)
            step = np.float64(paper[at]) - levels[at]
            for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
                beside = np.uintp((y + down) * width + x + across)
                if np.uintp(y + down) >= np.uintp(height) or np.uintp(x + across) >= np.uintp(width):  # -1 wraps
                    cut[label] += 1
                elif not dark[beside]:
                    outline[label] += 1
                    sharp[label] += _steepest_rise(gray, y * side, x * side, down, across, side) > _EDGE_SHARE * step
                    open_sides[label] += paper[beside] < paper[at] - _OPEN_SHARE * step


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
