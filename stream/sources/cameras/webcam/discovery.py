"""Finding this machine's cameras."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import cv2

from stream.sources.cameras.feeds import TIMEOUT_SECONDS
from stream.sources.cameras.webcam import linux
from stream.sources.cameras.webcam.backends import backend_named
from stream.sources.cameras.webcam.modes import Mode

SYSTEM_FOLDER = Path("/sys/class/video4linux")

_MOST_NODES = 256


@dataclass(frozen=True)
class FoundCamera:
    """One camera, as `inkstream cameras` lists it."""

    index: int
    name: str
    paths: list[str]
    mode: str
    """The size that it has when none is asked for; empty if it gives no picture now."""
    modes: list[Mode]
    """Only Linux tells them."""


def find_cameras() -> list[FoundCamera]:
    """In the order of their numbers. Each is opened for a moment, to see that it works."""
    return list(_linux_cameras() if sys.platform == "linux" else _other_cameras())


def _linux_cameras() -> Iterator[FoundCamera]:
    for index in range(_MOST_NODES):
        node = linux.node_of(str(index))
        try:
            name = linux.camera_name(node)
        except OSError:
            name = _name_without_opening(SYSTEM_FOLDER / node.name)
        if name is not None:
            yield FoundCamera(
                index, name, list(map(str, linux.stable_paths(node))), _size(index), linux.list_modes(node)
            )


def _name_without_opening(entry: Path) -> str | None:
    """A webcam's further nodes carry metadata."""
    is_first_node = entry.is_dir() and (entry / "index").read_text().strip() == "0"
    return (entry / "name").read_text(errors="replace").strip() if is_first_node else None


def _other_cameras() -> Iterator[FoundCamera]:
    from cv2_enumerate_cameras import enumerate_cameras

    for camera in sorted(enumerate_cameras(backend_named("auto").code), key=lambda camera: camera.index):
        yield FoundCamera(camera.index, camera.name, [], _size(camera.index), [])


def _size(index: int) -> str:
    capture = cv2.VideoCapture(index, backend_named("auto").code)
    try:
        size = f"{capture.get(cv2.CAP_PROP_FRAME_WIDTH):.0f}x{capture.get(cv2.CAP_PROP_FRAME_HEIGHT):.0f}"
        return size if any(capture.grab() for _ in range(TIMEOUT_SECONDS)) else ""  # a try lasts a second
    finally:
        capture.release()
