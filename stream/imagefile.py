"""The one reader of image files. The content decides the format, and a cut-off file is an error."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, UnidentifiedImageError

from stream.errors import BadFile, BadValue, one_line
from stream.limits import MAX_PIXELS
from stream.pixels import Channel, Gray, check_size, on_white, to_gray

# Pillow also knows formats that start other programs, such as EPS.
_FORMATS = ["JPEG", "PNG", "TIFF", "WEBP", "BMP", "PPM", "GIF"]
_SIGNATURE = re.compile(
    rb"\xff\xd8\xff|\x89PNG|II[*+]\0|MM\0[*+]|RIFF....WEBP|BM....\0\0\0\0|P[1-6]\s+[#0-9]|GIF8[79]a"
    rb"|....ftyp(hei[cxms]|hev[cx]|m[is]f1|avif)",
    re.DOTALL,
)
SUFFIXES = {
    f".{suffix}"
    for suffix in "jpg jpeg jpe jfif mpo png tif tiff webp bmp pbm pgm ppm pnm gif heic heif hif avif".split()
}

# Pillow's own guard is for the whole process, and would stop at 179 megapixels.
if Image.MAX_IMAGE_PIXELS is not None:
    Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, MAX_PIXELS)


@dataclass(frozen=True)
class Page:
    gray: Gray
    dpi: tuple[float, float] | None = None


def read_image(path: str | os.PathLike[str]) -> Gray:
    """An image file's first page as upright 8-bit gray."""
    return read_page(Path(path)).gray


def read_page(file: Path | bytes, channel: Channel = "luma", number: int = 0, name: str = "") -> Page:
    with opened(file, name) as image:
        image.seek(number)
        check_size(*image.size, name or str(file))
        if channel == "luma" and image.mode == "RGB":
            image.draft("L", None)  # a JPEG stores luma, so its colour needn't be decoded
        dpi = page_dpi(image)
        ImageOps.exif_transpose(image, in_place=True)
        return Page(_gray_of(image, channel), dpi)


def looks_like_image(file: Path) -> bool:
    return bool(_SIGNATURE.match(_head(file)))


def _head(file: Path | bytes) -> bytes:
    if isinstance(file, bytes):
        return file[:32]
    try:
        with file.open("rb") as opened_file:
            return opened_file.read(32)
    except OSError:
        return b""


def page_count(image: Image.Image) -> int:
    """Only a TIFF's further images are pages. Elsewhere they are previews, depth maps or animation."""
    return int(getattr(image, "n_frames", 1)) if image.format == "TIFF" else 1


@contextmanager
def opened(file: Path | bytes, name: str = "") -> Iterator[Image.Image]:
    """The file with its header read. Whatever goes wrong with it becomes a `BadFile` that names it."""
    name = name or (str(file) if isinstance(file, Path) else "the image")
    try:
        with Image.open(file if isinstance(file, Path) else io.BytesIO(file), formats=_FORMATS) as image:
            check_size(*image.size, name)
            yield image
    except BadValue as refused:
        raise BadFile(str(refused)) from None
    except Image.DecompressionBombError:
        raise BadFile(f"{name} is past the limit of {MAX_PIXELS // 10**6} megapixels.") from None
    except UnidentifiedImageError:
        raise BadFile(f"{name} is not an image in a known format, or its header is damaged.") from None
    except Exception as error:  # decoders raise all kinds
        cause = getattr(error, "strerror", None) or f"it is damaged or cut off ({one_line(error)})"
        raise BadFile(f"Can't read {name}: {cause}.") from None


def page_dpi(image: Image.Image) -> tuple[float, float] | None:
    across, down = (float(value) for value in image.info.get("dpi", (0, 0)))
    # Cameras write 72 for "unknown", and OCR does better with no figure than with a wrong one.
    return (across, down) if 72.5 < min(across, down) <= max(across, down) < 100_000 else None


def _gray_of(image: Image.Image, channel: Channel) -> Gray:
    if image.mode in ("L", "F") or image.mode.startswith("I"):
        levels: NDArray[Any] = np.array(image)
        return to_gray(levels.astype(np.uint16) if image.mode == "I" else levels)
    if image.has_transparency_data:
        rgba = np.asarray(image.convert("RGBA"))
        return on_white(to_gray(rgba[..., 2::-1], channel), np.ascontiguousarray(rgba[..., 3]))
    return to_gray(cv2.cvtColor(np.asarray(image.convert("RGB")), cv2.COLOR_RGB2BGR), channel)
