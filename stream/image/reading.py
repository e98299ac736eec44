"""The one reader of image files and of Pillow's images: upright pixels with their DPI. A damaged file is an error."""

from __future__ import annotations  # so that help() shows the short names of the types

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, cast, get_args

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import ExifTags, Image, ImageOps

from stream.errors import BadValue, suggest
from stream.image.damage import check_heif, check_png, check_tiff, check_webp, jpeg_pixels
from stream.image.files import ANIMATED_FORMATS, opened
from stream.image.pixels import (
    Channel,
    ChannelOrColour,
    Dpi,
    Gray,
    Pixels,
    check_size,
    to_gray,
    to_pixels,
)
from stream.image.words import OwnWords

if TYPE_CHECKING:
    from stream.image.pdf import PdfPages

_UPRIGHT: dict[int, Callable[[Gray], Gray]] = {  # by EXIF orientation
    2: lambda gray: cv2.flip(gray, 1),
    3: lambda gray: cv2.flip(gray, -1),
    4: lambda gray: cv2.flip(gray, 0),
    5: cv2.transpose,
    6: lambda gray: cv2.rotate(gray, cv2.ROTATE_90_CLOCKWISE),
    7: lambda gray: cv2.flip(cv2.transpose(gray), -1),
    8: lambda gray: cv2.rotate(gray, cv2.ROTATE_90_COUNTERCLOCKWISE),
}
_SIDEWAYS = (5, 6, 7, 8)
_SCREEN_DPIS = 96, 120, 144
_LONGEST_ON_A_SCREEN = 14.5  # inches, a little more than legal paper has
_STRIP_ROWS = 512


@dataclass(frozen=True)
class Picture:
    """One picture of an image file, upright."""

    pixels: Pixels
    dpi: Dpi | None = None


def read_image(
    path: str | os.PathLike[str] | bytes | IO[bytes], *, gray: Channel = "luma", colour: bool = False
) -> NDArray[Any]:
    """Read an image file as upright 8-bit gray, or in colour.

    The content decides the format. EXIF orientation is applied, and transparency is laid on white, with white print
    turned black. Of a TIFF, a PDF or an animation with several pages, this is the first.

    Args:
        path: A JPEG, PNG, TIFF, WebP, BMP, PNM, GIF, MPO or PDF file, or HEIC with the `heic` extra. It may also be
            given as its bytes, or as a file that is open for reading bytes.
        gray: How colour becomes gray: "luma", "max" (which sees through a highlighter), "red", "green" or "blue".
        colour: Keep the colour, so that `binarize` or `scan` can use it.

    Returns:
        A uint8 array of height × width; with `colour`, of height × width × 3 in OpenCV's order, BGR.

    Raises:
        ValueError: The file is missing, damaged, no image or past 260 megapixels; or `gray` is none of those words.

    Example:
        >>> page = stream.binarize(stream.read_image("notes.jpg", gray="max"))
    """
    if gray not in get_args(Channel):
        raise BadValue(f"gray can't be {gray!r}. {suggest(gray, get_args(Channel))}")
    if colour and gray != "luma":
        raise BadValue("read_image: gray and colour exclude each other.")
    return read_picture(path_or_bytes(path), "colour" if colour else gray).pixels


def path_or_bytes(given: Any) -> Path | bytes:
    if isinstance(given, str | os.PathLike):
        return Path(os.fsdecode(given))
    data = given.read() if hasattr(given, "read") and not hasattr(given, "encoding") else given
    if not isinstance(data, bytes | bytearray | memoryview):
        raise BadValue(f"read_image takes a path, bytes or a file opened with 'rb', not {type(given).__name__}.")
    return bytes(data)


def read_picture(file: Path | bytes, channel: ChannelOrColour = "luma", number: int = 0, name: str = "") -> Picture:
    """One picture of a file. `name` is for error messages, where the file is given as bytes."""
    with opened(file, name) as image:
        return decode(image, file, channel, number)


def decode(image: Image.Image, file: Path | bytes, channel: ChannelOrColour, number: int) -> Picture:
    """Picture `number` of a file that is `opened`. Opening once and going through them in order takes linear time."""
    deep = _turn_to(image, file, number)  # first: asking a PNG for EXIF decodes it to 8 bits
    dpi = _stated_dpi(image)
    orientation = _orientation(image)
    if deep is not None:
        pixels = to_pixels(deep, channel)
    elif (quick := _checked_jpeg(image, file, channel)) is not None:
        pixels = _UPRIGHT[orientation](quick) if orientation in _UPRIGHT else quick
    else:
        if channel == "luma" and image.mode == "RGB":
            image.draft("L", None)  # a JPEG stores luma, so its colour needn't be decoded
        if orientation != 1 and image.format in ANIMATED_FORMATS:
            image = image.copy()  # an animation's next picture is drawn over this one
        ImageOps.exif_transpose(image, in_place=True)
        pixels = _pixels_of(image, channel)
    return Picture(pixels, dpi)


def own_words_of(image: Image.Image, pixels: Pixels) -> OwnWords | None:
    """The words on the picture that was just decoded, if it is a PDF's page."""
    return cast("PdfPages", image).own_words(pixels) if image.format == "PDF" else None


def _turn_to(image: Image.Image, file: Path | bytes, number: int) -> NDArray[Any] | None:
    """Make that picture the image's own, and check it. Returns its pixels if Pillow can't give them."""
    image.seek(number)
    check_size(*image.size, f"picture {number + 1}")
    if image.format == "PNG" and number == 0:
        check_png(_bytes_of(file))
    if image.format == "WEBP" and number == 0:
        check_webp(image, _bytes_of(file))
    if image.format in ("HEIF", "AVIF"):
        check_heif(image, _bytes_of(file))
    tags = getattr(image, "tag_v2", None)
    if tags and getattr(image, "tile", None):
        check_tiff(image)
    if tags and getattr(image, "tile", None) and image.width * image.height > (Image.MAX_IMAGE_PIXELS or np.inf):
        # Pillow holds a TIFF to its own limit again when it makes room for the pixels, unless the room is there.
        image.im = Image.new(image.mode, (tags[ExifTags.Base.ImageWidth], tags[ExifTags.Base.ImageLength])).im
    return _deep_colour(image, file) if number == 0 else None


def _bytes_of(file: Path | bytes) -> bytes:
    return file if isinstance(file, bytes) else file.read_bytes()


def _orientation(image: Image.Image) -> int:
    orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    return orientation if isinstance(orientation, int) else 1


def _checked_jpeg(image: Image.Image, file: Path | bytes, channel: ChannelOrColour) -> Pixels | None:
    """A JPEG's pixels, or None for any picture that is left to Pillow. Raises `OSError` for a damaged JPEG."""
    if image.format not in ("JPEG", "MPO"):
        return None
    jpeg = _bytes_of(file)[getattr(image, "offset", 0) :]
    if image.mode == "CMYK":
        inks = jpeg_pixels(jpeg, "CMYK")  # they are stored inverted
        return None if inks is None else _pixels_of(Image.frombytes("CMYK", image.size, inks, "raw", "CMYK;I"), channel)
    pixels = jpeg_pixels(jpeg, "GRAY" if channel == "luma" else "BGR")
    return None if pixels is None else to_pixels(pixels, channel)


def _deep_colour(image: Image.Image, file: Path | bytes) -> NDArray[Any] | None:
    """The pixels of 16-bit colour as BGR or BGRA, and else None. Pillow would leave a 12-bit scan black."""
    tiles = getattr(image, "tile", None)
    if not tiles or image.mode not in ("RGB", "RGBA") or image.format not in ("PNG", "TIFF", "PPM"):
        return None
    storage = str(tiles[0].args)
    is_deep = ";16" in storage or (image.format == "PPM" and storage.endswith("65535)"))
    if not is_deep or _orientation(image) != 1:
        return None
    image.load()  # Pillow notices a file that is cut off
    return cv2.imdecode(np.frombuffer(_bytes_of(file), np.uint8), cv2.IMREAD_UNCHANGED)


def _is_for_a_screen(image: Image.Image, across: float, down: float) -> bool:
    """Whether the DPI is a camera's or an editor's, which says nothing of the page. Scanners mean theirs."""
    if ExifTags.Base.ExposureTime in image.getexif().get_ifd(ExifTags.IFD.Exif):
        return True
    return round(across) == round(down) in _SCREEN_DPIS and max(image.size) / across > _LONGEST_ON_A_SCREEN


def _stated_dpi(image: Image.Image) -> Dpi | None:
    """The DPI of the upright picture, if the file gives a believable one."""
    across, down = (round(float(value or 0), 1) for value in image.info.get("dpi", (0, 0)))
    if _orientation(image) in _SIDEWAYS:
        across, down = down, across
    # Cameras write 72 for "unknown", and OCR does better with no figure than with a wrong one.
    least = 1 if image.format == "PDF" else 72.5
    if image.format != "PDF" and _is_for_a_screen(image, across, down):
        return None
    return (across, down) if least < min(across, down) <= max(across, down) < 100_000 else None


def given_pixels(image: ArrayLike, channel: ChannelOrColour = "luma", name: str = "image") -> Pixels:
    """The pixels of what a user hands to the library: an array, or a Pillow image, which is turned upright."""
    # As an array, a Pillow image would show its palette's numbers or its printing inks, and have red for blue.
    if not isinstance(image, Image.Image):
        return to_pixels(image, channel, name)
    check_size(*image.size, "the image")
    if not image.width * image.height:
        raise BadValue("The image must be at least 1×1.")
    return _pixels_of(ImageOps.exif_transpose(image) or image, channel)


def _pixels_of(image: Image.Image, channel: ChannelOrColour) -> Pixels:
    """A Pillow image of any mode as pixels, with its transparency laid on white."""
    if _is_deep(image):
        gray = _deep_gray(image)
        return cv2.cvtColor(gray, cv2.COLOR_GRAY2BGR) if channel == "colour" else gray
    if image.has_transparency_data:
        rgba = np.asarray((image.convert("LA") if image.mode == "La" else image).convert("RGBA"))
        return to_pixels(cv2.cvtColor(rgba, cv2.COLOR_RGBA2BGRA), channel)
    return _opaque_bgr(image) if channel == "colour" else _opaque_gray(image, channel)


def _opaque_gray(image: Image.Image, channel: Channel) -> Gray:
    if image.mode in ("1", "L"):
        return np.array(image.convert("L") if image.mode == "1" else image)
    gray = np.empty(image.size[::-1], np.uint8)
    for top in range(0, image.height, _STRIP_ROWS):  # in strips, since a copy in colour is large
        strip = image.crop((0, top, image.width, min(top + _STRIP_ROWS, image.height)))
        gray[top : top + _STRIP_ROWS] = to_gray(_opaque_bgr(strip), channel)
    return gray


def _opaque_bgr(image: Image.Image) -> NDArray[Any]:
    return cv2.cvtColor(np.asarray(image.convert("RGB")), cv2.COLOR_RGB2BGR)


def _is_deep(image: Image.Image) -> bool:
    return image.mode == "F" or image.mode.startswith("I")


def _deep_gray(image: Image.Image) -> Gray:
    levels = np.array(image)
    if image.mode == "I" or (image.mode == "F" and levels.max() > 1.25):  # these have no fixed white
        levels = np.rint(levels.clip(0) * min(1, 65535 / max(float(levels.max()), 1))).astype(np.uint16)
    gray = to_gray(levels)
    if "transparency" in image.info:
        gray[levels == image.info["transparency"]] = 255
    # Pillow turns MinIsWhite round only up to 8 bits.
    is_min_white = getattr(image, "tag_v2", {}).get(ExifTags.Base.PhotometricInterpretation) == 0
    return ~gray if is_min_white else gray
