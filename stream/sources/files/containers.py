"""Whether a video file is shorter than its own structure says.

A decoder just stops at the cut, and frame counts are only estimates in variable-rate video.
"""

import struct
from pathlib import Path
from typing import BinaryIO

_MP4_BOXES = b"ftyp moov mdat moof free wide skip uuid sidx".split()


def is_cut_off(path: Path) -> bool:
    """For MP4, AVI, Matroska and transport streams; any other file passes."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(512)
        if head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide"):
            return _mp4_end(file, size) > size
        if head.startswith(b"RIFF"):
            return _avi_end(file) > size
    if head.startswith(b"\x1a\x45\xdf\xa3"):
        return _matroska_end(head) > size
    return head[:377:188] == b"GGG" and size % 188 != 0  # a transport stream's packets


def _mp4_end(file: BinaryIO, size: int) -> int:
    end = 0
    while end + 16 <= size:
        file.seek(end)
        length, kind, long_length = struct.unpack(">I4sQ", file.read(16))
        length = long_length if length == 1 else length
        if length < 8 or kind not in _MP4_BOXES:
            break  # a box that runs to the end, or a phone maker's own trailer
        end += length
    return end


def _avi_end(file: BinaryIO) -> int:
    end = file.seek(0)
    while (header := file.read(8)).startswith(b"RIFF") and (
        length := int.from_bytes(header[4:], "little")
    ) != 2**32 - 1:
        end = file.seek(end + 8 + length)
    return end


def _matroska_end(head: bytes) -> int:
    at = head.find(b"\x18\x53\x80\x67") + 4  # the segment
    if at < 4 or at + 8 > len(head) or not head[at]:
        return 0
    width = 9 - head[at].bit_length()
    unknown = (1 << 7 * width) - 1  # as a live recorder leaves it
    length = int.from_bytes(head[at : at + width]) & unknown
    return 0 if length == unknown else at + width + length
