"""Which of a webcam's modes to ask for. Left alone, most open at 640×480, where no page can be read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from stereo.rig import Size
from stream.page.frame import USUAL_FPS
from stream.settings.groups import SourceSettings
from stream.sources.source import Purpose
from stream.text import listed

READABLE = "MJPG JPEG YUYV UYVY NV12 NV21 YU12 YV12 411P BGR3 RGB3 GREY Y10 Y12 Y16 BA81 GBRG".split()
"""The pixel formats that OpenCV can convert."""
USUAL_SIZES = (1920, 1080), (1280, 720), (640, 480)

_LARGE = (4656, 3496), (4032, 3024), (3840, 2160), (3264, 2448), (2592, 1944), (2560, 1440), (1920, 1440)
_BEYOND_ANY = 16384, 16384  # a driver answers with the nearest size that it has
_MOST_LISTED = 12
_ABOUT = 0.8  # of a frame rate


class Mode(NamedTuple):
    """A pixel format and a size, with the highest frame rate that the camera gives in them; 0 if it doesn't say."""

    fourcc: str
    size: Size
    fps: float

    def __str__(self) -> str:
        rate = f" at {self.fps:.3g} frames a second" if self.fps > 0 else ""
        return f"{self.size[0]}x{self.size[1]} {self.fourcc}".strip() + rate

    @property
    def pixels(self) -> int:
        return self.size[0] * self.size[1]


def summary_of(modes: Sequence[Mode]) -> list[str]:
    """A line for each size, with its fastest formats. A camera may list hundreds of modes."""
    readable = [mode for mode in modes if mode.fourcc in READABLE] or modes
    lines = []
    sizes = sorted({mode.size for mode in readable}, key=lambda size: -size[0] * size[1])
    for size in sizes[:_MOST_LISTED]:
        fps = max(mode.fps for mode in readable if mode.size == size)
        formats = [mode.fourcc for mode in readable if (mode.size, mode.fps) == (size, fps)]
        lines.append(str(Mode(listed(formats, 3), size, fps)))
    if len(sizes) > _MOST_LISTED:
        lines.append(f"and {len(sizes) - _MOST_LISTED} smaller sizes")
    return lines


@dataclass(frozen=True)
class Wish:
    """What a run needs of its camera."""

    sizes: tuple[Size, ...] = ()
    """The sizes that will do, if the user or the calibration names any."""
    largest: bool = False
    fps: float = USUAL_FPS
    views: Size = (1, 1)
    """How many views each picture holds, across and down."""

    @classmethod
    def of(cls, settings: SourceSettings, purpose: Purpose) -> Self:
        across, down = 1 + settings.side_by_side, 1 + settings.top_bottom
        sizes: list[Size] = []
        if "x" in settings.size:
            width, height = map(int, settings.size.split("x"))
            sizes = [(width, height)]
        elif not settings.size:
            sizes = [(across * width, down * height) for width, height in purpose.view_sizes]
        largest = settings.size == "largest" or purpose.is_for_pages
        return cls(tuple(sizes), largest, settings.fps or USUAL_FPS, (across, down))

    def best(self, modes: Sequence[Mode], fourcc: str) -> Mode | None:
        """The best of the modes that the camera lists; None if it has none of the wanted sizes."""
        modes = [mode for mode in modes if mode.size in self.sizes or not self.sizes]
        modes = [mode for mode in modes if mode.fourcc == fourcc] or modes
        if not self.largest:
            modes = [mode for mode in modes if self._is_small(mode)] or sorted(modes, key=lambda mode: mode.pixels)[:1]
            fastest = max((mode.fps for mode in modes), default=0)
            modes = [mode for mode in modes if self._is_fast(mode) or mode.fps == fastest]
        return max(modes, key=lambda mode: (mode.pixels, mode.fps), default=None)

    def guesses(self, finds_nearest: bool) -> list[Size]:
        """The sizes to try in turn on a camera that lists none."""
        if self.sizes:
            return sorted(self.sizes, key=lambda size: -size[0] * size[1])
        usual = [(self.views[0] * x, self.views[1] * y) for x, y in USUAL_SIZES]
        if not self.largest:
            return usual
        return [_BEYOND_ANY] if finds_nearest else [*_LARGE, *usual]

    def is_met_by(self, mode: Mode) -> bool:
        is_wanted = mode.size in self.sizes or not self.sizes
        return is_wanted and (self.largest or (self._is_small(mode) and self._is_fast(mode)))

    def _is_small(self, mode: Mode) -> bool:
        return mode.pixels <= math.prod(USUAL_SIZES[0]) * math.prod(self.views)

    def _is_fast(self, mode: Mode) -> bool:
        return mode.fps <= 0 or mode.fps >= _ABOUT * self.fps
