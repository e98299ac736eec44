"""ROS's camera_info: a YAML file for each camera, side by side or in the archive that its calibrator saves."""

import tarfile
import zlib
from itertools import islice
from pathlib import Path, PurePosixPath

import numpy as np
import yaml

from stereo.errors import StereoError
from stereo.rig import Camera, Matrix, Rig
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

MAX_ARCHIVE_BYTES, MAX_ARCHIVE_FILES = 2 << 30, 10_000

_MODELS = ("plumb_bob", "rational_polynomial", "equidistant")
_IN_THE_ARCHIVE = ("left.yaml", "right.yaml")


def read(file: Path, read_text: TextReader) -> Rig:
    """From either camera's file."""
    return _rig(*(entries_of(read_text(half)) for half in partners(file, "left", "right")))


def read_archive(file: Path) -> Rig:
    """From calibrationdata.tar.gz, which also holds the pictures of the board. Nothing is unpacked to disk."""
    texts = {}
    try:
        with tarfile.open(file) as archive:
            for member in islice(archive, MAX_ARCHIVE_FILES):
                if member.offset_data + member.size > MAX_ARCHIVE_BYTES:
                    raise StereoError(f"it is past an archive's limit of {MAX_ARCHIVE_BYTES >> 30} GB")
                name = PurePosixPath(member.name).name
                if name in _IN_THE_ARCHIVE and member.isfile() and (content := archive.extractfile(member)):
                    texts[name] = content.read(MAX_MEMBER_BYTES).decode(errors="replace")
    except (tarfile.TarError, EOFError, OSError, zlib.error):
        raise StereoError("it is damaged, or no tar archive") from None
    if len(texts) < len(_IN_THE_ARCHIVE):
        raise StereoError("it doesn't hold left.yaml and right.yaml, as the archive of a stereo calibration does")
    return _rig(*(entries_of(texts[name]) for name in _IN_THE_ARCHIVE))


def ros_text(rig: Rig, side: str) -> str:
    """The left or the right camera, as ROS's camera_info has it."""

    def table(values: Matrix) -> Entries:
        rows, columns = np.atleast_2d(values).shape
        return {"rows": rows, "cols": columns, "data": values.ravel().tolist()}

    assert rig.size
    camera: Camera = getattr(rig, side)
    entries = {
        "image_width": rig.size[0],
        "image_height": rig.size[1],
        "camera_name": side,
        "camera_matrix": table(camera.matrix),
        "distortion_model": distortion_model(camera),
        "distortion_coefficients": table(camera.distortion),
        "rectification_matrix": table(camera.rotation),
        "projection_matrix": table(camera.projection),
        VERSION_KEY: FORMAT_VERSION,
    }
    return yaml.safe_dump(entries, sort_keys=False, default_flow_style=None)


def distortion_model(camera: Camera) -> str:
    """As ROS names it."""
    return _MODELS[2 if camera.fisheye else camera.distortion.size > 5]


def _rig(left: Entries, right: Entries) -> Rig:
    return Rig(_camera(left), _camera(right), common_size(left, right))


def _camera(entries: Entries) -> Camera:
    model = entries.get("distortion_model", _MODELS[0])
    if model not in _MODELS:
        raise StereoError(f"its distortion_model is none of {', '.join(_MODELS)}")
    return Camera(
        matrix(entries, "camera_matrix", 3, 3),
        matrix(entries, "distortion_coefficients"),
        matrix(entries, "rectification_matrix", 3, 3),
        matrix(entries, "projection_matrix", 3, 4),
        fisheye=model == "equidistant",
    )
