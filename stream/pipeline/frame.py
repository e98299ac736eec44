"""A frame as a source delivers it."""

import time
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from stream.image.pixels import Dpi

USUAL_FPS = 30  # where a source states no rate


@dataclass(frozen=True)
class Jpeg:
    """A photo that travels as it is, to be decoded by a worker."""

    data: bytes
    shape: tuple[int, int]


@dataclass(frozen=True)
class Frame:
    """What a source saw at one moment: one view or a left and a right one, or the reason why there is none."""

    views: tuple[NDArray[Any] | Jpeg, ...]
    source: str
    error: str | None = None
    dpi: Dpi | None = None
    skew: float | None = None
    """Seconds from the left view to the right one."""
    missed: int = 0
    """Frames that the source had to drop just before this one."""
    fingerprint: str = ""
    """Of its content, where it comes from a file."""
    replaces_last: bool = False
    """It is a clearer view of the page that was sent last."""
    more_shots: tuple[tuple[NDArray[Any] | Jpeg, ...], ...] = ()
    """The views of other frames of the same page, to be fused with these."""
    is_borrowed: bool = False
    """Its sender will use the views' memory again. Any other frame's pixels stay as they are."""
    taken_at: float = field(default_factory=time.perf_counter)
