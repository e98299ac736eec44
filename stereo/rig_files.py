"""Calibration files, told apart by their content. docs/stereo.md lists the formats."""

import configparser
import re
import tarfile
import zipfile
import zlib
from dataclasses import replace
from itertools import islice
from pathlib import Path, PurePosixPath

import cv2
import numpy as np
import yaml

from stereo.errors import StereoError
from stereo.rig import Camera, Matrix, Rig, Size, camera_matrix
from stereo.rig_entries import (
    FORMAT_VERSION,
    MAX_MEMBER_BYTES,
    VERSION_KEY,
    Entries,
    TextReader,
    common_size,
    entries_of,
    in_small_letters,
    matrix,
    number,
    partners,
    picture_size,
    with_plain_spaces,
)

_UNIT_KEY = "inkstream_unit_mm"
_METRE = 1000
_GZIP = b"\x1f\x8b"
_ZIP = b"PK\x03\x04"
_NUMPY = b"\x93NUMPY"
_KITTI_LINE = re.compile(r"^[ \t]*(P_rect_0[0-3]|P[0-3])[ \t]*:[ \t]+[-+\d]", re.MULTILINE | re.IGNORECASE)
_MIDDLEBURY_LINE = re.compile(r"^[ \t]*cam0[ \t]*=", re.MULTILINE | re.IGNORECASE)
_ZED_LINE = re.compile(r"^[ \t]*\[LEFT_CAM_\w+\]", re.MULTILINE | re.IGNORECASE)
_MAIN_FILES = "intrinsics.* *left*.y*ml *.conf *.y*ml *.tar.gz rot_mat.npy *cam_to_cam.txt calib.txt".split()
_MAIN_FILES += ["cam0*.yaml", "cam0/sensor.yaml"]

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
    "distortion_model": "distortionmodel lensmodel",
    _UNIT_KEY: "inkstreamunitmm",
}
_USUAL_NAMES = {spelling: name for name, spellings in _OF_THE_RIG.items() for spelling in spellings.split()} | {
    spelling: f"{letter}{digit}"
    for letter, stems in _OF_A_CAMERA.items()
    for digit, sides in _SIDES.items()
    for stem in stems.split()
    for side in sides.split()
    for spelling in ([stem + side, side + stem] if len(side + stem) > 2 else [stem + side])
}

MAX_ARCHIVE_BYTES = 2 << 30
MAX_ARCHIVE_FILES = 10_000

# The names of lens models, without case or punctuation.
_PLAIN_MODELS = "plumbbob rationalpolynomial rational radtan radialtangential pinhole opencv standard brownconrady none"
_FISHEYE_MODELS = "fisheye equidistant equi kannalabrandt opencvfisheye"
_IN_THE_ARCHIVE = ("left.yaml", "right.yaml")

MAX_ZED_LINES = 2000
MAX_ZED_LINE = 500

_ZED_SIZES = {
    "4K": (3840, 2160),
    "QHDPLUS": (3200, 1800),
    "2K": (2208, 1242),
    "FHD1200": (1920, 1200),
    "FHD": (1920, 1080),
    "HD": (1280, 720),
    "SVGA": (960, 600),
    "VGA": (672, 376),
}
_PINHOLE = "k1 k2 p1 p2 k3 k4 k5 k6 s1 s2 s3 s4".split()  # in OpenCV's order
_PINHOLE_LENGTHS = 5, 8, 12
_FISHEYE = "k1 k2 k3 k4".split()

_KITTI_PAIRS = ("0", "1"), ("2", "3")  # the gray cameras, and the colour ones

_STEREOVISION_SHAPES = {
    "cam_mats_left": (3, 3),
    "dist_coefs_left": (),
    "cam_mats_right": (3, 3),
    "dist_coefs_right": (),
    "rot_mat": (3, 3),
    "trans_vec": (3,),
}
_MOST_COEFFICIENTS = 14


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
        return [_read_ros_archive(file)]
    if head.startswith(_ZIP):
        return [_read_opencv_arrays(file)]
    if head.startswith(_NUMPY):
        return [_read_stereovision(file.parent)]
    text = with_plain_spaces(read_text(file))
    if _KITTI_LINE.search(text):
        return _read_kitti(text)
    if _MIDDLEBURY_LINE.search(text):
        return [_read_middlebury(text)]
    if _ZED_LINE.search(text):
        return _read_zed(text)
    entries = entries_of(text)
    if "cam0" in entries:
        return [_read_kalibr(entries)]
    if "t_bs" in entries:
        return [_read_euroc(file, read_text)]
    if "camera_matrix" in entries:
        return [_read_ros(file, read_text)]
    return [_read_opencv(file, entries, read_text)]


def _main_file(folder: Path) -> Path:
    for pattern in _MAIN_FILES:
        if len(found := list(folder.glob(pattern))) == 1:
            return found[0]
    raise StereoError(f"{folder} holds no calibration under a usual name, or several. Name the file itself.")


def _read_opencv(file: Path, entries: Entries, read_text: TextReader) -> Rig:
    """The rig that `cv2.stereoCalibrate` returned, under any of its usual names. SimpleStereo's JSON is such a file.

    Where the lenses and the pose are kept apart, the partner file is read too.
    """
    entries = _renamed(entries)
    if not {"M1", "R", "R1"} & entries.keys():
        raise StereoError("it has neither OpenCV's M1 and R nor ROS's camera_matrix")
    if "M1" not in entries or not {"R", "R1"} & entries.keys():
        lenses, pose = (_renamed(entries_of(read_text(half))) for half in partners(file, "intrinsics", "extrinsics"))
        entries = lenses | pose
    return _opencv_rig(entries)


def _read_opencv_arrays(file: Path) -> Rig:
    """The rig in what `numpy.savez` wrote. Other arrays in it, such as maps, are left unread."""
    try:
        with np.load(file, allow_pickle=False) as stored:
            small = (each.filename for each in stored.zip.infolist() if each.file_size <= MAX_MEMBER_BYTES)
            names = [name for name in (each.removesuffix(".npy") for each in small) if _usual_name(name)]
            arrays = {name: np.asarray(stored[name]).astype(str).tolist() for name in names}
    except (ValueError, EOFError, MemoryError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        raise StereoError("it is damaged, or no file of NumPy's arrays") from None
    return _opencv_rig(_renamed(arrays))


def opencv_text(rig: Rig, names: str = "M1 D1 M2 D2 R T R1 R2 P1 P2 Q", suffix: str = ".yml") -> str:
    """The rig as a .yml or .xml file, with the names of OpenCV's stereo_calib sample, and the picture size added."""
    assert rig.size
    rotation, translation = rig.pose
    matrices = {"R": rotation, "T": translation.reshape(3, 1), "Q": rig.reprojection}
    for side, camera in enumerate((rig.left, rig.right), 1):
        parts = camera.matrix, camera.distortion.reshape(1, -1), camera.rotation, camera.projection
        matrices |= {f"{letter}{side}": part for letter, part in zip("MDRP", parts, strict=True)}
    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    storage.write(VERSION_KEY, FORMAT_VERSION)
    if rig.unit is not None:
        storage.write(_UNIT_KEY, float(rig.unit))
    storage.write("image_width", rig.size[0])
    storage.write("image_height", rig.size[1])
    storage.write("distortion_model", "fisheye" if rig.left.fisheye else ros_model(rig.left))
    for name in names.split():
        storage.write(name, matrices[name])
    return storage.releaseAndGetString()


def _usual_name(name: object) -> str | None:
    return _USUAL_NAMES.get(re.sub(r"[\W_]", "", str(name)).lower())


def _renamed(entries: Entries) -> Entries:
    """The entries under the names of OpenCV's sample. Its own spelling wins over another."""
    others = {usual: value for name, value in entries.items() if (usual := _usual_name(name))}
    return others | {name: value for name, value in entries.items() if name in others}


def _opencv_rig(entries: Entries) -> Rig:
    m1, d1 = matrix(entries, "M1", 3, 3), matrix(entries, "D1")
    m2, d2 = matrix(entries, "M2", 3, 3), matrix(entries, "D2")
    sides = ({"resolution": entries[name]} if name in entries else entries for name in ("resolution1", "resolution2"))
    size = common_size(*sides)
    fisheye = _is_fisheye(entries)
    unit = _unit(entries)
    if "R1" not in entries:
        rotation = matrix(entries, "R")
        rotation = cv2.Rodrigues(rotation)[0] if rotation.size == 3 else matrix(entries, "R", 3, 3)
        return replace(Rig.from_pose([m1, d1, m2, d2], rotation, matrix(entries, "T", 3), size, fisheye), unit=unit)
    left = Camera(m1, d1, matrix(entries, "R1", 3, 3), matrix(entries, "P1", 3, 4), fisheye)
    right = Camera(m2, d2, matrix(entries, "R2", 3, 3), matrix(entries, "P2", 3, 4), fisheye)
    return Rig(left, right, size, unit)


def _is_fisheye(entries: Entries) -> bool:
    """Whether the entries name a fisheye model. They need name none."""
    name = str(entries.get("distortion_model") or "none")
    plain = re.sub(r"[\W_]", "", name).lower()
    if plain not in f"{_PLAIN_MODELS} {_FISHEYE_MODELS}".split():
        raise StereoError(f"its distortion_model {name[:40]!r} is none of plumb_bob, rational_polynomial and fisheye")
    return plain in _FISHEYE_MODELS.split()


def _unit(entries: Entries) -> float | None:
    if (unit := number(entries.get(_UNIT_KEY, "0"), _UNIT_KEY)) < 0:
        raise StereoError(f"{_UNIT_KEY} is under 0")
    return unit if _UNIT_KEY in entries else None


def _read_ros(file: Path, read_text: TextReader) -> Rig:
    """The rig of ROS's two camera_info files, from the path of either."""
    return _ros_rig(*(entries_of(read_text(half)) for half in partners(file, "left", "right")))


def _read_ros_archive(file: Path) -> Rig:
    """The rig in the calibrationdata.tar.gz that ROS's calibrator saves. Nothing is unpacked to disk."""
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
    return _ros_rig(*(entries_of(texts[name]) for name in _IN_THE_ARCHIVE))


def ros_text(rig: Rig, side: str) -> str:
    """The left or the right camera, as ROS's camera_info has it. The rig must be in metres."""

    def table(values: Matrix) -> Entries:
        rows, columns = np.atleast_2d(values).shape
        return {"rows": rows, "cols": columns, "data": values.ravel().tolist()}

    assert rig.size
    assert rig.unit == _METRE
    camera: Camera = getattr(rig, side)
    entries = {
        "image_width": rig.size[0],
        "image_height": rig.size[1],
        "camera_name": side,
        "camera_matrix": table(camera.matrix),
        "distortion_model": ros_model(camera),
        "distortion_coefficients": table(camera.distortion),
        "rectification_matrix": table(camera.rotation),
        "projection_matrix": table(camera.projection),
        VERSION_KEY: FORMAT_VERSION,
        _UNIT_KEY: _METRE,
    }
    return yaml.safe_dump(entries, sort_keys=False, default_flow_style=None)


def ros_model(camera: Camera) -> str:
    """ROS's name for the camera's lens model."""
    if camera.fisheye:
        return "equidistant"
    return "rational_polynomial" if camera.distortion.size > 5 else "plumb_bob"


def _ros_rig(left: Entries, right: Entries) -> Rig:
    return Rig(_ros_camera(left), _ros_camera(right), common_size(left, right), _unit(right))


def _ros_camera(entries: Entries) -> Camera:
    return Camera(
        matrix(entries, "camera_matrix", 3, 3),
        matrix(entries, "distortion_coefficients"),
        matrix(entries, "rectification_matrix", 3, 3),
        matrix(entries, "projection_matrix", 3, 4),
        fisheye=_is_fisheye(entries),
    )


def _read_kalibr(entries: Entries) -> Rig:
    """The rig of the first two cameras in Kalibr's camchain. Its lengths are in metres."""
    left, right = entries["cam0"], entries.get("cam1")
    if not (isinstance(left, dict) and isinstance(right, dict)):
        raise StereoError("it doesn't describe both cam0 and cam1")
    left, right = in_small_letters(left), in_small_letters(right)
    return _rig_in_metres(left, right, matrix(right, "t_cn_cnm1", 4, 4))


def _read_euroc(file: Path, read_text: TextReader) -> Rig:
    """The rig of EuRoC's two sensor.yaml files, from the path of either. Names or folders tell them apart."""
    if file.parent.resolve().name in ("cam0", "cam1") and not re.search("cam[01]", file.name.lower()):
        both = file.parent.resolve().parent
        halves = both / "cam0" / file.name, both / "cam1" / file.name
    else:
        halves = partners(file, "cam0", "cam1")
    left, right = (entries_of(read_text(half)) for half in halves)
    from_left, from_right = (matrix(camera, "t_bs", 4, 4) for camera in (left, right))
    return _rig_in_metres(left, right, np.linalg.pinv(from_right) @ from_left)


def _rig_in_metres(left: Entries, right: Entries, pose: Matrix) -> Rig:
    """The rig of two cameras as Kalibr and EuRoC describe them, and the 4×4 matrix from the left one to the right."""
    lenses = []
    for camera in (left, right):
        if missing := [name for name in ("camera_model", "distortion_model") if not camera.get(name)]:
            raise StereoError(f"{missing[0]} is missing")
        if (projection := str(camera["camera_model"])[:40].lower()) != "pinhole":
            model = f"{projection}-{camera['distortion_model']!s:.40}"
            raise StereoError(f"it has the model {model}, and only pinhole-radtan and pinhole-equi can be used")
        name = next((name for name in ("distortion_coeffs", "distortion_coefficients") if camera.get(name)), None)
        lenses += [camera_matrix(*matrix(camera, "intrinsics", 4)), matrix(camera, name) if name else np.zeros(4)]
    if (fisheye := _is_fisheye(left)) != _is_fisheye(right):
        raise StereoError("its two cameras have different lens models")
    return replace(Rig.from_pose(lenses, pose[:3, :3], pose[:3, 3], common_size(left, right), fisheye), unit=_METRE)


def _read_zed(text: str) -> list[Rig]:
    """A rig for each mode in the INI file that Stereolabs gives out for a ZED camera. Lengths are in millimetres."""
    file = _ZedFile(text)
    rigs = [_zed_rig(file, mode, size) for mode, size in _ZED_SIZES.items() if f"LEFT_CAM_{mode}" in file.sections]
    if not rigs:
        raise StereoError(f"it has none of ZED's modes {', '.join(_ZED_SIZES)}")
    return rigs


class _ZedFile:
    def __init__(self, text: str) -> None:
        self._lines = [line.strip() for line in text.rstrip().split("\n")]
        if len(self._lines) > MAX_ZED_LINES or max(map(len, self._lines)) > MAX_ZED_LINE:
            raise StereoError(f"it is past a ZED file's limits of {MAX_ZED_LINES} lines of {MAX_ZED_LINE} characters")
        parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=("#", ";"))
        try:
            parser.read_string("\n".join(self._lines))
        except configparser.Error as error:
            line = getattr(error, "lineno", None) or getattr(error, "errors", [("?",)])[0][0]
            raise StereoError(f"line {line} is repeated, or is not NAME=VALUE") from None
        self.sections = {name.upper(): parser[name] for name in parser.sections()}

    def value(self, section: str, *names: str, default: str | None = None) -> float:
        """The number under the first of those names that the section has."""
        entries = self.sections.get(section, dict[str, str]())
        found = next((entries[name] for name in names if name in entries), default)
        if found is None:
            raise StereoError(f"[{section}] has no {names[0]}")
        places = (n for n, line in enumerate(self._lines, 1) if found in line and names[0].lower() in line.lower())
        return number(found.strip('"'), f"line {next(places, '?')}, {names[0]}")


def _zed_rig(file: _ZedFile, mode: str, size: Size) -> Rig:
    sides = {side: _zed_coefficients(file, side, mode) for side in ("LEFT", "RIGHT")}
    fisheye = all(map(_is_zed_fisheye, sides.values()))
    lenses = []
    for side, coefficients in sides.items():
        lenses.append(camera_matrix(*(file.value(f"{side}_CAM_{mode}", name) for name in ("fx", "fy", "cx", "cy"))))
        lenses.append(_zed_distortion(coefficients, fisheye))
    turn = np.array([file.value("STEREO", f"{name}_{mode}", name) for name in ("RX", "CV", "RZ")])
    offsets = (file.value("STEREO", f"{name}_{mode}", name, default="0") for name in ("TY", "TZ"))
    shift = np.array([-file.value("STEREO", "Baseline"), *offsets])
    return Rig.from_pose(lenses, cv2.Rodrigues(turn)[0], shift, size, fisheye)


def _zed_coefficients(file: _ZedFile, side: str, mode: str) -> dict[str, float]:
    """One lens's coefficients. A DISTO section has the full model, and wins over the shorter fit for each mode."""
    section = f"{side}_DISTO" if f"{side}_DISTO" in file.sections else f"{side}_CAM_{mode}"
    named = (name for name in file.sections.get(section, ()) if re.fullmatch(r"[kps][0-9]+|tau_?[xy]", name))
    coefficients = {name: file.value(section, name) for name in ("k1", "k2", *named)}
    if unknown := [name for name, value in coefficients.items() if value and name not in _PINHOLE]:
        raise StereoError(f"[{section}] has {unknown[0][:20]}, which belongs to no lens model that can be used")
    return coefficients


def _is_zed_fisheye(coefficients: dict[str, float]) -> bool:
    """Whether the lens has k1 to k4 and nothing else. The file doesn't name its model."""
    has_k4 = coefficients.get("k4") or ("k4" in coefficients and "p1" not in coefficients)
    return bool(has_k4) and not any(value for name, value in coefficients.items() if name not in _FISHEYE)


def _zed_distortion(coefficients: dict[str, float], fisheye: bool) -> Matrix:
    if fisheye:
        return np.array([coefficients.get(name, 0) for name in _FISHEYE])
    values = np.array([coefficients.get(name, 0) for name in _PINHOLE], float)
    return values[: next(length for length in _PINHOLE_LENGTHS if not values[length:].any())]


def _read_kitti(text: str) -> list[Rig]:
    """The rigs of KITTI's calib_cam_to_cam.txt or calib.txt, for its gray cameras and for its colour ones."""
    lines = (line.partition(":") for line in text.splitlines())
    entries = {re.sub(r"^P(?=\d$)", "P_rect_0", name.strip().capitalize()): text.split() for name, _, text in lines}
    described = [pair for pair in _KITTI_PAIRS if any(f"P_rect_0{camera}" in entries for camera in pair)]
    return [
        replace(rig, unit=_METRE, is_for_colour=place > 0)
        for place, pair in enumerate(described or _KITTI_PAIRS[:1])
        for rig in _kitti_rigs(entries, pair)
    ]


def _kitti_rigs(entries: Entries, pair: tuple[str, str]) -> list[Rig]:
    """One rig for the rectified pictures that KITTI gives out, and one for the raw ones if the file describes those."""
    left, right = (matrix(entries, f"P_rect_0{camera}", 3, 4) for camera in pair)
    # Both are given from camera 0, and a rig's from its own left camera.
    right[:, 3] = (right[0, 3] - left[0, 3], 0, 0)
    left[:, 3] = 0
    rigs = [Rig(Camera.ideal(left), Camera.ideal(right), _kitti_size(entries, "S_rect_0", pair))]
    if f"K_0{pair[0]}" in entries:
        raw = _raw_kitti_camera(entries, pair[0], left), _raw_kitti_camera(entries, pair[1], right)
        rigs.append(Rig(*raw, _kitti_size(entries, "S_0", pair)))
        if not all(rig.size for rig in rigs):
            raise StereoError("it lacks S or S_rect, which tell raw pictures from rectified ones")
    return rigs


def _raw_kitti_camera(entries: Entries, camera: str, projection: Matrix) -> Camera:
    lens, rotation = (matrix(entries, f"{name}_0{camera}", 3, 3) for name in ("K", "R_rect"))
    return Camera(lens, matrix(entries, f"D_0{camera}", 5), rotation, np.array(projection))


def _kitti_size(entries: Entries, name: str, pair: tuple[str, str]) -> Size | None:
    return picture_size({"resolution": entries[name + pair[0]]}) if name + pair[0] in entries else None


def _read_middlebury(text: str) -> Rig:
    """The rig of Middlebury's calib.txt, in millimetres. Its depth is baseline × f / (disparity + doffs)."""
    lines = (line.partition("=") for line in text.splitlines())
    entries = {name.strip().lower(): value.strip() for name, _, value in lines}
    lenses: Entries = {
        name: re.sub(r"[][;]", " ", entries[name]).split() for name in ("cam0", "cam1") if name in entries
    }
    left, right = (np.pad(matrix(lenses, name, 3, 3), [(0, 0), (0, 1)]) for name in ("cam0", "cam1"))
    if "doffs" in entries:
        right[0, 2] = left[0, 2] + number(entries["doffs"], "doffs")
    right[0, 3] = -right[0, 0] * number(entries.get("baseline"), "baseline")
    size = picture_size({f"image_{side}": entries[side] for side in ("width", "height") if side in entries})
    return Rig(Camera.ideal(left), Camera.ideal(right), size)


def _read_stereovision(folder: Path) -> Rig:
    """The rig in StereoVision's folder, with a NumPy file for each matrix. Only its maps tell the pictures' size."""
    arrays = {name: _stereovision_array(folder, name) for name in _STEREOVISION_SHAPES}
    entries = {name: array.ravel()[: _MOST_COEFFICIENTS + 1].astype(str).tolist() for name, array in arrays.items()}
    *lenses, rotation, translation = (matrix(entries, name, *shape) for name, shape in _STEREOVISION_SHAPES.items())
    size = None
    if (folder / "undistortion_map_left.npy").exists():
        sides = _stereovision_array(folder, "undistortion_map_left").shape[1::-1]
        size = picture_size({"resolution": list(map(str, sides))})
    return Rig.from_pose(lenses, rotation, translation, size)


def _stereovision_array(folder: Path, name: str) -> Matrix:
    try:
        return np.asarray(np.load(folder / f"{name}.npy", mmap_mode="r", allow_pickle=False))
    except FileNotFoundError:
        raise StereoError(f"its folder lacks {name}.npy, which a StereoVision calibration has") from None
    except (ValueError, EOFError):
        raise StereoError(f"{name}.npy is damaged") from None
