"""A calibrated pair of cameras."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo.errors import StereoError

Matrix: TypeAlias = NDArray[Any]
Size: TypeAlias = tuple[int, int]  # width, height

_SHAPE_TOLERANCE = 0.004  # 854×480 counts as 16:9
_OFF_CENTRE = 0.22  # of half a side: how far a lens's centre may lie from the picture's
_SHORTEST_BASELINE, _LONGEST_BASELINE = 16, 1000  # mm; between 1 and 16 it may be cm, inches or squares
_SHAPES = {"matrix": (3, 3), "rotation": (3, 3), "projection": (3, 4)}
_MATRICES = (*_SHAPES, "distortion")


@dataclass(frozen=True, eq=False)
class Camera:
    """One lens, and the rectified view that is made from it."""

    matrix: Matrix
    distortion: Matrix
    rotation: Matrix
    """The rotation from the camera to its rectified view."""
    projection: Matrix
    """The rectified view's 3×4 projection matrix."""
    fisheye: bool = False

    def __post_init__(self) -> None:
        if any(getattr(self, name).shape != shape for name, shape in _SHAPES.items()):
            raise StereoError("a matrix has the wrong shape")
        if self.distortion.shape not in ([(4,)] if self.fisheye else [(4,), (5,), (8,), (12,), (14,)]):
            raise StereoError(f"no lens model has {self.distortion.size} distortion coefficients")
        if not all(np.isfinite(getattr(self, name)).all() for name in _MATRICES):
            raise StereoError("a value is not a number")
        if min(self.matrix[0, 0], self.matrix[1, 1], self.projection[0, 0], self.projection[1, 1]) <= 0:
            raise StereoError("a focal length is not positive, so the camera was never calibrated")
        if not np.allclose(self.matrix[2], (0, 0, 1)):
            raise StereoError("a camera matrix doesn't end in 0, 0, 1; one from MATLAB must be transposed")
        if not np.allclose(self.rotation @ self.rotation.T, np.eye(3), atol=1e-2):
            raise StereoError("a rectification matrix is not a rotation")

    @classmethod
    def ideal(cls, projection: Matrix) -> Self:
        """A camera whose pictures are that rectified view already."""
        return cls(projection[:, :3].copy(), np.zeros(5), np.eye(3), projection)

    @property
    def is_ideal(self) -> bool:
        is_plain = not (self.fisheye or self.distortion.any())
        return is_plain and np.allclose(self.rotation, np.eye(3)) and np.allclose(self.matrix, self.projection[:, :3])

    def skew_at(self, y: Matrix) -> Matrix:
        """How far the matrix's skew moves those rows to the right. OpenCV leaves it out."""
        return np.asarray(self.matrix[0, 1] / self.matrix[1, 1] * (y - self.matrix[1, 2]))

    def rectified(self, points: Matrix) -> Matrix:
        """Where points of the camera's picture lie in its rectified view."""
        undistort = cv2.fisheye.undistortPoints if self.fisheye else cv2.undistortPoints
        listed = points.reshape(-1, 1, 2).astype(float)
        listed[..., 0] -= self.skew_at(listed[..., 1])
        return undistort(listed, self.matrix, self.distortion, R=self.rotation, P=self.projection).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Rig:
    """Two cameras whose rectified views show each point on one row, or for a vertical rig on one column."""

    left: Camera
    right: Camera
    size: Size | None
    """The size of the pictures that it was calibrated on. OpenCV's sample files don't say."""
    unit: float | None = None
    """Its unit of length in mm, if its file says; 0 if the file says that this is unknown."""
    is_for_colour: bool = False
    """Whether it is the one for colour pictures, where a file describes a gray and a colour pair."""

    def __post_init__(self) -> None:
        if not np.any(self.right.projection[:2, 3]):
            raise StereoError("the right camera's projection has no baseline, so this is no stereo calibration")

    @classmethod
    def from_pose(
        cls, lenses: Sequence[Matrix], rotation: Matrix, translation: Matrix, size: Size | None, fisheye: bool = False
    ) -> Self:
        """The rig of two lenses (matrix, distortion, matrix, distortion) and the right camera's pose."""
        m1, d1, m2, d2 = lenses
        # A fisheye's view keeps the scale of its middle, and gives up its rim.
        framing = (np.zeros(4), np.zeros(4)) if fisheye else (d1, d2)
        # Each view keeps its own centre. With a shared one, cameras that toe in would lose much of the picture.
        pose = rotation.astype(float), translation.astype(float).reshape(3, 1)
        r1, r2, p1, p2, *_ = cv2.stereoRectify(
            m1, framing[0], m2, framing[1], size or _around_centre(m1), *pose, flags=0
        )
        return cls(Camera(m1, d1.ravel(), r1, p1, fisheye), Camera(m2, d2.ravel(), r2, p2, fisheye), size)

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        left, right = (
            Camera(**{name: np.array(camera[name], float) for name in _MATRICES}, fisheye=bool(camera["fisheye"]))
            for camera in (plain["left"], plain["right"])
        )
        size = plain["size"] and (int(plain["size"][0]), int(plain["size"][1]))
        return cls(left, right, size, plain.get("unit"), bool(plain.get("is_for_colour")))

    def plain(self) -> dict[str, Any]:
        """The rig as lists and numbers, to be sent over a wire."""
        cameras = {
            side: {field.name: np.asarray(getattr(camera, field.name)).tolist() for field in fields(camera)}
            for side, camera in (("left", self.left), ("right", self.right))
        }
        unusual = {"unit": self.unit, "is_for_colour": self.is_for_colour or None}
        return {**cameras, "size": self.size and list(self.size)} | {k: v for k, v in unusual.items() if v is not None}

    @property
    def likely_size(self) -> Size:
        """The stated picture size, or else the one that has the lens's centre in its middle."""
        return self.size or _around_centre(self.left.matrix)

    @property
    def is_vertical(self) -> bool:
        return bool(abs(self.right.projection[1, 3]) > abs(self.right.projection[0, 3]))

    @property
    def pose(self) -> tuple[Matrix, Matrix]:
        """The rotation and translation from the left camera to the right one."""
        shift = self.right.projection[:, 3] / np.diag(self.right.projection)
        return self.right.rotation.T @ self.left.rotation, self.right.rotation.T @ shift

    @property
    def reprojection(self) -> Matrix:
        """OpenCV's Q, which takes (x, y, disparity, 1) to a point in space."""
        axis = int(self.is_vertical)
        left = self.left.projection
        right = self.right.projection
        focal = left[0, 0]
        baseline = right[axis, 3] / right[axis, axis]
        aspect = focal / left[1, 1]
        depth = np.array([0, 0, -1, left[axis, 2] - right[axis, 2]]) / baseline * focal / left[axis, axis]
        return np.array([[1, 0, 0, -left[0, 2]], [0, aspect, 0, -left[1, 2] * aspect], [0, 0, 0, focal], depth])

    def resized(self, size: Size) -> Self:
        across, down = np.divide(size, self.size or size)
        # A pixel's centre, not its corner, has whole coordinates.
        scale = np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]])
        left, right = (
            replace(camera, matrix=scale @ camera.matrix, projection=scale @ camera.projection)
            for camera in (self.left, self.right)
        )
        return replace(self, left=left, right=right, size=size)

    def unit_in_mm(self, given: float | str = "auto") -> float | None:
        """Its unit of length: the given one, its file's, or the one in which its baseline is a likely one."""
        if not isinstance(given, str):
            return given
        if self.unit is not None:
            return self.unit or None
        baseline = float(np.linalg.norm(self.pose[1]))
        return next((unit for unit in (1, 1000) if _SHORTEST_BASELINE <= baseline * unit <= _LONGEST_BASELINE), None)

    def in_metres(self, unit: float) -> Self:
        """The same rig in metres, given its own unit in mm."""
        left, right = (
            replace(camera, projection=camera.projection * (1, 1, 1, unit / 1000)) for camera in (self.left, self.right)
        )
        return replace(self, left=left, right=right, unit=1000)


def camera_matrix(fx: float, fy: float, cx: float, cy: float) -> Matrix:
    """The 3×3 matrix of those focal lengths and that centre, in pixels."""
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], float)


def _around_centre(matrix: Matrix) -> Size:
    width, height = np.rint(2 * matrix[:2, 2] + 1).clip(1, 1e6)
    return int(width), int(height)


def chosen(rigs: Sequence[Rig], size: Size, is_colour: bool = False) -> Rig:
    """The one of a file's calibrations that is meant for such pictures."""
    rigs = [rig for rig in rigs if rig.is_for_colour == is_colour] or rigs
    if exact := [rig for rig in rigs if rig.size == size]:
        return exact[0]
    if len(rigs) > 1:  # a camera's modes are crops of each other, so there is no telling which was scaled
        sizes = " or ".join(f"{rig.size[0]}x{rig.size[1]}" for rig in rigs if rig.size)
        raise StereoError(
            f"The calibration is for {sizes}, but the views are {size[0]}x{size[1]}. Capture at one of those sizes."
        )
    return rigs[0]


def fit(rigs: Sequence[Rig], size: Size, is_colour: bool = False) -> Rig:
    """That calibration, scaled to the pictures' size if need be."""
    rig = chosen(rigs, size, is_colour)
    if rig.size == size:
        return rig
    found = f"the views are {size[0]}x{size[1]}"
    if rig.size is None:
        if np.any(np.abs(np.divide(rig.likely_size, size) - 1) > _OFF_CENTRE):
            raise StereoError(
                f"The calibration states no size and seems to be for about {rig.likely_size[0]}x{rig.likely_size[1]}, "
                f"but {found}. Add image_width and image_height to it."
            )
    elif abs(size[0] * rig.size[1] / (size[1] * rig.size[0]) - 1) > _SHAPE_TOLERANCE:
        sizes = f"{rig.size[0]}x{rig.size[1]}"
        raise StereoError(
            f"The calibration was made at {sizes}, but {found}, a different shape. "
            f"Use that rig's own pictures, give its cameras --size {sizes}, or calibrate again."
        )
    return rig.resized(size)
