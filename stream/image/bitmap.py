"""A black-and-white page as the bytes of a file."""

import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from stream.image.deflating import deflate
from stream.image.pixels import Binary, Dpi
from stream.sinks.formats import tiff

PAGE_SUFFIXES = {"png": ".png", "tiff": ".tiff", "pbm": ".pbm"}

_INCHES_A_METRE = 1 / 0.0254


@dataclass(frozen=True)
class Bitmap:
    """One binarized view, packed."""

    rows: NDArray[Any]
    """Eight pixels a byte, the first in the highest bit; paper is 1."""
    width: int
    dpi: Dpi | None = None

    @classmethod
    def of(cls, binary: Binary, dpi: Dpi | None = None) -> Self:
        return cls(np.packbits(binary, axis=1), binary.shape[1], dpi)

    @property
    def height(self) -> int:
        return len(self.rows)

    def encoded(self, kind: str, note: str = "") -> bytes:
        """As one of `PAGE_SUFFIXES`, with `note` among the file's metadata."""
        return tiff_pages([self], note) if kind == "tiff" else self.pbm(note) if kind == "pbm" else self.png(note)

    def png(self, note: str = "") -> bytes:
        return png_file(deflate(self.rows), self.width, self.height, self.dpi, note)

    def pbm(self, note: str = "") -> bytes:
        """The format has no place for DPI."""
        comment = f"# {note}\n" if note else ""
        return f"P4\n{comment}{self.width} {self.height}\n".encode() + (~self.rows).tobytes()

    def pixels(self) -> Binary:
        """With ink 0 and paper 255."""
        return np.unpackbits(self.rows, axis=1, count=self.width) * np.uint8(255)

    def image(self) -> Image.Image:
        return Image.frombytes("1", (self.width, self.height), self.rows.tobytes())


def png_file(deflated: bytes, width: int, height: int, dpi: Dpi | None = None, note: str = "") -> bytes:
    """Written here, because a worker has already compressed the rows as PNG wants them."""
    chunks = [b"IHDR" + struct.pack(">2I5B", width, height, 1, 0, 0, 0, 0)]
    if dpi:
        chunks.append(b"pHYs" + struct.pack(">2IB", *(round(each * _INCHES_A_METRE) for each in dpi), 1))
    chunks += [b"tEXtSoftware\0" + note.encode()] if note else []
    chunks += [b"IDAT" + deflated, b"IEND"]
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def tiff_pages(pages: Iterable[Bitmap], note: str = "") -> bytes:
    """One TIFF in CCITT Group 4, with ink as 1 as fax software expects."""
    return tiff.group_4(((~page.rows, page.width, page.dpi) for page in pages), note)
