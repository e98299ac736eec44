"""A picture in square cells: each cell's mean and extremes."""

from typing import Any

import numpy as np

from stereo.jit import helper, kernel, over_bands, read_only
from stereo.vectors import (
    CACHE_LINE,
    SPARE_BYTES,
    fill_bytes,
    larger,
    prefetch,
    spread_maxima,
    use_widest_vectors,
    zeros,
)
from stream.image.pixels import Gray


def glance(gray: Gray, step: int, share: float) -> tuple[Gray, int]:
    """Every step-th pixel of every step-th row, and how many of them are darker than that share of the lightest."""
    small = np.empty((-(-len(gray) // step), -(-gray.shape[1] // step)), np.uint8)
    return small, _glance(read_only(gray), step, share, small)


@kernel
def _glance(gray: Gray, step: int, share: float, small: Gray) -> int:
    lightest = np.uint8(0)
    for y in range(len(small)):
        for x in range(small.shape[1]):
            small[y, x] = level = gray[np.uintp(y * step), np.uintp(x * step)]
            lightest = larger(lightest, level)
    limit, count = np.uint8(np.ceil(share * lightest)), np.int32(0)
    for y in range(len(small)):
        for x in range(small.shape[1]):
            count = np.int32(count + (small[y, x] < limit))
    return int(count)


def means(gray: Gray, side: int) -> Gray:
    """The rounded mean of each side × side block, for a picture of whole blocks. It beats `cv2.resize`."""
    small = np.empty((len(gray) // side, gray.shape[1] // side), np.uint8)
    over_bands(_means, gray, side, small)
    return small


@kernel
def _means(gray: Gray, side: int, small: Gray, top: int, bottom: int) -> None:
    use_widest_vectors()
    columns = zeros(gray.shape[1], np.uint16)
    totals = zeros(small.shape[1], np.int32)
    share = np.float32(1) / np.float32(side * side)
    for row in range(-(-top // side), -(-bottom // side)):
        fill_bytes(columns, 0)
        for y in range(row * side, (row + 1) * side):
            for x in range(0, len(columns), CACHE_LINE):
                prefetch(gray, (y + 4) * len(columns) + x)
            for x in range(len(columns)):
                columns[x] += gray[np.uintp(y), x]
        if side == 8:  # the usual case, which vectorizes
            for x in range(len(totals)):
                total = np.uint16(0)
                for column in range(8):
                    total = np.uint16(total + columns[8 * x + column])
                totals[x] = total
        elif side == 4:
            for x in range(len(totals)):
                totals[x] = np.uint16(columns[4 * x] + columns[4 * x + 1] + columns[4 * x + 2] + columns[4 * x + 3])
        else:
            fill_bytes(totals, 0)
            for first in range(side):
                for x in range(len(totals)):
                    totals[x] += columns[np.uintp(x * side + first)]
        for x in range(len(totals)):
            small[np.uintp(row), x] = np.int32(np.rint(np.float32(totals[x]) * share))


def middles_and_extremes(gray: Gray, side: int) -> tuple[Gray, Gray, Gray]:
    """Every side-th pixel of every side-th row, and the least and the greatest level in the cell around each."""
    middles, darkest, lightest = np.empty((3, *gray[::side, ::side].shape), np.uint8)
    over_bands(_extremes, gray, side, middles, darkest, lightest)
    return middles, darkest, lightest


@kernel
def _extremes(gray: Gray, side: int, middles: Gray, darkest: Gray, lightest: Gray, top: int, bottom: int) -> None:
    use_widest_vectors()
    height, width = gray.shape
    rows, columns = darkest.shape
    half = side // 2
    # The least level is the greatest of the inverted ones, so both share one line and one search.
    length = (columns + 1) * side
    line = zeros(2 * length + side + SPARE_BYTES, np.uint8)
    lows, highs = line[half:], line[length + half :]
    for row in range(-(-top // side), -(-bottom // side)):
        fill_bytes(line, 0)
        last = height - 1 if row == rows - 1 else (row + 1) * side - half - 1
        for y in range(max(row * side - half, 0), last + 1, 4):
            a, b, c, d = gray[y], gray[min(y + 1, last)], gray[min(y + 2, last)], gray[min(y + 3, last)]
            for x in range(width):
                lows[x] = larger(lows[x], larger(larger(~a[x], ~b[x]), larger(~c[x], ~d[x])))
            for x in range(width):
                highs[x] = larger(highs[x], larger(larger(a[x], b[x]), larger(c[x], d[x])))
        spread_maxima(line, side)
        at = np.uintp(row)
        for x in range(columns):
            prefetch(gray, (last + 1) * width + x * CACHE_LINE)
            middles[at, x] = gray[np.uintp(row * side), np.uintp(x * side)]
            darkest[at, x] = ~line[np.uintp(x * side)]
            lightest[at, x] = line[np.uintp(length + x * side)]
        # The last cell reaches to the border.
        darkest[at, -1] = ~larger(line[length - 2 * side], line[length - side])
        lightest[at, -1] = larger(line[2 * length - 2 * side], line[2 * length - side])


def ranks_of_nine(gray: Gray, step: int) -> tuple[Gray, Gray, Gray]:
    """The least, the median and the greatest of 3×3 pixels that lie `step` apart, at every other such pixel."""
    least, median, greatest = np.empty((3, *gray[:: 2 * step, :: 2 * step].shape), np.uint8)
    _ranks_of_nine(read_only(gray), step, least, median, greatest)
    return least, median, greatest


@kernel
def _ranks_of_nine(gray: Gray, step: int, least: Gray, median: Gray, greatest: Gray) -> None:
    use_widest_vectors()
    last_row, count = (len(gray) - 1) // step * step, -(-gray.shape[1] // step)
    low, middle, high = zeros(count + 2, np.uint8), zeros(count + 2, np.uint8), zeros(count + 2, np.uint8)
    for row in range(len(least)):
        y = 2 * row * step
        above, here, below = np.uintp(max(y - step, 0)), np.uintp(y), np.uintp(min(y + step, last_row))
        if step == 4:  # the usual case, which vectorizes
            for x in range(count):
                low[x + 1], middle[x + 1], high[x + 1] = _sorted(
                    gray[above, 4 * x], gray[here, 4 * x], gray[below, 4 * x]
                )
        else:
            for x in range(count):
                at = np.uintp(x * step)
                low[x + 1], middle[x + 1], high[x + 1] = _sorted(gray[above, at], gray[here, at], gray[below, at])
        for line in (low, middle, high):
            line[0], line[count + 1] = line[1], line[count]
        for x in range(least.shape[1]):
            least[row, x], _, highest_low = _sorted(low[2 * x], low[2 * x + 1], low[2 * x + 2])
            lowest_high, _, greatest[row, x] = _sorted(high[2 * x], high[2 * x + 1], high[2 * x + 2])
            between = _sorted(middle[2 * x], middle[2 * x + 1], middle[2 * x + 2])[1]
            median[row, x] = _sorted(highest_low, between, lowest_high)[1]


@helper
def _sorted(a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    low, high = min(a, b), max(a, b)
    return min(low, c), max(low, min(high, c)), max(high, c)


def steepest(gray: Gray, side: int) -> Gray:
    """The largest difference across two pixels, along or down, in the cell around every side-th pixel."""
    slopes = np.empty(gray[::side, ::side].shape, np.uint8)
    over_bands(_steepest, gray, side, slopes)
    return slopes


@kernel
def _steepest(gray: Gray, side: int, slopes: Gray, top: int, bottom: int) -> None:
    use_widest_vectors()
    height, width = gray.shape
    columns = slopes.shape[1]
    half = side // 2
    line = zeros((columns + 2) * side + SPARE_BYTES, np.uint8)
    steps = line[half:]
    for row in range(-(-top // side), -(-bottom // side)):
        fill_bytes(line, 0)
        for y in range(max(row * side - half, 0), min((row + 1) * side - half, height - 2), 2):
            a, b, c = gray[y], gray[y + 1], gray[y + 2]
            for x in range(width - 2):
                along = _apart(_mean(a[x], b[x]), _mean(a[x + 2], b[x + 2]))
                down = _apart(_mean(a[x], a[x + 1]), _mean(c[x], c[x + 1]))
                steps[x] = larger(steps[x], larger(along, down))
        spread_maxima(line, side)
        for x in range(columns):
            slopes[np.uintp(row), x] = line[np.uintp(x * side)]


@helper
def _mean(a: np.uint8, b: np.uint8) -> np.uint8:
    return np.uint8((a | b) - np.uint8((a ^ b) >> 1))  # rounded up, and never wider than a byte


@helper
def _apart(a: np.uint8, b: np.uint8) -> np.uint8:
    return np.uint8(larger(a, b) - ~larger(~a, ~b))


@kernel
def changes_across(small: Gray, run: int, most: int) -> int:
    """The sum of the differences between columns that are two apart, once each `run` of rows is summed."""
    sums = zeros(small.shape[1], np.int32)
    total = 0
    for first in range(0, len(small) - run + 1, run):
        fill_bytes(sums, 0)
        for y in range(first, first + run):
            for x in range(len(sums)):
                sums[x] += small[np.uintp(y), x]
        for x in range(len(sums) - 2):
            change = abs(sums[x + 2] - sums[x])
            total += change if change < most else most
    return total
