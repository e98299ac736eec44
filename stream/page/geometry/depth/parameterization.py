"""A rectangle of the flat page, and how each view looks when it is unrolled onto that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from stereo import focus
from stream.image.pixels import Floats, Gray
from stream.page.geometry.depth.cloud import Cloud
from stream.page.geometry.depth.surface import Surface
from stream.page.geometry.points import Points
from stream.page.geometry.tracking import BLANK, WINDOW, contrast, corner_tracks, line_tracks
from stream.page.geometry.warp import Warp

_MOST_PIXELS = 2_500_000
_MOST_TRACKS = 1500
_WHOLE_ENOUGH = 0.01  # of a page's area


@dataclass(frozen=True, eq=False)
class Parameterization:
    """A mapping between the views and an unrolled picture, whose pixels are squares of the flat page."""

    surface: Surface
    origin: Points
    step: float
    """The side of a pixel, in the calibration's unit."""
    size: tuple[int, int]

    @classmethod
    def around(cls, surface: Surface, flat: Points, margin: float) -> Self:
        """The box around those flat places, widened by `margin` times its longer side."""
        room = margin * np.ptp(flat, axis=0).max()
        extent = np.ptp(flat, axis=0) + 2 * room
        step = max(finest_step(surface, flat, 0), math.sqrt(extent.prod() / _MOST_PIXELS))
        width, height = np.ceil(extent / step).clip(WINDOW).astype(int).tolist()
        return cls(surface, flat.min(axis=0) - room, step, (width, height))

    def to_flat(self, pixels: Points) -> Points:
        return np.asarray(self.origin + pixels * self.step)

    def from_flat(self, flat: Points) -> Points:
        return np.asarray((flat - self.origin) / self.step)

    def from_left(self, points: Points) -> Points:
        """From the rectified left view."""
        return self.from_flat(self.surface.to_flat(points))

    def to_view(self, pixels: Points, side: int) -> Points:
        return self.surface.to_view(self.to_flat(pixels), side)

    def picture(self, view: Gray, side: int) -> tuple[Gray, Gray]:
        """That view unrolled, and a mask that is 255 where the view doesn't reach."""

        def step(x: Floats, y: Floats) -> tuple[Floats, Floats]:
            points = self.to_view(np.stack([x, y], axis=-1), side)
            return points[..., 0], points[..., 1]

        picture, outside = Warp.of(view).then(step, self.size).resample(view)
        assert outside is not None
        return picture, outside

    def mask(self, flat: Points) -> Gray:
        """255 inside a polygon of the flat page."""
        vertices = np.rint(self.from_flat(flat)).astype(np.int32)
        return cv2.fillPoly(np.zeros(self.size[::-1], np.uint8), [vertices], (255,))


@dataclass(frozen=True, eq=False)
class Overlay:
    """Both views, unrolled alike. They differ only as far as the surface is wrong, however steep the page is."""

    mapping: Parameterization
    pictures: Sequence[Gray]
    mask: Gray
    """255 on the page, where both views reach."""
    missed: Sequence[float]
    """For each view, the share of the page that it doesn't reach."""

    @classmethod
    def of(cls, views: Sequence[Gray], surface: Surface, polygon: Points) -> Self:
        """Within a polygon of the flat page."""
        mapping = Parameterization.around(surface, polygon, 0)
        pictures, outsides = zip(*(mapping.picture(view, side) for side, view in enumerate(views)), strict=True)
        page = mapping.mask(polygon)
        missed = [cv2.countNonZero(page & outside) / max(1, cv2.countNonZero(page)) for outside in outsides]
        return cls(mapping, [contrast(picture) for picture in pictures], page & ~(outsides[0] | outsides[1]), missed)

    def tracked(self, with_lines: bool = False) -> Cloud:
        """The print's corners in space."""
        rig, (first, second) = self.mapping.surface.rig, self.pictures
        tracks = corner_tracks(first, second, self.mask, _MOST_TRACKS)
        if with_lines and len(tracks[0]) > 1:
            more = line_tracks(first, second, self.mask, tracks, int(rig.is_vertical))
            tracks = np.vstack([tracks[0], more[0]]), np.vstack([tracks[1], more[1]])
        left, right = self.mapping.to_view(tracks[0], 0), self.mapping.to_view(tracks[1], 1)
        return Cloud(rig, left, (left - right)[:, int(rig.is_vertical)])

    def better_side(self) -> int:
        """The view that shows more of the page; or else the sharper one, with the squeezing of a slant counted in."""
        if abs(self.missed[0] - self.missed[1]) > _WHOLE_ENOUGH:
            return int(np.argmin(self.missed))
        left, right = (np.where(self.mask > 0, picture, np.uint8(BLANK)) for picture in self.pictures)
        sigmas = np.array([focus.measure(left, right, 0).sigma, focus.measure(left.T, right.T, 0).sigma])
        return int(sigmas @ np.abs(sigmas) < 0)


def finest_step(surface: Surface, flat: Points, side: int) -> float:
    """The length on the page that a pixel of that view covers, where it sees those places best."""
    nudge = 1e-3 * np.ptp(flat, axis=0).max()
    seen = surface.to_view(flat[:, None] + nudge * np.array([(0, 0), (1, 0), (0, 1)]), side)
    return float(nudge / np.percentile(np.linalg.norm(seen[:, 1:] - seen[:, :1], 2, axis=(1, 2)), 90))
