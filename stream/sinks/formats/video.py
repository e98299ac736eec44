"""A run's pages as a video: lossless FFV1 in Matroska, which plays up to where it was cut off."""

import errno
import os
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from stream.image.pixels import PAPER, Gray
from stream.pipeline.frame import USUAL_FPS
from stream.sinks.durable import sync
from stream.sinks.runs.volumes import volume_name

_MOST_PADDING = 0.1  # of a side: enough for a crop that wavers from frame to frame


class VideoWriter:
    """pages.mkv. A video has one size, so a picture of another starts pages-2.mkv, and none is ever squeezed."""

    def __init__(self, folder: Path, fps: float) -> None:
        self._folder, self._rate = folder, Fraction(max(fps or USUAL_FPS, 0.001)).limit_denominator(1001)
        self._volume: _Volume | None = None
        self._number = 0

    def add(self, picture: Gray) -> None:
        """Raises `OSError` if it can't be written."""
        shape = np.array(picture.shape)
        if self._volume and (np.abs(shape / self._volume.shape - 1) <= _MOST_PADDING).all():
            shape = np.maximum(shape, self._volume.shape)
        if self._volume is None or (shape != self._volume.shape).any():
            self.close()
            self._number += 1
            self._volume = _Volume(self._folder / volume_name(self._number, "mkv"), tuple(shape.tolist()), self._rate)
        self._volume.write(np.pad(picture, [(0, gap) for gap in shape - picture.shape], constant_values=PAPER))

    def close(self) -> None:
        """Raises `OSError` unless all of it is on disk."""
        volume, self._volume = self._volume, None
        if volume:
            volume.close()


class _Volume:
    def __init__(self, path: Path, shape: tuple[int, ...], rate: Fraction) -> None:
        self.shape, self._path = shape, path.resolve()
        self._container = av.open(str(self._path), "w", "matroska")
        self._stream = self._container.add_stream("ffv1", rate)
        self._stream.height, self._stream.width, self._stream.pix_fmt = shape[0], shape[1], "gray"
        self._stream.codec_context.gop_size = 1  # each picture stands alone, so damage spreads no further
        self._count = 0

    def write(self, picture: Gray) -> None:
        frame = av.VideoFrame.from_ndarray(picture, "gray")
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
