"""Thresholds from the mean and variance of a sliding window, at a cost that is the same for any window.

Column sums move down one row at a time, and a running total along them gives each window's sum.
Borders mirror without repeating the edge, as in scikit-image.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stereo.jit import inlined, kernel, over_bands, read_only
from stereo.vectors import (
    BYTE,
    INDEX,
    INT,
    Value,
    Vectors,
    intrinsic,
    pad_row,
    use_widest_vectors,
    vector_of,
    zeros,
)
from stream.image.pixels import Binary, Floats, Gray
from stream.page.kernels import Mask

Sums: TypeAlias = NDArray[np.int32]

_LANES = 16
_BYTES = vector_of(BYTE, _LANES)
_INTS = vector_of(INT, _LANES)
# Pixels count from mid-gray: squares then fit int32, and float32 loses less when they cancel.
_MID = 128
_MEAN, _SINGH, _NICK, _LINEAR = range(4)  # the last is a × mean + (b + c × mean) × deviation + d


class _WindowColumns(NamedTuple):
    """What a window keeps as it slides down."""

    sums: Sums
    """Each column's sum of levels over the window's height, and then each one's sum of squares."""
    rows: NDArray[np.uint8]
    """The row that enters and the row that leaves, with their mirrored ends."""
    beyond: NDArray[np.uintp]
    """Where each pixel left and right of a row comes from."""


def niblack(gray: Gray, window: int, k: float) -> Binary:
    """Ink where `pixel <= mean + k × deviation`."""
    return _by_formula(gray, window, _LINEAR, 1, k)


def bradley(gray: Gray, window: int, t: float) -> Binary:
    """Ink where `pixel <= (1 − t) × mean`."""
    return _by_formula(gray, window, _MEAN, 1 - t)


def wolf(gray: Gray, window: int, k: float) -> Binary:
    """Ink where `pixel <= mean − k × (1 − deviation / the largest deviation) × (mean − the darkest pixel)`."""
    variances = np.empty(len(gray), np.float32)
    over_bands(_largest_variances, gray, variances, window)
    darkest = float(gray.min())
    slope = k / max(float(np.sqrt(variances.max())), 1)
    return _by_formula(gray, window, _LINEAR, 1 - k, -slope * darkest, slope, k * darkest)


def nick(gray: Gray, window: int, k: float) -> Binary:
    """Ink where `pixel <= mean + k × sqrt(deviation² + mean²)`."""
    return _by_formula(gray, window, _NICK, k)


def singh(gray: Gray, window: int, k: float) -> Binary:
    """Ink where `pixel <= mean × (1 + k × (d / (255 − d) − 1))`, with `d = |pixel − mean|`."""
    return _by_formula(gray, window, _SINGH, k)


def su(gray: Gray, edges: Mask, window: int, fewest: int) -> Binary:
    """Ink where a window has enough edge pixels, and `pixel <= their mean + their deviation / 2`."""
    binary = np.empty_like(gray)
    over_bands(_su_rows, gray, binary, read_only(gray & edges), read_only(edges & 1), window, fewest)
    return binary


def wellner(gray: Gray, length: int, t: float) -> Binary:
    """Ink where `pixel <= (1 − t) ×` the mean of the last `length` pixels, on this row and the one above."""
    binary = np.empty_like(gray)
    over_bands(_wellner_rows, gray, binary, length, np.float32((1 - t) / (2 * length)))
    return binary


def _by_formula(gray: Gray, window: int, formula: int, *factors: float) -> Binary:
    binary = np.empty_like(gray)
    over_bands(_formula_rows, gray, binary, window, formula, np.array([*factors, 0, 0, 0], np.float32))
    return binary


@kernel
def _formula_rows(gray: Gray, out: Binary, window: int, formula: int, factors: Floats, top: int, bottom: int) -> None:
    use_widest_vectors()
    columns, totals = _start_window(gray, window, top)
    share = np.float32(1 / window**2)
    one = np.float32(1)
    a, b, c, d = factors[0], factors[1], factors[2], factors[3]
    thresholds = np.empty(gray.shape[1], np.float32)
    for y in range(top, bottom):
        _slide_window(gray, window, y, columns, totals)
        before = totals[0]
        after = totals[0, window:]
        squares_before = totals[1]
        squares_after = totals[1, window:]
        pixels = gray[y]
        result = out[y]
        if formula == _MEAN:
            for x in range(len(pixels)):
                thresholds[x] = a * _moments(after[x] - before[x], 0, share)[0]
        elif formula == _SINGH:
            for x in range(len(pixels)):
                mean = _moments(after[x] - before[x], 0, share)[0]
                apart = min(abs(np.float32(pixels[x]) - mean), np.float32(254))
                thresholds[x] = mean * (one + a * (apart / (np.float32(255) - apart) - one))
        elif formula == _NICK:
            for x in range(len(pixels)):
                mean, variance = _moments(after[x] - before[x], squares_after[x] - squares_before[x], share)
                thresholds[x] = mean + a * np.sqrt(variance + mean * mean)
        else:
            for x in range(len(pixels)):
                mean, variance = _moments(after[x] - before[x], squares_after[x] - squares_before[x], share)
                thresholds[x] = a * mean + (b + c * mean) * np.sqrt(variance) + d
        for x in range(len(pixels)):
            result[x] = 0 if np.float32(pixels[x]) <= thresholds[x] else 255


@kernel
def _largest_variances(gray: Gray, out: Floats, window: int, top: int, bottom: int) -> None:
    use_widest_vectors()
    columns, totals = _start_window(gray, window, top)
    share = np.float32(1 / window**2)
    variances = np.empty(gray.shape[1], np.float32)
    bits = variances.view(np.int32)  # in the same order as the floats, and their maximum vectorizes
    for y in range(top, bottom):
        _slide_window(gray, window, y, columns, totals)
        before = totals[0]
        after = totals[0, window:]
        squares_before = totals[1]
        squares_after = totals[1, window:]
        for x in range(len(variances)):
            variances[x] = _moments(after[x] - before[x], squares_after[x] - squares_before[x], share)[1]
        largest = np.int32(0)
        for x in range(len(bits)):
            largest = max(largest, bits[x])
        bits[0] = largest
        out[y] = variances[0]


@kernel
def _su_rows(
    gray: Gray, out: Binary, levels: Gray, edges: Mask, window: int, fewest: int, top: int, bottom: int
) -> None:
    use_widest_vectors()
    columns, totals = _start_window(levels, window, top)
    edge_columns, counts = _start_window(edges, window, top)
    area = window * window
    for y in range(top, bottom):
        _slide_window(levels, window, y, columns, totals)
        _slide_window(edges, window, y, edge_columns, counts)
        before = totals[0]
        after = totals[0, window:]
        squares_before = totals[1]
        squares_after = totals[1, window:]
        counts_before = counts[0]
        counts_after = counts[0, window:]
        pixels = gray[y]
        result = out[y]
        for x in range(len(pixels)):
            count = np.float64(np.int32(counts_after[x] - counts_before[x])) + _MID * area
            total = np.float64(np.int32(after[x] - before[x])) + _MID * area
            squares = np.float64(np.int32(squares_after[x] - squares_before[x])) + 2 * _MID * total - _MID * _MID * area
            excess = 2 * (count * pixels[x] - total)
            result[x] = 0 if (count >= fewest) & (excess * abs(excess) <= count * squares - total * total) else 255


@kernel
def _wellner_rows(gray: Gray, out: Binary, length: int, share: Any, top: int, bottom: int) -> None:
    use_widest_vectors()
    width = gray.shape[1]
    line = np.zeros((width + 2 * length + _LANES) // _LANES * _LANES, np.int32)
    running = np.zeros(len(line) + 1, np.int32)
    sums, above = np.zeros((2, width), np.int32)
    for y in range(top - 1, bottom):
        pixels = gray[max(y, 0)]
        inside = line[length:]
        totals = running[1:]
        line[:length] = pixels[0]
        inside[width:] = pixels[-1]
        for x in range(width):
            inside[x] = pixels[x]
        _accumulate(line, totals)
        # Rows are read in turns from the left and from the right, so the last pixels lie on either side.
        before = running[length if y % 2 else 1 :]
        after = before[length:]
        sums, above = above, sums
        for x in range(width):
            sums[x] = after[x] - before[x]
        if y >= top:
            result = out[y]
            for x in range(width):
                result[x] = 0 if np.float32(pixels[x]) <= share * np.float32(np.int32(sums[x] + above[x])) else 255


@inlined
def _moments(total: Any, squares: Any, share: Any) -> tuple[Any, Any]:
    # The running totals wrap, but a window's own sum always fits.
    offset = np.float32(np.int32(total)) * share
    variance = np.float32(np.int32(squares)) * share - offset * offset
    return offset + np.float32(_MID), max(variance, np.float32(0))


@kernel
def _start_window(gray: Gray, window: int, top: int) -> tuple[_WindowColumns, Sums]:
    """The columns' sums for the row above `top`, and room for their running totals."""
    height, width = gray.shape
    padded = (width + window + _LANES) // _LANES * _LANES
    beyond = np.empty(window, np.uintp)
    for x in range(window):
        beyond[x] = _mirror(x - window // 2 + (0 if x < window // 2 else width), width)
    sums = zeros(2 * padded, np.int32)
    rows = np.full(2 * padded, _MID, np.uint8)
    totals = zeros(2 * (padded + _LANES) + _LANES - 1, np.int32)[_LANES - 1 :].reshape(2, -1)  # [1] is aligned
    for row in range(window):
        pad_row(gray, _mirror(top - 1 - window // 2 + row, height), beyond, window // 2, rows, 0)
        _exchange_rows(rows, sums, totals)
    return _WindowColumns(sums, rows, beyond), totals


@kernel
def _slide_window(gray: Gray, window: int, y: int, columns: _WindowColumns, totals: Sums) -> None:
    """Move down to row `y`. The window at x then sums to `totals[:, x + window] − totals[:, x]`."""
    use_widest_vectors()
    sums, rows, beyond = columns
    pad_row(gray, _mirror(y - window // 2 - 1 + window, len(gray)), beyond, window // 2, rows, 0)
    pad_row(gray, _mirror(y - window // 2 - 1, len(gray)), beyond, window // 2, rows, len(rows) // 2)
    _exchange_rows(rows, sums, totals)


@inlined
def _mirror(index: int, size: int) -> int:
    index = abs(index)
    if index >= 2 * size - 1:
        index %= max(2 * size - 2, 1)
    return index if index < size else 2 * size - 2 - index


@intrinsic()
def _exchange_rows(code: Vectors, rows: Value, sums: Value, totals: Value) -> None:
    """Add the first row to the columns' sums of levels and squares, take the second away, and total them."""
    builder = code.builder
    width, pitch = (builder.lshr(array.nitems, INDEX(1)) for array in (rows, totals))
    carries = [code.variable(_INTS(None)) for _ in range(2)]
    with code.loop(width, _LANES) as (x, _):
        new, old = (builder.zext(code.load(rows, code.offset(x, width, half), _BYTES), _INTS) for half in (0, 1))
        of_levels = builder.sub(new, old)
        of_squares = builder.mul(of_levels, builder.sub(builder.add(new, old), _INTS([2 * _MID] * _LANES)))
        for half, change in enumerate((of_levels, of_squares)):
            at = code.offset(x, width, half)
            total_at = code.offset(code.offset(x, 1), pitch, half)
            column = builder.add(code.load(sums, at, _INTS), change)
            code.store(sums, at, column)
            code.store(totals, total_at, code.running_total(column, carries[half]))


@intrinsic()
def _accumulate(code: Vectors, source: Value, target: Value) -> None:
    """`target[:] = cumsum(source)`, for a length that is a multiple of 16."""
    carry = code.variable(_INTS(None))
    with code.loop(source.nitems, _LANES) as (x, _):
        code.store(target, x, code.running_total(code.load(source, x, _INTS), carry))
