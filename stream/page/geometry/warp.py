"""One map from a page back to the picture, so that pixels are resampled once however many steps shape the page."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Self, TypeAlias

import cv2
import numpy as np

from stereo.rectify import Rectification
from stereo.rig import Size
from stream.image.pixels import Floats, Gray, Pixels, check_size
from stream.page import kernels

if TYPE_CHECKING:
    from stream.page.kernels.remap import MapRuns

Step: TypeAlias = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""A function from arrays of x and y after a step to where they lay before it. Pixel centres are whole numbers."""

_GRID = 8  # steps are smooth, so they are worked out every so many pixels and interpolated
_TILE = 512  # keeps the maps in the cache, and each piece within the sizes that cv2.remap takes
_ALIASING = 1.5  # picture pixels to one of the page's, beyond which the picture is smoothed first


@dataclass(frozen=True)
class _Resize:
    before: Size
    after: Size

    def __call__(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        across, down = (before / after for before, after in zip(self.before, self.after, strict=True))
        return (x + 0.5) * across - 0.5, (y + 0.5) * down - 0.5


@dataclass(frozen=True, eq=False)
class Warp:
    """A chain of steps from a picture to a result of `size`."""

    size: Size
    steps: tuple[Step, ...] = ()

    @classmethod
    def of(cls, picture: Gray) -> Self:
        """The warp that leaves this picture as it is."""
        return cls((picture.shape[1], picture.shape[0]))

    def then(self, step: Step, size: Size) -> Self:
        """The warp with one more step, after which the result has that size."""
        check_size(*size, "The page")
        return replace(self, size=size, steps=(*self.steps, step))

    def resized(self, size: Size) -> Self:
        """The warp with its result stretched to that size."""
        return self if size == self.size else self.then(_Resize(self.size, size), size)

    def scaled(self, factor: float) -> Self:
        """The warp with its result enlarged by that factor."""
        width, height = (max(1, round(side * factor)) for side in self.size)
        return self.resized((width, height))

    def to_picture(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Where points of the result lie in the picture."""
        for step in reversed(self.steps):
            x, y = step(x, y)
        return x, y

    @property
    def is_sideways(self) -> bool:
        """Whether the result's rows run up or down the picture."""
        width, height = self.size
        middle_row = np.array([[width / 4, 3 * width / 4]], np.float32), np.full((1, 2), height / 2, np.float32)
        x, y = self.to_picture(*middle_row)
        return bool(np.ptp(y) > np.ptp(x))

    def resample(self, picture: Pixels, compiled: bool = False) -> tuple[Pixels, Gray | None]:
        """The warped picture, and a mask that is 255 where it lies outside the picture, or None if it can't.

        `compiled` allows a kernel, which is faster once numba is loaded.
        """
        match self.steps:
            case ():
                return picture, None
            case (_Resize(),):
                enlarges = math.prod(self.size) > math.prod(picture.shape[:2])
                interpolation = cv2.INTER_CUBIC if enlarges else cv2.INTER_AREA
                return cv2.resize(picture, self.size, interpolation=interpolation), None
            case (Rectification() as rectification,):  # its maps are kept from frame to frame
                if compiled and picture.ndim == 2 and min(picture.shape) > 1:
                    return kernels.remap.resample(picture, _runs_of(rectification)), rectification.outside
                return rectification.resample(picture), rectification.outside
        result = np.zeros(self.size[::-1] + picture.shape[2:], np.uint8)
        outside = np.zeros(self.size[::-1], np.uint8)
        for rows, columns in self._tiles():
            tile = _Tile(self._grid(rows, columns), *outside[rows, columns].shape)
            result[rows, columns] = tile.remapped(picture, compiled)
            outside[rows, columns] = tile.outside(picture)
        return result, outside

    def _tiles(self) -> Iterator[tuple[slice, slice]]:
        width, height = self.size
        for top in range(0, height, _TILE):
            for left in range(0, width, _TILE):
                yield slice(top, min(top + _TILE, height)), slice(left, min(left + _TILE, width))

    def _grid(self, rows: slice, columns: slice) -> Floats:
        """Where the middles of a tile's cells lie in the picture, with one more all round to interpolate towards."""
        across, down = (
            np.arange(span.start - _GRID, span.stop + _GRID, _GRID, dtype=np.float32) + (_GRID - 1) / 2
            for span in (columns, rows)
        )
        return np.array(self.to_picture(*np.meshgrid(across, down)), np.float32)


@dataclass(frozen=True, eq=False)
class _Tile:
    """A rectangle of the result."""

    grid: Floats
    """The picture's x and y for each of its cells."""
    height: int
    width: int

    def remapped(self, picture: Gray, compiled: bool) -> Gray:
        """The tile's pixels.

        Beyond the picture its edge is repeated: black would look like ink, and white would make ink of the edge.
        """
        sigma = self._stride / 3 if self._stride > _ALIASING else 0
        x, y = self.grid
        margin = 3 + math.ceil(3 * sigma)
        rows, columns = _span(y, margin, picture.shape[0]), _span(x, margin, picture.shape[1])
        part = cv2.GaussianBlur(picture[rows, columns], (0, 0), sigma) if sigma else picture[rows, columns]
        x, y = self._for_each_pixel(x - columns.start), self._for_each_pixel(y - rows.start)
        if compiled:
            return kernels.cubic.resample(part, x, y)
        return cv2.remap(part, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)

    def outside(self, picture: Gray) -> Gray:
        """A mask that is 255 where the tile lies beyond the picture."""
        inside: Gray = np.full((self.height, self.width), 255, np.uint8)
        for places, length in zip(self.grid, picture.shape[1::-1], strict=True):
            if places.min() < -0.5 or places.max() > length - 0.5:
                inside &= cv2.inRange(self._for_each_pixel(places), np.array(-0.5), np.array(length - 0.5))
        return ~inside

    def _for_each_pixel(self, places: Floats) -> Floats:
        return cv2.resize(places, None, fx=_GRID, fy=_GRID)[_GRID : _GRID + self.height, _GRID : _GRID + self.width]

    @property
    def _stride(self) -> float:
        """How far apart neighbouring pixels of the result lie in the picture, the lesser way."""
        row, column = (side // 2 for side in self.grid.shape[1:])
        here, above, beside = self.grid[:, row, column], self.grid[:, row - 1, column], self.grid[:, row, column - 1]
        return min(math.dist(here, above), math.dist(here, beside)) / _GRID


@lru_cache(maxsize=8)
def _runs_of(rectification: Rectification) -> "MapRuns":
    return kernels.remap.runs_of(*rectification.maps)


def _span(places: Floats, margin: int, length: int) -> slice:
    start = min(max(math.floor(places.min()) - margin, 0), length - 1)
    return slice(start, min(max(math.ceil(places.max()) + margin, start + 1), length))
