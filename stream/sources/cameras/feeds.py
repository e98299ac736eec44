"""What a webcam and a network camera have in common."""

from typing import Any, Protocol

from numpy.typing import NDArray

TIMEOUT_SECONDS = 4
"""A camera that is silent for so long counts as lost."""


class Feed(Protocol):
    """An open camera."""

    patience: float
    """The seconds after which `grab` should have given up. Not every driver lets it."""

    def grab(self) -> bool:
        """Wait for the next picture. False means that the camera is gone."""

    def retrieve(self, colour: bool) -> NDArray[Any]:
        """The picture that was grabbed, as gray or BGR. Without `colour`, gray will do. Raises `Damaged`."""

    def release(self) -> None: ...


class Device(Protocol):
    """A camera as the user named it. As text, it names itself without any password."""

    spec: str

    def open(self) -> Feed:
        """With a first picture grabbed. Raises `InkstreamError`."""
