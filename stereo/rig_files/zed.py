"""The INI file that Stereolabs gives out for each ZED camera. It holds a calibration for each of the camera's modes."""

import configparser
import re

import cv2
import numpy as np

from stereo.errors import StereoError
from stereo.rig import Matrix, Rig, Size, camera_matrix
from stereo.rig_files.entries import number

MAX_LINES, MAX_LINE = 2000, 500

_SIZES = {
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


def is_one(text: str) -> bool:
    """Whether this is a ZED file."""
    return bool(re.search(r"^[ \t]*\[LEFT_CAM_\w+\]", text, re.MULTILINE | re.IGNORECASE))


def read(text: str) -> list[Rig]:
    """One for each mode. Its lengths are in millimetres."""
    file = _File(text)
    rigs = [_rig(file, mode, size) for mode, size in _SIZES.items() if f"LEFT_CAM_{mode}" in file.sections]
    if not rigs:
        raise StereoError(f"it has none of ZED's modes {', '.join(_SIZES)}")
    return rigs


class _File:
    def __init__(self, text: str) -> None:
        self._lines = [line.strip() for line in text.rstrip().split("\n")]
        if len(self._lines) > MAX_LINES or max(map(len, self._lines)) > MAX_LINE:
            raise StereoError(f"it is past a ZED file's limits of {MAX_LINES} lines of {MAX_LINE} characters")
        parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=("#", ";"))
        try:
            parser.read_string("\n".join(self._lines))
        except configparser.Error as error:
            line = getattr(error, "lineno", None) or getattr(error, "errors", [("?",)])[0][0]
            raise StereoError(f"line {line} is repeated, or is not NAME=VALUE") from None
        self.sections = {name.upper(): parser[name] for name in parser.sections()}

    def value(self, section: str, *names: str, default: str | None = None) -> float:
        """That of the first of those names which the section has."""
        entries = self.sections.get(section, dict[str, str]())
        found = next((entries[name] for name in names if name in entries), default)
        if found is None:
            raise StereoError(f"[{section}] has no {names[0]}")
        places = (n for n, line in enumerate(self._lines, 1) if found in line and names[0].lower() in line.lower())
        return number(found.strip('"'), f"line {next(places, '?')}, {names[0]}")


def _rig(file: _File, mode: str, size: Size) -> Rig:
    sides = {side: _coefficients(file, side, mode) for side in ("LEFT", "RIGHT")}
    fisheye = all(map(_is_fisheye, sides.values()))
    lenses = []
    for side, coefficients in sides.items():
        lenses.append(camera_matrix(*(file.value(f"{side}_CAM_{mode}", name) for name in ("fx", "fy", "cx", "cy"))))
        lenses.append(np.array([coefficients.get(name, 0) for name in _FISHEYE]) if fisheye else _pinhole(coefficients))
    turn = np.array([file.value("STEREO", f"{name}_{mode}", name) for name in ("RX", "CV", "RZ")])
    offsets = (file.value("STEREO", f"{name}_{mode}", name, default="0") for name in ("TY", "TZ"))
    shift = np.array([-file.value("STEREO", "Baseline"), *offsets])
    return Rig.from_pose(lenses, cv2.Rodrigues(turn)[0], shift, size, fisheye)


def _coefficients(file: _File, side: str, mode: str) -> dict[str, float]:
    """Newer files have a DISTO section with the full model, beside a shorter fit of it for each mode."""
    section = f"{side}_DISTO" if f"{side}_DISTO" in file.sections else f"{side}_CAM_{mode}"
    named = (name for name in file.sections.get(section, ()) if re.fullmatch(r"[kps][0-9]+|tau_?[xy]", name))
    coefficients = {name: file.value(section, name) for name in ("k1", "k2", *named)}
    if unknown := [name for name, value in coefficients.items() if value and name not in _PINHOLE]:
        raise StereoError(f"[{section}] has {unknown[0][:20]}, which belongs to no lens model that can be used")
    return coefficients


def _is_fisheye(coefficients: dict[str, float]) -> bool:
    """The file doesn't name its model. A fisheye has k1 to k4, and nothing else."""
    has_k4 = coefficients.get("k4") or ("k4" in coefficients and "p1" not in coefficients)
    return bool(has_k4) and not any(value for name, value in coefficients.items() if name not in _FISHEYE)


def _pinhole(coefficients: dict[str, float]) -> Matrix:
    values = np.array([coefficients.get(name, 0) for name in _PINHOLE], float)
    return values[: next(length for length in _PINHOLE_LENGTHS if not values[length:].any())]
