"""The light on a page, and the page without it.

The light is what the paper shows, once its writing is painted over. A shadow's edge is soft and a picture's is sharp,
so the paper is what can be reached without crossing a sharp edge. Under the rest, its light is carried on.
"""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray, Pixels, size_within
from stream.page.geometry.points import Flags, shrunk

_FINE_SIDE = 960
_MAP_SIDE = 320
_STROKE = 11  # of the fine copy's pixels: what is narrower is writing
_EDGE = 0.09  # in the logarithm of brightness, across three of the map's pixels
_COLOUR_EDGE = 0.045  # in the same measure
_FAINTEST_EDGE = 0.025  # on a clean scan, a paler tint shows too
_EDGE_IN_GRAINS = 8
_SHARP = 0.62  # a sharp step has this share of the range across a slope
_SLOPE = 7  # pixels of the map
_AMONG = (11, 11)
_LEAST_SHARP = 0.12
_LARGEST_ISLAND = 0.2  # of the page
_GAP = 7  # pixels of the map, in an edge or between two
_AS_BRIGHT = 0.06  # in the logarithm, against the light around
_SAME_COLOUR = 0.05  # in the logarithm, against the light around
_SHADOW_COLOUR = 0.2
_LEAST_SHADOW = 0.02  # of the page
_RECTANGULAR = 0.9  # of a region's bounding box
_WHITE = 262  # a little beyond 255, so that the paper's grain doesn't show
_WEAK_CHANNEL = 0.35  # of the strongest; under coloured light, such a one holds little but noise
_COLOURED = 0.55  # with a channel under this share of the strongest, colours can hardly be told
_LIGHT_TEXT_PERCENTILE = 99.5


@dataclass(frozen=True)
class Light:
    """The light on a page, as a small map of row × column × channel."""

    levels: Floats

    @classmethod
    def on(cls, picture: Pixels, blank: Gray | None) -> Self:
        """Measure the light on a page. `blank` is set where the picture shows nothing of the page."""
        levels = _without_writing(picture)
        is_page = np.ones(levels.shape[:2], bool)
        if blank is not None:
            is_page = shrunk(blank, (levels.shape[1], len(levels))) == 0
        return cls(carried_on(levels, _paper(levels, is_page)))

    @classmethod
    def on_dark_page(cls, picture: Pixels) -> Self:
        """An even light in which a dark page's light text is white. Such a page has no paper to go by."""
        small = shrunk(picture, size_within(picture, _FINE_SIDE))
        channels = np.atleast_3d(small).shape[2]
        return cls(np.full((1, 1, channels), np.percentile(small, _LIGHT_TEXT_PERCENTILE), np.float32))

    @property
    def is_coloured(self) -> bool:
        """Whether the light is so coloured that black print no longer looks black."""
        usual = np.median(self.levels[::4, ::4], axis=(0, 1))
        return bool(usual.min() < _COLOURED * usual.max())

    def removed_from(self, picture: Pixels, blank: Gray | None) -> Pixels:
        """The page at any size, with white paper, and white where `blank` is set."""
        light = np.maximum(self.levels, 1)
        size = picture.shape[1::-1]
        borrowed = 2 * (_WEAK_CHANNEL - light / light.max(axis=2, keepdims=True)).clip(0)
        if borrowed.any():
            strongest = int(light.mean(axis=(0, 1)).argmax())
            light = light + borrowed * light[..., strongest, None]
            shares = cv2.resize(cv2.convertScaleAbs(borrowed, alpha=255), size)
            picture = cv2.add(picture, cv2.multiply(cv2.merge([picture[..., strongest]] * 3), shares, scale=1 / 255))
        # In bytes, since a whole page of floats takes longer to allocate than to divide.
        stretch = 255 / float(light.max())
        lit = cv2.resize(np.maximum(cv2.convertScaleAbs(light, alpha=stretch), 1), size)
        cv2.divide(picture, lit, lit, scale=_WHITE * stretch)
        return lit if blank is None else cv2.bitwise_or(lit, cv2.merge([blank] * lit[0, 0].size), lit)


def _without_writing(picture: Pixels) -> Floats:
    fine = shrunk(picture, size_within(picture, _FINE_SIDE))
    stroke = max(3, round(_STROKE * max(fine.shape) / _FINE_SIDE) | 1)
    closed = cv2.morphologyEx(fine, cv2.MORPH_CLOSE, np.ones((stroke, stroke), np.uint8)).astype(np.float32)
    return np.atleast_3d(cv2.resize(closed, size_within(fine, _MAP_SIDE), interpolation=cv2.INTER_AREA))


def _paper(levels: Floats, is_page: Flags) -> Flags:
    """A mask of the bare paper: the main bright region, and those that differ from it only by a shadow."""
    logs = np.log(levels + 4 + (_WEAK_CHANNEL * levels.max(axis=2, keepdims=True) - levels / 2).clip(0))
    brightness = logs.mean(axis=2)
    strictness = np.clip(_EDGE_IN_GRAINS * np.median(_range(brightness, 3)), _FAINTEST_EDGE, _EDGE) / _EDGE
    tones = logs - brightness[..., None]
    is_steep = (_range(brightness, 3) > strictness * _EDGE) | (_range(tones, 3) > _COLOUR_EDGE)
    is_sharp = _is_sharp(brightness, strictness * _EDGE) | _is_sharp(tones, _COLOUR_EDGE)
    # A deep shadow is steep too. But it has no sharp edges in it, and is no island.
    in_picture = (cv2.blur(is_sharp.astype(np.float32), _AMONG) > _LEAST_SHARP) | _around_islands(is_steep, is_page)
    barrier = _closed(is_sharp | (is_steep & in_picture))
    count, regions, boxes, _ = cv2.connectedComponentsWithStats((is_page & ~barrier).view(np.uint8), connectivity=4)
    if count == 1:
        return np.asarray(brightness >= np.percentile(brightness, 95))
    areas = boxes[:, cv2.CC_STAT_AREA].clip(1, None)

    def mean_of(values: Floats) -> Floats:
        return np.asarray(np.bincount(regions.ravel().astype(int), values.ravel(), count) / areas)

    is_paper = np.arange(count) == 1 + np.argmax((np.log(areas) + 3 * mean_of(brightness))[1:])
    is_cast = _are_cast(regions, boxes, is_page)
    for _ in range(2):
        against = logs - carried_on(logs, is_paper[regions])
        darker = -mean_of(against.mean(axis=2))
        tinted = np.max([np.abs(mean_of(channel) + darker) for channel in np.moveaxis(against, 2, 0)], axis=0)
        is_paper |= (darker < strictness * _AS_BRIGHT) & (tinted < _SAME_COLOUR)
        is_paper |= is_cast & (tinted < _SHADOW_COLOUR)
        is_paper[0] = False
    return np.asarray(is_paper[regions])


def _is_sharp(values: Floats, least: float) -> Flags:
    return np.asarray(_range(values, 3) > np.maximum(least, _SHARP * _range(values, _SLOPE)))


def _around_islands(is_steep: Flags, is_page: Flags) -> Flags:
    """A mask of the surroundings of islands, which have steep slopes all round and lie away from the page's edge."""
    count, labels = cv2.connectedComponents((~_closed(is_steep)).view(np.uint8), connectivity=4)
    regions = labels.astype(int)
    is_island = np.bincount(regions[_rim(is_page) | ~is_page], minlength=count) == 0
    is_island &= np.bincount(regions.ravel()) < _LARGEST_ISLAND * regions.size
    is_island[0] = False
    return cv2.dilate(is_island[regions].view(np.uint8), np.ones((4 * _GAP + 1,) * 2, np.uint8)) > 0


def _closed(edges: Flags) -> Flags:
    return cv2.morphologyEx(edges.view(np.uint8), cv2.MORPH_CLOSE, np.ones((_GAP, _GAP), np.uint8)) > 0


def _rim(is_page: Flags) -> Flags:
    return np.asarray(is_page & (cv2.erode(is_page.view(np.uint8), np.ones((5, 5), np.uint8), borderValue=(0,)) == 0))


def _range(values: Floats, side: int) -> Floats:
    """The range of the values in a square around each pixel, in the channel where it is largest."""
    ranges = cv2.morphologyEx(values, cv2.MORPH_GRADIENT, np.ones((side, side), np.uint8))
    return np.asarray(np.maximum.reduce(cv2.split(ranges)))


def _are_cast(regions: Gray, boxes: Gray, is_page: Flags) -> Flags:
    """Whether each region lies as a sharp shadow does: large, from the page's edge, and in no printed shape."""
    at_the_edge = np.bincount(regions[_rim(is_page)], minlength=len(boxes)) > _GAP
    _, _, widths, heights, areas = boxes.T
    return np.asarray(at_the_edge & (areas > _LEAST_SHADOW * regions.size) & (areas < _RECTANGULAR * widths * heights))


def carried_on(levels: Floats, is_known: Flags) -> Floats:
    """The levels with their unknown parts filled smoothly from the known ones, as row × column × channel."""
    weights = is_known.astype(np.float32)
    return _filled(np.atleast_3d(levels) * weights[..., None], weights)


def _filled(sums: Floats, weights: Floats) -> Floats:
    """The mean of what is known around each place, from the finest level of a pyramid that knows enough."""
    if max(weights.shape) <= 2:
        return np.broadcast_to(sums.sum(axis=(0, 1)) / max(weights.sum(), 1e-9), sums.shape).astype(np.float32)
    coarse = _filled(np.atleast_3d(cv2.pyrDown(sums)), cv2.pyrDown(weights))
    around = np.atleast_3d(cv2.resize(coarse, weights.shape[::-1]))
    lacking = np.maximum(0.5 - weights, 0)
    return np.asarray((sums + lacking[..., None] * around) / (weights + lacking)[..., None], np.float32)
