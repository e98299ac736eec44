"""Where a page ends once it is unrolled. There it is a rectangle, so each side is one number."""

import math

import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.points import UNIT_SQUARE, Numbers, Points, evenly_spaced, frame_of

_LEAST_MARGIN = 0.03  # of the print's size
_STATIONS = 48


def page_box(picture: Gray, contour: Points | None, print_: Points, angle: float, spine: Points | None) -> Points:
    """A contour that holds all the print, with its sides where most of the rough contour's are."""
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    rough = frame_of(picture) if contour is None else contour
    around, inside = evenly_spaced(np.vstack([rough, rough[:1]]), 2000) @ turn, print_ @ turn
    room = _LEAST_MARGIN * np.ptp(inside, axis=0).max()
    low = np.minimum(-_furthest(-around, -inside), inside.min(axis=0) - room)
    high = np.maximum(_furthest(around, inside), inside.max(axis=0) + room)
    corners = low + UNIT_SQUARE * (high - low)
    if spine is not None:
        corners = _ending_at(corners, spine @ turn, inside.mean(axis=0))
    return evenly_spaced(np.vstack([corners, corners[:1]]) @ turn.T, 400)[:-1]


def _furthest(contour: Points, inside: Points) -> Numbers:
    """For each axis, how far the contour usually reaches opposite the print."""
    found = []
    for axis in range(2):
        places = (contour[:, 1 - axis] - inside[:, 1 - axis].min()) / max(np.ptp(inside[:, 1 - axis]), 1) * _STATIONS
        is_opposite = (places >= 0) & (places < _STATIONS)
        reach = np.full(_STATIONS, -np.inf)
        np.maximum.at(reach, places[is_opposite].astype(int), contour[is_opposite, axis])
        found.append(np.median(reach[np.isfinite(reach)]) if is_opposite.any() else -np.inf)
    return np.array(found)


def _ending_at(corners: Points, spine: Points, middle: Points) -> Points:
    """The level box, with its side towards the spine moved onto that."""
    step = spine[1] - spine[0]
    along = int(abs(step[1]) > abs(step[0]))
    on_spine = spine[0] + np.outer((corners[:, along] - spine[0, along]) / step[along], step)
    is_beyond = on_spine[:, 1 - along].mean() > middle[1 - along]
    return np.where((UNIT_SQUARE[:, 1 - along] == is_beyond)[:, None], on_spine, corners)
