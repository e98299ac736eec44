"""The strokes that a line of pixels crosses. Each is a dip: a steep fall whose next steep edge is a rise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo.jit import helper, kernel, read_only
from stereo.vectors import copy_bytes, larger, zeros
from stream.image.pixels import Gray

_STRONG = 95  # a percentile of the edges
_WEAKEST_OF_STRONG = 0.35  # grain and show-through have edges too, but fainter than this share of the ink's
_MOST_LOPSIDED = 1.6  # how much stronger the edges of writing can be one way than the other
_FEWEST_EACH_WAY = 25  # edges, to tell how strong they are
_WIDEST_STROKE = 100
_SLOPES = 512


def along_lines(gray: Gray, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Gray:
    """Those rows and then those columns, end to end."""
    line = np.empty(len(rows) * gray.shape[1] + len(columns) * len(gray), np.uint8)
    _gather(read_only(gray), rows, columns, line)
    return line


@kernel
def _gather(gray: Gray, rows: NDArray[np.intp], columns: NDArray[np.intp], line: Gray) -> None:
    height, width = gray.shape
    for number in range(len(rows)):
        copy_bytes(line, number * width, gray, rows[number] * width, width)
    for y in range(height):
        for number in range(len(columns)):
            line[np.uintp(len(rows) * width + number * height + y)] = gray[y, np.uintp(columns[number])]


def measure(line: Gray, gentlest: int, first_column: int) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
    """The width and the contrast of each dip. An edge's slope, which spans five pixels, must pass `gentlest`."""
    widths, contrasts = np.empty(len(line) // 2, np.int32), np.empty(len(line) // 2)
    count = _measure(line, np.int16(gentlest), first_column, widths, contrasts)
    return widths[:count], contrasts[:count]


@kernel
def _measure(line: Gray, gentlest: np.int16, first_column: int, widths: Any, contrasts: Any) -> int:
    slope, is_edge = zeros(len(line), np.int16), zeros(len(line), np.uint8)
    edges, counts = zeros(len(line) // 2 + 1, np.uint32), zeros(3 * _SLOPES, np.int32)
    found = _find_edges(line, gentlest, slope, is_edge, edges)
    for number in range(found):
        steepness = abs(slope[edges[number]])
        counts[np.uintp(steepness)] += 1
        counts[np.uintp(steepness + _SLOPES * (1 + (edges[number] >= first_column)))] += 1
    # Ink is crossed both ways. One black rule or dark edge is crossed one way, and mustn't set the standard.
    each_way = min(_strong(counts, np.intp(1)), _strong(counts, np.intp(2)))
    weakest = int(_WEAKEST_OF_STRONG * min(_strong(counts, np.intp(0)), _MOST_LOPSIDED * each_way))
    kept = count = 0
    for number in range(found):
        edges[np.uintp(kept)] = edges[number]
        kept += abs(slope[edges[number]]) > weakest
    for number in range(kept - 1):
        fall, rise = np.intp(edges[number]), np.intp(edges[number + 1])
        if (slope[np.uintp(fall)] < 0) & (slope[np.uintp(rise)] > 0) & (rise - fall < _WIDEST_STROKE):
            beside = (rise - fall) // 2 + 1
            before, after = fall - beside, rise + beside
            paper = larger(line[before if before > 0 else 0], line[after if after < len(line) else -1])
            widths[count], contrasts[count] = rise - fall, 1 - line[(fall + rise) // 2] / larger(paper, 1)
            count += 1
    return count


@helper
def _find_edges(line: Gray, gentlest: np.int16, slope: Any, is_edge: Gray, edges: Any) -> int:
    """Write the two pixels after each one less the two before it, and where that is steepest. Returns how often."""
    for x in range(len(line) - 4):
        slope[x + 2] = np.int16(line[x + 3]) + line[x + 4] - line[x] - line[x + 1]
    for x in range(len(line) - 2):
        before, here, after = np.int16(abs(slope[x])), np.int16(abs(slope[x + 1])), np.int16(abs(slope[x + 2]))
        is_edge[x + 1] = (here > gentlest) & (here > after) & (here >= before)
    count = 0
    for x in range(len(line)):  # with no branch, which would often be guessed wrong
        edges[np.uintp(count)] = x
        count += is_edge[x]
    return count


@helper
def _strong(counts: NDArray[np.int32], histogram: Any) -> float:
    """The slope of the strong edges in the histogram of all, of the rows or of the columns."""
    first, total = histogram * _SLOPES, 0
    for slope in range(_SLOPES):
        total += counts[np.uintp(first + slope)]
    weaker = total * _STRONG // 100
    for slope in range(_SLOPES if total >= _FEWEST_EACH_WAY or not histogram else 0):
        weaker -= counts[np.uintp(first + slope)]
        if weaker < 0:
            return float(slope)
    return float(_SLOPES)  # too few to set a limit
