"""A page that is compressed for one format, and has yet to be put in a file."""

from dataclasses import dataclass
from typing import Self

from stream.image.bitmap import Bitmap, Mode
from stream.image.pixels import Dpi


@dataclass(frozen=True)
class EncodedPage:
    """A growing document keeps these, so that each page is compressed once however often the file is written."""

    data: bytes
    mode: Mode
    width: int
    height: int
    dpi: Dpi | None
    letter_height: float = 0
    """In pixels, for a format that must guess the paper's size."""
    text_layer: bytes = b""

    @classmethod
    def of(cls, bitmap: Bitmap, data: bytes) -> Self:
        return cls(data, bitmap.mode, bitmap.width, bitmap.height, bitmap.dpi)
