"""A black-and-white page as the bytes of a file."""

import struct
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from stream.pixels import Binary

_INCHES_A_METRE = 1 / 0.0254


@dataclass(frozen=True)
class Bitmap:
    rows: NDArray[Any]
    """Eight pixels a byte, the first in the highest bit; paper is 1."""
    width: int
    dpi: tuple[float, float] | None = None

    @classmethod
    def of(cls, binary: Binary, dpi: tuple[float, float] | None = None) -> Self:
        return cls(np.packbits(binary, axis=1), binary.shape[1], dpi)

    @property
    def height(self) -> int:
        return len(self.rows)

    def png(self) -> bytes:
        """Written here because the bits are already packed as PNG wants them, and ISA-L deflates fastest."""
        unfiltered = np.zeros((self.height, 1 + self.rows.shape[1]), np.uint8)
        unfiltered[:, 1:] = self.rows
        chunks = [b"IHDR" + struct.pack(">2I5B", self.width, self.height, 1, 0, 0, 0, 0)]
        if self.dpi:
            chunks.append(
                b"pHYs" + struct.pack(">2IB", *(round(dpi * _INCHES_A_METRE) for dpi in self.dpi), 1)
            )
        chunks += [b"IDAT" + isal_zlib.compress(unfiltered.tobytes(), 1), b"IEND"]
        framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", isal_zlib.crc32(c)) for c in chunks)
        return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
