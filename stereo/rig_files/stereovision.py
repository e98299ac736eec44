"""The StereoVision package's folder, with a NumPy file for each matrix."""

from pathlib import Path

import numpy as np

from stereo.errors import StereoError
from stereo.rig import Matrix, Rig
from stereo.rig_files.entries import matrix, picture_size

_FILES = "cam_mats_left", "dist_coefs_left", "cam_mats_right", "dist_coefs_right", "rot_mat", "trans_vec"
_SHAPES = (3, 3), (), (3, 3), (), (3, 3), (3,)
_MOST_VALUES = 14


def read(folder: Path) -> Rig:
    """Only its maps tell the pictures' size."""
    entries = {name: _array(folder, name).ravel()[: _MOST_VALUES + 1].astype(str).tolist() for name in _FILES}
    *lenses, rotation, translation = (
        matrix(entries, name, *shape) for name, shape in zip(_FILES, _SHAPES, strict=True)
    )
    size = None
    if (folder / "undistortion_map_left.npy").exists():
        size = picture_size({"resolution": list(map(str, _array(folder, "undistortion_map_left").shape[1::-1]))})
    return Rig.from_pose(lenses, rotation, translation, size)


def _array(folder: Path, name: str) -> Matrix:
    try:
        return np.asarray(np.load(folder / f"{name}.npy", mmap_mode="r", allow_pickle=False))
    except FileNotFoundError:
        raise StereoError(f"its folder lacks {name}.npy, which a StereoVision calibration has") from None
    except (ValueError, EOFError):
        raise StereoError(f"{name}.npy is damaged") from None
