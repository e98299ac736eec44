"""PNG files, and a picture's rows as they hold them: each after the number of its filter, and all deflated."""

import struct
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.errors import BadFile

try:
    from isal import isal_zlib as zlib  # the fastest
except ImportError:  # it has no wheel for Windows on ARM
    import zlib  # type: ignore[no-redef]

GRAY, RGB = 0, 2  # the colour types

_UP_FILTER = 2  # each byte less the one above it


def png_of(pixels: NDArray[Any]) -> bytes:
    """From 16-bit gray or 8-bit RGB. It is several times as fast as OpenCV's."""
    height, width = pixels.shape[:2]
    rows = pixels.astype(pixels.dtype.newbyteorder(">"), copy=False).reshape(height, -1).view(np.uint8)
    return png_file(width, height, 8 * pixels.itemsize, GRAY if pixels.ndim == 2 else RGB, deflate(rows, filtered=True))


def png_file(width: int, height: int, bits: int, colour: int, deflated: bytes, more: Iterable[bytes] = ()) -> bytes:
    """Each of `more` is a chunk's name and its data."""
    chunks = [b"IHDR" + struct.pack(">2I5B", width, height, bits, colour, 0, 0, 0), *more, b"IDAT" + deflated, b"IEND"]
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def deflate(rows: NDArray[Any], filtered: bool = False) -> bytes:
    """The content of an IDAT chunk. Gray and colour get much smaller if they are `filtered`."""
    lines = np.zeros((len(rows), 1 + rows.shape[1]), np.uint8)
    if filtered:
        lines[:, 0], lines[0, 1:] = _UP_FILTER, rows[0]
        np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
    else:
        lines[:, 1:] = rows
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
    if not filtered:
        return rows
    summed = rows.copy()
    for above, row in pairwise(summed):  # cumsum would go down the columns, and take twenty times as long
        row += above
    return summed
