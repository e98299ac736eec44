"""Compressed video into pictures as a player shows them, through FFmpeg.

OpenCV's own reader squeezes each picture to the size of the first, and patches a damaged one from the one before.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, Self, cast

import av
import av.filter
import cv2
import numpy as np
import simplejpeg
from numpy.typing import NDArray

from stream.image.limits import MAX_PIXELS
from stream.image.pixels import check_size
from stream.sources.hdr import as_sdr, is_hdr

QUICK_START = {"analyzeduration": "200000", "fpsprobesize": "0"}
"""FFmpeg's options for a stream that comes at its own pace."""

_LIMITS = {"max_pixels": str(MAX_PIXELS)}
_GIVING_UP = {"err_detect": "explode"}
_HEADERS = 1024  # bytes
_MOST_REORDERED = 16  # pictures
_BIDIRECTIONAL = 3  # FFmpeg's number for a B-frame

_YCGCO = 8  # FFmpeg's number for that colour space
_UNSPECIFIED = 2  # and for none
_FULL_RANGE = 2  # and for levels from 0 to 255
_MOST_STRETCH = 4


class Damaged(Exception):
    """A picture can't be decoded as it was sent."""


def open_container(place: Any, **settings: Any) -> av.container.InputContainer:
    """Open a file or a stream, whatever the encoding of its title. Before version 19, PyAV must be told so."""
    if int(av.__version__.partition(".")[0]) < 19:
        settings["metadata_errors"] = "ignore"
    return cast(av.container.InputContainer, av.open(place, "r", **settings))


def open_stream(file: Any) -> av.container.InputContainer:
    """Open what comes from `file.read`. Nothing else is opened, so a playlist in it can't name a file."""
    return open_container(file, options=QUICK_START | {"protocol_whitelist": "none"})


class Grabbed(NamedTuple):
    """A camera's picture, in gray or BGR."""

    pixels: NDArray[Any]
    jpeg: bytes = b""
    """The JPEG that it came as, if a worker would get the same pixels from that."""


class JpegDecoder:
    """A decoder for a camera that sends one JPEG after another."""

    def __init__(self) -> None:
        self._codec = av.CodecContext.create("mjpeg", "r")
        self._codec.options = _LIMITS | _GIVING_UP

    def decode(self, jpeg: bytes, colour: bool) -> Grabbed:
        """The picture in a JPEG, which may be gray without `colour`. Raises `Damaged`."""
        with suppress(ValueError):
            if plain := _plain(jpeg):
                height, width, *_ = simplejpeg.decode_jpeg_header(plain)
                check_size(width, height, "The picture")
                pixels = simplejpeg.decode_jpeg(plain, "BGR" if colour else "GRAY", strict=True)
                return Grabbed(pixels if colour else pixels[..., 0], plain)
        # That takes half of FFmpeg's time, but it also refuses the harmless slips that some cameras make.
        with suppress(av.FFmpegError):
            for picture in [] if _breaks_into_another(jpeg) else self._codec.decode(av.Packet(jpeg)):
                return Grabbed(_Display.of(picture).pixels_of(picture, colour))
        raise Damaged


class VideoDecoder:
    """A decoder of one stream's pictures. With `at_once`, no thread holds a picture back."""

    def __init__(self, stream: av.VideoStream, at_once: bool) -> None:
        self._stream = stream
        self._codec = stream.codec_context
        self._is_jpeg = self._codec.name == "mjpeg"
        # These two tell of damage only by giving up, and then it must be at the packet that has it. The others flag
        # a damaged picture; told to give up at every slip, they refuse much video.
        self._gives_up = self._codec.name in ("mjpeg", "hevc")
        # Threads for slices lose that flag, and FFmpeg 7.1's can wait for ever on damaged HEVC.
        self._codec.thread_type = "FRAME"
        self._codec.thread_count = 1 if at_once or self._gives_up else 0
        self._codec.options = _LIMITS | _GIVING_UP if self._gives_up else dict(_LIMITS)
        self._deinterlacer = _Deinterlacer()
        self._display = _Display()
        self._started = False
        self._is_broken = False
        self._has_key_frame = True
        self._reported: deque[int] = deque(maxlen=_MOST_REORDERED)

    def decode(self, packet: "av.Packet[Any]") -> list[av.VideoFrame | None]:
        """The pictures that this packet completes. None is one that is damaged, or built on a damaged one."""
        try:
            if self._is_jpeg and _breaks_into_another(bytes(packet)):
                raise Damaged
            pictures = self._codec.decode(packet)
        except (av.FFmpegError, Damaged):
            if not (self._started or self._is_jpeg or packet.is_keyframe):
                return []  # a stream may well begin between two key frames
            self._is_broken = not self._is_jpeg
            self._has_key_frame = False
            if self._gives_up and packet.pts is not None:
                self._reported.append(packet.pts)  # it may come out after all
            return self._deinterlacer.passed([None], is_last=not packet.size)
        self._has_key_frame |= packet.is_keyframe
        if pictures and not self._started:
            self._started = True
            self._display = _Display.of(pictures[0], self._stream)
        checked = [self._checked(picture) for picture in pictures if picture.pts not in self._reported]
        return self._deinterlacer.passed(checked, is_last=not packet.size)

    def pixels_of(self, picture: av.VideoFrame, colour: bool = True) -> NDArray[Any]:
        return self._display.pixels_of(picture, colour)

    def _checked(self, picture: av.VideoFrame) -> av.VideoFrame | None:
        if picture.is_corrupt:
            self._is_broken |= int(picture.pict_type) != _BIDIRECTIONAL  # little or nothing is built on such a one
            return None
        if picture.key_frame and self._has_key_frame:
            self._is_broken = False
        return None if self._is_broken else picture


def _plain(jpeg: bytes) -> bytes:
    """The JPEG without its padding and the header that states a DPI; empty if it may state an orientation."""
    start = 4 + int.from_bytes(jpeg[4:6]) if jpeg.startswith(b"\xff\xd8\xff\xe0") else 2
    rest = jpeg[start : jpeg.rfind(b"\xff\xd9") + 2]
    return b"\xff\xd8" + rest if rest and b"Exif\0" not in rest[:_HEADERS] else b""


def _breaks_into_another(jpeg: bytes) -> bool:
    """Whether a second picture starts before the first has ended. A thumbnail ends before the next one starts."""
    starts, ends = (jpeg.count(marker) for marker in (b"\xff\xd8\xff", b"\xff\xd9"))
    return starts > max(ends, 1)


@dataclass(frozen=True)
class _Display:
    """How a stream's pictures are coloured, stretched, turned and mirrored."""

    pixel_shape: float = 1
    """A pixel's width over its height."""
    matrix: tuple[int, ...] = (1, 0, 0, 1)
    """The a, b, c and d by which x and y are shown at a x + c y and b x + d y."""
    transfer: int = _UNSPECIFIED
    """FFmpeg's number for the curve from levels to light."""
    primaries: int = _UNSPECIFIED
    """FFmpeg's number for the gamut."""

    @classmethod
    def of(cls, first: av.VideoFrame, stream: av.VideoStream | None = None) -> Self:
        stated = stream and (stream.sample_aspect_ratio or stream.codec_context.sample_aspect_ratio)
        shape = float(stated or 1)
        side_data: Any = first.side_data
        stored = bytes(side_data.get("DISPLAYMATRIX") or b"")
        matrix = tuple(np.frombuffer(stored, np.int32)[[0, 1, 3, 4]].tolist()) if len(stored) == 36 else cls.matrix
        colours = (stream.codec_context.color_trc, stream.codec_context.color_primaries) if stream else ()
        return cls(shape if 1 / _MOST_STRETCH <= shape <= _MOST_STRETCH else 1, matrix, *colours)

    def pixels_of(self, picture: av.VideoFrame, colour: bool) -> NDArray[Any]:
        """The picture as it is shown, in BGR. Without `colour`, a JPEG gives its own gray, which costs nothing."""
        if is_hdr(self.transfer):
            pixels = as_sdr(picture, self.transfer, self.primaries)
        elif colour or not picture.format.name.startswith("yuvj"):
            pixels = _bgr(picture)
        else:
            pixels = _plane(picture, 0)
        size = round(picture.width * max(self.pixel_shape, 1)), round(picture.height / min(self.pixel_shape, 1))
        if size != (picture.width, picture.height):  # stretching only ever adds pixels
            pixels = cv2.resize(pixels, size, interpolation=cv2.INTER_CUBIC)
        a, b, c, d = self.matrix
        if abs(b) > abs(a):
            pixels = pixels.swapaxes(0, 1)
            a, d = c, b
        return pixels[:: -1 if d < 0 else 1, :: -1 if a < 0 else 1]


class _Deinterlacer:
    """A filter that takes the combs out of interlaced pictures. After the first such one, it lags one behind."""

    def __init__(self) -> None:
        self._graph: av.filter.Graph | None = None
        self._layout: tuple[int, int, str] | None = None
        self._times: deque[tuple[int | None, Any]] = deque()  # the type of a time base depends on PyAV

    def passed(self, pictures: list[av.VideoFrame | None], is_last: bool) -> list[av.VideoFrame | None]:
        """The pictures that come out when these go in. None, for a damaged one, keeps its place."""
        passed = [each for picture in pictures for each in self._after(picture)]
        return [*passed, *self._flushed()] if is_last else passed

    def _after(self, picture: av.VideoFrame | None) -> Iterator[av.VideoFrame | None]:
        layout = (picture.width, picture.height, picture.format.name) if picture else None
        if layout != self._layout:
            yield from self._flushed()
        if picture and picture.interlaced_frame and not self._graph:
            self._graph = _deinterlacing(picture)
            self._layout = layout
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
    is_full = picture.color_range == _FULL_RANGE
    picture.colorspace = _UNSPECIFIED
    whole = picture.reformat(format="yuvj444p" if picture.format.name.startswith("yuvj") else "yuv444p")
    luma, green, orange = (_plane(whole, number).astype(np.float32) for number in range(3))
    luma = luma if is_full else (luma - 16) * (255 / 219)
    green, orange = ((each - 128) * (1 if is_full else 255 / 219) for each in (green, orange))
    bgr: NDArray[np.float32] = np.dstack([luma - green - orange, luma + green, luma - green + orange])
    return np.rint(bgr).clip(0, 255).astype(np.uint8)
