"""A made-up stereo rig that photographs flat things."""

import cv2
import numpy as np

from stereo.calibration.board import Chessboard
from stereo.rig import Rig

SIZE = (672, 376)
LENSES = [
    np.array([[520.0, 0, 340], [0, 520, 185], [0, 0, 1]]),
    np.array([-0.12, 0.04, 0, 0, 0]),
    np.array([[528.0, 0, 330], [0, 528, 192], [0, 0, 1]]),
    np.array([-0.1, 0.02, 0, 0, 0]),
]
TURN, SHIFT = np.array([0.015, 0.03, -0.02]), np.array([-60.0, 0.8, -1.2])
RIG = Rig.from_pose(LENSES, cv2.Rodrigues(TURN)[0], SHIFT, SIZE)


def photograph(picture, unit, turn, position, shift=SHIFT):
    """Both views of a picture whose pixels are `unit` mm wide, with its centre at `position`."""
    pixels = np.indices(SIZE[::-1])[::-1].reshape(2, -1).T.astype(np.float32)[:, None]
    plane = np.column_stack([cv2.Rodrigues(np.array(turn, float))[0][:, :2] * unit, position])
    picture = cv2.GaussianBlur(picture, (0, 0), 0.6 * position[2] / 520 / unit)
    views = []
    for side, pose in enumerate((plane, cv2.Rodrigues(TURN)[0] @ plane + np.outer(shift, [0, 0, 1]))):
        rays = cv2.undistortPoints(pixels, *LENSES[2 * side : 2 * side + 2])
        at = cv2.perspectiveTransform(rays.reshape(-1, 1, 2), np.linalg.inv(pose)).reshape(*SIZE[::-1], 2)
        views.append(
            cv2.remap(picture, at + np.float32(picture.shape[::-1]) / 2, None, cv2.INTER_LINEAR, borderValue=200)
        )
    return views


def board_pairs(count):
    random, sheet = np.random.default_rng(0), np.pad(Chessboard((9, 6)).draw(50), 40, constant_values=255)
    for _ in range(count):
        position = random.uniform((-50, -25, 480), (110, 25, 620))
        yield photograph(sheet // 4 * 3 + 30, 25 / 50, random.uniform(-0.45, 0.45, 3), position)
