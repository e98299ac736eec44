"""A calibration, checked against the views that it is used on. A wrong one would give wrong distances."""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from stereo.disparity import by_gray
from stereo.features import Matches
from stereo.rig import Matrix, Rig, Size

EXCHANGED = "Left and right seem exchanged. Add or drop --swap."

_FEWEST_MATCHES = 20
_MOST_SPREAD = 0.02  # of the picture's longer side, among the row errors of the matches that are true
_SAME_ROW = 0.012  # of that side
_MOST_ROW_ERROR = 3  # pixels, for each 1,000 of that side or less
_CLEAR_LEAD = 5  # times as many matches
_WORSE_MATCHES = 80  # the percentile of the row errors that tells two readings apart; the middle fits any lens
_CLEARLY_BETTER = 3  # times as small an error
_LEAST_TO_TELL = 0.3  # pixels
_SHADOW_SIDE = 700  # pixels; the size at which the gaps beside near things are looked at
_LEAST_STEP = 5  # pixels of disparity
_EDGE_REACH = 4  # pixels
_FEWEST_GAPS = 60
_MOST_ONE_SIDED = 0.6  # of the gaps


class Verdict(NamedTuple):
    """What a pair that shows enough says of its rig."""

    fault: str = ""
    """Why no distance could be trusted, and the way out."""
    doubt: str = ""


def most_row_error(size: Size | tuple[int, ...]) -> float:
    """The row error in pixels beyond which a rig counts as another one."""
    return _MOST_ROW_ERROR * max(1, max(size) / 1000)


def row_error(left: Matrix, right: Matrix, rig: Rig) -> float | None:
    """The median offset that the rig leaves between the rows of two pictures, or None if they don't tell."""
    errors = _row_errors(Matches.of(left, right), rig)
    return float(np.median(errors)) if len(errors) else None


def verdict_on(left: Matrix, right: Matrix, rig: Rig, as_stated: Rig) -> Verdict | None:
    """Judge a rig by its cameras' gray pictures; None if they show too little. `as_stated` is the rig in its file."""
    assert rig.size
    matches = Matches.of(left, right)
    as_given, exchanged = (_in_front(each, rig) for each in (matches, Matches(*matches[::-1])))
    if exchanged >= max(_FEWEST_MATCHES, _CLEAR_LEAD * as_given):
        return Verdict(EXCHANGED)
    if not len(errors := _row_errors(matches, rig)):
        return None
    worse = np.percentile(errors, _WORSE_MATCHES)
    for reading, fault in _other_readings(rig, as_stated):
        if len(others := _row_errors(matches, reading)) > 0.9 * len(errors):
            other = np.percentile(others, _WORSE_MATCHES)
            if other < most_row_error(rig.size) / 3 and worse > max(_LEAST_TO_TELL, _CLEARLY_BETTER * other):
                return Verdict(fault)
    if (median := np.median(errors)) > most_row_error(rig.size):
        advice = "It was knocked, or the file is another rig's. Calibrate it again."
        return Verdict(f"The calibration leaves the views' rows {median:.1f} px apart. {advice}")
    if rig.left.is_ideal and rig.right.is_ideal and as_given < _CLEAR_LEAD * exchanged and are_negative(matches):
        # Rectified views that were cut at different places fit their rig either way round.
        is_sure = _gaps_lie_wrong(left, right)
        return Verdict(doubt=EXCHANGED) if is_sure is None else Verdict(EXCHANGED if is_sure else "")
    return Verdict()


def are_negative(matches: Matches) -> bool | None:
    """Whether nearly all the disparities of two rectified views are under 0, or None if they don't tell."""
    across, down = (matches.left - matches.right).T
    under, over = (np.count_nonzero((np.abs(down) < _EDGE_REACH) & (way * across > 1)) for way in (-1, 1))
    return bool(under > _CLEAR_LEAD * over) if under + over >= _FEWEST_MATCHES else None


def _shifts(matches: Matches, rig: Rig) -> tuple[Matrix, Matrix]:
    """The matches' disparities and row errors."""
    if not len(matches.left):
        return np.zeros(0), np.zeros(0)
    across, down = (rig.left.rectified(matches.left) - rig.right.rectified(matches.right)).T
    return (down, across) if rig.is_vertical else (across, down)


def _row_errors(matches: Matches, rig: Rig) -> Matrix:
    """The sizes of the true matches' row errors; none if they are too few. The true ones lie together."""
    errors = _shifts(matches, rig)[1]
    is_near = np.abs(errors - errors[:, None]) < _MOST_SPREAD * max(rig.likely_size)
    true = errors[is_near[is_near.sum(axis=1).argmax()]] if len(errors) else errors
    return np.abs(true) if len(true) >= max(_FEWEST_MATCHES, len(errors) / 3) else np.zeros(0)


def _in_front(matches: Matches, rig: Rig) -> int:
    """How many of the matches lie on one row, and before the cameras."""
    disparities, errors = _shifts(matches, rig)
    is_ahead = disparities * rig.reprojection[3, 2] + rig.reprojection[3, 3] > 0
    return int(np.count_nonzero(is_ahead & (np.abs(errors) < _SAME_ROW * max(rig.likely_size))))


def _other_readings(rig: Rig, as_stated: Rig) -> list[tuple[Rig, str]]:
    """What else the file may have meant, each with what to say if the views fit that."""
    assert rig.size
    readings = []
    if rig.left.distortion.size == rig.right.distortion.size == 4:
        left, right = (replace(camera, fisheye=not camera.fisheye) for camera in (rig.left, rig.right))
        lenses, model = ("plain", "plumb_bob") if rig.left.fisheye else ("fisheye", "fisheye")
        fault = (
            f"The views fit the calibration only as one of {lenses} lenses. Give it the line distortion_model: {model}"
        )
        readings.append((replace(rig, left=left, right=right), fault))
    if as_stated.size is None:
        zoom = np.mean(np.divide(as_stated.likely_size, rig.size))
        size = round(zoom * rig.size[0]), round(zoom * rig.size[1])
        fault = (
            f"The calibration states no size, and the views fit it only as one for about {size[0]}x{size[1]}. "
            "Add image_width and image_height to it."
        )
        readings.append((replace(as_stated, size=size).resized(rig.size), fault))
    return readings


def _gaps_lie_wrong(left: Matrix, right: Matrix) -> bool | None:
    """Whether the views are exchanged, by the gaps that only the left one shows; None if there are too few.

    Such a gap is background to the left of a near thing, so that thing's outline lies at its right end. With the views
    exchanged, the outline lies at its left end.
    """
    shrink = min(1, _SHADOW_SIDE / max(left.shape))
    left, right = (cv2.resize(view, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA) for view in (left, right))
    disparity = by_gray(left, right, None).per_pixel()
    rows, columns = np.nonzero(~np.isnan(disparity))
    steps, widths = np.diff(disparity[rows, columns]), np.diff(columns)
    gaps = np.flatnonzero((np.diff(rows) == 0) & (steps >= _LEAST_STEP) & (np.abs(widths - steps) < steps / 2))
    slopes = np.abs(cv2.Sobel(left, cv2.CV_32F, 1, 0))
    edges = cv2.dilate(cv2.blur(slopes, (1, 5)), np.ones((1, 2 * _EDGE_REACH + 1), np.uint8))
    at_start, at_end = (edges[rows[gaps], columns[gaps + end]] for end in (0, 1))
    wrong, right_way = np.count_nonzero(at_start > 1.2 * at_end), np.count_nonzero(at_end > 1.2 * at_start)
    if max(wrong, right_way) < max(_FEWEST_GAPS, _MOST_ONE_SIDED * (wrong + right_way)):
        return None
    return bool(wrong > right_way)
