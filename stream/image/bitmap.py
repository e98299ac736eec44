"""One view of a finished page: two-level, gray or colour, with its DPI."""

import math
import struct
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from stream.image.pixels import MM_AN_INCH, Binary, Dpi, Pixels
from stream.image.png import GRAY, RGB, deflate, inflate, png_file

Mode: TypeAlias = Literal["1", "L", "RGB"]  # as in Pillow

BITS_A_PIXEL = {"1": 1, "L": 8, "RGB": 24}
_PNG_DEPTH_AND_COLOUR = {"1": (1, GRAY), "L": (8, GRAY), "RGB": (8, RGB)}


@dataclass(frozen=True, eq=False)
class Bitmap:
    """It stays deflated if it came so from a worker, since a PNG can take it as it is."""

    content: Pixels | bytes
    """Its pixels, or its rows deflated."""
    mode: Mode
    width: int
    height: int
    dpi: Dpi | None = None

    @classmethod
    def of(cls, binary: Binary, dpi: Dpi | None = None) -> Self:
        """From ink 0 and paper 255."""
        return cls(binary, "1", binary.shape[1], len(binary), dpi)

    @classmethod
    def toned(cls, pixels: Pixels, dpi: Dpi | None = None) -> Self:
        """From gray or BGR."""
        return cls(pixels, "L" if pixels.ndim == 2 else "RGB", pixels.shape[1], len(pixels), dpi)

    def pixels(self) -> Pixels:
        """Ink 0 and paper 255, gray, or BGR. Raises `BadFile` if it came damaged."""
        if not isinstance(self.content, bytes):
            return self.content
        if self.mode == "1":
            return np.unpackbits(self.rows(), axis=1, count=self.width) * np.uint8(255)
        rows = self.rows()
        return rows if self.mode == "L" else cv2.cvtColor(rows.reshape(self.height, -1, 3), cv2.COLOR_RGB2BGR)

    def rows(self) -> NDArray[Any]:
        """As files hold them: RGB, gray, or eight pixels a byte with the first in the highest bit and paper as 1."""
        if isinstance(self.content, bytes):
            row_bytes = math.ceil(self.width * BITS_A_PIXEL[self.mode] / 8)
            return inflate(self.content, self.height, row_bytes, filtered=self.mode != "1")
        if self.mode == "1":
            return np.packbits(self.content, axis=1)
        return (
            self.content if self.mode == "L" else cv2.cvtColor(self.content, cv2.COLOR_BGR2RGB).reshape(self.height, -1)
        )

    def deflated(self) -> bytes:
        return self.content if isinstance(self.content, bytes) else deflate(self.rows(), filtered=self.mode != "1")

    def image(self) -> Image.Image:
        return Image.frombytes(self.mode, (self.width, self.height), self.rows().tobytes())

    def turned(self, quarter_turns: int) -> Self:
        """Clockwise."""
        if not quarter_turns:
            return self
        pixels = np.ascontiguousarray(np.rot90(self.pixels(), -quarter_turns))
        dpi = (self.dpi[1], self.dpi[0]) if self.dpi and quarter_turns % 2 else self.dpi
        return type(self)(pixels, self.mode, pixels.shape[1], len(pixels), dpi)

    def png(self, note: str = "") -> bytes:
        """With `note` among the file's metadata."""
        chunks = []
        if self.dpi:
            chunks.append(b"pHYs" + struct.pack(">2IB", *(round(1000 * each / MM_AN_INCH) for each in self.dpi), 1))
        if note:
            chunks.append(b"tEXtSoftware\0" + note.encode())
        return png_file(self.width, self.height, *_PNG_DEPTH_AND_COLOUR[self.mode], self.deflated(), chunks)
