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
from stream.page.geometry.points import Flags, shrunk
from stream.page.restore.glance import FINER, Glance, from_logs, size_for, to_logs, without_strokes

WEIGHTS = Path(__file__).with_name("light-1.onnx")

_NEIGHBOURS = np.ones((3, 3), np.uint8)
_SURELY_PRINT = 0.12  # the network's belief that it sees paper, at most
_MAY_BE_PRINT = (0.7, 0.4), (0.3, 0.65)  # that belief along an area's outline, and the share of it that must be sure
_FAINTEST_STEP = 0.04  # in the logarithm of brightness
_SPECK = 12  # pixels of the map
_RIM = 0.03  # of the page's longer side; what lies wholly within it is the desk
_SHADOW_EDGE = 21  # pixels of the map, by which the edge of a shadow may be misplaced under a picture
_TOE = 14  # levels, as in sRGB
_FINE = 4096  # steps of a share of the light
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
    def on(cls, picture: Pixels, blank: Gray | None, benefit_of_doubt: float = 0.85, is_shown: bool = True) -> Self:
        """Measure the light on a page. `blank` is set where the picture shows nothing of the page.

        What the network believes to be paper by less than `benefit_of_doubt` keeps some of its own tone. A page that
        `is_shown` is also looked at upside down, since the mean of two views is steadier than one.
        """
        size = size_for(picture)
        fine = shrunk(picture, (FINER * size[0], FINER * size[1]))
        fine = fine if fine.ndim == 3 else cv2.cvtColor(fine, cv2.COLOR_GRAY2BGR)
        if blank is not None and cv2.countNonZero(blank):
            _paint_over(fine, shrunk(blank, fine.shape[1::-1]))
        ground = without_strokes(fine)
        glance = Glance.of(fine, ground)
        planes = glance.planes()
        answer = networks.run(WEIGHTS, planes[None])[0]
        if is_shown:
            answer = (answer + networks.run(WEIGHTS, planes[None, :, ::-1, ::-1])[0, :, ::-1, ::-1]) / 2
        paper, printed = 0.5 + np.tanh(answer[3:] / 2) / 2
        areas = _printed_areas(paper, glance.ground)
        seen = to_logs(cv2.resize(glance.ground, paper.shape[::-1], interpolation=cv2.INTER_AREA))
        guessed = seen - cv2.merge(list(answer[:3]))
        share = cv2.dilate(
            np.maximum(areas, (2 * (benefit_of_doubt - paper)).clip(0, 1)), _NEIGHBOURS
        )  # of the light under print
        levels = cv2.resize(_light_under(share > 0.3, seen, guessed), ground.shape[1::-1])
        is_under = cv2.resize(cv2.blur(share, (2, 2)), ground.shape[1::-1])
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
        # A camera's levels are a power of the light only from a little below black, so dim print looks too dark.
        brightest = float(np.percentile(self.levels[::16, ::16], 95)) + 1
        lifted, light = (cv2.convertScaleAbs(each, alpha=1 - _TOE / 255, beta=_TOE) for each in (picture, light))
        black = _TOE / (_TOE + brightest * (1 - _TOE / 255))
        shares = cv2.divide(lifted, light, scale=_FINE, dtype=cv2.CV_16U)
        lit = cv2.addWeighted(
            shares, white / (1 - black) / _FINE, shares, 0, -white * black / (1 - black), dtype=cv2.CV_8U
        )
        return lit if blank is None else cv2.bitwise_or(lit, cv2.merge([blank] * lit[0, 0].size), lit)


def _paint_over(fine: Pixels, blank: Gray) -> None:
    """Carry the page on over what is blank."""
    step = 2 * FINER
    filled = carried_on(without_strokes(fine)[::step, ::step].astype(np.float32), blank[::step, ::step] == 0)
    cv2.copyTo(cv2.resize(cv2.convertScaleAbs(filled), blank.shape[::-1]), blank, fine)


def _printed_areas(paper: Floats, ground: Floats) -> Gray:
    """A mask of the areas that are no paper. Each is taken whole or not at all, so it gets neither holes nor smears.

    It is taken if the network is sure of a good part of it, or if the photo shows a sharp edge all round it.
    """
    rim = min(round(_RIM * max(paper.shape)), min(paper.shape) // 4)
    is_inner = np.pad(np.ones(np.subtract(paper.shape, 2 * rim), bool), rim)
    is_sure, is_sharp = (paper < _SURELY_PRINT) & is_inner, _sharp_edges(ground) & is_inner
    areas = np.zeros(paper.shape, np.uint8)
    for most, least_sure in _MAY_BE_PRINT:
        mask = (paper < np.where(is_inner, most, _SURELY_PRINT)).view(np.uint8)
        count, labels = cv2.connectedComponents(mask)
        is_outline = mask > cv2.erode(mask, _NEIGHBOURS)
        size, sure, outline, sharp = (
            np.bincount(labels[each], minlength=count)
            for each in (mask > 0, is_sure, is_outline, is_outline & is_sharp)
        )
        areas |= ((sure > least_sure * size) | ((sharp > 0.9 * outline) & (outline > _SPECK))).take(labels.astype(int))
    return areas


def _sharp_edges(ground: Floats) -> Flags:
    """Where a glance at the ground has a step, and no slope. The map has half its size."""
    logs = np.log(ground.mean(axis=2) + 3)
    near, far = (cv2.morphologyEx(logs, cv2.MORPH_GRADIENT, np.ones((side, side), np.uint8)) for side in (3, 7))
    is_step = near > np.maximum(_FAINTEST_STEP, 0.75 * far)
    return np.asarray(cv2.dilate(is_step.view(np.uint8), np.ones((4, 4), np.uint8))[::2, ::2] > 0)


def _light_under(is_print: Flags, seen: Floats, guessed: Floats) -> Pixels:
    """The light of the paper, carried on under the print.

    The network's guess there counts as far as the light nearby varies: a shadow on a picture falls on paper too.
    """
    is_paper = ~is_print
    if not is_paper.any():
        return cv2.convertScaleAbs(from_logs(cv2.GaussianBlur(guessed, (0, 0), 8)).clip(0))
    light = carried_on(seen, is_paper)
    brightness = light.mean(axis=2)
    guess = cv2.GaussianBlur(np.where(is_print, guessed.mean(axis=2), brightness), (0, 0), 1.5)
    nearby = np.ones((_SHADOW_EDGE, _SHADOW_EDGE), np.uint8)
    least, most = (cv2.blur(extreme(brightness, nearby), nearby.shape) for extreme in (cv2.erode, cv2.dilate))
    light += (guess.clip(least, most) - brightness)[..., None]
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
