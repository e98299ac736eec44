"""Which part of a picture is page, where a book's spine runs, and what is a hand, as the outline network sees it."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.special import expit

from stream.image.pixels import Floats, Gray
from stream.page import networks
from stream.page.geometry.network_inputs import OUTLINE_WEIGHTS, SCENE_SIDE, scene_planes
from stream.page.geometry.points import (
    Excerpt,
    Numbers,
    Points,
    area,
    as_complex,
    frame_of,
    lengths,
    offsets_from,
    points_around,
    sampled,
    shrunk,
)

_MAP_SIDE = 2 * SCENE_SIDE  # the network's answer is enlarged to this, for smooth contours
_SMALLEST_PAGE = 0.015  # of the picture's area
_WORTH_ZOOMING_IN = 0.8  # the share of the picture that the page and its surroundings fill
_SURROUNDINGS = 0.12
_LEAST_CERTAINTY = 0.75
_EVEN_PAPER = 0.03
_HAND_MARGIN = 7  # in the map's pixels


@dataclass(frozen=True)
class Segmentation:
    """Where the page, its spine and the hands are, in the picture's pixels."""

    page: Points
    """The contour of a sheet, or of both pages of a book, clockwise. It runs on under a hand."""
    spine: Points | None
    """Two points on a book's spine."""
    hands: list[Points]
    is_exact: bool = False
    """Whether the contour runs along a plain edge all round, and so needs no check."""


def segment_page(gray: Gray) -> Segmentation | None:
    """What the outline network sees in the picture, or None if it sees no page."""
    whole = _segment_around(gray, frame_of(gray))
    if whole is None:
        return None
    if whole.spine is None and _is_all_one_paper(gray, whole.page):
        return Segmentation(frame_of(gray), None, [])
    if (np.ptp(whole.page, axis=0) * (1 + 2 * _SURROUNDINGS)).prod() > _WORTH_ZOOMING_IN * gray.size:
        return whole
    return _segment_around(gray, whole.page) or whole


def _segment_around(gray: Gray, region: Points) -> Segmentation | None:
    part = Excerpt.of(gray, region, _SURROUNDINGS, np.inf)
    page, spine, hand = _probabilities(shrunk(part.pixels, (SCENE_SIDE, SCENE_SIDE)))
    page_map = Excerpt((page > 0.5).view(np.uint8), part.origin, np.divide(part.pixels.shape[::-1], _MAP_SIDE))
    contour = max(_contours(page_map, page_map.pixels), key=area, default=None)
    if contour is None or area(contour) < _SMALLEST_PAGE * gray.size:
        return None
    inside = page_map.mask(contour) > 0
    if page[inside].mean() < _LEAST_CERTAINTY:
        return None
    hands = cv2.dilate((hand > 0.5).view(np.uint8), np.ones((_HAND_MARGIN, _HAND_MARGIN), np.uint8))
    line = find_spine(spine, page_map.from_picture(contour))
    return Segmentation(contour, None if line is None else page_map.to_picture(line), _contours(page_map, hands))


def _is_all_one_paper(gray: Gray, page: Points) -> bool:
    """Whether what lies around the page is even, and just as bright as its paper. Then its edge is a printed frame."""
    every = max(1, max(gray.shape) // SCENE_SIDE)
    coarse = Excerpt(np.ascontiguousarray(gray[::every, ::every]), np.zeros(2), np.full(2, every))
    is_page = coarse.mask(page) > 0
    if is_page.all() or not is_page.any():
        return False
    levels = [np.percentile(coarse.pixels[is_page], 75), *np.percentile(coarse.pixels[~is_page], [30, 95])]
    return bool(np.ptp(levels) <= _EVEN_PAPER * max(levels))


def _probabilities(small: Gray) -> list[Floats]:
    """The probability maps of page, spine and hand. Each is a mean over four turns, which is steadier than one."""
    planes = scene_planes(small)
    turned = (networks.run(OUTLINE_WEIGHTS, np.rot90(planes, turn, (1, 2))[None])[0] for turn in range(4))
    means = np.mean([np.rot90(expit(answer), -turn, (1, 2)) for turn, answer in enumerate(turned)], axis=0)
    return [cv2.resize(plane, (_MAP_SIDE, _MAP_SIDE)) for plane in means]


def _contours(page_map: Excerpt, mask: Gray) -> list[Points]:
    found, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    return [page_map.to_picture(contour[::-1, 0]) for contour in found]


WHOLE_PAGE = 0.5  # of the larger page's area; less is only a part of the facing page

_ANGLES = np.radians(np.arange(0, 180, 1.0))
_EVERY = 4  # only every so many of the map's pixels votes
_FAINTEST = 0.03
_PLAIN_EVIDENCE = 0.45
_EVIDENCE_AT_A_NOTCH = 0.05
_SHORTEST = 0.45  # of the page's size
_NOTCH_REACH = 0.06  # of the page's size
_AT_THE_NOTCH = 0.025  # of the page's size
_SHALLOWEST_NOTCH = math.radians(22)
_CONTOUR_POINTS = 400
_HALF_POINTS = 1500


def find_spine(likelihood: Floats, contour: Points) -> Points | None:
    """Two points on the spine, from the network's map of it and the contour of the pages on that map."""
    evidence = np.sqrt(likelihood)  # a gutter without a shadow shows only faintly
    size = math.sqrt(area(contour))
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
    points = points_around(contour, _HALF_POINTS)
    sides = (points[way * offsets_from(spine, points) > 0] for way in (1, -1))
    return sorted((side if len(side) else spine for side in sides), key=area, reverse=True)


def _halves_evenly(contour: Points, line: Points) -> bool:
    larger, smaller = map(area, halves(contour, line))
    return smaller > WHOLE_PAGE * larger


def _strongest_line(points: Points, weights: Numbers, through: Points | None = None, slack: float = 0) -> Points:
    """The line that most points lie on, by a Hough transform and then a fit to the points near it."""
    normals = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
    middle = points.mean(axis=0)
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
    points = points_around(contour, _CONTOUR_POINTS)
    reach = max(1, round(_NOTCH_REACH * size / math.dist(points[0], points[1])))
    before, here, after = (np.roll(as_complex(points), shift) for shift in (reach, 0, -reach))
    turns = -np.angle((after - here) * (here - before).conj())
    is_peak = turns >= np.max([np.roll(turns, shift) for shift in range(-reach, reach + 1)], axis=0)
    peaks = np.flatnonzero(is_peak & (turns > _SHALLOWEST_NOTCH))
    return list(points[peaks[np.argsort(-turns[peaks])][:4]])


def _mean_along(evidence: Floats, line: Points, contour: Points, size: float) -> float:
    """The mean evidence along the line's way across the page, or 0 if that way is short."""
    direction = line[1] - line[0]
    crossings = (contour[np.abs(offsets_from(line, contour)) < 2 * _EVERY] - line[0]) @ direction
    if len(crossings) < 2 or np.ptp(crossings) < _SHORTEST * size:
        return 0
    way = line[0] + np.linspace(crossings.min(), crossings.max(), 100)[:, None] * direction
    return float(sampled(evidence, way[None]).mean())
