"""Release 1's stamps. They know an input only by its name, its folder's name and its size.

Two inputs can share all three, so such a stamp counts only if the page also looks like the input, and it never
allows a page to be replaced.
"""

import hashlib
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from pydantic_core import to_json

from stream.errors import BadFile
from stream.image.files import opened
from stream.image.pixels import INK, Gray
from stream.image.reading import read_picture
from stream.storage.stamps import stamp_text

# The settings' digest took in every parameter, in this order.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "percentile": {"window": "auto", "percentile": 70.0, "step": "auto", "threshold": "auto"},
    "percentile-stretch": {
        "window": "auto",
        "percentile": 80.0,
        "step": "auto",
        "black": 7.0,
        "white": 72.0,
        "threshold": 0.58,
        "min_range": "auto",
    },
    "guided-sauvola": {
        "window": "auto",
        "k_ridge": "auto",
        "k_background": "auto",
        "text_scale": "auto",
        "angle": "auto",
        "max_angle": 20.0,
        "ridge_floor": 0.005,
        "median": 0,
    },
    "swt-sauvola": {"k": "auto", "max_stroke": 100, "min_width": 2.5},
    "region-svm": {"grid": "auto", "model": ""},
    "hybrid": {
        "window": "auto",
        "wiener": False,
        "sigma": 0.0,
        "equalize": False,
        "morphology": True,
        "k": "auto",
        "edge": 1.8,
    },
    "learned": {"boldness": 0.0},
    "otsu": {"min_contrast": 20},
    "sauvola": {"window": "auto", "k": 0.2},
    "niblack": {"window": "auto", "k": -0.2},
    "bernsen": {"window": "auto", "min_contrast": 40, "level": 100},
    "wellner": {"window": "auto", "t": 0.15},
    "wolf": {"window": "auto", "k": 0.3},
    "bradley": {"window": "auto", "t": 0.15},
    "nick": {"window": "auto", "k": -0.15},
    "singh": {"window": "auto", "k": 0.2},
    "isauvola": {"window": "auto", "k": 0.2},
    "su": {"window": "auto", "min_edges": 1.5},
    "eikvil": {"window": "auto", "min_contrast": 30},
}
_CELL = 24  # pixels
_FEWEST_EDGES = 50  # in a cell, for it to have a say
_LEAST_AGREEMENT = 0.3  # about 1 for a page's own input, and about 0 for any other
_PLAIN_INK = 0.5  # ink that is this much darker than the paper beside it


def is_done(
    files: list[Path], source: Path, data: bytes, steps: dict[str, Any], given: dict[str, Any], output: dict[str, Any]
) -> bool:
    """Whether these files, one for each page or one for all, are what release 1 made of this input.

    The three tables are the settings that aren't defaults: the recipe's, the method's, and those of the files.
    """
    defaults = {"polarity": "dark", "gray": "luma", **_DEFAULTS.get(steps.get("method", "percentile"), {})}
    if not (steps.keys() <= {"method", "crop", "scale"} and given.keys() <= defaults.keys()):
        return False  # it had no such settings
    recipe = steps | {"parameters": defaults | given}
    in_order = {name: recipe[name] for name in ("method", "parameters", "crop", "scale") if name in recipe}
    settings = (to_json(in_order) + to_json(dict(sorted(output.items(), key=_place_in_output)))).decode()
    stamp = "inkstreamv1x" + _digest(source.resolve().parts[-2:]) + _digest(settings, source.stat().st_size)
    return _is_result_of(files, stamp, source, data, recipe)


def _place_in_output(setting: tuple[str, Any]) -> tuple[bool, bool]:
    return setting[0] != "format", setting[0] != "ocr"


def _is_result_of(files: list[Path], stamp: str, source: Path, data: bytes, recipe: dict[str, Any]) -> bool:
    try:
        if not all(stamp_text(file) == stamp and file.stat().st_mtime >= source.stat().st_mtime for file in files):
            return False
        with opened(data) as image:  # a scanner's raw files all have one size, but compressed ones seldom do
            size_tells = image.format not in ("BMP", "PPM") and image.info.get("compression") != "raw"
        if recipe.get("crop"):  # a cropped page can't be laid over its input
            return size_tells
        picture = read_picture(data, recipe["parameters"]["gray"])
        return _looks_like(_first_page(files[0]), picture.pixels, strictly=not size_tells)
    except (BadFile, OSError):
        return False


def _first_page(file: Path) -> Gray:
    if file.suffix != ".pdf":
        return read_picture(file).pixels
    import pypdfium2  # slow to import

    try:
        with pypdfium2.PdfDocument(file) as pdf:
            picture = next(pdf[0].get_objects([pypdfium2.raw.FPDF_PAGEOBJ_IMAGE]))
            return np.array(picture.get_bitmap().to_pil().convert("L"))
    except (pypdfium2.PdfiumError, StopIteration) as error:
        raise BadFile(str(error)) from None


def _looks_like(page: Gray, gray: Gray, strictly: bool) -> bool:
    """Whether the input is darker on the ink's side of each stroke's edge."""
    gray = cv2.resize(
        gray, page.shape[::-1], interpolation=cv2.INTER_CUBIC if page.size > gray.size else cv2.INTER_AREA
    )
    edges = np.sign(np.diff(page.astype(np.int16), axis=1))
    agreeing = edges * np.sign(np.diff(gray.astype(np.int16), axis=1))
    count, agreement = _by_cell(np.abs(edges)), np.abs(_by_cell(agreeing))  # light ink agrees the other way round
    if ((count >= _FEWEST_EDGES) & (agreement < _LEAST_AGREEMENT * count)).any():
        return False
    if not strictly:
        return True
    square = np.ones((9, 9), np.uint8)
    plain_ink = gray < _PLAIN_INK * cv2.morphologyEx(gray, cv2.MORPH_CLOSE, square)
    missing = plain_ink & (cv2.erode(page, square) != INK)
    return bool(np.count_nonzero(missing) < _FEWEST_EDGES)


def _by_cell(values: Any) -> Any:
    padded = np.pad(values, [(0, -side % _CELL) for side in values.shape])
    return padded.reshape(len(padded) // _CELL, _CELL, -1, _CELL).sum(axis=(1, 3))


def _digest(*facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:12]
