"""A book's spine on one of its unrolled pages: where the page ends, and the only depth in its blank inner margin."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from stream.image.pixels import Gray
from stream.page.geometry.depth.cloud import Cloud
from stream.page.geometry.depth.parameterization import Parameterization
from stream.page.geometry.points import Flags, Numbers, Points, beside, lengths, normal_of, sampled

_DOUBT, _SLANT, _OVERLAP = 0.04, 0.025, 0.015  # of the print's size
_STATIONS, _FINE_STATIONS = 48, 400
_STEP, _SIGMA, _FLANK = 0.5, 1.5, 6  # pixels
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
        aside, reach = normal_of(expected), (own - expected[0]) @ along
        ends, size = expected[0] + np.outer([reach.min(), reach.max()], along), np.ptp(own, axis=0).max()
        offsets = np.arange(-3 * _DOUBT * size, 3 * _DOUBT * size, _STEP)
        lines = [ends + np.outer([-slant, slant], aside) for slant in np.linspace(-1, 1, 21) * _SLANT * size]
        plainness = np.exp(-0.5 * (offsets / (_DOUBT * size)) ** 2) * [
            _darkness(_levels(picture, line, aside, offsets, _STATIONS))
            * _is_clear_of(own, line, offsets, _OVERLAP * size)
            * _is_clear_of(facing, line, offsets, _OVERLAP * size)
            for line in lines
        ]
        line, offset = np.unravel_index(plainness.argmax(), plainness.shape)
        inwards = aside * np.sign(np.median(beside(expected, own)))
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
    """Points at the spine in space, if both views show it near where the page's surface leads."""
    flanks = []
    for side, view in enumerate(views):
        picture, _ = mapping.picture(view, side)
        if not (gutter := Gutter.find(picture, expected, own, facing)):
            return None
        flanks.append(gutter.flank(picture))
    rig, middle = mapping.surface.rig, flanks[0].mean(axis=0)
    way = int(rig.is_vertical)  # the axis along which the two views differ
    left, predicted, right = mapping.to_view(middle, 0), mapping.to_view(middle, 1), mapping.to_view(flanks[1], 1)
    step = right[1] - right[0]
    if abs(step[1 - way]) < abs(step[way]):  # a line along the baseline has no disparity
        return None
    seen = right[0, way] + (predicted - right[0])[1 - way] * step[way] / step[1 - way]
    disparities = left[way] - np.array([seen, predicted[way]])
    depths = 1 / Cloud(rig, np.array([left, left]), disparities).nearness
    margin = mapping.step * np.abs(beside(flanks[0], own)).min()
    if abs(depths[0] - depths[1]) > _LARGEST_DEVIATION * margin:
        return None
    return Cloud(rig, np.tile(left, (_ANCHORS, 1)), np.full(_ANCHORS, disparities[0]))


def _levels(picture: Gray, line: Points, aside: Points, offsets: Numbers, stations: int) -> Numbers:
    """Stations along the line × offsets from it."""
    return sampled(picture, np.linspace(line[0], line[1], stations)[:, None] + offsets[:, None] * aside).astype(float)


def _is_clear_of(points: Points, line: Points, offsets: Numbers, overlap: float) -> Flags:
    """For each offset from the line, whether it leaves nearly all those points on one side."""
    if not len(points):
        return np.ones(len(offsets), bool)
    way = np.sign(np.median(beside(line, points)))
    return np.asarray(way * offsets < np.percentile(way * beside(line, points), 1) + overlap)


def _darkness(levels: Numbers) -> Numbers:
    """For each offset, how much darker than its two sides it is at most stations, as a thin line or a wide one."""
    brightness = np.log(levels + 12)
    ridges = [
        sigma**2 * np.gradient(np.gradient(ndimage.gaussian_filter1d(brightness, sigma), axis=1), axis=1)
        for sigma in np.array([_SIGMA, 3 * _SIGMA]) / _STEP
    ]
    return np.asarray(np.median(ridges, axis=1).max(axis=0))


def page_end(picture: Gray, expected: Points, own: Points, facing: Points) -> Points:
    """The line at which the page is cut from the facing one. Where no dark line shows, it keeps a strip of that."""
    if gutter := Gutter.find(picture, expected, own, facing):
        return gutter.ends
    inwards = normal_of(expected) * np.sign(np.median(beside(expected, own)))
    return np.asarray(expected - _DOUBT / 2 * np.ptp(own, axis=0).max() * inwards)
