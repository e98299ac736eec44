"""Calibration files. Each format has a module here, and `load` tells them apart by their content."""

from pathlib import Path

import cv2

from stereo.errors import StereoError
from stereo.rig import Rig
from stereo.rig_files import kalibr, kitti, middlebury, opencv, ros, stereovision, zed
from stereo.rig_files.entries import TextReader, entries_of

_GZIP, _ZIP, _NUMPY = b"\x1f\x8b", b"PK\x03\x04", b"\x93NUMPY"
_MAIN_FILES = (
    "intrinsics.*",
    "*left*.y*ml",
    "*.conf",
    "*.y*ml",
    "*.tar.gz",
    "rot_mat.npy",
    "*cam_to_cam.txt",
    "calib.txt",
)


def load(path: Path, read_text: TextReader) -> list[Rig]:
    """The calibrations in a file or a folder; some have one for each size. Partner files are found by name."""
    file = _main_file(path) if path.is_dir() else path
    try:
        return _read(file, read_text)
    except (StereoError, cv2.error) as error:
        cause = "its values describe no rig" if isinstance(error, cv2.error) else str(error).rstrip(".")
        raise StereoError(f"Can't use the calibration {file}: {cause}.") from None


def _read(file: Path, read_text: TextReader) -> list[Rig]:
    with file.open("rb") as opened:
        head = opened.read(512)
    if head.startswith(_GZIP) or head[257:262] == b"ustar":
        return [ros.read_archive(file)]
    if head.startswith(_ZIP):
        return [opencv.read_arrays(file)]
    if head.startswith(_NUMPY):
        return [stereovision.read(file.parent)]
    text = read_text(file)
    if kitti.is_one(text):
        return kitti.read(text)
    if middlebury.is_one(text):
        return [middlebury.read(text)]
    if zed.is_one(text):
        return zed.read(text)
    entries = entries_of(text)
    if "cam0" in entries:
        return [kalibr.read(entries)]
    return [ros.read(file, read_text) if "camera_matrix" in entries else opencv.read(file, entries, read_text)]


def _main_file(folder: Path) -> Path:
    for pattern in _MAIN_FILES:
        if len(found := list(folder.glob(pattern))) == 1:
            return found[0]
    raise StereoError(f"{folder} holds no calibration under a usual name, or several. Name the file itself.")
