"""The paper, the ink and the grain around each cell. methods/local_ink.py says what they are for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo.jit import helper, kernel_decorator
from stereo.vectors import larger, zeros
from stream.image.pixels import Gray
from stream.page.kernels import Depths, grids
from stream.page.kernels.grids import Flat, beneath, counted, dilated, eroded, scaled, smaller

kernel = kernel_decorator(grids.__file__)

_WINDOW = 5  # cells, in which there is some paper
_ONLY_INK = 0.68  # of the level that is lit in all of them
_FAR_DARKER = 32  # gray levels that are taken off that
_AS_LIGHT = 0.85

_BAND = 32  # levels of brightness that share one grain
_GRAIN_QUANTILE = 0.45  # of the cells' depths
_CLEAR_OF_GRAIN = 2.3  # times that depth; for normal noise, this comes to 6.5 σ
_BRIGHTEST_QUANTILE = 0.9
_FAINTEST_INK = 0.07  # of the paper's brightness
_DEEPEST_GRAIN = 0.15  # of the page's brightest paper

_HYSTERESIS = 0.85  # beside clear ink, fainter pixels count too
_NEARBY_CELLS = 7  # the side of a neighbourhood
_LEAST_NEARBY = 13  # of those cells must be near ink, or a speck is alone
_ALONE = 2  # a factor on the least depth of such a speck
_SURELY_INK = 0.25  # the share of the paper's brightness at which that factor stops


def paper_under(background: Gray, samples: Gray, lightest: Gray, flanking: Gray) -> Gray:
    """The paper's level in each cell: the rough `background`, mended beside edges and in fine patterns."""
    paper = np.empty_like(samples)
    _paper(background.ravel(), samples.ravel(), lightest.ravel(), flanking.ravel(), paper.shape[1], paper.ravel())
    return paper


@kernel
def _paper(background: Flat, samples: Flat, lightest: Flat, flanking: Flat, width: int, paper: Flat) -> None:
    # This closing goes one cell too far, so that the darker side of an edge wins.
    darker_side = eroded(dilated(samples, width, _WINDOW), width, _WINDOW + 2)
    # In a QR code most samples may fall on ink. Each of its cells then holds some of the paper that lies around it.
    lit = eroded(lightest, width, _WINDOW)
    for at in range(len(paper)):
        usual, light = smaller(background[at], darker_side[at]), lit[at]
        is_missed = (background[at] < scaled(light, _ONLY_INK, -_FAR_DARKER)) & (
            flanking[at] > scaled(light, _AS_LIGHT, 0)
        )
        paper[at] = light if is_missed else usual


def measure(paper: Gray, darkest: Gray, solids: Gray, unwanted: Depths, surely_ink: float) -> NDArray[np.uint8]:
    """Three grids: the paper, raised to that of `solids`; the depth of the ink nearby; and the least depth of ink.

    The last is clear of `unwanted` and of the grain, which can't be deeper than the share `surely_ink` of the paper.
    """
    out = np.empty((3, *paper.shape), np.uint8)
    flat = (each.ravel() for each in (paper, darkest, solids, unwanted, *out))
    _measure(paper.shape[1], float(surely_ink), *flat)
    return out


@kernel
def _measure(
    width: int,
    surely_ink: float,
    paper: Flat,
    darkest: Flat,
    solids: Flat,
    unwanted: Flat,
    raised: Flat,
    ink: Flat,
    least: Flat,
) -> None:
    depths, is_near_ink = zeros(len(paper), np.uint8), zeros(len(paper), np.uint8)
    counts, grain = zeros(256 // _BAND * 256, np.int32), zeros(256, np.uint8)
    _count_depths(paper, darkest, width, counts)
    _grain(counts, surely_ink, grain)
    behind = dilated(solids, width, 3)
    for at in range(len(paper)):
        least[at] = grain[paper[at]]
    for at in range(len(paper)):
        raised[at] = larger(paper[at], behind[at])
        depths[at] = beneath(raised[at], darkest[at])
    deepest = dilated(depths, width, 3)
    for at in range(len(paper)):
        ink[at], least[at] = deepest[at], larger(least[at], unwanted[at])
        is_near_ink[at] = ink[at] > least[at]
    # Writing comes in words, while a crease leaves specks.
    nearby = counted(is_near_ink, width, np.intp(_NEARBY_CELLS))
    for at in range(len(paper)):
        usual = least[at]
        strict = larger(smaller(scaled(usual, _ALONE, 0), scaled(raised[at], _SURELY_INK, 0)), usual)
        lenient = scaled(usual, _HYSTERESIS, 0)
        lenient = lenient if is_near_ink[at] else usual
        least[at] = strict if nearby[at] < _LEAST_NEARBY else lenient


@helper
def _count_depths(paper: Flat, darkest: Flat, width: int, counts: NDArray[np.int32]) -> None:
    """Make a histogram of the cells' depths for each band of the paper's brightness, from every other row."""
    for first in range(0, len(paper), 2 * width):
        for at in range(np.uintp(first), np.uintp(first + width)):
            counts[np.uintp(paper[at] // _BAND * 256 + beneath(paper[at], darkest[at]))] += 1


@helper
def _grain(counts: NDArray[np.int32], surely_ink: float, grain: Flat) -> None:
    """Find how deep the grain reaches on each level. Many cells hold no ink, so a low quantile tells."""
    brightest = (_place_reached(counts, np.intp(0), len(counts), _BRIGHTEST_QUANTILE) // 256 + 0.5) * _BAND
    for band in range(256 // _BAND):
        depth = _CLEAR_OF_GRAIN * (_place_reached(counts, 256 * band, np.intp(256), _GRAIN_QUANTILE) + 0.5)
        for level in range(band * _BAND, (band + 1) * _BAND):
            # Where text is dense, the quantile is the ink's own.
            most = max(surely_ink * level, _DEEPEST_GRAIN * brightest)
            grain[level] = np.int32(np.ceil(max(min(depth, most), _FAINTEST_INK * level)))


@helper
def _place_reached(counts: NDArray[np.int32], first: Any, length: Any, share: float) -> int:
    """How far into so many counts their sum reaches that share of the whole."""
    total = place = 0
    for at in range(np.uintp(first), np.uintp(first + length)):
        total += counts[at]
    reached = np.intp(counts[np.uintp(first)])
    while reached < share * total:
        place += 1
        reached += counts[np.uintp(first + place)]
    return place
