"""A network camera is opened with a first picture. A slow one's next is far off, so that picture is kept."""

from abc import ABC, abstractmethod

from stereo.pairing import CameraStamp


class LookingAhead(ABC):
    """A feed whose first `grab` gives the picture that `look_ahead` waited for."""

    stamp: CameraStamp | None = None
    _is_ahead = False

    def look_ahead(self) -> bool:
        self._is_ahead = self._next()
        return self._is_ahead

    def grab(self) -> bool:
        was_ahead, self._is_ahead = self._is_ahead, False
        return was_ahead or self._next()

    @abstractmethod
    def _next(self) -> bool:
        """Wait for the next picture. False means that the camera is gone."""
