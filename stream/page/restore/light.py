"""The light on a page, and the page without it.

A small network sees the whole page at a glance, and tells print from light. Where it sees paper, the light is what that
paper shows. Under pictures and tints it gives the light itself.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray, Pixels
from stream.page import networks
from stream.page.geometry.points import shrunk
from stream.page.restore.glance import FINER, Glance, from_logs, size_for, to_logs, without_strokes

WEIGHTS = Path(__file__).with_name("light-1.onnx")

_NEIGHBOURS = np.ones((3, 3), np.uint8)
_MAY_BE_PRINT = 0.7  # the network's belief that it sees paper, at most
_SURELY_PRINT = 0.12  # the same, in a good part of an area
_RIM = 0.03  # of the page's longer side; what lies wholly within it is the desk
_WHITE = 262  # a little beyond 255, so that the paper's grain doesn't show
_WEAK_CHANNEL = 0.35  # of the strongest; under coloured light, such a one holds little but noise
_COLOURED = 0.55  # with a channel under this share of the strongest, colours can hardly be told
_LIGHT_PRINT = 99.5  # the percentile of a dark page that is taken for white


@dataclass(frozen=True)
class Light:
    """The light on a page, and what the network makes of the page. All are small maps."""

    levels: Pixels
    """They have the picture's channels."""
    areas: Gray
    """1 where the ground is no paper, but a picture, a tint or a band."""
    printed: Floats
    """How surely there is any print. Show-through and creases are none."""

    @classmethod
    def on(cls, picture: Pixels, blank: Gray | None) -> Self:
        """Measure the light on a page. `blank` is set where the picture shows nothing of the page."""
        size = size_for(picture)
        fine = shrunk(picture, (FINER * size[0], FINER * size[1]))
        fine = fine if fine.ndim == 3 else cv2.cvtColor(fine, cv2.COLOR_GRAY2BGR)
        if blank is not None and cv2.countNonZero(blank):
            _paint_over(fine, shrunk(blank, fine.shape[1::-1]))
        ground = without_strokes(fine)
        glance = Glance.of(fine, ground)
        planes = glance.planes()
        # The mean of two views is steadier than one.
        upright, turned = networks.run(WEIGHTS, np.stack([planes, planes[:, ::-1, ::-1]]))
        answer = (upright + turned[:, ::-1, ::-1]) / 2
        paper, printed = 0.5 + np.tanh(answer[3:] / 2) / 2
        areas = _printed_areas(paper)
        seen = to_logs(cv2.resize(glance.ground, paper.shape[::-1], interpolation=cv2.INTER_AREA))
        levels = cv2.resize(_light_under(areas, seen, seen - cv2.merge(list(answer[:3]))), ground.shape[1::-1])
        is_under = cv2.resize(cv2.blur(cv2.dilate(areas, _NEIGHBOURS).astype(np.float32), (2, 2)), ground.shape[1::-1])
        levels = cv2.blendLinear(levels, ground, is_under, 1 - is_under)
        return cls(levels if picture.ndim == 3 else np.ascontiguousarray(levels[..., 0]), areas, printed)

    @classmethod
    def on_dark_page(cls, picture: Pixels) -> Self:
        """An even light in which a dark page's light print is white. Such a page has no paper to go by."""
        white = np.percentile(shrunk(picture, [FINER * side for side in size_for(picture)]), _LIGHT_PRINT)
        levels = np.full((1, 1, *picture.shape[2:]), white, np.uint8)
        return cls(levels, np.ones((1, 1), np.uint8), np.ones((1, 1), np.float32))

    @property
    def is_coloured(self) -> bool:
        """Whether the light is so coloured that black print no longer looks black."""
        usual = np.median(self.levels[::16, ::16], axis=(0, 1))
        return bool(usual.min() < _COLOURED * usual.max())

    def removed_from(self, picture: Pixels, blank: Gray | None, white: int = _WHITE) -> Pixels:
        """The page at any size, with white paper, and white where `blank` is set."""
        size = picture.shape[1::-1]
        light = cv2.resize(np.maximum(self.levels, 1), size)
        if picture.ndim == 3:
            coarse = self.levels[::8, ::8] + np.float32(1)
            borrowed = 2 * (_WEAK_CHANNEL - coarse / coarse.max(axis=2, keepdims=True)).clip(0)
            if borrowed.any():
                shares = cv2.resize(cv2.convertScaleAbs(borrowed, alpha=255), size)
                strongest = int(coarse.mean(axis=(0, 1)).argmax())
                picture, light = (
                    cv2.add(each, cv2.multiply(cv2.merge([each[..., strongest]] * 3), shares, scale=1 / 255))
                    for each in (picture, light)
                )
        lit = cv2.divide(picture, light, light, scale=white)
        return lit if blank is None else cv2.bitwise_or(lit, cv2.merge([blank] * lit[0, 0].size), lit)


def _paint_over(fine: Pixels, blank: Gray) -> None:
    """Carry the page on over what is blank."""
    step = 2 * FINER
    filled = carried_on(without_strokes(fine)[::step, ::step].astype(np.float32), blank[::step, ::step] == 0)
    cv2.copyTo(cv2.resize(cv2.convertScaleAbs(filled), blank.shape[::-1]), blank, fine)


def _printed_areas(paper: Floats) -> Gray:
    """A mask of the areas that are no paper. Each is taken whole or not at all, so it gets neither holes nor smears."""
    count, labels = cv2.connectedComponents((paper < _MAY_BE_PRINT).view(np.uint8))
    rim = round(_RIM * max(paper.shape))
    is_sure = np.pad(paper[rim:-rim, rim:-rim] < _SURELY_PRINT, rim) if 2 * rim < min(paper.shape) else paper < 0
    is_kept = np.bincount(labels[is_sure], minlength=count) > 0.3 * np.bincount(labels.ravel())
    return np.asarray(is_kept.take(labels.astype(int)), np.uint8)


def _light_under(areas: Gray, seen: Floats, guessed: Floats) -> Pixels:
    """The light of the paper, carried on under the areas.

    The network's guess there counts as far as the light on the paper varies: a shadow on a picture falls on paper too.
    """
    is_paper = cv2.dilate(areas, _NEIGHBOURS) == 0
    if not is_paper.any():
        return cv2.convertScaleAbs(from_logs(cv2.GaussianBlur(guessed, (0, 0), 8)).clip(0))
    light = carried_on(seen, is_paper)
    brightness = light.mean(axis=2)
    change = cv2.GaussianBlur(np.where(areas, guessed.mean(axis=2), brightness), (0, 0), 1.5) - brightness
    room = np.ptp(np.percentile(brightness[is_paper], [2, 98]))
    light += change.clip(-room, room)[..., None]
    return cv2.convertScaleAbs(from_logs(cv2.GaussianBlur(light, (0, 0), 0.8)).clip(0))


def carried_on(levels: Floats, is_known: Gray) -> Floats:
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
