"""Whether a video is shorter than its own structure says.

A decoder just stops at the cut, and frame counts are only estimates in variable-rate video.
"""

import io
import struct
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

_HEAD_BYTES = 512  # they tell the format
_HEADER_BYTES = 16  # they tell the length of a part
_TRANSPORT_PACKET_BYTES = 188
_MP4_BOXES = b"ftyp moov mdat moof free wide skip uuid sidx".split()
_IN_A_CLUSTER = b"\xe7\xa7\xab\xa3\xa0\xec\xbf"  # its time, its place, two kinds of block, padding and a checksum

# From a part's first bytes, the distance to the next part; None where the structure says no more.
_Step: TypeAlias = Callable[[bytes], int | None]


def is_cut_off(path: Path) -> bool:
    """Whether an MP4, AVI, Matroska file or transport stream ends inside one of its parts."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        step = _step_for(head)
        end = 0
        while end < size:
            file.seek(end)
            if not (length := step(file.read(_HEADER_BYTES))):
                break
            end += length
    return end > size or _ends_inside_a_packet(head, size)


class Pipe:
    """A pipe as FFmpeg should see it: it can't seek, and gives what has come. Its structure is followed in passing."""

    def __init__(self, file: io.FileIO) -> None:
        self.size = 0
        self._file = file
        self._head = b""
        self._has_ended = False
        self._is_followed = True
        self._next_part = 0
        self._unparsed = b""  # what has come from `_next_part` on

    def read(self, count: int) -> bytes:
        data = self._file.read(count)
        self._has_ended = not data
        self._head += data[: _HEAD_BYTES - len(self._head)]
        if self._is_followed:
            self._unparsed += data[max(0, self._next_part - self.size) :]
        self.size += len(data)
        self._follow()
        return data

    def is_cut_off(self) -> bool:
        """Whether the pipe has ended inside one of the video's parts."""
        return self._has_ended and (self._next_part > self.size or _ends_inside_a_packet(self._head, self.size))

    def _follow(self) -> None:
        least = 1 if self._has_ended else _HEADER_BYTES
        while self._is_followed and len(self._unparsed) >= least:
            length = _step_for(self._head)(self._unparsed[:_HEADER_BYTES]) or 0
            self._is_followed = length > 0
            self._next_part += length
            self._unparsed = self._unparsed[length:]


def _ends_inside_a_packet(head: bytes, size: int) -> bool:
    is_transport_stream = head[::_TRANSPORT_PACKET_BYTES] == b"GGG"
    return is_transport_stream and size % _TRANSPORT_PACKET_BYTES != 0


def _step_for(head: bytes) -> _Step:
    if head[4:8] in (b"ftyp", b"moov", b"mdat", b"wide"):
        return _mp4_step
    if head.startswith(b"\x1a\x45\xdf\xa3"):
        return _matroska_step
    return _avi_step


def _mp4_step(header: bytes) -> int | None:
    if len(header) < _HEADER_BYTES:
        return None
    length, kind, long_length = struct.unpack(">I4sQ", header)
    length = long_length if length == 1 else length
    # Else it is a box that runs to the end, or a phone maker's own trailer.
    return length if length >= 8 and kind in _MP4_BOXES else None


def _avi_step(header: bytes) -> int | None:
    length = int.from_bytes(header[4:8], "little")
    is_unknown = length == 2**32 - 1  # as a live recorder leaves it
    return 8 + length if header.startswith(b"RIFF") and not is_unknown else None


def _matroska_step(header: bytes) -> int | None:
    """The length of an EBML element; or of its header alone if a live recorder left that unknown, to go inside."""
    name_bytes = 9 - header[0].bit_length()
    # Anything else is a trailer that some program has added.
    if name_bytes != 4 and header[0] not in _IN_A_CLUSTER:
        return None
    if len(header) <= name_bytes:
        return name_bytes + 1
    length_bytes = 9 - header[name_bytes].bit_length()
    content = name_bytes + length_bytes
    unknown = (1 << 7 * length_bytes) - 1
    length = int.from_bytes(header[name_bytes:content]) & unknown
    return content if length == unknown else content + length
