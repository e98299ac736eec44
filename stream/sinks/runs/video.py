"""A run's pages as a video: lossless FFV1 in Matroska, which plays up to where it was cut off."""

import errno
import os
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from stream.image.pixels import PAPER, Pixels
from stream.page.frame import USUAL_FPS
from stream.page.page import Page
from stream.sinks.runs.documents import volume_path
from stream.storage.files import sync

_MOST_PADDING = 0.1  # of a side: enough for a crop that wavers from frame to frame


class VideoWriter:
    """Writes pages.mkv. A video has one size, so another, or the first colour, starts pages-2.mkv."""

    def __init__(self, folder: Path, fps: float) -> None:
        self._folder = folder
        self._rate = Fraction(max(fps or USUAL_FPS, 0.001)).limit_denominator(1001)
        self._volume: _Volume | None = None
        self._number = 0

    def add(self, pages: Sequence[Page]) -> None:
        """Add pages, with a pair's views side by side. Raises `OSError` if they can't be written."""
        for page in pages:
            self._add(np.hstack([bitmap.pixels() for bitmap in page.shown]))

    def _add(self, picture: Pixels) -> None:
        if self._volume and picture.ndim < len(self._volume.shape):
            picture = np.dstack([picture] * 3)
        shape = np.array(picture.shape)
        volume = self._volume
        if volume and len(shape) == len(volume.shape) and (np.abs(shape / volume.shape - 1) <= _MOST_PADDING).all():
            shape = np.maximum(shape, volume.shape)
        if volume is None or tuple(shape) != volume.shape:
            self.close()
            self._number += 1
            file = volume_path(self._folder, self._number, ".mkv", is_our_video)
            volume = self._volume = _Volume(file, tuple(shape.tolist()), self._rate)
        volume.write(np.pad(picture, [(0, gap) for gap in shape - picture.shape], constant_values=PAPER))

    def close(self) -> None:
        """End the video. Raises `OSError` unless all of it is on disk."""
        volume, self._volume = self._volume, None
        if volume:
            volume.close()


def is_our_video(file: Path) -> bool:
    """Whether a video has no more than our one lossless stream. It is written as it grows, so it has no digest."""
    try:
        with av.open(str(file.resolve())) as video:
            return [stream.codec_context and stream.codec_context.name for stream in video.streams] == ["ffv1"]
    except av.FFmpegError:
        return True  # it was cut off before its first frame


class _Volume:
    def __init__(self, path: Path, shape: tuple[int, ...], rate: Fraction) -> None:
        self.shape = shape
        self._path = path.resolve()
        self._container = av.open(str(self._path), "w", "matroska")
        self._stream = self._container.add_stream("ffv1", rate)
        self._stream.height, self._stream.width = shape[:2]
        self._stream.pix_fmt = "gray" if len(shape) == 2 else "bgr0"
        self._stream.codec_context.gop_size = 1  # each picture stands alone, so damage spreads no further
        self._count = 0

    def write(self, picture: Pixels) -> None:
        frame = av.VideoFrame.from_ndarray(picture, "gray" if picture.ndim == 2 else "bgr24")
        frame.pts = self._count
        self._container.mux(self._stream.encode(frame))
        self._count += 1

    def close(self) -> None:
        with self._container:
            self._container.mux(self._stream.encode())
        with self._path.open("rb+") as file:
            sync(file.fileno())
        # FFmpeg can lose the error of its very last write.
        with av.open(str(self._path)) as written:
            count = sum(1 for packet in written.demux() if packet.size)
        if count != self._count:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self._path))
