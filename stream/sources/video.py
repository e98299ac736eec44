"""A video file as a source."""

from pathlib import Path

import cv2

from stream.errors import BadFile
from stream.frame import Shot
from stream.pixels import check_size
from stream.sources.source import Shots, Source


class Video(Source):
    continuous = True

    def __init__(self, file: Path) -> None:
        self.name, self._file = file.stem, file
        # An absolute path can't be mistaken for a URL or a protocol.
        self._capture = cv2.VideoCapture(str(file.resolve()), cv2.CAP_FFMPEG)
        if not self._capture.isOpened():
            raise BadFile(f"{file} is not an image or a video that can be read; it may be cut off.")
        self._capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)
        check_size(
            *(int(self._capture.get(side)) for side in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT)),
            str(file),
        )
        self.fps = max(self._capture.get(cv2.CAP_PROP_FPS), 0)
        self.total = max(int(self._capture.get(cv2.CAP_PROP_FRAME_COUNT)), 0) or None

    def shots(self, start: int = 0) -> Shots:
        number = 0
        while self._capture.grab():
            if number >= start:
                decoded, pixels = self._capture.retrieve()
                label = f"{self._file}#{number}"
                yield Shot((pixels,), label) if decoded else Shot((), label, error=f"Can't decode {label}.")
            number += 1

    def close(self) -> None:
        self._capture.release()
