"""A black-and-white picture's packed rows, compressed as PNG holds them: each after a zero byte, all deflated."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.errors import BadFile

try:
    from isal import isal_zlib as zlib  # the fastest
except ImportError:  # it has no wheel for Windows on ARM
    import zlib  # type: ignore[no-redef]


def deflate(rows: NDArray[Any]) -> bytes:
    """The content of an IDAT chunk."""
    unfiltered = np.zeros((len(rows), 1 + rows.shape[1]), np.uint8)
    unfiltered[:, 1:] = rows
    return zlib.compress(unfiltered.data, 1)


def inflate(data: bytes, height: int, row_bytes: int) -> NDArray[Any]:
    """The rows again. Whatever the data holds, no more than their size is unpacked."""
    size, inflater = height * (1 + row_bytes), zlib.decompressobj()
    try:
        unfiltered = inflater.decompress(data, size + 1)
    except zlib.error:  # type: ignore[misc]  # isal's stub makes it an instance
        unfiltered = b""
    if len(unfiltered) != size or not inflater.eof:
        raise BadFile("A worker sent a page that is damaged.")
    return np.frombuffer(unfiltered, np.uint8).reshape(height, -1)[:, 1:]
