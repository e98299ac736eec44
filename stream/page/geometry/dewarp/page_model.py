"""One page, measured: its outline, its print, and the surface that makes both straight."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.dewarp import lines
from stream.page.geometry.dewarp.creases import Creases
from stream.page.geometry.dewarp.cylinder import Cylinder
from stream.page.geometry.dewarp.segments import ACROSS, DOWN, Segments
from stream.page.geometry.letters import WORKING_PIXELS, Letters
from stream.page.geometry.outline.tracing import Outline, edge_direction, without_deep_dents
from stream.page.geometry.points import Excerpt, Points, angle_of, frame_of
from stream.page.geometry.upright import LETTERS_A_PATCH, Votes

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
    """Pieces of its lines of text."""
    surface: Cylinder
    creases: Creases

    @classmethod
    def measured(cls, gray: Gray, contour: Points, spine: Points | None = None) -> Self:
        """From the rough contour of a sheet, or of a book's page that ends at the spine."""
        frame, excerpt = frame_of(gray), Excerpt.of(gray, contour, _SURROUNDINGS, WORKING_PIXELS)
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

    def share_of_text(self, gray: Gray, centres: Points) -> float:
        """How many of the letters at those centres are surely part of the page's text, and not specks or grain."""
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
    """Of the page's top side. The two pages of a book must agree on which side that is."""
    angle = angle_of(2 * edge_direction(contour, frame) + letters.direction)
    if spine is None:
        return angle
    by_spine = angle_of(complex(*(spine[1] - spine[0])) ** 4)
    return angle + math.pi / 2 * round((by_spine - angle) / (math.pi / 2))


def _reading_plane(gray: Gray, letters: Letters, facing: Cylinder, outline: Outline) -> tuple[Cylinder, Votes]:
    """A plane to read the print on, and its votes: the one that the edges give, unless that garbles the text."""
    plane = _plane(facing, outline.segments(), Segments.none())[0] if outline.is_in_view else facing
    votes = Votes.of_page(gray, letters, plane)
    if outline.is_in_view and not votes.show_text and (plain := Votes.of_page(gray, letters, facing)).show_text:
        return facing, plain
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
    other, kept = min(((facing.best_plane(each + text), each) for each in subsets), key=lambda fit: fit[0].misfit)
    return (other, kept) if other.misfit < _WORTH_A_SIDE * plane.misfit and not other.is_too_steep else (plane, edges)


def lines_either_way(letters: Letters, surface: Cylinder) -> tuple[Segments, int]:
    """The lines of text, and the axis that they run along."""
    ink = surface.to_flat(letters.ink)
    found = [(lines.text_lines(letters, ink, surface, axis), axis) for axis in (ACROSS, DOWN)]
    text, axis = max(found, key=lambda each: each[0].weights.sum())
    return _capped(text, surface), axis


def _capped(text: Segments, surface: Cylinder) -> Segments:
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
    """With less trust in what is far from straight on the surface, as a torn edge or a shadow's is."""
    flat = surface.to_flat(edges.ends)
    return edges.weighted(1 / (1 + (edges.slants(flat[:, 1] - flat[:, 0]) / _STRAY_EDGE) ** 2))
