"""TIFF: two levels in CCITT Group 4 with ink as 1, as fax software expects, and tones deflated.

Pillow compresses each page. The pages are chained here, because Pillow walks the whole chain to add one.
"""

import errno
import io
import struct
from collections.abc import Sequence
from typing import Any

from PIL import Image
from PIL.ExifTags import Base as Tag
from PIL.TiffImagePlugin import TiffImageFile

from stream.image.bitmap import Bitmap
from stream.page.page import Page
from stream.settings.groups import PdfSettings
from stream.sinks.formats.encoded import EncodedPage

_ASCII, _SHORT, _LONG, _RATIONAL = 2, 3, 4, 5  # the types of a tag's values
_GROUP_4, _DEFLATE = 4, 8  # compressions
_DIFFERENCES_ALONG_ROWS = 2  # a predictor
_INCH = 2  # a unit of resolution
_PHOTOMETRIC = {"1": 0, "L": 1, "RGB": 2}  # white is zero, black is zero, RGB
_DPI_DENOMINATOR = 1000
_MOST_BYTES = 4_000_000_000  # its offsets have 32 bits


def encode(page: Page) -> EncodedPage:
    bitmap = page.shown[0]
    if bitmap.mode == "1":
        return EncodedPage.of(bitmap, group_4(bitmap))
    predictor = {Tag.Predictor: _DIFFERENCES_ALONG_ROWS}
    return EncodedPage.of(bitmap, _strip(bitmap.image(), compression="tiff_adobe_deflate", tiffinfo=predictor))


def join(pages: Sequence[EncodedPage], settings: PdfSettings, note: str) -> bytes:
    if sum(len(page.data) for page in pages) > _MOST_BYTES:
        raise OSError(errno.EFBIG, "A TIFF holds at most 4 GB. Write a PDF, or fewer pages")
    file = bytearray(b"II*\0" + bytes(4))
    link = 4  # where the next directory's offset belongs

    def store(data: bytes) -> int:
        file.extend(bytes(len(file) % 2))  # offsets must be even
        file.extend(data)
        return len(file) - len(data)

    for page in pages:
        tags = {
            Tag.ImageWidth: (_LONG, 1, page.width),
            Tag.ImageLength: (_LONG, 1, page.height),
            Tag.BitsPerSample: (_SHORT, 1, 1),
            Tag.Compression: (_SHORT, 1, _GROUP_4),
            Tag.PhotometricInterpretation: (_SHORT, 1, _PHOTOMETRIC[page.mode]),
            Tag.StripOffsets: (_LONG, 1, store(page.data)),
            Tag.RowsPerStrip: (_LONG, 1, page.height),
            Tag.StripByteCounts: (_LONG, 1, len(page.data)),
        }
        if page.mode != "1":
            tags[Tag.Compression] = _SHORT, 1, _DEFLATE
            tags[Tag.Predictor] = _SHORT, 1, _DIFFERENCES_ALONG_ROWS
            tags[Tag.BitsPerSample] = _SHORT, 1, 8
        if page.mode == "RGB":
            tags[Tag.SamplesPerPixel] = _SHORT, 1, 3
            tags[Tag.BitsPerSample] = _SHORT, 3, store(struct.pack("<3H", 8, 8, 8))
        if page.dpi:
            tags[Tag.ResolutionUnit] = _SHORT, 1, _INCH
            for tag, dots in zip((Tag.XResolution, Tag.YResolution), page.dpi, strict=True):
                tags[tag] = _RATIONAL, 1, store(struct.pack("<2I", round(dots * _DPI_DENOMINATOR), _DPI_DENOMINATOR))
        if note:
            text = note.encode().ljust(4) + b"\0"  # anything shorter would have to stand in the tag itself
            tags[Tag.Software] = _ASCII, len(text), store(text)
        entries = b"".join(struct.pack("<2H2I", tag, *tags[tag]) for tag in sorted(tags))
        directory = store(struct.pack("<H", len(tags)) + entries + bytes(4))
        struct.pack_into("<I", file, link, directory)
        link = len(file) - 4
    return bytes(file)


def group_4(bitmap: Bitmap) -> bytes:
    """A two-level view in CCITT Group 4, with ink as its black."""
    inverted = Image.frombytes("1", (bitmap.width, bitmap.height), (~bitmap.rows()).tobytes())
    return _strip(inverted, compression="group4")


def _strip(image: Image.Image, **options: Any) -> bytes:
    single = io.BytesIO()
    image.save(single, "TIFF", strip_size=2**30, **options)
    single.seek(0)
    tags = TiffImageFile(single).tag_v2  # Image.open would hold a large page to Pillow's own limit
    (start,) = tags[Tag.StripOffsets]
    (length,) = tags[Tag.StripByteCounts]
    return single.getvalue()[start : start + length]
