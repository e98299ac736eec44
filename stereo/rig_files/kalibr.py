"""Kalibr's camchain. Its first two cameras are the left and the right one."""

import numpy as np

from stereo.errors import StereoError
from stereo.rig import Matrix, Rig, camera_matrix
from stereo.rig_files.entries import Entries, common_size, matrix

_IS_FISHEYE = {"radtan": False, "none": False, "equidistant": True, "equi": True}


def read(entries: Entries) -> Rig:
    """Its lengths are in metres."""
    left, right = entries["cam0"], entries.get("cam1")
    if not (isinstance(left, dict) and isinstance(right, dict)):
        raise StereoError("it doesn't describe both cam0 and cam1")
    if (fisheye := _is_fisheye(left)) != _is_fisheye(right):
        raise StereoError("its two cameras have different lens models")
    pose = matrix(right, "T_cn_cnm1", 4, 4)
    return Rig.from_pose([*_lens(left), *_lens(right)], pose[:3, :3], pose[:3, 3], common_size(left, right), fisheye)


def _is_fisheye(camera: Entries) -> bool:
    projection, distortion = (str(camera.get(name))[:40] for name in ("camera_model", "distortion_model"))
    if projection != "pinhole" or distortion not in _IS_FISHEYE:
        raise StereoError(
            f"it has the model {projection}-{distortion}, and only pinhole-radtan and pinhole-equi can be used"
        )
    return _IS_FISHEYE[distortion]


def _lens(camera: Entries) -> tuple[Matrix, Matrix]:
    distortion = matrix(camera, "distortion_coeffs") if camera.get("distortion_coeffs") else np.zeros(4)
    return camera_matrix(*matrix(camera, "intrinsics", 4)), distortion
