"""From measured pages to their geometry: upright, cut to the outline, and large enough to lose no detail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.dewarp.page_model import PageModel
from stream.page.geometry.outline.tracing import OUTWARDS, at_frame
from stream.page.geometry.page_geometry import PageGeometry
from stream.page.geometry.points import Numbers, Points, area, depths_inside, hull

_INSET = 0.004  # of the page's size; the edge itself and its shadow would come out as ink
_EDGE_BLUR = 2  # pixels of the picture, which the far side of a steep sheet stretches
_MOST_GROWTH = 2.5  # times the picture's area
_SHARPEST_PERCENTILE = 90
_STRAY_LETTERS = 3  # grain, a nail or wrinkles can pass for so many
_RAGGED = 0.03  # of the page's size
_STRAIGHT, _TRUSTED, _LEAST_STRAIGHT = 0.12, 0.4, 0.35  # a slope, a trust, and a share of a side


@dataclass(frozen=True)
class FramedPage:
    """A page in the box around its outline. A place in the box runs from 0 to 1 each way."""

    model: PageModel
    turn: Numbers
    """The rotation that makes the flat page upright."""
    origin: Points
    extent: Points
    kept: Points
    """The polygon of the picture that is kept."""
    stretch: float = 1
    """How much wider the page is known to be than it was measured."""

    @property
    def shape(self) -> float:
        """Its width, as a share of its height."""
        return float(self.stretch * self.extent[0] / self.extent[1])

    @classmethod
    def of(cls, model: PageModel, quarter_turns: int) -> Self:
        turn = np.linalg.matrix_power(np.array([[0, 1], [-1, 0]]), quarter_turns)
        upright = model.to_flat(_kept(model, blur=0)) @ turn
        return cls(model, turn, upright.min(axis=0), np.ptp(upright, axis=0), _kept(model, _EDGE_BLUR))

    def to_places(self, points: Points) -> Points:
        return np.asarray((self.model.to_flat(points) @ self.turn - self.origin) / self.extent)

    def to_picture(self, places: Points) -> Points:
        return self.model.to_picture((places * self.extent + self.origin) @ self.turn.T)

    def size(self) -> Points:
        """In pixels, at the scale at which the picture shows the nearest part of the page."""
        nearby = self.model.to_flat(self.kept)[:, None] * 0.9 + np.array([(0, 0), (1, 0), (0, 1)])
        seen = self.model.to_picture(nearby)
        scales = np.linalg.norm(seen[:, 1:] - seen[:, :1], 2, axis=(1, 2))
        most = math.sqrt(_MOST_GROWTH * area(self.model.surface.frame) / self.extent.prod())
        return np.asarray(self.extent * min(np.percentile(scales, _SHARPEST_PERCENTILE), most))


def geometry_of(gray: Gray, pages: Sequence[FramedPage], hands: Sequence[Points]) -> PageGeometry:
    """One page, or two side by side at one height."""
    height = max(page.size()[1] for page in pages)
    widths = np.array([height * page.shape for page in pages])
    shares = widths / widths.sum()
    starts = shares.cumsum() - shares

    def to_picture(places: Points) -> Points:
        each = [
            page.to_picture((places - (x, 0)) / (share, 1))
            for page, x, share in zip(pages, starts, shares, strict=True)
        ]
        return np.where(places[..., :1] < starts[-1], each[0], each[-1])

    def to_places(number: int, points: Points) -> Points:
        return np.asarray(pages[number].to_places(points) * (shares[number], 1) + (starts[number], 0))

    outline = np.concatenate([to_places(number, page.kept) for number, page in enumerate(pages)])
    outline = outline if len(pages) == 1 else hull(outline)
    covered = [
        to_places(number, hand) for number, page in enumerate(pages) for hand in hands if _is_on(page, gray, hand)
    ]
    letter_size = max(page.model.letters.size * math.sqrt(_growth(page, height)) for page in pages)
    return PageGeometry.of(to_picture, np.array([widths.sum(), height]), outline, covered, letter_size, len(pages))


def _growth(page: FramedPage, height: float) -> float:
    """Of the page's area, from the picture to a result of that height."""
    return float(area(page.to_places(page.kept) * page.extent * height / page.extent[1]) / area(page.kept))


def _kept(model: PageModel, blur: float) -> Points:
    """The outline, squared, and a little inside the edges that are in view; `blur` more of the picture's pixels."""
    paths, centres = [model.to_flat(side.path) for side in model.outline.sides], model.to_flat(model.letters.centres)
    shifts = []
    for side, path, outwards in zip(model.outline.sides, paths, OUTWARDS, strict=True):
        moves = _squaring(path @ outwards, side.trust, centres @ outwards, model.surface.size)
        per_pixel = np.hypot(*((model.to_flat(side.path + step) - path) @ outwards for step in np.eye(2)))
        inset = _INSET * model.surface.size + (0 if side.is_spine else blur * per_pixel)
        shifts.append(np.where(side.trust > 0, moves - inset, 0)[:, None] * outwards)
    for number in range(4):  # a corner moves with both its sides
        shifts[number][0] += shifts[number - 1][-1]
    moved = np.concatenate([(path + shift)[:-1] for path, shift in zip(paths, shifts, strict=True)])
    return model.to_picture(moved).clip(*model.surface.frame[[0, 2]])


def _squaring(side: Numbers, trust: Numbers, centres: Numbers, size: float) -> Numbers:
    """How far to move each point of a side outwards, given how far out they and the letters are.

    A flat page is a rectangle. So a corner that is missing is put back, and a bulge without print is taken off.
    """
    is_straight = (np.abs(np.gradient(side)) < _STRAIGHT * size / len(side)) & (trust > _TRUSTED)
    is_known = is_straight.mean() > _LEAST_STRAIGHT
    level = np.median(side[is_straight] if is_known else side)
    is_dent, is_bulge = side < level - _RAGGED * size, side > level + _RAGGED * size
    may_cut = is_known and (centres > level).sum() <= _STRAY_LETTERS
    return np.where(is_dent | (is_bulge & may_cut), level - side, 0)


def _is_on(page: FramedPage, gray: Gray, hand: Points) -> bool:
    """Whether the hand reaches onto the page from outside it. One with text on it is only a hand's shadow."""
    model, is_on_page = page.model, (depths_inside(page.kept, hand) > 0) & ~at_frame(hand, page.model.surface.frame)
    if is_on_page.all() or not is_on_page.any():
        return False
    covered = model.letters.centres[depths_inside(hand, model.letters.centres) > model.letters.size]
    return len(covered) <= _STRAY_LETTERS or len(covered) * model.share_of_text(gray, covered) <= _STRAY_LETTERS
