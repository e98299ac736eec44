"""What Linux tells about a camera and OpenCV doesn't ask: its name, its modes and its stable paths."""

import os
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from stereo.rig import Size
from stream.sources.cameras.webcam.modes import Mode

STABLE_FOLDERS = (Path("/dev/v4l/by-path"), Path("/dev/v4l/by-id"))


class _Request(NamedTuple):
    """One of videodev2.h. Each is the same on x86 and ARM."""

    code: int
    layout: struct.Struct


_CAPABILITIES = _Request(0x80685600, struct.Struct("16s32s32s6I"))
_FORMATS = _Request(0xC0405602, struct.Struct("3I32s4s4I"))
_SIZES = _Request(0xC02C564A, struct.Struct("I4s9I"))
_INTERVALS = _Request(0xC034564B, struct.Struct("I4s11I"))
_DISCRETE = 1
_BUFFER_TYPES = {0x1: 1, 0x1000: 9}  # by a device's capability: with one plane, and with several
_MOST_ENTRIES = 256
_USUAL_SIZES = (640, 480), (1280, 720), (1920, 1080)  # offered for a camera that has a range of them


def node_of(spec: str) -> Path:
    """The device that a camera's number or path stands for."""
    return Path(f"/dev/video{int(spec)}" if spec.isdigit() else spec)


def stable_paths(device: Path) -> list[Path]:
    """Names for a camera that stay the same when it is plugged in again: by its socket, then by its maker.

    The socket comes first because two cameras of one model often share the other name.
    """
    links = (link for folder in STABLE_FOLDERS for link in sorted(folder.glob("*")))
    return [link for link in links if link.resolve() == device.resolve()]


def camera_name(node: Path) -> str | None:
    """None for a node that gives no pictures, such as a webcam's second one. Raises `OSError`."""
    with _opened(node) as device:
        name = _ask(device, _CAPABILITIES)[1]
        return str(name.partition(b"\0")[0].decode(errors="replace")) if _buffer_type(device) else None


def list_modes(node: Path) -> list[Mode]:
    """Empty if the camera doesn't tell them."""
    modes = []
    with suppress(OSError), _opened(node) as device:
        for _, _, _, _, code, *_ in _entries(device, _FORMATS, struct.pack("I", _buffer_type(device))):
            fourcc = code.decode(errors="replace").strip()
            modes += [Mode(fourcc, size, _highest_rate(device, code, size)) for size in _sizes(device, code)]
    return modes


def _buffer_type(device: int) -> int:
    """0 if it captures no video."""
    _, _, _, _, of_device, of_node, *_ = _ask(device, _CAPABILITIES)
    return next((kind for capability, kind in _BUFFER_TYPES.items() if (of_node or of_device) & capability), 0)


def _sizes(device: int, code: bytes) -> Iterator[Size]:
    for _, _, kind, *numbers in _entries(device, _SIZES, code):
        if kind == _DISCRETE:
            yield numbers[0], numbers[1]
        else:
            narrowest, widest, _, lowest, highest, *_ = numbers
            within = {(x, y) for x, y in _USUAL_SIZES if narrowest <= x <= widest and lowest <= y <= highest}
            yield from sorted({*within, (widest, highest)})


def _highest_rate(device: int, code: bytes, size: Size) -> float:
    intervals = _entries(device, _INTERVALS, code + struct.pack("2I", *size))
    return max((frames / seconds for _, _, _, _, _, seconds, frames, *_ in intervals if seconds), default=0)


def _entries(device: int, request: _Request, question: bytes) -> Iterator[tuple[Any, ...]]:
    with suppress(OSError):  # that is how a list ends
        for index in range(_MOST_ENTRIES):
            yield _ask(device, request, struct.pack("I", index) + question)


def _ask(device: int, request: _Request, question: bytes = b"") -> tuple[Any, ...]:
    assert sys.platform != "win32"
    import fcntl

    return request.layout.unpack(fcntl.ioctl(device, request.code, question.ljust(request.layout.size, b"\0")))


@contextmanager
def _opened(node: Path) -> Iterator[int]:
    assert sys.platform != "win32"
    device = os.open(node, os.O_RDWR | os.O_NONBLOCK)
    try:
        yield device
    finally:
        os.close(device)
