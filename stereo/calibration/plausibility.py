"""Refusing a calibration whose errors, poses or geometry make no sense, with the likely cause."""

from collections.abc import Sequence

import cv2
import numpy as np

from stereo.calibration.adjustment import Bundle, Sighting, pose_between, pose_of
from stereo.calibration.board import Board, BoardDetection
from stereo.errors import StereoError
from stereo.rig import Matrix, Size

_MOST_ERROR = 1.5  # pixels, for each 1,000 of the picture's longer side or less
_LEAST_TILT = 6  # degrees between two poses
_MOST_FOCAL_DOUBT = 0.05
_LEAST_BASELINE = 0.002  # against the board's distance
_CLEAR_SHIFT = 0.03  # the same
_MOST_TURN = 80  # degrees between the cameras
_MOST_AHEAD = 0.8  # of the baseline


def check(both: Bundle, alone: Sequence[Bundle], size: Size) -> None:
    """`alone` are the two cameras, each fitted without the other."""
    _check_errors(both, alone, size)
    turns = np.array([cv2.Rodrigues(pose[:3])[0] for pose in both.poses])
    baseline, distance = np.linalg.norm(both.between[3:]), np.linalg.norm(both.poses[:, 3:], axis=1).mean()
    if baseline < _LEAST_BASELINE * distance:
        raise StereoError("Left and right show the board from one place. Check that they are two cameras' pictures.")
    tilt = np.degrees(np.arccos(np.abs(turns[..., 2] @ turns[..., 2].T).min().clip(0, 1)))
    if tilt < _LEAST_TILT or not both.focal_doubt() < _MOST_FOCAL_DOUBT:
        raise StereoError(
            "These poses leave the focal length open, and with it every distance. "
            "Hold the board nearer, and tilt it by about 30° in a different direction for each shot."
        )
    if not all(_is_a_lens(lens, size) for lens in both.lenses):
        raise StereoError("The lenses that fit have their centres outside the picture. Show the board all over it.")
    if (turn := np.degrees(np.linalg.norm(both.between[:3]))) > _MOST_TURN:
        raise StereoError(f"One camera is turned by {turn:.0f}° against the other. Mount both the same way up.")
    if abs(both.between[5]) > _MOST_AHEAD * baseline:
        raise StereoError("One camera seems to stand behind the other, and such views can't be rectified.")


def check_rows(row_error: float, size: Size) -> None:
    """NaN means that the rectified views share no point of the board."""
    if np.isnan(row_error):
        raise StereoError("The rectified views share no part of the board. Hold it where both cameras see it.")
    if row_error > 2 * _most_error(size):
        raise StereoError(
            f"The rectified views' rows are {row_error:.1f} px apart. Hold the board still, and keep the rig rigid."
        )


def folds_over(both: Bundle) -> bool:
    """Whether a lens turns back on itself, within the angle that its camera saw the board at."""
    widest = np.zeros(2)
    for pose, seen in zip(both.poses, both.sightings, strict=True):
        for camera, sighting in enumerate(seen):
            points = sighting.points
            for step in (pose, both.between)[: camera + 1]:
                points = points @ cv2.Rodrigues(step[:3])[0].T + step[3:]
            widest[camera] = max(widest[camera], np.arctan2(np.hypot(*points.T[:2]), points[:, 2]).max())
    return any(map(both.model.folds_over, both.lenses, widest))


def right_is_on_the_left(detections: Sequence[BoardDetection], board: Board, size: Size) -> bool:
    """From the board's poses as two ordinary lenses would see it, long before there are enough to calibrate."""
    across, down = np.median([_shift(detection, board, size) for detection in detections], axis=0)
    return bool(across > max(_CLEAR_SHIFT, abs(down)))


def _shift(detection: BoardDetection, board: Board, size: Size) -> Matrix:
    """The x and y of the translation from the left camera to the right one, against the board's distance."""
    sightings = (Sighting.of(board, found) for found in detection.views)
    left, right = (pose_of(each.points, (each.pixels - np.divide(size, 2)) / max(size)) for each in sightings)
    return np.asarray(pose_between(left, right)[3:5] / np.linalg.norm(left[3:]))


def _check_errors(both: Bundle, alone: Sequence[Bundle], size: Size) -> None:
    if (rms := both.rms()) <= _most_error(size):
        return
    if max(np.median(camera.errors()) for camera in alone) < rms / 2:
        raise StereoError(
            f"Each camera fits the board, but together they are {rms:.1f} px off. "
            "Check that left and right show the same moments, that neither is mirrored, and that the rig is rigid."
        )
    raise StereoError(
        f"The board's points are {rms:.1f} px from the best {both.model.name} lens. "
        "Check that the board is flat and sharp, and try without --lens and --board."
    )


def _most_error(size: Size) -> float:
    return _MOST_ERROR * max(1, max(size) / 1000)


def _is_a_lens(lens: Matrix, size: Size) -> bool:
    return bool((lens[:4] > 0).all() and (lens[2:4] < size).all())
