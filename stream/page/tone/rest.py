"""The rest of a page: whatever differs visibly from white once the writing is taken out."""

import cv2
import numpy as np

from stream.image.pixels import PAPER, Gray, Pixels, to_gray
from stream.page.geometry.points import shrunk
from stream.page.restore.light import carried_on
from stream.page.tone.lit_page import LitPage, darkest_channel, square

_FAINTEST = 4  # the depth of a line or a tint, in 255ths of its ground
_PLAIN = 36  # the depth that a fainter line is brought towards, since a lens makes a hairline paler than it is
_RULE = 25  # pixels, along which a rule that is fainter than the noise is averaged
_SOFT = 0.52  # a mark's step across three pixels, as a share of its depth
_SPECK = 30  # pixels
_LEAST_MARK = 1200  # the sum of its depths, for a mark to be worth a layer


def rest_of(page: LitPage, ink: Gray, writing: Gray) -> Pixels | None:
    """The page with the writing among its ink painted over and its paper white; None if nothing else is left."""
    solids = _solids(page, writing)
    covered = cv2.dilate(writing, square(5)) | solids
    is_sure = cv2.resize(cv2.dilate(page.light.areas, square(3)), writing.shape[::-1], interpolation=cv2.INTER_NEAREST)
    ground = darkest_channel(cv2.blur(page.ground, (5, 5)))
    is_tinted = (ground < PAPER - 1.5 * _FAINTEST) & ((is_sure > 0) | (ground < PAPER - 2 * _PLAIN))
    tints = cv2.morphologyEx(cv2.subtract(255 * is_tinted.view(np.uint8), solids), cv2.MORPH_OPEN, square(7))
    marks = _marks(page, ink, writing, covered, is_needed=bool(tints.any()))
    marked = 255 * (marks > 0).view(np.uint8)
    if not (tints.any() or marked.any()):
        return None
    # Where marks lie close, they are a pattern, which goes on behind the writing.
    reach = (2 * page.stroke,) * 2
    is_pattern = cv2.blur(marked, reach) > cv2.add(cv2.blur(~covered, reach) // 3, 12)
    visible = cv2.max(cv2.max(tints, cv2.dilate(marked, square(3))), is_pattern.view(np.uint8))
    rest = cv2.copyTo(_behind(page.pixels, covered), covered, page.pixels.copy())
    lacking = cv2.subtract(np.minimum(cv2.add(marks, marks), _PLAIN), page.depth) * ~is_pattern
    rest = cv2.multiply(rest, cv2.merge([~lacking] * len(cv2.split(rest))), scale=1 / 255)
    return cv2.copyTo(rest, visible, np.full_like(rest, PAPER))


def _solids(page: LitPage, writing: Gray) -> Gray:
    """A mask of the black solids among the writing, with any light print on them."""
    cores = cv2.erode(writing, square(page.stroke // 2))
    is_dark = to_gray(page.ground) < 128
    closed = cv2.morphologyEx(writing, cv2.MORPH_CLOSE, square(page.stroke))
    return cv2.dilate(cv2.min(closed, cv2.dilate(cores * is_dark, square(3 * page.stroke))), square(7))


def _behind(pixels: Pixels, covered: Gray) -> Pixels:
    """A smooth guess at what the covered pixels hide."""
    size = [max(1, side // 4) for side in covered.shape[::-1]]
    filled = carried_on(shrunk(pixels, size).astype(np.float32), shrunk(covered, size) == 0)
    return cv2.resize(cv2.convertScaleAbs(filled), covered.shape[::-1])


def _marks(page: LitPage, ink: Gray, writing: Gray, covered: Gray, is_needed: bool) -> Gray:
    """The depth of the strokes that neither noise, light nor the writing's own blur explains.

    Unless the rest `is_needed` anyway, there are none if all of them are slight.
    """
    depth = cv2.subtract(page.depth, covered)
    noise = _noise(page, depth)
    floor = cv2.addWeighted(noise, 1, cv2.GaussianBlur(cv2.min(writing, page.depth), (0, 0), 3), 1.5, 0)
    spots = cv2.subtract(cv2.GaussianBlur(depth, (3, 3), 0), floor)
    across, down = (
        cv2.morphologyEx(cv2.blur(depth, size), cv2.MORPH_OPEN, np.ones(size[::-1], np.uint8))
        for size in ((_RULE, 1), (1, _RULE))
    )
    lines = cv2.subtract(cv2.min(cv2.max(across, down), cv2.add(cv2.dilate(depth, square(3)), _FAINTEST)), floor)
    marks = cv2.max(spots * (spots >= cv2.add(noise, 2 * _FAINTEST)), lines * (lines >= _FAINTEST))
    marks = cv2.subtract(marks, covered)

    count, labels = cv2.connectedComponents(marks)
    places = np.flatnonzero(marks > 0)
    owners, depths = labels.ravel()[places].astype(int), marks.ravel()[places]
    is_print = cv2.resize(page.light.printed, marks.shape[::-1]).ravel()[places] > 0.5
    # A crease or show-through is softer than print.
    soft = cv2.GaussianBlur(page.depth, (3, 3), 0)
    steepness = cv2.morphologyEx(soft, cv2.MORPH_GRADIENT, square(3)).ravel()[places] - _SOFT * soft.ravel()[places]
    # So is blurred print, but the method has taken that for ink.
    is_deep = depths > np.where(ink.ravel()[places], 0.75 * _PLAIN, 2 * _PLAIN)
    areas, printed, deep, sums = (np.bincount(owners, each, count) for each in (None, is_print, is_deep, depths))
    is_kept = ((areas >= _SPECK) & (2 * printed > areas) & (np.bincount(owners, steepness, count) > 0)) | (deep > 3)
    is_kept &= is_needed or bool((is_kept & ((sums > _LEAST_MARK) | (deep > _SPECK / 2))).any())
    marks.ravel()[places[~is_kept[owners]]] = 0
    return marks


def _noise(page: LitPage, depth: Gray) -> Gray:
    """The depth of bare paper. It grows where the light is dim, and what is much beyond that is a pattern."""
    size = [max(1, side // 4) for side in depth.shape[::-1]]
    nearby = cv2.medianBlur(shrunk(depth, size), 15)
    light = shrunk(to_gray(page.light.levels), size) + np.float32(8)
    usual = np.percentile(((nearby + np.float32(1)) * light)[::4, ::4], 25)
    noise: Gray = cv2.convertScaleAbs(np.minimum(nearby, 2 * usual / light), beta=1)
    return cv2.resize(noise, depth.shape[::-1])
