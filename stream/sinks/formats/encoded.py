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
    """The layer's place, in the page's pixels: left, top, width and height."""
    colour: tuple[int, ...] = ()
    """A stencil's red, green and blue."""


@dataclass(frozen=True)
class EncodedPage:
    """A compressed page. A growing document keeps these, to compress each once however often it is written."""

    data: bytes
    mode: Mode
    width: int
    height: int
    dpi: Dpi | None
    letter_height: float = 0
    """The usual letter's height in pixels, for a format that must guess the paper's size."""
    text_layer: bytes = b""
    layers: tuple[Layer, ...] = ()
    """The layers that stand in for `data`, from the bottom up."""
    text: str = ""
    original: tuple[str, int, int] | None = None
    """A page that is taken over as it is instead: its PDF, its number, and quarter turns clockwise."""

    @property
    def size(self) -> int:
        """How many bytes the page's pictures take."""
        return len(self.data) + sum(len(layer.data) for layer in self.layers)

    @classmethod
    def of(cls, bitmap: Bitmap, data: bytes) -> Self:
        return cls(data, bitmap.mode, bitmap.width, bitmap.height, bitmap.dpi)
