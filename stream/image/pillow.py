"""A Pillow image of any mode as pixels."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import ExifTags, Image, ImageOps

from stream.errors import BadValue
from stream.image.pixels import BGR, Channel, ChannelOrColour, Gray, Pixels, check_size, on_white, to_gray, to_pixels

_STRIP_ROWS = 512


def given_pixels(image: ArrayLike, channel: ChannelOrColour = "luma", name: str = "image") -> Pixels:
    """What a user hands to the library: any array that `to_pixels` takes, or a Pillow image, with its EXIF turn."""
    # As an array, a Pillow image would show its palette's numbers or its printing inks, and have red for blue.
    if not isinstance(image, Image.Image):
        return to_pixels(image, channel, name)
    check_size(*image.size, "the image")
    if not image.width * image.height:
        raise BadValue("The image must be at least 1×1.")
    return pixels_of(ImageOps.exif_transpose(image) or image, channel)


def pixels_of(image: Image.Image, channel: ChannelOrColour) -> Pixels:
    """With transparency laid on white."""
    if channel != "colour":
        return _gray_of(image, channel)
    if _is_deep(image) or image.has_transparency_data:
        return np.dstack([_gray_of(image, each) for each in BGR])
    return _opaque_bgr(image)


def _gray_of(image: Image.Image, channel: Channel) -> Gray:
    if _is_deep(image):
        return _deep_gray(image)
    if image.has_transparency_data:
        rgba = (image.convert("LA") if image.mode == "La" else image).convert("RGBA")
        return on_white(_gray_of(rgba.convert("RGB"), channel), np.array(rgba.getchannel("A")))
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
    if image.mode in ("I", "F") and (image.mode == "I" or levels.max() > 1.25):  # these have no fixed white
        levels = np.rint(levels.clip(0) * min(1, 65535 / max(float(levels.max()), 1))).astype(np.uint16)
    gray = to_gray(levels)
    if "transparency" in image.info:
        gray[levels == image.info["transparency"]] = 255
    # Pillow turns MinIsWhite round only up to 8 bits.
    return ~gray if getattr(image, "tag_v2", {}).get(ExifTags.Base.PhotometricInterpretation) == 0 else gray
