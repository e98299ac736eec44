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


def sauvola(gray: Gray, window: int, k: float) -> Binary:
    """Ink where `pixel <= mean × (1 + k × (deviation / 128 − 1))`."""
    return sauvola_by_cell(gray, window, [k], np.zeros((1, 1), np.uint8), cell=max(gray.shape))


def sauvola_by_cell(gray: Gray, window: int, ks: list[float], choice: Gray, cell: int) -> Binary:
    """The same, with `ks[choice]` for each cell × cell block."""
    binary = np.empty_like(gray)
    over_bands(_sauvola_rows, gray, binary, window, np.array(ks, np.float32), read_only(choice), cell)
    return binary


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
