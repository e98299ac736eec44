"""The library's functions on arrays."""

from __future__ import annotations  # so that help() shows the short names of the types

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, TypeAlias, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stereo import depth_files
from stream.engine.executor import ThreadExecutor
from stream.engine.pipeline import Collected, MadePages, process
from stream.engine.rig_check import RigCheck
from stream.errors import BadFile, BadValue
from stream.image.bitmap import Bitmap
from stream.image.files import opened, picture_count
from stream.image.pixels import INK, PAPER, Dpi, Pixels, has_colour
from stream.image.reading import decode, given_pixels, own_words_of, path_or_bytes
from stream.keywords import Parameters, PdfKeywords, ScanKeywords
from stream.page import kernels
from stream.page.frame import Frame
from stream.page.making import make_pages
from stream.page.methods import make_method
from stream.page.methods.names import MethodName
from stream.page.methods.percentile import Percentile
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.reading import check_installed
from stream.page.own_words import with_own_words
from stream.page.page import Page
from stream.page.recipe import SCAN_DEFAULTS, Recipe, RecipeSettings
from stream.page.restore.deblur import deblurred
from stream.page.shaping import check_views, rectified_by, rig_for
from stream.settings.groups import OcrSettings, PdfSettings
from stream.sinks.formats import FORMATS
from stream.storage.files import write_file
from stream.waiting import StopToken

log = logging.getLogger(__name__)

File: TypeAlias = str | os.PathLike[str]


class _ScanSettings(OcrSettings, RecipeSettings):
    """The settings that the keywords of `scan` are among."""


def binarize(
    image: ArrayLike, method: MethodName = "percentile", **parameters: Unpack[Parameters]
) -> NDArray[np.uint8]:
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
    deblur: bool = False,
    match_focus: bool = False,
    calibration: File | None = None,
    **parameters: Unpack[Parameters],
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """Binarize both views of a stereo pair with one set of parameters, so that they can be matched.

    Args:
        left: The left view, in any form that `binarize` takes.
        right: The right view, of the same size.
        method: As for `binarize`.
        deblur: First restore the print of a view that is blurred, as `stream.deblur` does.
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
    make_method(method, parameters)  # so that a wrong one is named first
    steps = {"deblur": deblur, "match_focus": match_focus}
    recipe = Recipe.checked({"method": method, "parameters": parameters, **steps}, "binarize_pair")
    if calibration is not None:
        recipe = recipe.replace(calibration=_calibrated(calibration).calibration)
    views = given_pixels(left, recipe.channel, "left"), given_pixels(right, recipe.channel, "right")
    _check_rig(recipe, views)
    first, second = make_pages(Frame(views), recipe)[0].bitmaps
    return first.pixels(), second.pixels()


def deblur(image: ArrayLike) -> NDArray[np.uint8]:
    """Restore print that is out of focus, shaken or doubled.

    Args:
        image: A photo of print, in any form that `binarize` takes.

    Returns:
        A new uint8 array of the image's height and width, in BGR if the image has colour and otherwise gray. A sharp
        photo keeps its levels, and so does any print that is too blurred to be restored.

    Raises:
        ValueError: The image is no picture, or is past 260 megapixels.

    Example:
        >>> page = stream.binarize(stream.deblur(stream.read_image("page.jpg")))
    """
    return np.array(deblurred(_colour_or_gray(image, "image")).pixels)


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
        ValueError: The views differ in size, or the calibration can't be read or doesn't fit them.

    Example:
        >>> disparity = stereo.match(*stream.rectify(left_photo, right_photo, "rig.yml"))
    """
    views = [_colour_or_gray(view, name) for view, name in ((left, "left"), (right, "right"))]
    recipe = _calibrated(calibration)
    height, width = views[0].shape[:2]
    _check_rig(recipe, views)
    sides = rectified_by(rig_for(recipe, (width, height), has_colour(views[0])))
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


def scan(image: ArrayLike, right: ArrayLike | None = None, **settings: Unpack[ScanKeywords]) -> list[Page]:
    """Find each sheet in a photo, or both pages of an open book, and make each flat, upright and clean.

    Args:
        image: The photo, or a pair's left view, in any form that `binarize` takes.
        right: The right view. With it and a `calibration`, pages are flattened by their measured surface.
        **settings: `tone` is "bw", "gray", "colour" or "auto". The rest are as in config.toml: `method`, `rotate`,
            `deblur`, `crop`, `split`, `right_to_left`, `scale`, `calibration`, `calibration_unit`, `ocr`, `ocr_engine`,
            `ocr_models` and `language`; and the method's parameters.

    Returns:
        The pages in reading order, each a `stream.Page`. Its `dpi` is None unless a rig has measured it or `image` is a
        page that has one, and its `text` unless `ocr` is set. A picture in which no page is found comes back whole.

    Raises:
        ValueError: A view is no picture, a setting is wrong, or only one of `right` and `calibration` is given.
        stream.errors.InkstreamError: `ocr` is set, and an OCR engine or the language is not installed.

    Example:
        >>> left_page, right_page = stream.scan(stream.read_image("book.jpg"))
    """
    given = _ScanSettings.from_keywords({**SCAN_DEFAULTS, **settings}, ScanKeywords, "scan")
    recipe = Recipe.of(given.replace(flatten=right is not None))
    if ocr := OcrOptions.asked_by(given):
        check_installed(ocr)
    views = tuple(given_pixels(view, recipe.channel) for view in ([image] if right is None else [image, right]))
    _check_rig(recipe, views)
    # The pages are made on this thread, so that Ctrl-C and a wrong argument's own error reach the caller.
    pages = make_pages(Frame(views, dpi=image.dpi if isinstance(image, Page) else None), recipe)
    if isinstance(image, Page) and right is None:
        pages = with_own_words(pages, image.own_words, recipe.rotate)
    return _with_text(pages, ocr) if ocr else [replace(page, views=()) for page in pages]


def _with_text(pages: list[Page], ocr: OcrOptions) -> list[Page]:
    results = Collected()
    with ThreadExecutor() as executor:
        process([MadePages([page.compact(keeps_gray=True) for page in pages], "")], executor, results, ocr, StopToken())
    for page in results[0].pages:
        if page.ocr_error:
            raise page.ocr_error.__cause__ or page.ocr_error
        if page.ocr and page.ocr.note:
            log.warning("%s", page.ocr.note)
    return list(results[0].pages)


def read_pages(file: File | bytes | IO[bytes]) -> Iterator[Page]:
    """Read each page of a PDF, a TIFF or an animation, or the one of any other image file, as it is.

    Args:
        file: A path, a file's bytes, or a file that is open for reading bytes, as for `read_image`.

    Returns:
        The pages in turn, each read only when it is asked for. A page has its `dpi` where the file gives one. Its
        `image` is gray unless it has colour. It can be given to `binarize`, `scan` and `write_pdf`.

    Raises:
        ValueError: The file is missing or no image; or, when its turn comes, a page is damaged or too large.

    Example:
        >>> pages = [page for photo in stream.read_pages("fax.tiff") for page in stream.scan(photo)]
    """
    data = path_or_bytes(file)

    def pages() -> Iterator[Page]:
        with opened(data) as image:
            for number in range(picture_count(data)):
                picture = decode(image, data, "colour", number)
                page = _as_page(picture.pixels, picture.dpi)
                yield replace(page, own_words=own_words_of(image, picture.pixels))

    with opened(data):  # so that a bad file is refused by this call
        return pages()


def write_pdf(pages: Iterable[Page | ArrayLike], file: File | IO[bytes], **settings: Unpack[PdfKeywords]) -> None:
    """Write pages as one PDF. Those that have been read, or had text in their own PDF, can be searched in it.

    Args:
        pages: Pages from `scan`, `subscribe` or `read_pages`, or pictures in any form that `binarize` takes.
        file: A path, whose file appears whole and replaces any that is there; or a file open for writing bytes.
        **settings: `paper`, `dpi`, `pdfa`, `title` and `language`, as in config.toml.

    Raises:
        ValueError: There is no page, one is no picture, or a setting is wrong.
        OSError: The file can't be written.

    Example:
        >>> stream.write_pdf(stream.scan(stream.read_image("book.jpg"), ocr=True), "book.pdf")
    """
    given = PdfSettings.checked(settings, "write_pdf")
    if isinstance(pages, Page) or not isinstance(pages, Iterable) or getattr(pages, "ndim", 4) < 4:
        raise BadValue("write_pdf takes a list of pages. For one, write [page].")
    pdf = FORMATS["pdf"].codec
    as_pages = (each if isinstance(each, Page) else _as_page(_colour_or_gray(each, "a page")) for each in pages)
    if not (encoded := [pdf.encode(view) for page in as_pages for view in page.each_view()]):
        raise BadValue("write_pdf got no page.")
    if isinstance(file, str | os.PathLike):
        write_file(Path(file), pdf.join(encoded, given.for_file(Path(file)), ""))
    else:
        file.write(pdf.join(encoded, given, ""))


def _as_page(pixels: Pixels, dpi: Dpi | None = None) -> Page:
    """A picture as it is, with the default method's result for its two levels unless it has only those."""
    if pixels.ndim == 3 and (pixels == pixels[..., :1]).all():
        pixels = pixels[..., 0].copy()
    if pixels.ndim == 2 and ((pixels == INK) | (pixels == PAPER)).all():
        return Page([Bitmap.of(pixels, dpi)])
    return Page([Bitmap.of(binarize(pixels), dpi)], [Bitmap.toned(pixels, dpi)])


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


def _check_rig(recipe: Recipe, views: Sequence[Pixels]) -> None:
    if recipe.calibration:
        check_views([view.shape[:2] for view in views], recipe)
        _rig_check(recipe.model_dump_json(include={"calibration", "rotate"})).look(Frame(tuple(views)))


@lru_cache(maxsize=16)
def _rig_check(recipe: str) -> RigCheck:
    """A check is kept from call to call, so that a program's loop isn't slowed by a look at each pair."""
    return RigCheck(Recipe.model_validate_json(recipe), keeps_looking=True)


def _calibrated(file: File) -> Recipe:
    if not isinstance(file, str | os.PathLike) or not Path(file).expanduser().exists() or not os.fspath(file):
        raise BadFile(f"There is no calibration file {file!s:.200}.")
    return Recipe.of(RecipeSettings(calibration=os.fspath(file)))


def _colour_or_gray(view: ArrayLike, name: str) -> NDArray[Any]:
    pixels = np.asarray(view)
    is_colour = hasattr(view, "getbands") or (pixels.dtype == np.uint8 and pixels.shape[2:] == (3,))
    return given_pixels(view, "colour" if is_colour else "luma", name)
