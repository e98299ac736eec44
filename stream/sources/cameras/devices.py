"""This machine's cameras: how OpenCV's back ends differ, which cameras there are, and what Linux tells about them."""

import os
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import cv2

from stereo.rig import Size
from stream.errors import InkstreamError
from stream.sources.cameras.feeds import TIMEOUT_SECONDS
from stream.sources.cameras.modes import USUAL_SIZES, Mode

SYSTEM_FOLDER = Path("/sys/class/video4linux")
STABLE_FOLDERS = Path("/dev/v4l/by-path"), Path("/dev/v4l/by-id")

_MOST_NODES = 256
_MOST_ENTRIES = 256


@dataclass(frozen=True)
class Backend:
    """One of OpenCV's interfaces to a system's cameras, as read in its source."""

    name: str
    takes_fourcc: Literal["first", "last", "never"]
    """When the pixel format is set: before the size, or after all else."""
    grab_waits: bool = True
    """Whether `grab` waits for a new picture. Otherwise only `read` does."""
    finds_nearest_size: bool = True
    """Whether it may be asked for a size that the camera lacks."""
    tells_automatic: bool = True
    """Whether it can say if exposure and focus are automatic."""
    gives_raw: bool = False
    """Whether it can hand over the camera's own bytes."""
    manual_exposure: int = 0
    auto_exposures: tuple[int, ...] = (1,)

    @property
    def code(self) -> int:
        """OpenCV's number for it."""
        return int(getattr(cv2, f"CAP_{self.name.upper()}"))


# Most V4L2 cameras call their automatic exposure "aperture priority", which is 3.
V4L2 = Backend("v4l2", takes_fourcc="first", gives_raw=True, manual_exposure=1, auto_exposures=(3, 0))
_BACKENDS = (
    V4L2,
    # MSMF would take a FOURCC for the format to convert to, and DirectShow forgets it at each other change.
    Backend("msmf", takes_fourcc="never", tells_automatic=False),
    Backend("dshow", takes_fourcc="last", grab_waits=False, tells_automatic=False),
    Backend("avfoundation", takes_fourcc="never", finds_nearest_size=False),
    Backend("any", takes_fourcc="first"),
)


def backend_named(name: str) -> Backend:
    """The back end of that name, where `auto` is this system's usual one."""
    usual = {"linux": "v4l2", "win32": "msmf", "darwin": "avfoundation"}.get(sys.platform, "any")
    return next(backend for backend in _BACKENDS if backend.name == (usual if name == "auto" else name))


def check_is_built_in(backend: Backend) -> None:
    """Raise if this OpenCV lacks the back end, so that no camera gets the blame."""
    if backend.code != cv2.CAP_ANY and not cv2.videoio_registry.hasBackend(backend.code):
        raise InkstreamError(f"This system's OpenCV has no {backend.name} back end, so it can't open cameras with it.")


@dataclass(frozen=True)
class FoundCamera:
    """One camera, as `inkstream cameras` lists it."""

    index: int
    name: str
    paths: list[str]
    mode: str
    """The size that it has when none is asked for; empty if it gives no picture now."""
    modes: list[Mode]
    """The modes that it offers, which only Linux tells."""


def find_cameras() -> list[FoundCamera]:
    """This machine's cameras in the order of their numbers. Each is opened for a moment, to see that it works."""
    return list(_linux_cameras() if sys.platform == "linux" else _other_cameras())


def _linux_cameras() -> Iterator[FoundCamera]:
    for index in range(_MOST_NODES):
        node = node_of(str(index))
        try:
            with closing(_V4l2Device(node)) as device:
                name = device.name()
        except OSError:
            name = _name_without_opening(SYSTEM_FOLDER / node.name)
        if name is not None:
            paths = list(map(str, stable_paths(node)))
            yield FoundCamera(index, name, paths, _size(index), list_modes(node))


def _name_without_opening(entry: Path) -> str | None:
    """The name of a camera that can't be opened; None for a webcam's further nodes, which carry metadata."""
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


def node_of(spec: str) -> Path:
    """The device that a camera's number or path stands for."""
    return Path(f"/dev/video{int(spec)}" if spec.isdigit() else spec)


def stable_paths(device: Path) -> list[Path]:
    """Names for a camera that stay the same when it is plugged in again: by its socket, then by its maker.

    The socket comes first because two cameras of one model often share the other name.
    """
    links = (link for folder in STABLE_FOLDERS for link in sorted(folder.glob("*")))
    return [link for link in links if link.resolve() == device.resolve()]


def list_modes(node: Path) -> list[Mode]:
    """The modes that a camera offers; none if it doesn't tell them."""
    modes = []
    with suppress(OSError), closing(_V4l2Device(node)) as device:
        for code in device.formats():
            fourcc = code.to_bytes(4, "little").decode(errors="replace").strip()
            modes += [Mode(fourcc, size, device.highest_rate(code, size)) for size in device.sizes(code)]
    return modes


class _V4l2Device:
    """An open node of Linux's, and what it tells that OpenCV doesn't ask. Raises `OSError`.

    It uses linuxpy's raw requests, since linuxpy's own list of formats fails on a multi-planar device.
    """

    def __init__(self, node: Path) -> None:
        assert sys.platform != "win32"
        from linuxpy.video import device  # only Linux has it, and it is slow to import

        self._v4l2: Any = device
        self._file = os.open(node, os.O_RDWR | os.O_NONBLOCK)

    def close(self) -> None:
        os.close(self._file)

    def name(self) -> str | None:
        """The camera's name; None for a node that gives no pictures, such as a webcam's second one."""
        name: bytes = self._v4l2.read_capabilities(self._file).card
        return name.decode(errors="replace") if self._buffer_type() else None

    def formats(self) -> list[int]:
        question = self._v4l2.raw.v4l2_fmtdesc(type=self._buffer_type())
        return [entry.pixelformat for entry in self._entries(self._v4l2.IOC.ENUM_FMT, question)]

    def sizes(self, code: int) -> Iterator[Size]:
        question = self._v4l2.raw.v4l2_frmsizeenum(pixel_format=code)
        for entry in self._entries(self._v4l2.IOC.ENUM_FRAMESIZES, question):
            if entry.type == self._v4l2.FrameSizeType.DISCRETE:
                yield entry.m1.discrete.width, entry.m1.discrete.height
                continue
            span = entry.m1.stepwise
            widths = range(span.min_width, span.max_width + 1)
            heights = range(span.min_height, span.max_height + 1)
            usual = {(width, height) for width, height in USUAL_SIZES if width in widths and height in heights}
            yield from sorted({*usual, (span.max_width, span.max_height)})

    def highest_rate(self, code: int, size: Size) -> float:
        question = self._v4l2.raw.v4l2_frmivalenum(pixel_format=code, width=size[0], height=size[1])
        # In a range of intervals, the shortest stands where a discrete one would.
        intervals = (entry.discrete for entry in self._entries(self._v4l2.IOC.ENUM_FRAMEINTERVALS, question))
        return max((each.denominator / each.numerator for each in intervals if each.numerator), default=0)

    def _buffer_type(self) -> int:
        """The kind of buffer that the node captures video in; 0 if it captures none."""
        told = self._v4l2.read_capabilities(self._file)
        capabilities = told.device_caps or told.capabilities
        for kind in ("VIDEO_CAPTURE", "VIDEO_CAPTURE_MPLANE"):
            if capabilities & self._v4l2.Capability[kind]:
                return int(self._v4l2.BufferType[kind])
        return 0

    def _entries(self, request: int, question: Any) -> Iterator[Any]:
        with suppress(OSError):  # drivers end a list with all kinds of error
            yield from self._v4l2.iter_read(self._file, request, question, stop=_MOST_ENTRIES)
