"""The cells of a picture's dark grounds, and the marks on them. methods/grounds.py says what they are for."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo.jit import kernel_decorator, read_only
from stereo.vectors import larger
from stream.image.pixels import Gray
from stream.page.kernels import Mask, grids
from stream.page.kernels.grids import Flat, beneath, bisected, counted, dilated, eroded, scaled

kernel = kernel_decorator(grids.__file__)

FEWEST_MARKED = 6  # cells
WORD = 11  # cells

_DARK = 0.75  # of the picture's lightest level
_STANDS_OUT = 0.16  # of the ground's level
_EDGE = 0.3  # of the ground's level, across three cells
_NOISE = 8  # gray levels that are added to either
_FAINTEST_LIGHT = 0.15  # of the way from the ground to the picture's lightest level


class Marks(NamedTuple):
    """What each cell holds. A mask is 1 for yes."""

    is_dark: Mask
    """Whether it lies inside a dark ground, and not on its edge."""
    steps: Gray
    """By how much the ground changes across it and its neighbours."""
    least: Gray
    """By how much a pixel must differ from the ground to stand out."""
    is_lighter: Mask
    is_darker: Mask
    in_light_words: Mask
    """Whether it is lighter, on a dark ground and near others. The corners of a sheet on a desk lie far apart."""
    heights: Gray
    """How far it stands out in a light word."""
    depths: Gray
    """How far it stands out, if it is darker."""


def marks(darkest: Gray, ground: Gray, lightest: Gray) -> Marks:
    """Compare each cell's extremes with its ground."""
    out = np.empty((len(Marks._fields), *ground.shape), np.uint8)
    _marks(darkest.ravel(), ground.ravel(), lightest.ravel(), ground.shape[1], tuple(out.reshape(len(out), -1)))
    return Marks(*out)


@kernel
def _marks(darkest: Flat, ground: Flat, lightest: Flat, width: int, out: tuple[Flat, ...]) -> None:
    is_dark, steps, least, is_lighter, is_darker, in_light_words, heights, depths = out
    white = bisected(lightest, float(len(lightest)))[0]
    dark, faintest = np.uint8(np.rint(_DARK * white)), _FAINTEST_LIGHT * white
    highest, lowest = dilated(ground, width, 3), eroded(ground, width, 3)
    for at in range(len(ground)):
        level, step = ground[at], np.uint8(highest[at] - lowest[at])
        steps[at], least[at] = step, scaled(level, _STANDS_OUT, _NOISE)
        is_dark[at] = (level < dark) & (step < scaled(level, _EDGE, _NOISE))
    for at in range(len(ground)):
        depth = beneath(ground[at], darkest[at])
        is_darker[at], depths[at] = depth > least[at], depth * (depth > least[at])
    any_light = np.uint8(0)
    for at in range(len(ground)):
        height = beneath(lightest[at], ground[at])
        is_lighter[at] = height > least[at]
        is_marked = is_dark[at] & (height > larger(least[at], scaled(ground[at], -_FAINTEST_LIGHT, faintest)))
        in_light_words[at] = is_marked
        any_light = np.uint8(any_light | is_marked)
    nearby = counted(in_light_words, width, np.intp(WORD)) if any_light else in_light_words
    for at in range(len(ground)):
        in_light_words[at] &= nearby[at] >= np.uint8(FEWEST_MARKED)
        heights[at] = in_light_words[at] * beneath(lightest[at], ground[at])


def sums_by_area(areas: NDArray[Any], count: int, *maps: Gray) -> NDArray[np.int64]:
    """Sum each map over each numbered area. Area 0 is left out, and has the sum 0."""
    sums = np.zeros((len(maps), count), np.int64)
    _add_runs(read_only(areas).reshape(-1), np.stack(maps).reshape(len(maps), -1), sums)
    return sums


@kernel
def _add_runs(areas: NDArray[np.int32], maps: Gray, sums: NDArray[np.int64]) -> None:
    start, length = np.uintp(0), np.uintp(len(areas))
    while start < length:
        area, end = areas[start], start
        while end < length and areas[end] == area:
            end += np.uintp(1)
        for number in range(len(maps) if area else 0):
            total = np.uint32(0)
            for at in range(start, end):
                total = np.uint32(total + maps[number, at])
            sums[number, np.uintp(area)] += total
        start = end
