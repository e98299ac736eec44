"""The geometry of a measured sheet or open book: upright, cut to its outline, and large enough to lose no detail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.outline import OUTWARDS, at_frame
from stream.page.geometry.outline_check import checked_model
from stream.page.geometry.page_geometry import PageGeometry
from stream.page.geometry.page_model import PageModel
from stream.page.geometry.points import Numbers, Points, area, depths_inside, frame_of, hull, offsets_from
from stream.page.geometry.segmentation import WHOLE_PAGE, halves
from stream.page.geometry.sheets import Ground
from stream.page.geometry.upright import Votes

_INSET = 0.004  # of the page's size; the edge itself and its shadow would come out as ink
_EDGE_BLUR = 2  # pixels of the picture, which the far side of a steep sheet stretches
_MOST_GROWTH = 2.5  # times the picture's area
_SHARPEST_PERCENTILE = 90
_STRAY_LETTERS = 3  # grain, a nail or wrinkles can pass for so many
_RAGGED = 0.03  # of the page's size
_STRAIGHT = 0.12  # the steepest slope of a straight part of a side
_TRUSTED = 0.4  # the least trust in such a part
_LEAST_STRAIGHT = 0.35  # the share of a side that must be straight for its level to be known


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
        """The page's width as a share of its height."""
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
        """The page's size in pixels, at the scale at which the picture shows its nearest part."""
        nearby = self.model.to_flat(self.kept)[:, None] * 0.9 + np.array([(0, 0), (1, 0), (0, 1)])
        seen = self.model.to_picture(nearby)
        scales = np.linalg.norm(seen[:, 1:] - seen[:, :1], 2, axis=(1, 2))
        most = math.sqrt(_MOST_GROWTH * area(self.model.surface.frame) / self.extent.prod())
        return np.asarray(self.extent * min(np.percentile(scales, _SHARPEST_PERCENTILE), most))


def geometry_of(gray: Gray, pages: Sequence[FramedPage], hands: Sequence[Points], height: float = 0) -> PageGeometry:
    """The geometry of one page, or of two side by side. Without a `height`, it has that of the higher one."""
    height = height or max(page.size()[1] for page in pages)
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
    if len(pages) > 1:
        outline = hull(outline)
    covered = [
        to_places(number, hand) for number, page in enumerate(pages) for hand in hands if _is_on(page, gray, hand)
    ]
    letter_size = max(page.model.letters.size * math.sqrt(_growth(page, height)) for page in pages)
    return PageGeometry.of(to_picture, np.array([widths.sum(), height]), outline, covered, letter_size, len(pages))


def _growth(page: FramedPage, height: float) -> float:
    """The factor by which the page's area grows, from the picture to a result of that height."""
    return float(area(page.to_places(page.kept) * page.extent * height / page.extent[1]) / area(page.kept))


def _kept(model: PageModel, blur: float) -> Points:
    """The polygon of the picture to keep: the squared outline, inset a little and by `blur` pixels at visible edges."""
    paths = [model.to_flat(side.path) for side in model.outline.sides]
    centres = model.to_flat(model.letters.centres)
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
    is_dent = side < level - _RAGGED * size
    is_bulge = side > level + _RAGGED * size
    may_cut = is_known and (centres > level).sum() <= _STRAY_LETTERS
    return np.where(is_dent | (is_bulge & may_cut), level - side, 0)


def _is_on(page: FramedPage, gray: Gray, hand: Points) -> bool:
    """Whether the hand reaches onto the page from outside it. One with text on it is only a hand's shadow."""
    model = page.model
    is_on_page = (depths_inside(page.kept, hand) > 0) & ~at_frame(hand, page.model.surface.frame)
    if is_on_page.all() or not is_on_page.any():
        return False
    covered = model.letters.centres[depths_inside(hand, model.letters.centres) > model.letters.size]
    return len(covered) <= _STRAY_LETTERS or len(covered) * model.share_of_text(gray, covered) <= _STRAY_LETTERS


_SLIVER = 0.03  # of the larger page's area
_RUNS_OUT = 0.15  # the share of a contour that lies on the picture's frame
_FEWEST_ON_A_FOLD = 4  # letters
_USUAL_DENSITY = 0.6  # of letters on a fold, against the rest of the page
_SURELY_LETTERS = 0.25  # the share of those that the network must be sure of
_BARE = 0.003  # a blank page's largest share of ink
_DARKEST_BLANK_PAGE = 0.8  # darker than the facing page, in the logarithm of brightness
_MOST_UNLIKE = 1.8  # in shape; beyond that, one is a fold-out or a flap
_NARROWEST_PAGE = 0.45  # of its height; half of an upright A4 sheet has 0.35


def book_pages(gray: Gray, ground: Ground, contour: Points, spine: Points) -> list[FramedPage]:
    """An open book's pages from left to right, or none if it is no book after all.

    A facing page that is mostly out of view is left out.
    """
    larger, smaller = halves(contour, spine)
    shown = [larger, smaller] if area(smaller) > WHOLE_PAGE * area(larger) else [larger]
    if len(shown) == 1 and area(smaller) > _SLIVER * area(larger) and not _runs_out(smaller, gray):
        return []
    models = [checked_model(gray, ground, larger, spine)]
    # Most folds give themselves away on the first half, which saves measuring the second.
    if _is_written_over(gray, spine, models[0]):
        return []
    models += [checked_model(gray, ground, half, spine) for half in shown[1:]]
    turns = Votes.joined(model.votes for model in models).quarter_turns
    pages = [FramedPage.of(model, turns) for model in models]
    across = _across_the_spine(pages[0], spine)
    # What is out of view above and below can only make a page narrower.
    is_narrow = pages[0].shape < _NARROWEST_PAGE and (len(pages) == 2 or _shows_its_fore_edge(pages[0]))
    if is_narrow or abs(across) < math.sqrt(0.5):
        return []
    if len(pages) == 2 and not _may_face(ground, *pages):
        return []
    pages.sort(key=lambda page: across * offsets_from(spine, page.kept).mean())
    return _of_one_shape(pages) if len(pages) == 2 else pages


def _may_face(ground: Ground, one: FramedPage, other: FramedPage) -> bool:
    """Whether the two may be facing pages. A blank one beside a narrow strip, or in another shade, is a backing."""
    if one.model.votes.show_text == other.model.votes.show_text:
        return True
    written, blank = (one, other) if one.model.votes.show_text else (other, one)
    is_bare = ground.ink[ground.within(blank.kept)].mean() < _BARE
    paper, backing = (np.median(ground.levels[ground.within(page.kept)]) for page in (written, blank))
    return not (is_bare and (written.shape < _NARROWEST_PAGE or paper - backing > _DARKEST_BLANK_PAGE))


def _of_one_shape(pages: list[FramedPage]) -> list[FramedPage]:
    """The left and the right page in one shape, since one view measures a steep page's width only roughly.

    A page that the picture cuts short isn't stretched, but gets a blank margin.
    """
    narrow, wide = sorted(page.shape for page in pages)
    if all(_shows_its_fore_edge(page) for page in pages) and wide < _MOST_UNLIKE * narrow:
        return [replace(page, stretch=math.sqrt(narrow * wide) / page.shape) for page in pages]
    if all(map(_shows_its_fore_edge, pages)):
        return pages
    left, right = (np.array([wide * page.extent[1] - page.extent[0], 0]) for page in pages)
    return [
        replace(pages[0], origin=pages[0].origin - left, extent=pages[0].extent + left),
        replace(pages[1], extent=pages[1].extent + right),
    ]


def _shows_its_fore_edge(page: FramedPage) -> bool:
    """Whether most of the side across from the spine is in view."""
    sides = page.model.outline.sides
    return any(side.is_spine and np.mean(sides[number - 2].trust > 0) > 0.5 for number, side in enumerate(sides))


def _runs_out(contour: Points, gray: Gray) -> bool:
    """Whether a good part of the contour lies on the picture's frame."""
    return bool(at_frame(contour, frame_of(gray)).mean() > _RUNS_OUT)


def _is_written_over(gray: Gray, spine: Points, model: PageModel) -> bool:
    """Whether letters lie on the spine about as densely as on the rest of the page."""
    centres = model.letters.centres
    size = model.letters.size
    on_spine = centres[np.abs(offsets_from(spine, centres)) < size]
    usual = len(centres) * size / np.abs(offsets_from(spine, model.outline.polygon)).max()
    if len(on_spine) <= max(_FEWEST_ON_A_FOLD, _USUAL_DENSITY * usual):
        return False
    # The dark line of a gutter falls into specks of a letter's size too.
    return model.share_of_text(gray, on_spine) > _SURELY_LETTERS


def _across_the_spine(page: FramedPage, spine: Points) -> float:
    """The sine of the angle from the spine to the upright page's rows. Near 0 the spine is a letter's fold."""
    row = page.to_picture(np.array([(0.4, 0.5), (0.6, 0.5)]))
    return float(np.diff(offsets_from(spine, row))[0] / math.dist(*row))
