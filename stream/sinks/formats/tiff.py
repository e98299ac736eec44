"""A TIFF of many bilevel pages.

Pillow compresses each page. The pages are chained here, because Pillow walks the whole chain to add one.
"""

import io
import struct
from collections.abc import Iterable
from typing import Any

from numpy.typing import NDArray
from PIL import Image
from PIL.ExifTags import Base as Tag
from PIL.TiffImagePlugin import TiffImageFile

from stream.image.pixels import Dpi

_ASCII, _SHORT, _LONG, _RATIONAL = 2, 3, 4, 5  # the types of a tag's values
_GROUP_4, _WHITE_IS_ZERO, _INCH = 4, 0, 2
_DPI_DENOMINATOR = 1000


def group_4(pages: Iterable[tuple[NDArray[Any], int, Dpi | None]], software: str = "") -> bytes:
    """From each page's rows of packed bits with ink as 1, its width and its DPI."""
    file = bytearray(b"II*\0" + bytes(4))
    link = 4  # where the next directory's offset belongs

    def store(data: bytes) -> int:
        file.extend(bytes(len(file) % 2))  # offsets must be even
        file.extend(data)
        return len(file) - len(data)

    for rows, width, dpi in pages:
        strip = _compressed(rows, width)
        tags = {
            Tag.ImageWidth: (_LONG, 1, width),
            Tag.ImageLength: (_LONG, 1, len(rows)),
            Tag.BitsPerSample: (_SHORT, 1, 1),
            Tag.Compression: (_SHORT, 1, _GROUP_4),
            Tag.PhotometricInterpretation: (_SHORT, 1, _WHITE_IS_ZERO),
            Tag.StripOffsets: (_LONG, 1, store(strip)),
            Tag.RowsPerStrip: (_LONG, 1, len(rows)),
            Tag.StripByteCounts: (_LONG, 1, len(strip)),
        }
        if dpi:
            tags[Tag.ResolutionUnit] = _SHORT, 1, _INCH
            for tag, dots in zip((Tag.XResolution, Tag.YResolution), dpi, strict=True):
                tags[tag] = _RATIONAL, 1, store(struct.pack("<2I", round(dots * _DPI_DENOMINATOR), _DPI_DENOMINATOR))
        if software:
            text = software.encode().ljust(4) + b"\0"  # anything shorter would have to stand in the tag itself
            tags[Tag.Software] = _ASCII, len(text), store(text)
        entries = b"".join(struct.pack("<2H2I", tag, *tags[tag]) for tag in sorted(tags))
        struct.pack_into("<I", file, link, store(struct.pack("<H", len(tags)) + entries + bytes(4)))
        link = len(file) - 4
    return bytes(file)


def _compressed(rows: NDArray[Any], width: int) -> bytes:
    single = io.BytesIO()
    Image.frombytes("1", (width, len(rows)), rows.tobytes()).save(
        single, "TIFF", compression="group4", strip_size=2**30
    )
    single.seek(0)
    tags = TiffImageFile(single).tag_v2  # Image.open would hold a large page to Pillow's own limit
    (start,), (length,) = tags[Tag.StripOffsets], tags[Tag.StripByteCounts]
    return single.getvalue()[start : start + length]
