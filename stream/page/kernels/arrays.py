"""Names for the arrays of bytes that kernels take and give, other than pictures."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Mask: TypeAlias = NDArray[Any]  # uint8; 0 is no, and anything else yes
Widths: TypeAlias = NDArray[Any]  # uint8; the width of the stroke that each pixel lies on, or 0
Depths: TypeAlias = NDArray[Any]  # uint8; how much darker than the paper, from 0 to 255 for black
