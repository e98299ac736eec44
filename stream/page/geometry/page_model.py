"""One page, measured: its outline, its print, and the surface and creases that make both straight."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from scipy import linalg, sparse

from stream.image.pixels import Gray
from stream.page.geometry import lines
from stream.page.geometry.cylinder import ACROSS, DOWN, Cylinder, Segments
from stream.page.geometry.letters import WORKING_PIXELS, Letters
from stream.page.geometry.outline import Outline, edge_direction, without_deep_dents
from stream.page.geometry.points import Excerpt, Numbers, Points, angle_of, frame_of, lengths
from stream.page.geometry.upright import LETTERS_A_PATCH, Votes

_KNOTS = 17  # each way
_BENDING = 0.03  # the cost of bending, against that of a line's slant
_SHEARING = 0.004
_STRETCHING = 0.03
_USUAL_SLANT = math.radians(1.5)
_ROUNDS = 3


@dataclass(frozen=True)
class Creases:
    """A smooth shift of the flat page, for what no cylinder explains: slanting folds, a lifted corner, crumpling."""

    origin: Points
    extent: Points
    shifts: Points
    """The shift at each knot of a lattice over the page, row by row."""

    @classmethod
    def fitted(cls, segments: Segments, ends: Points, rim: Points) -> Self:
        """The shift that makes the segments level and upright. `ends` and the page's `rim` are on the flat page."""
        origin, extent = rim.min(axis=0), np.ptp(rim, axis=0)
        shifts = np.zeros((_KNOTS**2, 2))
        for axis in (ACROSS, DOWN):
            own = segments.axes == axis
            if own.any():
                start, end = ends[own].swapaxes(0, 1)
                slopes = sparse.diags(1 / np.maximum(lengths(end - start), 1e-6))
                change = slopes @ (_bilinear((end - origin) / extent) - _bilinear((start - origin) / extent))
                weights = segments.weights[own] / math.sqrt(extent.prod())
                stiffness = _stiffness(axis) * (_KNOTS / extent[axis]) ** 2 / _KNOTS
                shifts[:, 1 - axis] = _solved(change, slopes @ (start - end)[:, 1 - axis], weights, stiffness)
        return cls(origin, extent, shifts)

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(2), np.ones(2), np.zeros((_KNOTS**2, 2)))

    def corrected(self, points: Points) -> Points:
        return np.asarray(points + self._shift(points))

    def uncorrected(self, points: Points) -> Points:
        """The inverse of `corrected`, by fixed-point iteration."""
        found = points
        for _ in range(5):
            found = points - self._shift(found)
        return found

    def _shift(self, points: Points) -> Points:
        places = (points.reshape(-1, 2) - self.origin) / self.extent
        return np.asarray(_bilinear(places) @ self.shifts).reshape(points.shape)


def _solved(change: sparse.csr_matrix, wanted: Numbers, weights: Numbers, stiffness: Numbers) -> Numbers:
    """The knots' shifts, by reweighted least squares. Cauchy's weights drop a segment that no other bears out."""
    shifts = np.zeros(_KNOTS**2)
    for tolerance in _USUAL_SLANT * 2.0 ** np.arange(_ROUNDS)[::-1]:
        weighted = change.T @ sparse.diags(weights / (1 + ((change @ shifts - wanted) / tolerance) ** 2))
        shifts = linalg.cho_solve(linalg.cho_factor((weighted @ change).toarray() + stiffness), weighted @ wanted)
    return shifts


def _bilinear(places: Points) -> sparse.csr_matrix:
    """The matrix that interpolates the knots' values at places in the unit square."""
    places = places.clip(0, 1 - 1e-9) * (_KNOTS - 1)
    (column, row) = places.astype(int).T
    (right, down) = (places % 1).T
    shares = np.stack([(1 - right) * (1 - down), right * (1 - down), (1 - right) * down, right * down], axis=1)
    knots = (row * _KNOTS + column)[:, None] + (0, 1, _KNOTS, _KNOTS + 1)
    return sparse.csr_matrix((shares.ravel(), knots.ravel(), 4 * np.arange(len(places) + 1)), (len(places), _KNOTS**2))


@cache
def _stiffness(axis: int) -> Numbers:
    """The quadratic form of what it costs to shift the lines that run along `axis`."""
    same, slope, curvature = (np.diff(np.eye(_KNOTS), order, axis=0) for order in range(3))

    def cost(along: Numbers, aside: Numbers) -> Numbers:
        rows, columns = (aside, along) if axis == ACROSS else (along, aside)
        return np.kron(rows.T @ rows, columns.T @ columns)

    bending = cost(curvature, same) + 8 * cost(slope, slope) + cost(same, curvature)
    holding = 1e-6 * cost(same, same)
    return np.asarray(_BENDING * bending + _SHEARING * cost(slope, same) + _STRETCHING * cost(same, slope) + holding)


_SURROUNDINGS = 0.04
_FEWEST_LINES = 0.6  # in the page's size: the least total length of text that tells its shape without an edge
_MOST_LINES = 14  # in the page's size; the errors of close lines are alike, so more of them tell no more
_WORTH_BENDING = 0.85  # of a plane's misfit
_WORTH_A_SIDE = 0.7
_MOST_JUDGED = 24
_STRAY_EDGE = math.radians(6)


@dataclass(frozen=True)
class PageModel:
    """A sheet, or one page of a book. Its flat coordinates are within an eighth of a turn of the picture's."""

    outline: Outline
    letters: Letters
    votes: Votes
    text: Segments
    """Short pieces of the page's lines of text."""
    surface: Cylinder
    creases: Creases

    @classmethod
    def measured(cls, gray: Gray, contour: Points, spine: Points | None = None) -> Self:
        """Measure a sheet, or a book's page that ends at the spine, from its rough contour."""
        frame = frame_of(gray)
        excerpt = Excerpt.of(gray, contour, _SURROUNDINGS, WORKING_PIXELS)
        letters = Letters.find(excerpt, without_deep_dents(contour))
        angle = _rough_angle(contour, frame, letters, spine)
        outline = Outline.traced(contour, angle, excerpt, frame, spine)
        facing = Cylinder.facing(frame, outline.polygon, angle)
        surface, votes = _reading_plane(gray, letters, facing, outline)
        # Hatching has lines too. Where no edge bears them out, only writing that has a top and a bottom counts.
        is_text = votes.show_text if outline.is_in_view else votes.show_which_way_is_up
        text, axis = lines_either_way(letters, surface) if is_text else (Segments.none(), ACROSS)
        if not outline.is_in_view and text.weights.sum() < _FEWEST_LINES * surface.size:
            unturned = Cylinder.facing(frame, outline.polygon, 0)
            return cls(outline, letters, votes, Segments.none(), unturned, Creases.none())

        surface, edges = _plane(facing, outline.segments(), text)
        surface = _best_surface(surface, edges + text, spine)
        known = _reweighted(edges, surface) + lines.rules(lines.straight_edges(excerpt, outline.polygon), surface)
        if is_text:  # measured again, now that the steep ends of the lines are nearly level
            ink = surface.to_flat(letters.ink)
            text = _capped(lines.text_lines(letters, ink, surface, axis), surface)
            known += text + lines.margins(letters, ink, surface, axis)
        surface = surface.fitted(known, may_bend=surface.is_bent)
        if not surface.is_plausible:
            return cls(outline, letters, votes, text, facing, Creases.none())
        creases = Creases.fitted(known, surface.to_flat(known.ends), surface.to_flat(outline.polygon))
        return cls(outline, letters, votes, text, surface, creases)

    def turned_only(self, angle: float) -> Self:
        """The model of a page that faces the camera, with its lines at that angle."""
        facing = Cylinder.facing(self.surface.frame, self.outline.polygon, angle)
        return replace(self, surface=facing, creases=Creases.none())

    def share_of_text(self, gray: Gray, centres: Points) -> float:
        """The share of the letters at those centres that are surely the page's text, and not specks or grain."""
        chosen = self.surface.to_flat(centres[:: math.ceil(len(centres) / _MOST_JUDGED)])
        votes = Votes.of_squares(gray, self.surface, chosen, LETTERS_A_PATCH * self.letters.size)
        return float(votes.are_sure_of(self.votes.likeliest_turns).mean())

    def to_flat(self, points: Points) -> Points:
        """Where points of the picture are on the flat page."""
        return self.creases.corrected(self.surface.to_flat(points))

    def to_picture(self, flat: Points) -> Points:
        """The inverse of `to_flat`."""
        return self.surface.to_picture(self.creases.uncorrected(flat))


def _rough_angle(contour: Points, frame: Points, letters: Letters, spine: Points | None) -> float:
    """The rough direction of the page's top side. The two pages of a book must agree on which side that is."""
    angle = angle_of(2 * edge_direction(contour, frame) + letters.direction)
    if spine is None:
        return angle
    by_spine = angle_of(complex(*(spine[1] - spine[0])) ** 4)
    return angle + math.pi / 2 * round((by_spine - angle) / (math.pi / 2))


def _reading_plane(gray: Gray, letters: Letters, facing: Cylinder, outline: Outline) -> tuple[Cylinder, Votes]:
    """A plane to read the print on, and its votes: the one that the edges give, unless that garbles the text."""
    plane = _plane(facing, outline.segments(), Segments.none())[0] if outline.is_in_view else facing
    votes = Votes.of_page(gray, letters, plane)
    if outline.is_in_view and not votes.show_text:
        facing_votes = Votes.of_page(gray, letters, facing)
        if facing_votes.show_text:
            return facing, facing_votes
    return plane, votes


def _plane(facing: Cylinder, sides: list[Segments], text: Segments) -> tuple[Cylinder, Segments]:
    """The plane that the sides and the text give, and the sides that count.

    One side may be the edge of a shadow or a hand. It is left out if it alone forces an unlikely view.
    """
    edges = Segments.joined(sides)
    plane = facing.best_plane(edges + text)
    if not plane.is_too_steep:
        return plane, edges
    subsets = (Segments.joined(side for side in sides if side is not wrong) for wrong in sides)
    fits = ((facing.best_plane(each + text), each) for each in subsets)
    other, kept = min(fits, key=lambda fit: fit[0].misfit)
    if other.misfit < _WORTH_A_SIDE * plane.misfit and not other.is_too_steep:
        return other, kept
    return plane, edges


def lines_either_way(letters: Letters, surface: Cylinder) -> tuple[Segments, int]:
    """The lines of text, and the axis that they run along."""
    ink = surface.to_flat(letters.ink)
    found = [(lines.text_lines(letters, ink, surface, axis), axis) for axis in (ACROSS, DOWN)]
    text, axis = max(found, key=lambda each: each[0].weights.sum())
    return _capped(text, surface), axis


def _capped(text: Segments, surface: Cylinder) -> Segments:
    """The lines of text with their total weight limited."""
    return text.weighted(1 / max(1, text.weights.sum() / (_MOST_LINES * surface.size)))


def _best_surface(plane: Cylinder, known: Segments, spine: Points | None) -> Cylinder:
    """The plane, unless a cylinder around either axis fits much better."""
    starts = [plane, plane.crosswise()]
    if spine is not None:  # a book's page is straight along its spine
        across, down = np.abs(np.diff(plane.to_flat(spine), axis=0))[0]
        starts = [each for each in starts if (each.straight == DOWN) == (down > across)]
    bent = min((each.fitted(known, may_bend=True) for each in starts), key=lambda each: each.misfit)
    return bent if bent.misfit < _WORTH_BENDING * plane.misfit - 1 else plane


def _reweighted(edges: Segments, surface: Cylinder) -> Segments:
    """The edges with less trust in those that are far from straight on the surface, as a tear or a shadow is."""
    flat = surface.to_flat(edges.ends)
    return edges.weighted(1 / (1 + (edges.slants(flat[:, 1] - flat[:, 0]) / _STRAY_EDGE) ** 2))
