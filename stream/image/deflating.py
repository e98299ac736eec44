"""A picture's rows, compressed as PNG holds them: each after the number of its filter, and all deflated."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.errors import BadFile

try:
    from isal import isal_zlib as zlib  # the fastest
except ImportError:  # it has no wheel for Windows on ARM
    import zlib  # type: ignore[no-redef]

_UP_FILTER = 2  # each byte less the one above it


def deflate(rows: NDArray[Any], filtered: bool = False) -> bytes:
    """The content of an IDAT chunk. Gray and colour get much smaller if they are `filtered`."""
    lines = np.zeros((len(rows), 1 + rows.shape[1]), np.uint8)
    lines[:, 1:] = rows
    if filtered:
        lines[:, 0] = _UP_FILTER
        lines[1:, 1:] -= rows[:-1]
    return zlib.compress(lines.data, 1)


def inflate(data: bytes, height: int, row_bytes: int, filtered: bool = False) -> NDArray[Any]:
    """The rows again. Whatever the data holds, no more than their size is unpacked."""
    size, inflater = height * (1 + row_bytes), zlib.decompressobj()
    try:
        lines = inflater.decompress(data, size + 1)
    except zlib.error:  # type: ignore[misc]  # isal's stub makes it an instance
        lines = b""
    if len(lines) != size or not inflater.eof:
        raise BadFile("A worker sent a page that is damaged.")
    rows = np.frombuffer(lines, np.uint8).reshape(height, -1)[:, 1:]
    return rows.cumsum(axis=0, dtype=np.uint8) if filtered else rows
