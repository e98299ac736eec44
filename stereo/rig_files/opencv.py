"""What `cv2.stereoCalibrate` returns, stored as YAML, XML, JSON or NumPy arrays under any of its usual names.

SimpleStereo's JSON is one such file.
"""

import re
import zipfile
import zlib
from pathlib import Path

import cv2
import numpy as np

from stereo.errors import StereoError
from stereo.rig import Camera, Rig
from stereo.rig_files.entries import (
    FORMAT_VERSION,
    MAX_MEMBER_BYTES,
    VERSION_KEY,
    Entries,
    TextReader,
    common_size,
    entries_of,
    matrix,
    partners,
)
from stereo.rig_files.ros import distortion_model

# Each under its name in OpenCV's stereo_calib sample, without case or punctuation.
_OF_A_CAMERA = {
    "M": "m k mtx cameramatrix intrinsic intrinsics",
    "D": "d dist distcoeffs distortion distortioncoefficients",
    "R": "r",
    "P": "p",
    "resolution": "res",
}
_SIDES = {1: "1 l left", 2: "2 r right"}
_OF_THE_RIG = {
    "R": "r rotation rotationmatrix",
    "T": "t translation translationvector",
    "image_width": "imagewidth width",
    "image_height": "imageheight height",
    "resolution": "imagesize size resolution",
    "distortion_model": "distortionmodel",
}
_USUAL_NAMES = {spelling: name for name, spellings in _OF_THE_RIG.items() for spelling in spellings.split()} | {
    spelling: f"{letter}{number}"
    for letter, stems in _OF_A_CAMERA.items()
    for number, sides in _SIDES.items()
    for stem in stems.split()
    for side in sides.split()
    for spelling in ([stem + side, side + stem] if len(side + stem) > 2 else [stem + side])
}


def read(file: Path, entries: Entries, read_text: TextReader) -> Rig:
    """From a file's entries, and from its partner's where the lenses and the pose are kept apart."""
    entries = _renamed(entries)
    if not {"M1", "R", "R1"} & entries.keys():
        raise StereoError("it has neither OpenCV's M1 and R nor ROS's camera_matrix")
    if "M1" not in entries or not {"R", "R1"} & entries.keys():
        lenses, pose = (_renamed(entries_of(read_text(half))) for half in partners(file, "intrinsics", "extrinsics"))
        entries = lenses | pose
    return _rig(entries)


def read_arrays(file: Path) -> Rig:
    """From what `numpy.savez` wrote. Other arrays in it, such as maps, are left unread."""
    try:
        with np.load(file, allow_pickle=False) as stored:
            small = (each.filename for each in stored.zip.infolist() if each.file_size <= MAX_MEMBER_BYTES)
            names = [name for name in (each.removesuffix(".npy") for each in small) if _usual_name(name)]
            arrays = {name: np.asarray(stored[name]).astype(str).tolist() for name in names}
    except (ValueError, EOFError, MemoryError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        raise StereoError("it is damaged, or no file of NumPy's arrays") from None
    return _rig(_renamed(arrays))


def opencv_text(rig: Rig, names: str = "M1 D1 M2 D2 R T R1 R2 P1 P2 Q", suffix: str = ".yml") -> str:
    """As OpenCV's stereo_calib sample names things, with the picture size added. The suffix is .yml or .xml."""
    assert rig.size
    rotation, translation = rig.pose
    matrices = {"R": rotation, "T": translation.reshape(3, 1), "Q": rig.reprojection}
    for number, camera in enumerate((rig.left, rig.right), 1):
        parts = camera.matrix, camera.distortion.reshape(1, -1), camera.rotation, camera.projection
        matrices |= {f"{letter}{number}": part for letter, part in zip("MDRP", parts, strict=True)}
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    for name, value in ((VERSION_KEY, FORMAT_VERSION), ("image_width", rig.size[0]), ("image_height", rig.size[1])):
        storage.write(name, value)
    storage.write("distortion_model", "fisheye" if rig.left.fisheye else distortion_model(rig.left))
    for name in names.split():
        storage.write(name, matrices[name])
    return storage.releaseAndGetString()


def _usual_name(name: object) -> str | None:
    return _USUAL_NAMES.get(re.sub(r"[\W_]", "", str(name)).lower())


def _renamed(entries: Entries) -> Entries:
    """A name that is the sample's own wins over another spelling."""
    others = {usual: value for name, value in entries.items() if (usual := _usual_name(name))}
    return others | {name: value for name, value in entries.items() if name in others}


def _rig(entries: Entries) -> Rig:
    m1, d1, m2, d2 = (matrix(entries, name, *((3, 3) if name[0] == "M" else ())) for name in ("M1", "D1", "M2", "D2"))
    sides = ({"resolution": entries[name]} if name in entries else entries for name in ("resolution1", "resolution2"))
    size, fisheye = common_size(*sides), entries.get("distortion_model") in ("fisheye", "equidistant")
    if "R1" not in entries:
        rotation = matrix(entries, "R")
        rotation = cv2.Rodrigues(rotation)[0] if rotation.size == 3 else matrix(entries, "R", 3, 3)
        return Rig.from_pose([m1, d1, m2, d2], rotation, matrix(entries, "T", 3), size, fisheye)
    left, right = (
        Camera(lens, distortion, matrix(entries, f"R{n}", 3, 3), matrix(entries, f"P{n}", 3, 4), fisheye)
        for n, lens, distortion in ((1, m1, d1), (2, m2, d2))
    )
    return Rig(left, right, size)
