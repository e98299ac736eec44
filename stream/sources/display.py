"""What a player does to a decoded picture before it shows it."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self, cast

import av
import av.filter
import cv2
import numpy as np
from numpy.typing import NDArray

_YCGCO, _UNSPECIFIED, _FULL_RANGE = 8, 2, 2  # FFmpeg's numbers for colour spaces, and for a range
_MOST_STRETCH = 4


@dataclass(frozen=True)
class Display:
    """How a stream's pictures are stretched, turned and mirrored."""

    pixel_shape: float = 1
    """Its width over its height."""
    matrix: tuple[int, ...] = (1, 0, 0, 1)
    """a, b, c and d: x and y are shown at a x + c y and b x + d y."""

    @classmethod
    def of(cls, first: av.VideoFrame, stream: av.VideoStream | None = None) -> Self:
        shape = float((stream and (stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio)) or 1)
        side_data: Any = first.side_data
        stored = bytes(side_data.get("DISPLAYMATRIX") or b"")
        matrix = tuple(np.frombuffer(stored, np.int32)[[0, 1, 3, 4]].tolist()) if len(stored) == 36 else cls.matrix
        return cls(shape if 1 / _MOST_STRETCH <= shape <= _MOST_STRETCH else 1, matrix)

    def pixels_of(self, picture: av.VideoFrame, colour: bool) -> NDArray[Any]:
        """BGR. Without `colour`, a JPEG gives its own gray, which costs nothing. Stretching only ever adds pixels."""
        pixels = _bgr(picture) if colour or not picture.format.name.startswith("yuvj") else _plane(picture, 0)
        size = round(picture.width * max(self.pixel_shape, 1)), round(picture.height / min(self.pixel_shape, 1))
        if size != (picture.width, picture.height):
            pixels = cv2.resize(pixels, size, interpolation=cv2.INTER_CUBIC)
        a, b, c, d = self.matrix
        if abs(b) > abs(a):
            pixels, a, d = pixels.swapaxes(0, 1), c, b
        return pixels[:: -1 if d < 0 else 1, :: -1 if a < 0 else 1]


class Deinterlacer:
    """From the first interlaced picture on, each comes out one later, without the combs of what has moved."""

    def __init__(self) -> None:
        self._graph: av.filter.Graph | None = None
        self._layout: tuple[int, int, str] | None = None
        self._times: deque[tuple[int | None, Any]] = deque()  # the type of a time base depends on PyAV

    def passed(self, pictures: list[av.VideoFrame | None], is_last: bool) -> list[av.VideoFrame | None]:
        """None, for a damaged picture, keeps its place."""
        passed = [each for picture in pictures for each in self._after(picture)]
        return [*passed, *self._flushed()] if is_last else passed

    def _after(self, picture: av.VideoFrame | None) -> Iterator[av.VideoFrame | None]:
        layout = (picture.width, picture.height, picture.format.name) if picture else None
        if layout != self._layout:
            yield from self._flushed()
        if picture and picture.interlaced_frame and not self._graph:
            self._graph, self._layout = _deinterlacing(picture), layout
        if not (picture and self._graph):
            yield picture
            return
        self._times.append((picture.pts, picture.time_base))
        self._graph.push(picture)
        yield from self._ready(self._graph)

    def _flushed(self) -> Iterator[av.VideoFrame]:
        if graph := self._graph:
            self._graph = self._layout = None
            graph.push(None)
            yield from self._ready(graph)
            self._times.clear()

    def _ready(self, graph: av.filter.Graph) -> Iterator[av.VideoFrame]:
        while self._times:
            try:
                picture = cast(av.VideoFrame, graph.pull())
            except (BlockingIOError, EOFError):
                return
            picture.pts, time_base = self._times.popleft()  # the filter counts in fields
            if time_base:
                picture.time_base = time_base
            yield picture


def _deinterlacing(picture: av.VideoFrame) -> av.filter.Graph:
    graph = av.filter.Graph()
    first = graph.add_buffer(width=picture.width, height=picture.height, format=picture.format, time_base=Fraction(1))
    graph.link_nodes(first, graph.add("bwdif", "mode=send_frame:deint=interlaced"), graph.add("buffersink")).configure()
    return graph


def _plane(picture: av.VideoFrame, number: int) -> NDArray[Any]:
    plane = picture.planes[number]
    return np.frombuffer(cast(bytes, plane), np.uint8).reshape(-1, plane.line_size)[: picture.height, : picture.width]


def _bgr(picture: av.VideoFrame) -> NDArray[Any]:
    if picture.colorspace != _YCGCO:
        return picture.to_ndarray(format="bgr24", interpolation="BICUBIC")
    # FFmpeg's converter doesn't know that space.
    is_full, picture.colorspace = picture.color_range == _FULL_RANGE, _UNSPECIFIED
    whole = picture.reformat(format="yuvj444p" if picture.format.name.startswith("yuvj") else "yuv444p")
    luma, green, orange = (_plane(whole, number).astype(np.float32) for number in range(3))
    luma = luma if is_full else (luma - 16) * (255 / 219)
    green, orange = ((each - 128) * (1 if is_full else 255 / 219) for each in (green, orange))
    bgr: NDArray[np.float32] = np.dstack([luma - green - orange, luma + green, luma - green + orange])
    return np.rint(bgr).clip(0, 255).astype(np.uint8)
