"""Guided Sauvola's k for each cell, where it follows the ink."""

import numpy as np

from stereo.jit import kernel_decorator
from stereo.vectors import larger
from stream.image.pixels import Gray
from stream.page.kernels import Depths, Mask, grids
from stream.page.kernels.grids import Flat, scaled, smaller

kernel = kernel_decorator(grids.__file__)

_MOST_K = 0.15
_LEAST_NEAR_LINES = 0.8  # a factor on the least depth of ink
_LEAST_ELSEWHERE = 1.5  # a factor on the least depth of ink
_CORE_OF_INK = 0.55
_CORE_CLEARANCE = 1.1


def ks_and_cores(
    paper: Gray, ink: Depths, least: Depths, solids: Gray, near_lines: Mask, follow: float
) -> tuple[Depths, Depths]:
    """Each cell's k, in 255ths; and the depth of a stroke's core, which Sauvola's window can't fill if it is wide.

    k is the largest in solids and in black areas, where Sauvola should find nothing.
    """
    ks, cores = np.empty((2, *paper.shape), np.uint8)
    _choose(float(follow), *(each.ravel() for each in (paper, ink, least, solids, near_lines, ks, cores)))
    return ks, cores


@kernel
def _choose(
    follow: float, paper: Flat, ink: Flat, least: Flat, solids: Flat, near_lines: Flat, ks: Flat, cores: Flat
) -> None:
    for at in range(len(ks)):
        faintest = scaled(least[at], _LEAST_NEAR_LINES if near_lines[at] else _LEAST_ELSEWHERE, 0)
        depth = larger(smaller(scaled(ink[at], follow, 0), scaled(paper[at], _MOST_K, 0)), faintest)
        k = scaled(np.float32(depth) * np.float32(255) / np.float32(larger(larger(paper[at], depth), 1)), 1, 0)
        ks[at] = k | np.uint8(255 * ((solids[at] > 0) | (paper[at] == 0)))
    for at in range(len(cores)):
        cores[at] = larger(scaled(ink[at], _CORE_OF_INK, 0), scaled(least[at], _CORE_CLEARANCE, 0))
