"""Thresholds from the mean and variance of a sliding window, at a cost that is the same for any window.

Column sums move down one row at a time, and a running total along them gives each window's sum.
Borders mirror without repeating the edge, as in scikit-image.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from stream.kernels.jit import inlined, intrinsic, kernel, over_bands, read_only
from stream.pixels import Binary, Floats, Gray

Sums: TypeAlias = NDArray[np.int32]

_LANES = 16
# Pixels count from mid-gray: squares then fit int32, and float32 loses less when they cancel.
_MID = 128
_MEAN, _SINGH, _NICK, _LINEAR = range(4)  # the last is a × mean + (b + c × mean) × deviation + d


def sauvola(gray: Gray, window: int, k: float) -> Binary:
    """Ink where `pixel <= mean × (1 + k × (deviation / 128 − 1))`."""
    return sauvola_by_cell(gray, window, [k], np.zeros((1, 1), np.uint8), cell=max(gray.shape))


def sauvola_by_cell(gray: Gray, window: int, ks: list[float], choice: Gray, cell: int) -> Binary:
    """The same, with `ks[choice]` for each cell × cell block."""
    binary = np.empty_like(gray)
    over_bands(_sauvola_rows, gray, binary, window, np.array(ks, np.float32), read_only(choice), cell)
    return binary


def niblack(gray: Gray, window: int, k: float) -> Binary:
    return _by_formula(gray, window, _LINEAR, 1, k)


def bradley(gray: Gray, window: int, t: float) -> Binary:
    return _by_formula(gray, window, _MEAN, 1 - t)


def wolf(gray: Gray, window: int, k: float) -> Binary:
    variances = np.empty(len(gray), np.float32)
    over_bands(_largest_variances, gray, variances, window)
    darkest, slope = float(gray.min()), k / max(float(np.sqrt(variances.max())), 1)
    return _by_formula(gray, window, _LINEAR, 1 - k, -slope * darkest, slope, k * darkest)


def nick(gray: Gray, window: int, k: float) -> Binary:
    return _by_formula(gray, window, _NICK, k)


def singh(gray: Gray, window: int, k: float) -> Binary:
    return _by_formula(gray, window, _SINGH, k)


def su(gray: Gray, edges: Gray, window: int, fewest: int) -> Binary:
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
    columns, totals = _start_window(gray, window, top)
    share, one = np.float32(1 / window**2), np.float32(1)
    a, b, c, d = factors[0], factors[1], factors[2], factors[3]
    thresholds = np.empty(gray.shape[1], np.float32)
    for y in range(top, bottom):
        _slide_window(gray, window, y, columns, totals)
        before, after, squares_before, squares_after = totals[0], totals[0, window:], totals[1], totals[1, window:]
        pixels, result = gray[y], out[y]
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
    columns, totals = _start_window(gray, window, top)
    share, variances = np.float32(1 / window**2), np.empty(gray.shape[1], np.float32)
    bits = variances.view(np.int32)  # in the same order as the floats, and their maximum vectorizes
    for y in range(top, bottom):
        _slide_window(gray, window, y, columns, totals)
        before, after, squares_before, squares_after = totals[0], totals[0, window:], totals[1], totals[1, window:]
        for x in range(len(variances)):
            variances[x] = _moments(after[x] - before[x], squares_after[x] - squares_before[x], share)[1]
        largest = np.int32(0)
        for x in range(len(bits)):
            largest = max(largest, bits[x])
        bits[0] = largest
        out[y] = variances[0]


@kernel
def _su_rows(
    gray: Gray, out: Binary, levels: Gray, marks: Gray, window: int, fewest: int, top: int, bottom: int
) -> None:
    (columns, totals), (mark_columns, counts) = _start_window(levels, window, top), _start_window(marks, window, top)
    area = window * window
    for y in range(top, bottom):
        _slide_window(levels, window, y, columns, totals)
        _slide_window(marks, window, y, mark_columns, counts)
        before, after, squares_before, squares_after = totals[0], totals[0, window:], totals[1], totals[1, window:]
        counts_before, counts_after, pixels, result = counts[0], counts[0, window:], gray[y], out[y]
        for x in range(len(pixels)):
            count = np.float64(np.int32(counts_after[x] - counts_before[x])) + _MID * area
            total = np.float64(np.int32(after[x] - before[x])) + _MID * area
            squares = np.float64(np.int32(squares_after[x] - squares_before[x])) + 2 * _MID * total - _MID * _MID * area
            excess = 2 * (count * pixels[x] - total)
            result[x] = 0 if (count >= fewest) & (excess * abs(excess) <= count * squares - total * total) else 255


@kernel
def _wellner_rows(gray: Gray, out: Binary, length: int, share: Any, top: int, bottom: int) -> None:
    width = gray.shape[1]
    line, running = np.zeros((2, width + 2 * length + 2 * _LANES), np.int32)
    sums, above = np.zeros((2, width), np.int32)
    for y in range(top - 1, bottom):
        pixels, inside, totals = gray[max(y, 0)], line[length:], running[1:]
        line[:length], inside[width:] = pixels[0], pixels[-1]
        for x in range(width):
            inside[x] = pixels[x]
        carry = np.int32(0)
        for x in range(0, width + 2 * length, _LANES):
            carry = _accumulate(line, totals, x, carry)
        # Rows are read in turns from the left and from the right, so the last pixels lie on either side.
        before = running[length if y % 2 else 1 :]
        after, sums, above = before[length:], above, sums
        for x in range(width):
            sums[x] = after[x] - before[x]
        if y >= top:
            result = out[y]
            for x in range(width):
                result[x] = 0 if np.float32(pixels[x]) <= share * np.float32(np.int32(sums[x] + above[x])) else 255


@kernel
def _sauvola_rows(
    gray: Gray, out: Binary, window: int, ks: Floats, choice: Gray, cell: int, top: int, bottom: int
) -> None:
    width = gray.shape[1]
    columns, totals = _start_window(gray, window, top)
    share = np.float32(1 / window**2)
    k_row = np.empty(choice.shape[1] * cell, np.float32)
    for y in range(top, bottom):
        if y == top or y % cell == 0:
            _spread(ks, choice[y // cell], cell, k_row)
        _slide_window(gray, window, y, columns, totals)
        before, after = totals[0], totals[0, window:]
        squares_before, squares_after = totals[1], totals[1, window:]
        pixels, result = gray[y], out[y]
        for x in range(width):
            mean, variance = _moments(after[x] - before[x], squares_after[x] - squares_before[x], share)
            # Both sides are squared, which saves the root.
            gain = mean * k_row[x]
            excess = (np.float32(pixels[x]) - mean + gain) * np.float32(128)
            result[x] = 0 if excess * abs(excess) <= gain * gain * variance else 255


@kernel
def _spread(values: Floats, choices: Gray, cell: int, out: Floats) -> None:
    start = 0
    for block in range(1, len(choices) + 1):
        if block == len(choices) or choices[block] != choices[start]:
            out[start * cell : block * cell] = values[choices[start]]
            start = block


@inlined
def _moments(total: Any, squares: Any, share: Any) -> tuple[Any, Any]:
    # The running totals wrap, but a window's own sum always fits.
    offset = np.float32(np.int32(total)) * share
    variance = np.float32(np.int32(squares)) * share - offset * offset
    return offset + np.float32(_MID), max(variance, np.float32(0))


@kernel
def _start_window(gray: Gray, window: int, top: int) -> tuple[Sums, Sums]:
    """Column sums of pixels and squares for the row above `top`, and room for their running totals."""
    height, width = gray.shape
    columns = np.zeros((2, width + window + _LANES), np.int32)
    sums, squares = columns[0, window // 2 :], columns[1, window // 2 :]
    for row in range(window):
        pixels = gray[_mirror(top - 1 - window // 2 + row, height)]
        for x in range(width):
            value = np.int32(pixels[x]) - _MID
            sums[x] += value
            squares[x] += value * value
    return columns, np.zeros((2, width + window + 2 * _LANES), np.int32)


@kernel
def _slide_window(gray: Gray, window: int, y: int, columns: Sums, totals: Sums) -> None:
    """Move down to row `y`. The window at x then sums to `totals[:, x + window] − totals[:, x]`."""
    height, width = gray.shape
    reach = window // 2
    leaving, entering = gray[_mirror(y - reach - 1, height)], gray[_mirror(y - reach - 1 + window, height)]
    sums, squares = columns[0, reach:], columns[1, reach:]
    for x in range(width):
        new, old = np.int32(entering[x]), np.int32(leaving[x])
        sums[x] += new - old
        squares[x] += np.int32(new - old) * np.int32(new + old - 2 * _MID)
    for plane in range(2):
        line, running = columns[plane], totals[plane, 1:]
        for step in range(1, reach + 1):
            line[reach - step] = line[reach + _mirror(-step, width)]
            line[reach + width - 1 + step] = line[reach + _mirror(width - 1 + step, width)]
        carry = np.int32(0)
        for x in range(0, width + window, _LANES):
            carry = _accumulate(line, running, x, carry)


@inlined
def _mirror(index: int, size: int) -> int:
    index = abs(index)
    if index >= 2 * size - 1:
        index %= max(2 * size - 2, 1)
    return index if index < size else 2 * size - 2 - index


@intrinsic
def _accumulate(_: Any, source: Any, target: Any, at: Any, carry: Any) -> Any:
    """`target[at:][:16] = carry + cumsum(source[at:][:16])` in four shifted adds; returns the last."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(32), _LANES)

        def pointer(position: int) -> Any:
            array = context.make_array(signature.args[position])(context, builder, arguments[position])
            return builder.bitcast(builder.gep(array.data, [arguments[2]]), vector.as_pointer())

        zeros = vector([0] * _LANES)
        sums = builder.load(pointer(0), align=4)
        for shift in (1, 2, 4, 8):
            lanes = vector([_LANES + lane - shift for lane in range(_LANES)])
            sums = builder.add(sums, builder.shuffle_vector(zeros, sums, lanes))
        carried = builder.insert_element(zeros, arguments[3], ir.IntType(32)(0))
        builder.store(builder.add(sums, builder.shuffle_vector(carried, zeros, zeros)), pointer(1), align=4)
        return builder.add(arguments[3], builder.extract_element(sums, ir.IntType(32)(_LANES - 1)))

    return types.int32(source, target, types.intp, types.int32), generate
