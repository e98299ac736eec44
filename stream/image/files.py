"""Opening an image file or a PDF as far as its header. A file is known by its content, never by its name."""

import hashlib
import io
import itertools
import re
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import ExifTags, Image, TiffImagePlugin, UnidentifiedImageError

from stream.errors import BadFile, BadValue, is_out_of_memory, one_line
from stream.image.pixels import check_size

FINGERPRINT_DIGITS = 24
ANIMATED_FORMATS = "GIF", "PNG", "WEBP"

# Pillow also knows formats that start other programs, such as EPS.
_FORMATS = ["JPEG", "PNG", "BMP", "PPM", "GIF", "TIFF", "WEBP", "AVIF", "JPEG2000"]
_TIFF = b"II*\0", b"II+\0", b"MM\0*", b"MM\0+"
_MAY_HAVE_PAGES = *_TIFF, b"GIF8", b"\x89PNG", b"RIFF"
_MP_ENTRIES = 0xB002
_DECODING_BYTES_A_PIXEL = 10  # a progressive JPEG's coefficients, and the picture in colour
_HEAD_BYTES = 1024  # a PDF may begin anywhere in these
_SIGNATURE = re.compile(
    rb"\xff\xd8\xff|\x89PNG|II[*+]\0|MM\0[*+]|RIFF....WEBP|BM....\0\0\0\0|P[1-6]\s+[#0-9]|GIF8[79]a"
    rb"|....ftyp(hei[cxms]|hev[cx]|m[is]f1|avif)|\0\0\0\x0c(jP  |JXL )|\xff\x4f\xff\x51",
    re.DOTALL,
)
_READABLE = "jpg jpeg jpe jfif mpo png tif tiff webp bmp pbm pgm ppm pnm gif heic heif hif avif pdf jp2 j2k jpf jpx"
# Most raw photos pass for a TIFF, of which only the thumbnail would be read.
UNREADABLE = {f".{suffix}": "a raw photo" for suffix in "dng cr2 cr3 nef nrw arw orf raf rw2 pef srw".split()} | {
    ".jxl": "JPEG XL",
    ".jxr": "JPEG XR",
    ".djvu": "DjVu",
    ".psd": "a Photoshop file",
    ".xcf": "a GIMP file",
    ".exr": "OpenEXR",
    ".tga": "Targa",
    ".pcx": "PCX",
}
SUFFIXES = {f".{suffix}" for suffix in _READABLE.split()} | UNREADABLE.keys()


def looks_like_image(file: Path) -> bool:
    """Whether the file's first bytes are those of an image or a PDF."""
    if file.suffix.lower() in (".mjpeg", ".mjpg"):  # only its name tells such a film from a photo with its preview
        return False
    head = _head(file)
    return bool(_SIGNATURE.match(head)) or head.startswith(b"%PDF-")


def is_pdf(file: Path | bytes) -> bool:
    """Whether the file's first bytes are those of a PDF."""
    head = _head(file)
    return b"%PDF-" in head and not _SIGNATURE.match(head)


def picture_count(file: Path | bytes) -> int:
    """The number of pages in a file. The further images of a JPEG or a HEIC are previews, depth or gain maps.

    A file that breaks off counts one more than it holds, and that one then fails with the cause.
    """
    head = _head(file)
    if not head.startswith(_MAY_HAVE_PAGES) and not is_pdf(head):
        return 1
    count = 0
    try:
        with opened(file) as image:
            pages: Any = image
            if image.format in ("PDF", "WEBP"):
                return int(pages.n_frames)
            count = 1
            if image.format == "TIFF" or pages.is_animated:
                with suppress(EOFError):
                    for count in itertools.count(1):
                        image.seek(count)
            if image.format == "PNG" and count < pages.n_frames:
                return count + 1
    except (BadFile, MemoryError):
        return count + 1
    return count


def stereo_views(image: Image.Image) -> list[int]:
    """The numbers of an MPO photo's pictures that aren't thumbnails."""
    entries = getattr(image, "mpinfo", {}).get(_MP_ENTRIES, [])
    return [n for n, entry in enumerate(entries) if n == 0 or "Thumbnail" not in entry["Attribute"]["MPType"]]


@contextmanager
def opened(file: Path | bytes, name: str = "") -> Iterator[Image.Image]:
    """The file with its header read. Whatever goes wrong with it becomes a `BadFile` that names it."""
    name = name or (str(file) if isinstance(file, Path) else "the image")
    head = _head(file)
    pixels = 0
    try:
        # Given a path, Pillow would map the file, and garble a TIFF that is stored on its side.
        with (
            file.open("rb") if isinstance(file, Path) else io.BytesIO(file) as data,
            closing(_image_in(data, head, name)) as image,
        ):
            _check_header(image, name)
            pixels = image.width * image.height
            yield image
    except BadFile:
        raise
    except BadValue as refused:
        raise BadFile(f"{name}, {refused}") from None
    except Image.DecompressionBombError:
        raise BadFile(f"{name} is past Pillow's limit for its format, which is Image.MAX_IMAGE_PIXELS.") from None
    except UnidentifiedImageError:
        raise BadFile(f"{name} is not an image in a known format, or its header is damaged.") from None
    except Exception as error:  # decoders raise all kinds
        if is_out_of_memory(error) or not _has_room_to_decode(pixels):
            raise MemoryError from None
        cause = getattr(error, "strerror", None) or f"it is damaged or cut off ({one_line(error)})"
        raise BadFile(f"Can't read {name}: {cause}.") from None


def _check_header(image: Image.Image, name: str) -> None:
    try:
        check_size(*image.size, name)
    except BadValue as too_large:
        raise BadFile(str(too_large)) from None


def _image_in(data: IO[bytes], head: bytes, name: str) -> Image.Image:
    """The file as a Pillow image. `Image.open` has a lower limit than ours, which only a whole process can raise."""
    suffix = ".jxl" if head.startswith((b"\xff\x0a", b"\0\0\0\x0cJXL ")) else Path(name).suffix.lower()
    if suffix in UNREADABLE and not head.startswith((b"\xff\xd8", b"\x89PNG")):
        raise BadFile(f"{name} is {UNREADABLE[suffix]}, which inkstream can't read. Save it as JPEG, PNG or TIFF.")
    if head[:4] in _TIFF:
        try:
            return _TiffPages(data, "")
        except SyntaxError:
            raise UnidentifiedImageError from None
    if is_pdf(head):
        from stream.image.pdf import PdfPages  # PDFium is slow to import

        return PdfPages(data)
    if head[4:8] == b"ftyp" and head[8:12] != b"avif":
        return _heic_in(data, head, name)
    for load_plugins in (Image.preinit, Image.init):  # the first is quick, and has the usual formats
        load_plugins()
        for reader, accepts in (Image.OPEN[kind] for kind in _FORMATS if kind in Image.OPEN):
            if accepts and accepts(head[:16]) is True:
                with suppress(SyntaxError, IndexError, TypeError, struct.error):  # a reader's ways to decline
                    data.seek(0)
                    return reader(data, "")
    raise UnidentifiedImageError


def _heic_in(data: IO[bytes], head: bytes, name: str) -> Image.Image:
    if not _SIGNATURE.match(head):
        raise BadFile(f"{name} is a video. Give it to inkstream run as its SOURCE.")
    try:
        from pillow_heif import HeifImageFile
    except ImportError:
        raise BadFile(f"{name} is HEIC, which needs inkstream's heic extra: pip install pillow-heif") from None
    return HeifImageFile(data, "")


def _head(file: Path | bytes) -> bytes:
    if isinstance(file, bytes):
        return file[:_HEAD_BYTES]
    try:
        with file.open("rb") as opened_file:
            return opened_file.read(_HEAD_BYTES)
    except OSError:
        return b""


def _has_room_to_decode(pixels: int) -> bool:
    """Whether memory would hold so many pixels. A decoder that runs out of it often reports damage instead."""
    try:
        np.empty(pixels * _DECODING_BYTES_A_PIXEL, np.uint8)
    except MemoryError:
        return False
    return True


class _TiffPages(TiffImagePlugin.TiffImageFile):
    """A TIFF in which a bad page fails alone, once its pixels are asked for. Pillow gives up on reaching it."""

    _fault: Exception | None = None

    def _setup(self) -> None:
        self._fault = None
        try:
            super()._setup()
        except (KeyError, SyntaxError, OSError, ValueError) as error:
            if ExifTags.Base.ImageWidth not in self.tag_v2:  # then this is no page, and nothing follows it
                raise
            self._fault = error
            self._size = 1, 1
            self._mode = "L"
            self.tile = []

    def load(self) -> Any:
        if isinstance(self._fault, KeyError):
            raise OSError(f"page {self.tell() + 1} has the unknown compression {self._fault}")
        if self._fault:
            raise OSError(f"page {self.tell() + 1}: {self._fault}")
        return super().load()


def fingerprint(content: bytes | memoryview | Path) -> str:
    """The start of an input's SHA-256 in hexadecimal, which identifies it whatever its name or place."""
    if not isinstance(content, Path):
        return hashlib.sha256(content).hexdigest()[:FINGERPRINT_DIGITS]
    with content.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:FINGERPRINT_DIGITS]
