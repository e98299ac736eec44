"""The library's functions on arrays."""

from __future__ import annotations  # so that help() shows the short names of the types

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stereo import depth_files
from stream.errors import BadFile, BadValue
from stream.image.pillow import given_pixels
from stream.image.pixels import Binary, Dpi
from stream.page import kernels
from stream.page.config import SCAN_DEFAULTS, Config
from stream.page.frame import Frame
from stream.page.methods import make_method
from stream.page.methods.names import MethodName
from stream.page.methods.papers.percentile import Percentile
from stream.page.ocr.engines import check_installed
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.reading import read_text
from stream.page.page import Page, gray_of
from stream.page.process import make_pages
from stream.page.recipe import Recipe
from stream.page.shaping import check_views, rectified_by, rig_for
from stream.settings.page import PageSettings

log = logging.getLogger(__name__)

File: TypeAlias = str | os.PathLike[str]

_SCAN_SETTINGS = PageSettings.model_fields.keys() - {"fuse"}
_SCAN_SETTINGS |= {"methods", "calibration", "calibration_unit", "ocr", "ocr_engine", "ocr_models", "language"}


@dataclass(frozen=True, eq=False, repr=False)
class ScannedPage:
    """One flat, upright page. `numpy.asarray(page)` gives `image`."""

    image: NDArray[np.uint8]
    """Ink 0 and paper 255; or gray, or BGR, as the tone says."""
    dpi: Dpi | None
    """Across and down, where it is known."""
    binary: Binary
    text: str | None = None
    """If OCR was asked for."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.image, dtype) if copy else np.asarray(self.image, dtype)

    def __repr__(self) -> str:
        return f"<ScannedPage {self.image.shape[1]}×{self.image.shape[0]}>"


def binarize(image: ArrayLike, method: MethodName = "percentile", **parameters: Any) -> NDArray[np.uint8]:
    """Separate ink from paper.

    Args:
        image: Gray, BGR or BGRA pixels: uint8, uint16, float from 0 to 1, or bool. Or a Pillow image.
        method: One of `stream.METHODS`, such as "percentile", "guided-sauvola" or "learned".
        **parameters: The method's own, from docs/parameters.md. Any that is left at "auto" is measured on the image.
            `preset="paper"` takes those of the method's paper, and `preset="match"` keeps a scene's texture.

    Returns:
        A uint8 array of the image's height and width, with ink 0 and paper 255.

    Raises:
        ValueError: The image is no picture or is past 260 megapixels, or the method or a parameter is wrong.

    Example:
        >>> page = stream.binarize(stream.read_image("page.jpg"), "sauvola", window=31, k=0.2)
    """
    chosen = make_method(method, parameters)
    gray = given_pixels(image, chosen.gray)
    return chosen.resolve([gray]).apply(gray)


def binarize_pair(
    left: ArrayLike,
    right: ArrayLike,
    method: MethodName = "percentile",
    *,
    match_focus: bool = False,
    calibration: File | None = None,
    **parameters: Any,
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Binarize both views of a stereo pair with one set of parameters, so that they can be matched.

    Args:
        left: The left view, in any form that `binarize` takes.
        right: The right view, of the same size.
        method: As for `binarize`.
        match_focus: First blur the sharper view to match the other, so that strokes get one shape in both.
        calibration: A calibration file to rectify the views by, as for `rectify`. What no camera saw is then white.
        **parameters: As for `binarize`. Each "auto" is worked out from the two views together.

    Returns:
        The left and the right view, with ink 0 and paper 255.

    Raises:
        ValueError: The views differ in size, or as for `binarize`.

    Example:
        >>> left, right = stream.binarize_pair(left_photo, right_photo, match_focus=True)
    """
    channel = make_method(method, parameters).gray
    views = given_pixels(left, channel, "left"), given_pixels(right, channel, "right")
    recipe = Recipe.checked({"method": method, "parameters": parameters, "match_focus": match_focus}, "binarize_pair")
    if calibration is not None:
        recipe = recipe.replace(calibration=_calibrated(calibration).calibration)
    first, second = make_pages(Frame(views), recipe)[0].binaries
    return first, second


def rectify(left: ArrayLike, right: ArrayLike, calibration: File) -> tuple[NDArray[Any], NDArray[Any]]:
    """Warp a pair's views so that each point of the scene lies on one row in both.

    Args:
        left: The left camera's picture, in any form that `binarize` takes.
        right: The right camera's, of the same size.
        calibration: A file or a folder from `inkstream calibrate`, OpenCV, ROS, Kalibr or a ZED camera.

    Returns:
        Both views at their own size; 8-bit colour stays in colour, and all else becomes 8-bit gray. Where a camera saw
        nothing, its picture's edge is repeated.

    Raises:
        ValueError: The views differ in size, or the calibration can't be read or doesn't suit that size.

    Example:
        >>> disparity = stereo.match(*stream.rectify(left_photo, right_photo, "rig.yml"))
    """
    views = [_colour_or_gray(view, name) for view, name in ((left, "left"), (right, "right"))]
    recipe, (height, width) = _calibrated(calibration), views[0].shape[:2]
    check_views([view.shape[:2] for view in views], recipe)
    sides = rectified_by(rig_for(recipe, (width, height)))
    return sides[0].resample(views[0]), sides[1].resample(views[1])


def points(disparity: ArrayLike, calibration: File) -> NDArray[np.float32]:
    """Place each pixel of the left view in space.

    Args:
        disparity: From `stereo.match`, for views that were rectified by this calibration.
        calibration: As for `rectify`.

    Returns:
        An array of height × width × 3: x to the right, y down and z ahead of the rectified left camera, in the
        calibration's unit. All three are NaN where the disparity is unknown, or would lie behind the cameras.

    Raises:
        ValueError: `disparity` is not height × width, or the calibration can't be read or doesn't suit that size.

    Example:
        >>> depth = stream.points(disparity, "rig.yml")[..., 2]
    """
    values = np.asarray(disparity)
    if values.ndim != 2 or not values.size or values.dtype.kind not in "fiu":
        raise BadValue(f"disparity holds {values.dtype} in shape {values.shape}; it must be numbers, height × width.")
    rig = rig_for(_calibrated(calibration), (values.shape[1], values.shape[0]))
    positions, is_seen = depth_files.points(values.astype(np.float32), rig.reprojection)
    space = np.full((*values.shape, 3), np.nan, np.float32)
    space[is_seen] = positions
    return space


def scan(image: ArrayLike, right: ArrayLike | None = None, **settings: Any) -> list[ScannedPage]:
    """Find each sheet in a photo, or both pages of an open book, and make each flat, upright and clean.

    Args:
        image: The photo, or a pair's left view, in any form that `binarize` takes.
        right: The right view. With it and a `calibration`, pages are flattened by their measured surface.
        **settings: `tone` is "bw", "gray", "colour" or "auto". The rest are as in config.toml: `method`, `rotate`,
            `crop`, `split`, `right_to_left`, `scale`, `calibration`, `calibration_unit`, `ocr`, `ocr_engine`,
            `ocr_models` and `language`; and the method's parameters.

    Returns:
        The pages in reading order, each with `image`, `binary`, `dpi` and `text`. `dpi` is None unless a rig has
        measured it, and `text` unless `ocr` is set. A picture in which no page is found comes back whole.

    Raises:
        ValueError: A view is no picture, a setting is wrong, or only one of `right` and `calibration` is given.
        stream.errors.InkstreamError: `ocr` is set, and an OCR engine or the language is not installed.

    Example:
        >>> left_page, right_page = stream.scan(stream.read_image("book.jpg"))
    """
    config = Config.from_keywords(SCAN_DEFAULTS | settings, _SCAN_SETTINGS, "scan").replace(flatten=right is not None)
    recipe, ocr = Recipe.of(config), OcrOptions.asked_by(config)
    if ocr:
        check_installed(ocr)
    views = tuple(given_pixels(view, recipe.channel) for view in ([image] if right is None else [image, right]))
    pages = make_pages(Frame(views), recipe)
    return [ScannedPage(page.shown[0].pixels(), page.dpi, page.binaries[0], _text_of(page, ocr)) for page in pages]


def _text_of(page: Page, options: OcrOptions | None) -> str | None:
    if options is None:
        return None
    text = read_text(page.bitmaps[0], options, gray_of(page.ready_for_ocr().for_ocr))
    if text.note:
        log.warning("%s", text.note)
    return text.plain


def percentile_filter(gray: ArrayLike, percentile: float, window: int) -> NDArray[np.uint8]:
    """Replace each pixel by a percentile of the square around it, exactly as `scipy.ndimage.percentile_filter` does.

    Args:
        gray: A picture, in any form that `binarize` takes. It is made 8-bit gray first.
        percentile: From 0 to 100; 50 is the median.
        window: The square's side, from 1 to 255 pixels. The picture is reflected at its borders.

    Returns:
        A uint8 array of the picture's height and width.

    Raises:
        ValueError: An argument is out of its range, or `gray` is no picture.

    Example:
        >>> paper = stream.percentile_filter(gray, 70, 31)  # the page without its text
    """
    checked = Percentile.checked({"percentile": percentile, "window": window}, "percentile_filter")
    if checked.window == "auto":
        raise BadValue("percentile_filter: window can't be 'auto'. It must be a whole number.")
    return kernels.rank.percentile(given_pixels(gray, name="gray"), checked.percentile, checked.window)


def _calibrated(file: File) -> Recipe:
    if not isinstance(file, str | os.PathLike) or not Path(file).expanduser().exists() or not os.fspath(file):
        raise BadFile(f"There is no calibration file {file!s:.200}.")
    return Recipe.of(Config(calibration=os.fspath(file)))


def _colour_or_gray(view: ArrayLike, name: str) -> NDArray[Any]:
    pixels = np.asarray(view)
    is_colour = hasattr(view, "getbands") or (pixels.dtype == np.uint8 and pixels.shape[2:] == (3,))
    return given_pixels(view, "colour" if is_colour else "luma", name)
