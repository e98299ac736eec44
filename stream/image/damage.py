"""Finding the damage that decoders pass over: they fill in what is missing, and the page comes out partly blank."""

import re
import struct
import zlib
from typing import Any, Literal

import cv2
import numpy as np
import simplejpeg
from PIL import TiffImagePlugin

from stream.image.pixels import Pixels

_LOST_SECTOR = bytes(512)  # what a disk or a download leaves in place of data that it lacks
_MOST_STRAY_BYTES = 1024  # in a JPEG; cameras leave a few after a scan's last block

_START = b"\xff\xd8"
_END = b"\xff\xd9"
_SEGMENT = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])(..)", re.DOTALL)
_SCAN = 0xDA
_FIRST_METADATA = 0xE0
_SEQUENTIAL = b"\xff\xc0", b"\xff\xc1"
_ALL_COEFFICIENTS = b"\0\x3f\0"
_HOLE = re.compile(rb"\0{64}[^\0\xff]")  # zeros that aren't padding before a marker
# libjpeg's words, from its jerror.h.
_STRAY_BYTES = re.compile(r"(\d+) extraneous bytes")
_BROKEN = re.compile(r"Corrupt JPEG data|Premature end|Inconsistent progression")

# Pillow's names for a TIFF's compressions.
_NEVER_ZEROS = "group3", "group4", "tiff_ccitt", "packbits", "tiff_lzw"
_DEFLATE = "tiff_adobe_deflate", "tiff_deflate"
_MOST_BYTES_A_PIXEL = 8
_LARGEST_PADDING = 16 << 20  # bytes, by which a tile may be larger than its page


def jpeg_pixels(jpeg: bytes, space: Literal["GRAY", "BGR", "CMYK"]) -> Pixels | None:
    """A JPEG's pixels, or None if it is whole but needs a lenient decoder. Raises `OSError` for damage."""
    try:
        pixels: Pixels = simplejpeg.decode_jpeg(jpeg, space, strict=True)
    except ValueError:
        check_jpeg(jpeg)
        return None
    return pixels[..., 0] if space == "GRAY" else pixels


def check_jpeg(jpeg: bytes) -> None:
    """Raise `OSError` if a JPEG's coded data doesn't fit its picture. Slips in its metadata and padding pass."""
    tables, scans = _bare(jpeg)
    try:
        simplejpeg.decode_jpeg(_START + tables + scans + _END, "GRAY", min_height=1, min_width=1, strict=True)
    except ValueError as error:
        if stray := _STRAY_BYTES.search(str(error)):
            # Damage can also make the picture end before its data does.
            is_damaged = int(stray[1]) > _MOST_STRAY_BYTES or bool(_HOLE.search(scans))
        else:
            is_damaged = bool(_BROKEN.search(str(error)))
        if is_damaged:
            raise OSError(str(error)) from None


def _bare(jpeg: bytes) -> tuple[bytes, bytes]:
    """A JPEG's tables and its coded data, without the harmless slips at which libjpeg's strict mode would stop."""
    segments: list[bytes] = []
    at = 0
    while found := _SEGMENT.search(jpeg, at):
        marker = found[1][0]
        at = found.start() + 2 + max(2, int.from_bytes(found[2]))
        if marker < _FIRST_METADATA:
            segments.append(jpeg[found.start() : at])
        if marker == _SCAN:
            break
    tables = b"".join(segments)
    if any(segment.startswith(_SEQUENTIAL) for segment in segments):
        tables = tables[:-3] + _ALL_COEFFICIENTS  # some phones write zeros there
    coded = jpeg[at:].partition(_END)[0]
    # A decoder would take a lost end for picture. A few zeros stay, as they may be the last blocks.
    return tables, coded[: len(coded.rstrip(b"\0")) + 8]


def check_tiff(page: Any) -> None:
    """Raise `OSError` if a TIFF's page has lost a sector, under a compression with which libtiff carries on."""
    compression = page.info.get("compression")
    if compression not in (*_NEVER_ZEROS, *_DEFLATE, "jpeg"):
        return
    tags = page.tag_v2
    offsets = tags.get(TiffImagePlugin.STRIPOFFSETS) or tags.get(TiffImagePlugin.TILEOFFSETS, ())
    lengths = tags.get(TiffImagePlugin.STRIPBYTECOUNTS) or tags.get(TiffImagePlugin.TILEBYTECOUNTS, ())
    size = page.fp.seek(0, 2)
    for offset, length in zip(offsets, lengths, strict=False):
        page.fp.seek(offset)
        strip = page.fp.read(min(length, size))
        if _LOST_SECTOR not in strip:
            continue
        if compression == "jpeg":
            check_jpeg(tags.get(TiffImagePlugin.JPEGTABLES, b"").removesuffix(_END) + strip)
        elif compression in _NEVER_ZEROS or not _inflates(strip, page.width * page.height):
            raise OSError(f"page {page.tell() + 1} has zeros in place of its data")


def _inflates(strip: bytes, pixels: int) -> bool:
    """Whether the strip reaches its checksum. libtiff stops as soon as it has enough pixels."""
    inflater = zlib.decompressobj()
    inflater.decompress(strip, pixels * _MOST_BYTES_A_PIXEL + _LARGEST_PADDING)
    return inflater.eof


def check_png(data: bytes) -> None:
    """Raise `OSError` if a PNG's pixels fail their checksum. Pillow tests only those of the chunks before them."""
    at = 8
    while at + 8 <= len(data):
        length, kind = struct.unpack_from(">I4s", data, at)
        end = at + 8 + length
        if kind == b"IEND" or end + 4 > len(data):
            return
        if kind in (b"IDAT", b"fdAT") and zlib.crc32(memoryview(data)[at + 4 : end]).to_bytes(4) != data[end : end + 4]:
            raise OSError("a checksum is wrong")
        at = end + 4


def check_webp(image: Any, data: bytes) -> None:
    """Raise `OSError` if a still WebP has lost a sector. Plain paper may be coded as zeros too."""
    riff = data[: 8 + int.from_bytes(data[4:8], "little")]
    ends_with_picture = not (image.is_animated or image.info.keys() & {"exif", "xmp"})
    if not ends_with_picture or _LOST_SECTOR not in riff:
        return
    # A whole picture depends on its last bytes. With zeros in place of its data, it is finished before them.
    changed = riff[:-64] + b"\xff" * 64
    one, other = (cv2.imdecode(np.frombuffer(each, np.uint8), cv2.IMREAD_UNCHANGED) for each in (riff, changed))
    if one is not None and other is not None and np.array_equal(one, other):
        raise OSError("it has zeros in place of its data")


def check_heif(image: Any, data: bytes) -> None:
    """Raise `OSError` if a HEIC or AVIF file was given its full size, and then only partly copied."""
    if not data.endswith(2 * _LOST_SECTOR):
        return
    is_padded = data.rstrip(b"\0").endswith((b"free", b"skip")) or _LOST_SECTOR in (image.info.get("exif") or b"")
    if not is_padded:
        raise OSError("it ends in zeros")
