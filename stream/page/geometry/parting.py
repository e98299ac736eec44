"""Two pages that the outline network takes for one: sheets that overlap, a spiral notebook, or a scanned spread."""

import math

import cv2
import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.page_geometry import UNITS, PageGeometry
from stream.page.geometry.page_model import PageModel
from stream.page.geometry.points import UNIT_SQUARE, Points, area, depths_inside, hull, lattice, points_around, sampled
from stream.page.geometry.sheets import Ground

_CONTOUR_POINTS = 400
_SHALLOWEST_NOTCH = 0.025  # of the outline's size
_LONGEST_SEAM = 0.8  # of the outline's extent that way; a book's pages meet along all of it
_SMALLER_SHEET = 0.25  # of the larger one's area
_MISFIT = 0.05  # the share of the area in which two rectangles may differ from the outline
_BETTER = 0.6  # than one polygon without dents


def overlapping_sheets(ground: Ground, contour: Points) -> list[Points]:
    """The two rectangles that make up the contour, if it has a notch on either side where they cross."""
    points = points_around(contour, _CONTOUR_POINTS)
    depths = depths_inside(hull(points), points)
    first = int(depths.argmax())
    points, depths = np.roll(points, -first, axis=0), np.roll(depths, -first)
    apart = _CONTOUR_POINTS // 5
    second = apart + int(depths[apart:-apart].argmax())
    if depths[second] < _SHALLOWEST_NOTCH * math.sqrt(area(contour)):
        return []
    seam = points[second] - points[0]
    if seam @ seam > _LONGEST_SEAM * np.ptp(points @ seam):
        return []
    boxes = [hull(cv2.boxPoints(cv2.minAreaRect(part.astype(np.float32)))) for part in np.split(points, [second])]
    whole = ground.within(contour)
    misfit = ((ground.within(boxes[0]) | ground.within(boxes[1])) ^ whole).sum() / whole.sum()
    smaller, larger = sorted(map(area, boxes))
    fits = misfit < min(_MISFIT, _BETTER * (area(hull(points)) / area(contour) - 1))
    return boxes if fits and smaller > _SMALLER_SHEET * larger else []


_MIDDLE = 0.42, 0.58  # of the longer side, where two pages meet
_ALONG, _ACROSS = 480, 96  # samples of that strip
_WIRE = 0.7  # of the paper's level
_TURNS = 12, 70  # of the wire
_REGULAR = 0.55  # its correlation with itself, one turn further on
_NARROWEST_WIRE = 0.012  # of the longer side
_ENDS = 0.06  # of its length; print keeps further from the page's edge


def beside_the_wire(gray: Gray, page: PageGeometry) -> list[PageGeometry]:
    """A notebook's two pages, if a regular wire runs through the page's middle from edge to edge."""
    axis = int(page.size[1] > page.size[0])
    places = lattice(_ACROSS, _ALONG) * (np.ptp(_MIDDLE), 1) + (_MIDDLE[0], 0)
    points = page.to_picture(places.swapaxes(0, 1)[..., ::-1]).swapaxes(0, 1) if axis else page.to_picture(places)
    strip = sampled(gray, points).astype(np.float32)
    is_dark = strip < _WIRE * np.percentile(strip, 80, axis=1, keepdims=True)
    ends = round(_ENDS * _ALONG)
    waves = is_dark - is_dark.mean(axis=0)
    correlations = np.fft.irfft(np.abs(np.fft.rfft(waves, 2 * _ALONG, axis=0)) ** 2, axis=0)
    troughs = np.minimum.accumulate(correlations[: _ALONG // _TURNS[0]])
    peaks = np.where(troughs < 0, correlations[: len(troughs)], 0)[_ALONG // _TURNS[1] :].max(axis=0)
    is_wire = (peaks > _REGULAR * correlations[0] + 1) & is_dark[2:ends].any(axis=0) & is_dark[-ends:-2].any(axis=0)
    wire = places[0, is_wire, 0]
    if is_wire.mean() * np.ptp(_MIDDLE) < _NARROWEST_WIRE or is_wire.all():
        return []
    room = _NARROWEST_WIRE / 2
    return [_part_of(page, axis, 0, wire[0] - room), _part_of(page, axis, wire[-1] + room, 1)]


def _part_of(page: PageGeometry, axis: int, start: float, end: float) -> PageGeometry:
    origin, extent = np.zeros(2), np.ones(2)
    origin[axis], extent[axis] = start, end - start
    outline, *hands = (
        ((np.array(polygon) / UNITS - origin) / extent).clip(0, 1)
        for polygon in (page.outline or UNITS * UNIT_SQUARE, *page.hands)
    )
    return PageGeometry.of(
        lambda places: page.to_picture(places * extent + origin), extent * page.size, outline, hands, page.letter_size
    )


_SPREAD = 1.2  # the least width of two pages, as a share of their height
_GUTTER = 3  # letter sizes
_LEAST_SHARE = 0.15  # of the letters lie on either page


def gutter_of(model: PageModel, shape: tuple[int, ...]) -> tuple[int, int] | None:
    """The axis that crosses a blank strip through the middle of a scan, and the place of that strip on it."""
    axis = int(shape[0] > shape[1])
    length = shape[1 - axis]
    places = np.sort(model.letters.ink[:, axis])
    if length < _SPREAD * shape[axis] or not len(places):
        return None
    gaps = np.diff(places) * ((places[:-1] < _MIDDLE[1] * length) & (places[1:] > _MIDDLE[0] * length))
    widest = int(gaps.argmax())
    if gaps[widest] < _GUTTER * model.letters.size or not _LEAST_SHARE < widest / len(places) < 1 - _LEAST_SHARE:
        return None
    inner = places[widest : widest + 2] + np.array([1, -1]) * model.letters.size
    return axis, round(float(np.clip(length / 2, *inner)))
