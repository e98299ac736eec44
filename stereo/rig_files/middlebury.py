"""The calib.txt of Middlebury's scenes, whose views are rectified. Lengths are in millimetres."""

import re

import numpy as np

from stereo.rig import Camera, Rig
from stereo.rig_files.entries import Entries, matrix, number, picture_size


def is_one(text: str) -> bool:
    """Whether this is such a file."""
    return bool(re.search(r"^[ \t]*cam0[ \t]*=", text, re.MULTILINE))


def read(text: str) -> Rig:
    """Its depth is baseline × f / (disparity + doffs)."""
    entries = {name.strip(): value.strip() for name, _, value in (line.partition("=") for line in text.splitlines())}
    lenses: Entries = {
        name: re.sub(r"[][;]", " ", entries[name]).split() for name in ("cam0", "cam1") if name in entries
    }
    left, right = (np.pad(matrix(lenses, name, 3, 3), [(0, 0), (0, 1)]) for name in ("cam0", "cam1"))
    if "doffs" in entries:
        right[0, 2] = left[0, 2] + number(entries["doffs"], "doffs")
    right[0, 3] = -right[0, 0] * number(entries.get("baseline"), "baseline")
    size = picture_size({f"image_{side}": entries[side] for side in ("width", "height") if side in entries})
    return Rig(Camera.ideal(left), Camera.ideal(right), size)
