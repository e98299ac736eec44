"""The lens models. A lens is fx, fy, cx and cy, and then its model's coefficients in OpenCV's order."""

from dataclasses import dataclass

import cv2
import numpy as np

from stereo.rig import Matrix, camera_matrix


@dataclass(frozen=True)
class LensModel:
    name: str
    coefficients: int
    fitted: int
    """So many of the coefficients are fitted. The others stay 0."""

    @property
    def is_fisheye(self) -> bool:
        return self.name == "fisheye"

    def project(self, points: Matrix, pose: Matrix, lens: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """The points' x and y in turn, and how those change with the lens and with the pose (turn, then shift)."""
        arguments = points[:, None], pose[:3].copy(), pose[3:].copy(), camera_matrix(*lens[:4]), lens[4:].copy()
        if self.is_fisheye:
            pixels, slopes = cv2.fisheye.projectPoints(*arguments)
            return pixels.ravel(), slopes[:, :8], slopes[:, 8:14]
        pixels, slopes = cv2.projectPoints(*arguments)
        return pixels.ravel(), slopes[:, 6:], slopes[:, :6]

    def rays(self, pixels: Matrix, lens: Matrix) -> Matrix:
        """Where they cross the plane z = 1, if the lens has no distortion. It is a first guess."""
        centred: Matrix = (pixels - lens[2:4]) / lens[:2]
        if not self.is_fisheye:
            return centred
        angles = np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-9, None)
        return np.asarray(centred * np.tan(angles.clip(None, 1.5)) / angles)

    def folds_over(self, lens: Matrix, widest: float) -> bool:
        """Whether two rays, up to that angle from the axis, fall on one pixel."""
        angles = np.linspace(0, min(widest, 1.55), 2000)
        rays = np.stack([np.tan(angles), np.zeros_like(angles), np.ones_like(angles)], axis=1)
        return bool((np.diff(self.project(rays, np.zeros(6), lens)[0][::2]) <= 0).any())


PLAIN, FISHEYE, RATIONAL = LensModel("plain", 5, 5), LensModel("fisheye", 4, 4), LensModel("rational", 8, 8)

_ENOUGH_FOR_ALL = 10  # with fewer pairs, the higher terms fit noise and wreck the picture's corners
_ENOUGH_FOR_RATIONAL = 6


def models_for(lens: str, pairs: int) -> list[LensModel]:
    """Those that `--lens` allows, the simplest first."""
    models = [PLAIN, FISHEYE] if pairs >= _ENOUGH_FOR_ALL else [LensModel("plain", 5, 2), LensModel("fisheye", 4, 2)]
    models += [RATIONAL] if pairs >= _ENOUGH_FOR_RATIONAL else []
    return [model for model in models if lens == "auto" or model.is_fisheye == (lens == "fisheye")]
