"""Where a book's spine runs: a straight line along which the network sees one, or that starts in a notch."""

import math

import cv2
import numpy as np

from stream.image.pixels import Floats
from stream.page.geometry.points import Numbers, Points, area, around, as_complex, beside, lengths, sampled

WHOLE_PAGE = 0.5  # of the larger page's area; less is only a part of the facing page

_ANGLES = np.radians(np.arange(0, 180, 1.0))
_EVERY = 4  # of the map's pixels votes
_FAINTEST = 0.03
_PLAIN_EVIDENCE, _EVIDENCE_AT_A_NOTCH = 0.45, 0.05
_SHORTEST = 0.45  # this and the next two are shares of the page's size
_NOTCH_REACH = 0.06
_AT_THE_NOTCH = 0.025
_SHALLOWEST_NOTCH = math.radians(22)
_CONTOUR_POINTS, _HALF_POINTS = 400, 1500


def find_spine(likelihood: Floats, contour: Points) -> Points | None:
    """Two points on the spine, from the network's map of it and the contour of the pages on that map."""
    evidence, size = np.sqrt(likelihood), math.sqrt(area(contour))  # a gutter without a shadow shows only faintly
    points = _EVERY * np.argwhere(evidence[::_EVERY, ::_EVERY] > _FAINTEST)[:, ::-1]
    weights = evidence[points[:, 1], points[:, 0]]
    if not len(points):
        return None
    plainest = _strongest_line(points, weights)
    if _mean_along(evidence, plainest, contour, size) > _PLAIN_EVIDENCE:
        return plainest
    lines = (_strongest_line(points, weights, notch, _AT_THE_NOTCH * size) for notch in _notches(contour, size))
    scored = [(_mean_along(evidence, line, contour, size), line) for line in lines if _halves_evenly(contour, line)]
    score, line = max(scored, key=lambda each: each[0], default=(0, None))
    return line if score > _EVIDENCE_AT_A_NOTCH else None


def halves(contour: Points, spine: Points) -> list[Points]:
    """The parts of the contour on each side of the spine, the larger first."""
    points = around(contour, _HALF_POINTS)
    sides = (points[way * beside(spine, points) > 0] for way in (1, -1))
    return sorted((side if len(side) else spine for side in sides), key=area, reverse=True)


def _halves_evenly(contour: Points, line: Points) -> bool:
    larger, smaller = map(area, halves(contour, line))
    return smaller > WHOLE_PAGE * larger


def _strongest_line(points: Points, weights: Numbers, through: Points | None = None, slack: float = 0) -> Points:
    """By a Hough transform, and then a fit to the points near the line."""
    normals, middle = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1), points.mean(axis=0)
    origin = middle if through is None else through
    reach = math.ceil(lengths(points - origin).max() / _EVERY) + 2
    offsets = np.rint(normals @ (points - origin).T / _EVERY).astype(int) + reach
    votes = cv2.blur(np.array([np.bincount(each, weights, 2 * reach + 1) for each in offsets]), (3, 1))
    if through is not None:
        votes[:, np.abs(np.arange(-reach, reach + 1)) * _EVERY > slack] = 0
    angle, offset = np.unravel_index(votes.argmax(), votes.shape)
    near = np.where(np.abs(offsets[angle] - offset) <= 1, weights**2, 0) + 1e-12
    middle = np.average(points, axis=0, weights=near)
    direction = np.linalg.eigh((points - middle).T * near @ (points - middle))[1][:, 1]
    return np.array([middle, middle + direction])


def _notches(contour: Points, size: float) -> list[Points]:
    """The sharpest inward corners of the contour: pages bulge on both sides of their spine."""
    points = around(contour, _CONTOUR_POINTS)
    reach = max(1, round(_NOTCH_REACH * size / math.dist(points[0], points[1])))
    before, here, after = (np.roll(as_complex(points), shift) for shift in (reach, 0, -reach))
    turns = -np.angle((after - here) * (here - before).conj())
    is_peak = turns >= np.max([np.roll(turns, shift) for shift in range(-reach, reach + 1)], axis=0)
    peaks = np.flatnonzero(is_peak & (turns > _SHALLOWEST_NOTCH))
    return list(points[peaks[np.argsort(-turns[peaks])][:4]])


def _mean_along(evidence: Floats, line: Points, contour: Points, size: float) -> float:
    """Over the line's way across the page; 0 if that is short."""
    direction = line[1] - line[0]
    crossings = (contour[np.abs(beside(line, contour)) < 2 * _EVERY] - line[0]) @ direction
    if len(crossings) < 2 or np.ptp(crossings) < _SHORTEST * size:
        return 0
    way = line[0] + np.linspace(crossings.min(), crossings.max(), 100)[:, None] * direction
    return float(sampled(evidence, way[None]).mean())
