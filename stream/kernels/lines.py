"""The lines of scratch memory that the kernels work in. A loop that did the same would be slow to compile."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from stream.image.pixels import Gray
from stream.kernels.jit import helper, intrinsic
from stream.kernels.vectors import Vectors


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


@helper
def pad_row(gray: Gray, y: int, beyond: NDArray[np.uintp], reach: int, line: Gray, at: int) -> None:
    """Copy a row to `line[at:]`, between the pixels that `beyond` names. The first `reach` of those come before it."""
    row, width = np.uintp(y), gray.shape[1]
    copy_bytes(line, at + reach, gray, np.intp(y) * width, width)
    for x in range(len(beyond)):
        line[np.uintp(at + x + (0 if x < reach else width))] = gray[row, beyond[x]]
