"""One view of a finished page, and its rows as a PNG holds them: each after its filter's number, and all deflated."""

import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, Self, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from stream.errors import BadFile
from stream.image.pixels import MM_AN_INCH, Binary, Dpi, Pixels

try:
    from isal import isal_zlib as zlib  # the fastest
except ImportError:  # it has no wheel for Windows on ARM
    import zlib  # type: ignore[no-redef]

Mode: TypeAlias = Literal["1", "L", "RGB"]  # as in Pillow

BITS_A_PIXEL = {"1": 1, "L": 8, "RGB": 24}

_GRAY = 0  # PNG's colour types
_RGB = 2
_UP_FILTER = 2  # each byte less the one above it


@dataclass(frozen=True, eq=False)
class Bitmap:
    """A two-level, gray or colour picture with its DPI. One from a worker stays deflated, as a PNG takes it so."""

    content: Pixels | bytes
    """The pixels, or the rows deflated."""
    mode: Mode
    width: int
    height: int
    dpi: Dpi | None = None

    @classmethod
    def of(cls, binary: Binary, dpi: Dpi | None = None) -> Self:
        """A two-level bitmap of pixels in which ink is 0 and paper 255."""
        return cls(binary, "1", binary.shape[1], len(binary), dpi)

    @classmethod
    def toned(cls, pixels: Pixels, dpi: Dpi | None = None) -> Self:
        """A gray or colour bitmap of gray or BGR pixels."""
        return cls(pixels, "L" if pixels.ndim == 2 else "RGB", pixels.shape[1], len(pixels), dpi)

    def pixels(self) -> Pixels:
        """The pixels: ink 0 and paper 255, gray, or BGR. Raises `BadFile` if it came damaged."""
        if not isinstance(self.content, bytes):
            return self.content
        if self.mode == "1":
            return np.unpackbits(self.rows(), axis=1, count=self.width) * np.uint8(255)
        rows = self.rows()
        return rows if self.mode == "L" else cv2.cvtColor(rows.reshape(self.height, -1, 3), cv2.COLOR_RGB2BGR)

    def rows(self) -> NDArray[Any]:
        """The rows as files hold them: RGB, gray, or eight pixels a byte from the highest bit, with paper as 1."""
        if isinstance(self.content, bytes):
            row_bytes = math.ceil(self.width * BITS_A_PIXEL[self.mode] / 8)
            return inflate(self.content, self.height, row_bytes, filtered=self.mode != "1")
        if self.mode == "1":
            return np.packbits(self.content, axis=1)
        if self.mode == "L":
            return self.content
        return cv2.cvtColor(self.content, cv2.COLOR_BGR2RGB).reshape(self.height, -1)

    def deflated(self) -> bytes:
        return self.content if isinstance(self.content, bytes) else deflate(self.rows(), filtered=self.mode != "1")

    def image(self) -> Image.Image:
        return Image.frombytes(self.mode, (self.width, self.height), self.rows().tobytes())

    def turned(self, quarter_turns: int) -> Self:
        """The bitmap after so many quarter turns clockwise."""
        if not quarter_turns:
            return self
        pixels = np.ascontiguousarray(np.rot90(self.pixels(), -quarter_turns))
        dpi = (self.dpi[1], self.dpi[0]) if self.dpi and quarter_turns % 2 else self.dpi
        return type(self)(pixels, self.mode, pixels.shape[1], len(pixels), dpi)

    def png(self, note: str = "") -> bytes:
        """The bitmap as a PNG file, with `note` among its metadata."""
        chunks = []
        if self.dpi:
            dots_a_metre = (round(1000 * dots / MM_AN_INCH) for dots in self.dpi)
            chunks.append(b"pHYs" + struct.pack(">2IB", *dots_a_metre, 1))
        if note:
            chunks.append(b"tEXtSoftware\0" + note.encode())
        bits = 1 if self.mode == "1" else 8
        colour = _RGB if self.mode == "RGB" else _GRAY
        return _png_file(self.width, self.height, bits, colour, self.deflated(), chunks)


def png_of(pixels: NDArray[Any]) -> bytes:
    """A PNG file of 16-bit gray or 8-bit RGB pixels, made several times as fast as OpenCV makes it."""
    height, width = pixels.shape[:2]
    rows = pixels.astype(pixels.dtype.newbyteorder(">"), copy=False).reshape(height, -1).view(np.uint8)
    colour = _GRAY if pixels.ndim == 2 else _RGB
    return _png_file(width, height, 8 * pixels.itemsize, colour, deflate(rows, filtered=True))


def _png_file(width: int, height: int, bits: int, colour: int, deflated: bytes, more: Iterable[bytes] = ()) -> bytes:
    """A PNG file around deflated rows. Each of `more` is a further chunk: its name, and then its data."""
    chunks = [b"IHDR" + struct.pack(">2I5B", width, height, bits, colour, 0, 0, 0), *more, b"IDAT" + deflated, b"IEND"]
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def deflate(rows: NDArray[Any], filtered: bool = False) -> bytes:
    """The content of an IDAT chunk. Gray and colour get much smaller if they are `filtered`."""
    lines = np.zeros((len(rows), 1 + rows.shape[1]), np.uint8)
    if filtered:
        lines[:, 0] = _UP_FILTER
        lines[0, 1:] = rows[0]
        np.subtract(rows[1:], rows[:-1], out=lines[1:, 1:])
    else:
        lines[:, 1:] = rows
    return zlib.compress(lines.data, 1)


def inflate(data: bytes, height: int, row_bytes: int, filtered: bool = False) -> NDArray[Any]:
    """The rows that `deflate` was given. Whatever the data holds, no more than their size is unpacked."""
    size = height * (1 + row_bytes)
    inflater = zlib.decompressobj()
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
