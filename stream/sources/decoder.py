"""Compressed video into pictures, through FFmpeg.

OpenCV's own reader squeezes each picture to the size of the first, and patches a damaged one from the one before.
"""

from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple, cast

import av
import simplejpeg
from numpy.typing import NDArray

from stream.image.limits import MAX_PIXELS
from stream.image.pixels import check_size
from stream.sources.display import Deinterlacer, Display

QUICK_START = {"analyzeduration": "200000", "fpsprobesize": "0"}
"""FFmpeg's options for a stream that comes at its own pace."""

_HEADERS = 1024  # bytes
_MOST_REORDERED = 16  # pictures
_BIDIRECTIONAL = 3  # FFmpeg's number for a B-frame


class Damaged(Exception):
    """A picture can't be decoded as it was sent."""


def open_container(place: Any, **settings: Any) -> av.container.InputContainer:
    """A file or a stream, whatever the encoding of its title. Before version 19, PyAV must be told to allow that."""
    if int(av.__version__.partition(".")[0]) < 19:
        settings["metadata_errors"] = "ignore"
    return cast(av.container.InputContainer, av.open(place, "r", **settings))


def open_stream(file: Any) -> av.container.InputContainer:
    """What comes from `file.read`. Nothing else is opened, so a playlist in it can't name a file."""
    return open_container(file, options=QUICK_START | {"protocol_whitelist": "none"})


class Grabbed(NamedTuple):
    """A camera's picture, in gray or BGR."""

    pixels: NDArray[Any]
    jpeg: bytes = b""
    """If it came as one from which a worker gets the same pixels."""


class JpegDecoder:
    """For a camera that sends one JPEG after another."""

    def __init__(self) -> None:
        self._codec = av.CodecContext.create("mjpeg", "r")
        self._codec.options = {"max_pixels": str(MAX_PIXELS), "err_detect": "explode"}

    def decode(self, jpeg: bytes, colour: bool) -> Grabbed:
        """Raises `Damaged`."""
        with suppress(ValueError):
            if plain := _plain(jpeg):
                height, width, *_ = simplejpeg.decode_jpeg_header(plain)
                check_size(width, height, "The picture")
                pixels = simplejpeg.decode_jpeg(plain, "BGR" if colour else "GRAY", strict=True)
                return Grabbed(pixels if colour else pixels[..., 0], plain)
        # That takes half of FFmpeg's time, but it also refuses the harmless slips that some cameras make.
        with suppress(av.FFmpegError):
            for picture in [] if _breaks_into_another(jpeg) else self._codec.decode(av.Packet(jpeg)):
                return Grabbed(Display.of(picture).pixels_of(picture, colour))
        raise Damaged


class VideoDecoder:
    """One stream's pictures, as a player shows them. With `at_once`, no thread holds a picture back."""

    def __init__(self, stream: av.VideoStream, at_once: bool) -> None:
        self._stream, self._codec = stream, stream.codec_context
        self._is_jpeg = self._codec.name == "mjpeg"
        # These two tell of damage only by giving up, and then it must be at the packet that has it. The others flag
        # a damaged picture; told to give up at every slip, they refuse much video.
        self._gives_up = self._codec.name in ("mjpeg", "hevc")
        # Threads for slices lose that flag, and FFmpeg 7.1's can wait for ever on damaged HEVC.
        self._codec.thread_type = "FRAME"
        self._codec.thread_count = 1 if at_once or self._gives_up else 0
        self._codec.options = {"max_pixels": str(MAX_PIXELS), **({"err_detect": "explode"} if self._gives_up else {})}
        self._deinterlacer, self._display = Deinterlacer(), Display()
        self._started = self._is_broken = False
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
            self._is_broken, self._has_key_frame = not self._is_jpeg, False
            if self._gives_up and packet.pts is not None:
                self._reported.append(packet.pts)  # it may come out after all
            return self._deinterlacer.passed([None], is_last=not packet.size)
        self._has_key_frame |= packet.is_keyframe
        if pictures and not self._started:
            self._started, self._display = True, Display.of(pictures[0], self._stream)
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
    """Without its padding, and the header that states a DPI; empty if it may state an orientation."""
    start = 4 + int.from_bytes(jpeg[4:6]) if jpeg.startswith(b"\xff\xd8\xff\xe0") else 2
    rest = jpeg[start : jpeg.rfind(b"\xff\xd9") + 2]
    return b"\xff\xd8" + rest if rest and b"Exif\0" not in rest[:_HEADERS] else b""


def _breaks_into_another(jpeg: bytes) -> bool:
    """Whether a second picture starts before the first has ended. A thumbnail ends before the next one starts."""
    starts, ends = (jpeg.count(marker) for marker in (b"\xff\xd8\xff", b"\xff\xd9"))
    return starts > max(ends, 1)
