"""Both views unrolled by a measured surface, and what shows in them: more points of print, and a book's spine.

The spine says where a page ends, and gives the only depth in its blank inner margin.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
from scipy import ndimage

from stereo import focus
from stream.image.pixels import Floats, Gray
from stream.page.geometry.depth.surface import Cloud, Surface
from stream.page.geometry.points import Flags, Numbers, Points, lengths, normal_of, offsets_from, sampled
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
        """The mapping for the box around points of the flat page, widened by `margin` times its longer side."""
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
        """Where points of the rectified left view are in the unrolled picture."""
        return self.from_flat(self.surface.to_flat(points))

    def to_view(self, pixels: Points, side: int) -> Points:
        return self.surface.to_view(self.to_flat(pixels), side)

    def picture(self, view: Gray, side: int) -> tuple[Gray, Gray]:
        """The unrolled view, and a mask that is 255 where the view doesn't reach."""

        def step(x: Floats, y: Floats) -> tuple[Floats, Floats]:
            points = self.to_view(np.stack([x, y], axis=-1), side)
            return points[..., 0], points[..., 1]

        picture, outside = Warp.of(view).then(step, self.size).resample(view)
        assert outside is not None
        return picture, outside

    def mask(self, flat: Points) -> Gray:
        """A mask of the unrolled picture that is 255 inside a polygon of the flat page."""
        vertices = np.rint(self.from_flat(flat)).astype(np.int32)
        return cv2.fillPoly(np.zeros(self.size[::-1], np.uint8), [vertices], (255,))


@dataclass(frozen=True, eq=False)
class Overlay:
    """Both views, unrolled alike. They differ only as far as the surface is wrong, however steep the page is."""

    mapping: Parameterization
    pictures: Sequence[Gray]
    mask: Gray
    """A mask that is 255 on the part of the page that both views reach."""
    missed: Sequence[float]
    """The share of the page that each view doesn't reach."""

    @classmethod
    def of(cls, views: Sequence[Gray], surface: Surface, polygon: Points) -> Self:
        """Unroll both views within a polygon of the flat page."""
        mapping = Parameterization.around(surface, polygon, 0)
        pictures, outsides = zip(*(mapping.picture(view, side) for side, view in enumerate(views)), strict=True)
        page = mapping.mask(polygon)
        missed = [cv2.countNonZero(page & outside) / max(1, cv2.countNonZero(page)) for outside in outsides]
        return cls(mapping, [contrast(picture) for picture in pictures], page & ~(outsides[0] | outsides[1]), missed)

    def tracked(self, with_lines: bool = False) -> Cloud:
        """The cloud of the print's corners, and with `with_lines` of points on its lines too."""
        rig = self.mapping.surface.rig
        first, second = self.pictures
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


_DOUBT = 0.04  # how far from its expected place the spine may be, as a share of the print's size
_SLANT = 0.025  # how far its ends may lean, in the same measure
_OVERLAP = 0.015  # how far print may reach across it, in the same measure
_STATIONS = 48
_FINE_STATIONS = 400
_STEP = 0.5  # pixels
_SIGMA = 1.5  # pixels
_FLANK = 6  # pixels
_FAINTEST = 0.007  # in the logarithm of brightness
_LARGEST_DEVIATION = 0.3  # in depth, against the width of the margin
_ANCHORS = 30


@dataclass(frozen=True)
class Gutter:
    """The dark line at the bottom of the valley between two pages."""

    ends: Points
    inwards: Points
    """The direction into the page."""

    @classmethod
    def find(cls, picture: Gray, expected: Points, own: Points, facing: Points) -> Self | None:
        """The darkest line near the expected one, between this page's print and the facing page's."""
        along = (expected[1] - expected[0]) / lengths(expected[1] - expected[0])
        aside = normal_of(expected)
        reach = (own - expected[0]) @ along
        ends = expected[0] + np.outer([reach.min(), reach.max()], along)
        size = np.ptp(own, axis=0).max()
        offsets = np.arange(-3 * _DOUBT * size, 3 * _DOUBT * size, _STEP)
        lines = [ends + np.outer([-slant, slant], aside) for slant in np.linspace(-1, 1, 21) * _SLANT * size]
        prior = np.exp(-0.5 * (offsets / (_DOUBT * size)) ** 2)
        plainness = prior * [
            _darkness(_levels(picture, line, aside, offsets, _STATIONS))
            * _is_clear_of(own, line, offsets, _OVERLAP * size)
            * _is_clear_of(facing, line, offsets, _OVERLAP * size)
            for line in lines
        ]
        line, offset = np.unravel_index(plainness.argmax(), plainness.shape)
        inwards = aside * np.sign(np.median(offsets_from(expected, own)))
        return cls(lines[line] + offsets[offset] * aside, inwards) if plainness.max() > _FAINTEST else None

    def flank(self, picture: Gray) -> Points:
        """The line on which the page is halfway out of the dark.

        The darkest line itself would seem too near: each camera sees it shifted towards the page that faces it.
        """
        offsets = np.arange(-2 * _SIGMA, _FLANK, 0.05)
        profile = _levels(picture, self.ends, self.inwards, offsets, _FINE_STATIONS).mean(axis=0)
        darkest = int(profile[offsets < _SIGMA].argmin())
        rising = np.maximum.accumulate(profile[darkest:])
        return np.asarray(self.ends + np.interp(rising[[0, -1]].mean(), rising, offsets[darkest:]) * self.inwards)


def anchors(
    views: Sequence[Gray], mapping: Parameterization, expected: Points, own: Points, facing: Points
) -> Cloud | None:
    """A cloud of points at the spine, or None unless both views show it near where the page's surface leads."""
    flanks = []
    for side, view in enumerate(views):
        picture, _ = mapping.picture(view, side)
        gutter = Gutter.find(picture, expected, own, facing)
        if not gutter:
            return None
        flanks.append(gutter.flank(picture))
    rig = mapping.surface.rig
    middle = flanks[0].mean(axis=0)
    way = int(rig.is_vertical)  # the axis along which the two views differ
    left = mapping.to_view(middle, 0)
    predicted = mapping.to_view(middle, 1)
    right = mapping.to_view(flanks[1], 1)
    step = right[1] - right[0]
    if abs(step[1 - way]) < abs(step[way]):  # a line along the baseline has no disparity
        return None
    seen = right[0, way] + (predicted - right[0])[1 - way] * step[way] / step[1 - way]
    disparities = left[way] - np.array([seen, predicted[way]])
    depths = 1 / Cloud(rig, np.array([left, left]), disparities).nearness
    margin = mapping.step * np.abs(offsets_from(flanks[0], own)).min()
    if abs(depths[0] - depths[1]) > _LARGEST_DEVIATION * margin:
        return None
    return Cloud(rig, np.tile(left, (_ANCHORS, 1)), np.full(_ANCHORS, disparities[0]))


def _levels(picture: Gray, line: Points, aside: Points, offsets: Numbers, stations: int) -> Numbers:
    """The picture's gray levels beside a line: a row for each station along it, and a column for each offset."""
    return sampled(picture, np.linspace(line[0], line[1], stations)[:, None] + offsets[:, None] * aside).astype(float)


def _is_clear_of(points: Points, line: Points, offsets: Numbers, overlap: float) -> Flags:
    """Whether the line, moved by each of the offsets, leaves nearly all the points on one side."""
    if not len(points):
        return np.ones(len(offsets), bool)
    way = np.sign(np.median(offsets_from(line, points)))
    return np.asarray(way * offsets < np.percentile(way * offsets_from(line, points), 1) + overlap)


def _darkness(levels: Numbers) -> Numbers:
    """How much darker than its two sides each offset is at most stations, as a thin line or as a wide one."""
    brightness = np.log(levels + 12)
    ridges = [
        sigma**2 * np.gradient(np.gradient(ndimage.gaussian_filter1d(brightness, sigma), axis=1), axis=1)
        for sigma in np.array([_SIGMA, 3 * _SIGMA]) / _STEP
    ]
    return np.asarray(np.median(ridges, axis=1).max(axis=0))


def page_end(picture: Gray, expected: Points, own: Points, facing: Points) -> Points:
    """The line that cuts the page from the facing one. Where no gutter shows, it leaves a strip of the facing page."""
    if gutter := Gutter.find(picture, expected, own, facing):
        return gutter.ends
    inwards = normal_of(expected) * np.sign(np.median(offsets_from(expected, own)))
    return np.asarray(expected - _DOUBT / 2 * np.ptp(own, axis=0).max() * inwards)
