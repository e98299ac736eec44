"""Finding this machine's cameras."""

import sys
from dataclasses import dataclass
from pathlib import Path

import cv2

from stream.sources.device import backend_code, stable_paths

SYSTEM_FOLDER = Path("/sys/class/video4linux")
DEVICE_FOLDER = Path("/dev")


@dataclass(frozen=True)
class FoundCamera:
    index: int
    name: str
    paths: list[str]
    mode: str
    """The size that it opens with; empty if it gives no picture now."""


def find_cameras() -> list[FoundCamera]:
    """In the order of their numbers. Each is opened for a moment, to learn its mode."""
    named = _linux_cameras() if sys.platform == "linux" else _other_cameras()
    return [FoundCamera(index, name, paths, _mode(index)) for index, name, paths in sorted(named)]


def _linux_cameras() -> list[tuple[int, str, list[str]]]:
    return [
        (
            int(node.name.removeprefix("video")),
            (node / "name").read_text(errors="replace").strip(),
            [str(path) for path in stable_paths(DEVICE_FOLDER / node.name)],
        )
        for node in SYSTEM_FOLDER.glob("video[0-9]*")
        if (node / "index").read_text().strip() == "0"  # a webcam's further nodes carry metadata
    ]


def _other_cameras() -> list[tuple[int, str, list[str]]]:
    from cv2_enumerate_cameras import enumerate_cameras

    return [(camera.index, camera.name, []) for camera in enumerate_cameras(backend_code("auto"))]


def _mode(index: int) -> str:
    capture = cv2.VideoCapture(index, backend_code("auto"))
    try:
        read, pixels = capture.read()
        return f"{pixels.shape[1]}x{pixels.shape[0]}" if read else ""
    finally:
        capture.release()
