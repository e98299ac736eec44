"""A page's outline: the network's contour, divided into four sides, each moved onto the edge that the picture shows."""

import math
from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np
from scipy.spatial import KDTree

from stream.page.geometry.cylinder import Segments
from stream.page.geometry.points import (
    Excerpt,
    Flags,
    Numbers,
    Points,
    area,
    as_complex,
    evenly_spaced,
    lengths,
    mean_direction,
    normal_of,
    offsets_from,
    points_around,
    sampled,
)

OUTWARDS = np.array([(0, -1), (1, 0), (0, 1), (-1, 0)])  # from each side, on the flat page

_CONTOUR_POINTS = 240
_AT_THE_FRAME = 0.006  # of the picture's width or height; the contour is no more exact than that
_STATIONS = 36  # along a side
_SHORTEST_EDGE = 13  # in stations
_ROUNDED_CORNER = 0.035  # of the page's size
_REACH = 0.022  # of the page's size, within which an edge is looked for
_UNSEEN_MARGIN = 0.025  # of the page's size
_AT_THE_SPINE = 0.005  # of the page's size
_OFFSETS = 41
_SAMPLES_ALONG = 15
_FAINT_STEP = 0.012  # in the logarithm of brightness, from one offset to the next but one
_STIFFNESS = 0.12
_TRUST_IN_CONTOUR = 1.6
_LEAST_TRUST = 0.05
_FAINT_EDGE = 0.25
_PLAIN_EDGE = 0.7
_DARKER_THAN_PAPER = 0.7
_DEEPEST_DENT = 0.13  # of the dent's width
_STRAY_ANGLE = math.radians(25)


@dataclass(frozen=True)
class Side:
    """One of the four sides of a page's outline."""

    path: Points
    trust: Numbers
    """The trust in each point, from 0 where the edge is out of view to 1 where it is plain to see."""
    is_spine: bool = False

    def segments(self, axis: int) -> Segments:
        """The side in short pieces, which weigh less the further they stray from its general direction."""
        ends = np.stack([self.path[1:-2], self.path[2:-1]], axis=1)
        steps = as_complex(ends[:, 1] - ends[:, 0])
        chord = as_complex(self.path[-1] - self.path[0])
        straying = np.angle(steps * chord.conjugate()) / _STRAY_ANGLE
        weights = np.minimum(self.trust[1:-2], self.trust[2:-1]) * np.abs(steps) / (1 + straying**4)
        return Segments.along(axis, ends, weights)[weights > 0]

    def doubted_away_from(self, seen: KDTree, reach: float) -> Self:
        """The side with little trust wherever it is further than `reach` from the contour that the network saw."""
        is_guess = seen.query(self.path)[0] > reach
        return replace(self, trust=np.where(is_guess, np.minimum(self.trust, _LEAST_TRUST), self.trust))


@dataclass(frozen=True)
class Outline:
    """What the picture shows of one page. Where the page runs out of the picture, this follows the picture's frame."""

    sides: list[Side]
    """The top, right, bottom and left side, each running clockwise."""

    @classmethod
    def traced(cls, contour: Points, angle: float, excerpt: Excerpt, frame: Points, spine: Points | None) -> Self:
        """Trace the edges near a rough contour. `angle` is roughly the direction of the top side."""
        seen = KDTree(points_around(contour, 2 * _CONTOUR_POINTS))
        contour = points_around(without_deep_dents(contour), _CONTOUR_POINTS)
        corners = _corners(contour, angle)
        size = math.sqrt(area(contour))
        inner = 0.7 * contour + 0.3 * contour.mean(axis=0)
        sides = []
        paper = float(np.percentile(sampled(excerpt.pixels, excerpt.from_picture(inner)[None]), 75))
        for start, end in zip(corners, np.roll(corners, -1), strict=True):
            rough = np.roll(contour, -start, axis=0)[: max(2, (end - start) % len(contour) + 1)]
            if spine is not None and _lies_on(spine, rough, size):
                sides.append(Side(evenly_spaced(rough, _STATIONS), np.ones(_STATIONS), is_spine=True))
            else:
                side = _snapped(_without_round_ends(rough, size), excerpt, frame, size)
                side = _past_pictures(side, excerpt, paper, size)
                sides.append(side.doubted_away_from(seen, _ROUNDED_CORNER * size))
        return cls([_meeting(sides[number - 1], sides[number], sides[number - 3], size) for number in range(4)])

    @property
    def polygon(self) -> Points:
        return np.concatenate([side.path for side in self.sides])

    @property
    def is_in_view(self) -> bool:
        """Whether any edge of the page is in view."""
        return any(side.trust.any() for side in self.sides)

    def segments(self) -> list[Segments]:
        """The pieces of each side that are in view."""
        return [side.segments(number % 2) for number, side in enumerate(self.sides)]


def edge_direction(contour: Points, frame: Points) -> complex:
    """The `mean_direction` of the edges in view. Its magnitude is near 1 for a whole rectangle."""
    points = points_around(contour, _CONTOUR_POINTS // 4)
    is_seen = ~at_frame(points, frame)
    return mean_direction(np.diff(points, axis=0), (is_seen[1:] & is_seen[:-1]) / len(points))


def without_deep_dents(contour: Points) -> Points:
    """The contour with its deep dents bridged. Those are the network's mistakes: folds and curls make shallow ones."""
    tips = np.sort(cv2.convexHull(contour.astype(np.float32), returnPoints=False).ravel())
    kept = []
    for start, end in zip(tips, np.append(tips[1:], tips[0] + len(contour)), strict=True):
        dent = contour.take(range(int(start), int(end) + 1), axis=0, mode="wrap")
        opening = lengths(dent[-1] - dent[0])
        is_deep = opening == 0 or np.abs(offsets_from(dent[[0, -1]], dent)).max() > _DEEPEST_DENT * opening
        kept.append(dent[:1] if is_deep else dent[:-1])
    return np.concatenate(kept)


def at_frame(points: Points, frame: Points) -> Flags:
    """Whether each point lies at or beyond the picture's frame."""
    gaps = np.minimum(points - frame[0], frame[2] - points)
    return np.asarray((gaps < _AT_THE_FRAME * (frame[2] - frame[0])).any(axis=-1))


def _corners(contour: Points, angle: float) -> Numbers:
    """The indices of the contour's corners, from the top left. Each is furthest out between two sides' normals."""
    directions = np.exp(1j * (angle + np.arange(4) * math.pi / 2))
    points = as_complex(contour)
    for _ in range(2):
        outwards = np.roll(directions, 1) - directions
        corners = (points[:, None] * outwards.conj()).real.argmax(axis=0)
        directions = np.exp(1j * np.angle(np.roll(points[corners], -1) - points[corners]))
    return np.asarray(corners)


def _lies_on(spine: Points, path: Points, size: float) -> bool:
    """Whether most of the path runs along the spine."""
    distances = np.abs(offsets_from(spine, evenly_spaced(path, 9)))
    return bool(np.median(distances) < _AT_THE_SPINE * size)


def _without_round_ends(path: Points, size: float) -> Points:
    """The path of a side without its ends, since the network rounds corners off."""
    fine = evenly_spaced(path, 200)
    trimmed = min(50, round(_ROUNDED_CORNER * size / max(float(lengths(fine[1] - fine[0])), 1e-3)))
    return evenly_spaced(fine[trimmed : len(fine) - trimmed], _STATIONS)


def _snapped(path: Points, excerpt: Excerpt, frame: Points, size: float) -> Side:
    """The side on the strongest step in brightness that runs smoothly near the path."""
    tangents = cv2.blur(np.gradient(path, axis=0), (1, 7), borderType=cv2.BORDER_REPLICATE)
    outwards = tangents[:, ::-1] * (1, -1) / np.maximum(lengths(tangents), 1e-6)[:, None]
    offsets = np.linspace(-1, 1, _OFFSETS)
    candidates = path[:, None] + _REACH * size * offsets[:, None] * outwards[:, None]
    strength = _step_strength(excerpt, candidates, tangents)
    chosen = np.arange(len(path)), _best_path(strength - _TRUST_IN_CONTOUR * offsets**2)
    snapped = candidates[chosen]
    trust = (strength[chosen] / 2).clip(_LEAST_TRUST, 1)

    # Where no edge shows, the page may go on a little, and perhaps out of the picture.
    further = path + _UNSEEN_MARGIN * size * outwards
    clarity = cv2.blur(trust, (1, 5)).ravel()
    is_cut_off = at_frame(snapped, frame) | (at_frame(further, frame) & (clarity < _PLAIN_EDGE))
    # A short edge between two parts that are cut off is print that runs along the picture's frame.
    bridged = cv2.morphologyEx(is_cut_off.view(np.uint8), cv2.MORPH_CLOSE, np.ones(_SHORTEST_EDGE, np.uint8)).ravel()
    is_cut_off |= (bridged > 0) & at_frame(further, frame)
    is_hidden = is_cut_off | (clarity < _FAINT_EDGE)
    snapped[is_hidden] = _onto_frame(further[is_hidden], frame)
    trust[is_hidden] = _LEAST_TRUST
    return Side(snapped, trust * ~is_cut_off)


def _past_pictures(side: Side, excerpt: Excerpt, paper: float, size: float) -> Side:
    """The side with its dents bridged where a printed picture runs to the edge, and has led the side astray."""
    chord = side.path[[0, -1]]
    if lengths(chord[1] - chord[0]) < 1:
        return side
    outwards = normal_of(chord)
    offsets = offsets_from(chord, side.path).astype(np.float32)
    inside = side.path[:, None] - _REACH * size * np.linspace(0.5, 2, 6)[:, None] * outwards
    is_picture = sampled(excerpt.pixels, excerpt.from_picture(inside)).mean(axis=1) < _DARKER_THAN_PAPER * paper
    span = np.ones(_SHORTEST_EDGE, np.uint8)
    bridged = cv2.morphologyEx(offsets, cv2.MORPH_CLOSE, span, borderType=cv2.BORDER_REFLECT)
    is_dent = (cv2.blur(is_picture.astype(np.float32), (1, 2 * _SHORTEST_EDGE - 1)).ravel() > 0.4) & (side.trust > 0)
    return replace(side, path=side.path + np.where(is_dent, bridged.ravel() - offsets, 0)[:, None] * outwards)


def _step_strength(excerpt: Excerpt, candidates: Points, tangents: Points) -> Numbers:
    """How plainly brightness changes across the side, at each candidate point of each station."""
    nearby = candidates[:, None] + np.linspace(-0.5, 0.5, _SAMPLES_ALONG)[:, None, None] * tangents[:, None, None]
    levels = sampled(excerpt.pixels, excerpt.from_picture(nearby).reshape(-1, _OFFSETS, 2))
    # An edge is a step both in the darker and in the brighter samples along it. A line of text is so only in one.
    dark_and_bright = np.sort(levels.reshape(len(candidates), -1, _OFFSETS), axis=1)[:, [2, -3]]
    steps = np.abs(2 * np.gradient(np.log(dark_and_bright + 12.0), axis=2))
    return np.asarray(np.log1p(steps.min(axis=1) / _FAINT_STEP))


def _best_path(scores: Numbers) -> Numbers:
    """A column for each row, with the highest sum of scores less a cost for each jump (Viterbi's algorithm)."""
    columns = np.arange(scores.shape[1])
    jumps = _STIFFNESS * np.abs(columns[:, None] - columns) ** 1.5
    total = scores[0]
    origins = []
    for row in scores[1:]:
        reached = total - jumps
        origins.append(reached.argmax(axis=1))
        total = row + reached.max(axis=1)
    path = [total.argmax()]
    for origin in reversed(origins):
        path.append(origin[path[-1]])
    return np.array(path[::-1])


def _onto_frame(points: Points, frame: Points) -> Points:
    near = _AT_THE_FRAME * (frame[2] - frame[0])
    return np.where(points < frame[0] + near, frame[0], np.where(points > frame[2] - near, frame[2], points))


def _meeting(before: Side, side: Side, after: Side, size: float) -> Side:
    """The side, with the corners at which it meets its neighbours."""
    first = _corner(before.path[::-1], side.path, size)
    last = _corner(side.path[::-1], after.path, size)
    return Side(np.vstack([first, side.path, last]), np.pad(side.trust, 1, "edge"), side.is_spine)


def _corner(one: Points, other: Points, size: float) -> Points:
    """Where two paths meet if they run on from their first points; halfway between those, if that is far off."""
    lines = [np.cross((*path[:2].mean(axis=0), 1), (*path[3:6].mean(axis=0), 1)) for path in (one, other)]
    meeting = np.cross(lines[0], lines[1])
    halfway = (one[0] + other[0]) / 2
    is_near = lengths(meeting[:2] - halfway * meeting[2]) < 3 * _ROUNDED_CORNER * size * abs(meeting[2])
    return np.asarray(meeting[:2] / meeting[2] if is_near else halfway)
