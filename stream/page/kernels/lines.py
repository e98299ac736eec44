"""The lines of scratch memory that the kernels work in. A loop that did the same would be slow to compile."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from stream.image.pixels import Gray
from stream.page.kernels.jit import helper, intrinsic
from stream.page.kernels.vectors import BYTE, Vectors, vector_of

SPARE_BYTES = 64
_BYTES = vector_of(BYTE, SPARE_BYTES)


@intrinsic
def copy_bytes(_: Any, target: Any, at: Any, source: Any, source_at: Any, count: Any) -> Any:
    """`target.flat[at:][:count] = source.flat[source_at:][:count]`"""

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        builder, (target, at, source, source_at, count) = code.builder, code.arguments
        cgutils.raw_memcpy(builder, builder.gep(target.data, [at]), builder.gep(source.data, [source_at]), count, 1)

    return types.void(target, types.intp, source, types.intp, types.intp), generate


@intrinsic
def fill_bytes(_: Any, line: Any, byte: Any) -> Any:
    """`line.view(uint8)[:] = byte`"""

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        line, byte = code.arguments
        cgutils.memset(code.builder, line.data, code.builder.mul(line.nitems, line.itemsize), byte)

    return types.void(line, types.uint8), generate


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """Of two bytes."""

    def generate(_context: Any, builder: Any, _signature: Any, both: Any) -> Any:
        return builder.select(builder.icmp_unsigned(">", *both), *both)

    return types.uint8(types.uint8, types.uint8), generate


@helper
def spread_maxima(line: Gray, run: int) -> None:
    """`line[x] = max(line[x:][:run])`. The line must end in `run + SPARE_BYTES` zeros."""
    covered = 1
    while covered < run:  # each pass doubles the run that an element stands for
        shift = covered if 2 * covered < run else run - covered
        _raise_to_shifted(line, shift, len(line) - run - SPARE_BYTES)
        covered += shift


@intrinsic
def _raise_to_shifted(_: Any, line: Any, shift: Any, count: Any) -> Any:
    """`line[:count] = maximum(line[:count], line[shift:][:count])`, in whole vectors."""

    def generate(*call: Any) -> None:
        code = Vectors(*call)
        builder, (line, shift, count) = code.builder, code.arguments
        with code.loop(count, SPARE_BYTES) as (x, _):
            both = code.load(line, x, _BYTES), code.load(line, builder.add(x, shift), _BYTES)
            code.store(line, x, builder.select(builder.icmp_unsigned(">", *both), *both))

    return types.void(line, types.intp, types.intp), generate


@helper
def pad_row(gray: Gray, y: int, beyond: NDArray[np.uintp], reach: int, line: Gray, at: int) -> None:
    """Copy a row to `line[at:]`, between the pixels that `beyond` names. The first `reach` of those come before it."""
    row, width = np.uintp(y), gray.shape[1]
    copy_bytes(line, at + reach, gray, np.intp(y) * width, width)
    for x in range(len(beyond)):
        line[np.uintp(at + x + (0 if x < reach else width))] = gray[row, beyond[x]]
