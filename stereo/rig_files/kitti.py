"""KITTI's calib_cam_to_cam.txt, and the calib.txt of its odometry and object sets. Lengths are in metres."""

import re

import numpy as np

from stereo.errors import StereoError
from stereo.rig import Camera, Matrix, Rig, Size
from stereo.rig_files.entries import Entries, matrix, picture_size

_PAIRS = ("0", "1"), ("2", "3")  # the gray cameras, and the colour ones


def is_one(text: str) -> bool:
    """Whether this is such a file."""
    return bool(re.search(r"^[ \t]*(P_rect_0[0-3]|P[0-3])[ \t]*:[ \t]+[-+\d]", text, re.MULTILINE))


def read(text: str) -> list[Rig]:
    """One for the rectified pictures that KITTI gives out, and one for the raw ones if the file describes those."""
    lines = (line.partition(":") for line in text.splitlines())
    entries = {re.sub(r"^P(?=\d$)", "P_rect_0", name.strip()): values.split() for name, _, values in lines}
    pair = next((pair for pair in _PAIRS if any(f"P_rect_0{camera}" in entries for camera in pair)), _PAIRS[0])
    left, right = (matrix(entries, f"P_rect_0{camera}", 3, 4) for camera in pair)
    # Both are given from camera 0, and a rig's from its own left camera.
    right[:, 3], left[:, 3] = (right[0, 3] - left[0, 3], 0, 0), 0
    rigs = [Rig(Camera.ideal(left), Camera.ideal(right), _size(entries, "S_rect_0", pair))]
    if f"K_0{pair[0]}" in entries:
        rigs.append(Rig(_raw(entries, pair[0], left), _raw(entries, pair[1], right), _size(entries, "S_0", pair)))
        if not all(rig.size for rig in rigs):
            raise StereoError("it lacks S or S_rect, which tell raw pictures from rectified ones")
    return rigs


def _raw(entries: Entries, camera: str, projection: Matrix) -> Camera:
    lens, rotation = (matrix(entries, f"{name}_0{camera}", 3, 3) for name in ("K", "R_rect"))
    return Camera(lens, matrix(entries, f"D_0{camera}", 5), rotation, np.array(projection))


def _size(entries: Entries, name: str, pair: tuple[str, str]) -> Size | None:
    return picture_size({"resolution": entries[name + pair[0]]}) if name + pair[0] in entries else None
