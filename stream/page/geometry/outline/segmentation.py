"""Which part of a picture is page, where a book's spine runs, and what is a hand, as the outline network sees it."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.special import expit

from stream.image.pixels import Floats, Gray
from stream.page.geometry import networks
from stream.page.geometry.networks import SCENE_SIDE
from stream.page.geometry.outline.spine import find_spine
from stream.page.geometry.points import Excerpt, Points, area, frame_of, shrunk

_MAP_SIDE = 2 * SCENE_SIDE  # the network's answer is enlarged to this, for smooth contours
_SMALLEST_PAGE = 0.015  # of the picture's area
_WORTH_ZOOMING_IN = 0.8  # the share of the picture that the page and its surroundings fill
_SURROUNDINGS = 0.12
_LEAST_CERTAINTY = 0.75
_EVEN_PAPER = 0.03
_HAND_MARGIN = 7  # in the map's pixels


@dataclass(frozen=True)
class Segmentation:
    """In the picture's pixels."""

    page: Points
    """The contour of a sheet, or of both pages of a book, clockwise. It runs on under a hand."""
    spine: Points | None
    """Two points on it."""
    hands: list[Points]
    is_exact: bool = False
    """The contour runs along a plain edge all round, and needs no check."""


def segment_page(gray: Gray) -> Segmentation | None:
    """None if the picture shows no page."""
    whole = _segment_around(gray, frame_of(gray))
    if whole is None:
        return None
    if whole.spine is None and _is_all_one_paper(gray, whole.page):
        return Segmentation(frame_of(gray), None, [])
    if (np.ptp(whole.page, axis=0) * (1 + 2 * _SURROUNDINGS)).prod() > _WORTH_ZOOMING_IN * gray.size:
        return whole
    return _segment_around(gray, whole.page) or whole


def _segment_around(gray: Gray, around: Points) -> Segmentation | None:
    part = Excerpt.of(gray, around, _SURROUNDINGS, np.inf)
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
    """Of page, spine and hand. The mean over the four turns of the picture is steadier than any one of them."""
    planes = networks.scene_planes(small)
    turned = (networks.run(networks.OUTLINE_WEIGHTS, np.rot90(planes, turn, (1, 2))[None])[0] for turn in range(4))
    means = np.mean([np.rot90(expit(answer), -turn, (1, 2)) for turn, answer in enumerate(turned)], axis=0)
    return [cv2.resize(plane, (_MAP_SIDE, _MAP_SIDE)) for plane in means]


def _contours(page_map: Excerpt, mask: Gray) -> list[Points]:
    found, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    return [page_map.to_picture(contour[::-1, 0]) for contour in found]
