"""Disparity as files and pictures: PFM, KITTI's levels, colours, depth, and a PLY point cloud."""

import cv2
import numpy as np

from stereo.errors import StereoError
from stereo.rig import Matrix, camera_matrix

_FEWEST_MATCHES = 100  # so many can come from noise
_KITTI_LEVELS = 256  # to a pixel
_FIRST_COLOUR = 20  # of the palette, whose ends are too like the black of what is unknown
_LAST_COLOUR = 235
_VERTEX = np.dtype([("position", "<f4", 3), ("colour", "u1", 3)])


def pfm(values: Matrix) -> bytes:
    """A PFM file's bytes: little-endian, with the bottom row first. What is unknown stays NaN."""
    height, width = values.shape
    return b"".join([f"Pf\n{width} {height}\n-1.0\n".encode(), np.ascontiguousarray(values[::-1], "<f4").data])


def kitti(disparity: Matrix) -> Matrix:
    """KITTI's levels as uint16: 256 times the disparity, and 0 where that is unknown or doesn't fit."""
    levels = np.maximum(disparity * np.float32(_KITTI_LEVELS) + np.float32(0.5), 1)
    np.copyto(levels, 0, where=~fits_kitti(disparity))
    return np.asarray(levels, np.uint16)


def fits_kitti(disparity: Matrix) -> Matrix:
    """Whether each disparity fits KITTI's levels. What is infinitely far may measure a little under 0."""
    return (disparity >= -0.5) & (disparity <= 0xFFFF / _KITTI_LEVELS)


def colour_range(disparity: Matrix) -> tuple[float, float]:
    """The disparities that get the first and the last colour. A few outliers don't count."""
    sample = disparity.ravel()[:: disparity.size // 50_000 | 1]
    known = np.sort(sample[~np.isnan(sample)])
    if not known.size:
        return 0, 1
    low, high = float(known[len(known) // 50]), float(known[-1 - len(known) // 50])
    return low, max(high, low + 1)


def colour(disparity: Matrix, limits: tuple[float, float], rgb: bool = False) -> Matrix:
    """A BGR or RGB picture, from blue for the least disparity to red for the most, and black for unknown."""
    gain = (_LAST_COLOUR - _FIRST_COLOUR) / (limits[1] - limits[0])
    levels = np.fmin(np.fmax((disparity - limits[0]) * gain + _FIRST_COLOUR, 0), 255).astype(np.uint8)
    palette = cv2.applyColorMap(np.arange(256, dtype=np.uint8), cv2.COLORMAP_TURBO).reshape(256, 1, 3)
    coloured = cv2.applyColorMap(levels, np.ascontiguousarray(palette[..., ::-1]) if rgb else palette)
    return cv2.copyTo(coloured, (~np.isnan(disparity)).view(np.uint8))


def depth(disparity: Matrix, reprojection: Matrix) -> Matrix:
    """How far ahead of the left camera each pixel lies, in the calibration's unit; NaN if not ahead."""
    focal_length, per_pixel, offset = reprojection[[2, 3, 3], [3, 2, 3]].astype(np.float32)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ahead = focal_length / (disparity * per_pixel + offset)
    np.copyto(ahead, np.nan, where=(ahead <= 0) | np.isinf(ahead))
    return np.asarray(ahead)


def millimetres(depths: Matrix, unit: float) -> Matrix:
    """Depths in a unit of so many mm, as uint16 the way ROS and RealSense have them: 0 if unknown or past 65.535 m."""
    levels = np.maximum(depths * np.float32(unit) + np.float32(0.5), 1)
    return np.asarray(np.where(levels < 0x10000, levels, 0), np.uint16)


def camera_matrix_of(reprojection: Matrix) -> Matrix:
    """The rectified left camera's 3×3 matrix."""
    focal_length, aspect = reprojection[2, 3], reprojection[1, 1]
    return camera_matrix(focal_length, focal_length / aspect, -reprojection[0, 3], -reprojection[1, 3] / aspect)


def check_in_front(disparity: Matrix, reprojection: Matrix) -> None:
    """Raise unless a fair share of the matches lie before the cameras."""
    in_front = disparity * reprojection[3, 2] + reprojection[3, 3] > 0
    matches = np.count_nonzero(np.isfinite(disparity))
    if matches >= _FEWEST_MATCHES and np.count_nonzero(in_front) < matches // 10:
        raise StereoError("The matches lie behind the cameras, so left and right seem exchanged. Add or drop --swap.")


def points(disparity: Matrix, reprojection: Matrix) -> tuple[Matrix, Matrix]:
    """The points in front of the left camera, in the calibration's units, and which pixels they are."""
    ahead = depth(disparity, reprojection)
    seen = ~np.isnan(ahead)
    height, width = ahead.shape
    across, down = (
        ((np.arange(side) * reprojection[axis, axis] + reprojection[axis, 3]) / reprojection[2, 3]).astype(np.float32)
        for axis, side in enumerate((width, height))
    )
    return np.stack([(ahead * across)[seen], (ahead * down[:, None])[seen], ahead[seen]], axis=1), seen


def ply(disparity: Matrix, picture: Matrix, reprojection: Matrix) -> bytes:
    """The point cloud, with each point in the colour of its pixel in the left picture, which is gray or BGR."""
    positions, seen = points(disparity, reprojection)
    vertices = np.empty(len(positions), _VERTEX)
    colours = np.atleast_3d(picture)[seen]
    for axis in range(3):  # NumPy is slow with rows of three
        vertices["position"][:, axis] = positions[:, axis]
        vertices["colour"][:, axis] = colours[:, max(colours.shape[1] - 1 - axis, 0)]
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"element vertex {len(vertices)}",
        *(f"property float {axis}" for axis in "xyz"),
        *(f"property uchar {channel}" for channel in ("red", "green", "blue")),
        "end_header\n",
    ]
    return b"".join(["\n".join(header).encode(), vertices.data])
