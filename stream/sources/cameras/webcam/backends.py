"""How OpenCV's back ends differ, as read in their source."""

import sys
from dataclasses import dataclass
from typing import Literal

import cv2

from stream.errors import InkstreamError


@dataclass(frozen=True)
class Backend:
    """One system interface for cameras."""

    name: str
    takes_fourcc: Literal["first", "last", "never"]
    """When the pixel format is set: before the size, or after all else."""
    grab_waits: bool = True
    """Otherwise only `read` waits for a new picture."""
    finds_nearest_size: bool = True
    """Otherwise it must be asked for a size that the camera has."""
    tells_automatic: bool = True
    """Otherwise it can't be asked whether exposure and focus are automatic."""
    gives_raw: bool = False
    """It can hand over the camera's own bytes."""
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
    """`auto` is this system's usual one."""
    usual = {"linux": "v4l2", "win32": "msmf", "darwin": "avfoundation"}.get(sys.platform, "any")
    return next(backend for backend in _BACKENDS if backend.name == (usual if name == "auto" else name))


def check_is_built_in(backend: Backend) -> None:
    """Raise if this OpenCV lacks the back end, so that no camera gets the blame."""
    if backend.code != cv2.CAP_ANY and not cv2.videoio_registry.hasBackend(backend.code):
        raise InkstreamError(f"This system's OpenCV has no {backend.name} back end, so it can't open cameras with it.")
