"""From detections of a chessboard to a rig, and how good that rig is."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from stereo.errors import StereoError
from stereo.rig import Matrix, Rig, Size

FEWEST_PAIRS = 3

_ENOUGH_FOR_K3 = 10  # with fewer pairs, the sixth-order term fits noise and wrecks the picture's corners
_CONVERGED = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 100, 1e-7)


@dataclass(frozen=True, eq=False)
class BoardDetection:
    """The board's corners in the two views of one pair."""

    name: str
    left: Matrix
    right: Matrix
    """Both rows × columns × (x, y), numbered alike."""


@dataclass(frozen=True)
class Calibration:
    """A rig, with the pairs that it was fitted to and its errors in pixels."""

    rig: Rig
    used: list[BoardDetection]
    rejected: dict[str, float]
    """The pairs that disagreed with the rest, each with its error in pixels."""
    rms: float
    row_error: float


def calibrate(detections: Sequence[BoardDetection], size: Size, square: float) -> Calibration:
    """Lengths come out in the unit of `square`."""
    used, rejected = list(detections), dict[str, float]()
    if len(used) < FEWEST_PAIRS:
        raise StereoError(
            f"The board was found in both views of {len(used)} pairs; it takes {FEWEST_PAIRS}, better 15."
        )
    while True:
        rig, rms, errors = _solve(used, size, square)
        worst = int(errors.argmax())
        # The board moved between the two exposures, or the files don't belong together.
        if len(used) == FEWEST_PAIRS or errors[worst] < max(1, 2.5 * np.median(errors)):
            return Calibration(rig, used, rejected, rms, row_error(rig, used))
        rejected[used.pop(worst).name] = float(errors[worst])


def row_error(rig: Rig, detections: Sequence[BoardDetection]) -> float:
    """The mean distance between the rows that a corner lies on in the two rectified views."""
    left = rig.left.rectified(np.concatenate([detection.left for detection in detections]))
    right = rig.right.rectified(np.concatenate([detection.right for detection in detections]))
    return float(np.abs(left - right)[:, 0 if rig.is_vertical else 1].mean())


def _solve(detections: Sequence[BoardDetection], size: Size, square: float) -> tuple[Rig, float, Matrix]:
    rows, columns = detections[0].left.shape[:2]
    board = np.array([(x * square, y * square, 0) for y in range(rows) for x in range(columns)], np.float32)
    boards = [board] * len(detections)
    sides = [
        [np.ascontiguousarray(getattr(each, side).reshape(-1, 1, 2), np.float32) for each in detections]
        for side in ("left", "right")
    ]
    model = 0 if len(detections) >= _ENOUGH_FOR_K3 else cv2.CALIB_FIX_K3 | cv2.CALIB_ZERO_TANGENT_DIST
    try:
        (m1, d1), (m2, d2) = (
            cv2.calibrateCamera(boards, side, size, np.eye(3), np.zeros(5), flags=model)[1:3] for side in sides
        )
        solved = cv2.stereoCalibrateExtended(
            boards, sides[0], sides[1], m1, d1, m2, d2, size, np.eye(3), np.zeros((3, 1)),
            flags=model | cv2.CALIB_USE_INTRINSIC_GUESS, criteria=_CONVERGED,
        )  # fmt: skip
        return Rig.from_pose(solved[1:5], solved[5], solved[6], size), solved[0], solved[-1].max(axis=1)
    except (cv2.error, StereoError):
        raise StereoError(
            "These pairs fit no rig. Check that left and right differ, and tilt the board between shots."
        ) from None
