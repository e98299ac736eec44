"""A page that is compressed for one format, and has yet to be put in a file."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from stream.image.bitmap import Bitmap, Mode
from stream.image.pixels import Dpi


class Layer(NamedTuple):
    """A part of a page: a stencil in Group 4 if its mode is 1, and else a deflated JPEG."""

    data: bytes
    mode: Mode
    size: tuple[int, int]
    box: tuple[int, ...]
    """Where it lies, in the page's pixels: left, top, width and height."""
    colour: tuple[int, ...] = ()
    """A stencil's red, green and blue."""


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
    layers: tuple[Layer, ...] = ()
    """In place of `data`, from the bottom up."""
    text: str = ""
    original: tuple[str, int, int] | None = None
    """In place of all that: a PDF, the number of its page that is taken as it is, and quarter turns clockwise."""

    @property
    def size(self) -> int:
        """In bytes."""
        return len(self.data) + sum(len(layer.data) for layer in self.layers)

    @classmethod
    def of(cls, bitmap: Bitmap, data: bytes) -> Self:
        return cls(data, bitmap.mode, bitmap.width, bitmap.height, bitmap.dpi)
