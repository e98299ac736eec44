"""Compressed video into pictures, through FFmpeg.

OpenCV's own reader squeezes each picture to the size of the first, and patches a damaged one from the one before.
"""

from typing import Any, cast

import av
import numpy as np
from numpy.typing import NDArray

from stream.image.limits import MAX_PIXELS

QUICK_START = {"analyzeduration": "200000", "fpsprobesize": "0"}
"""FFmpeg's options for a stream that comes at its own pace."""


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


class Decoder:
    """Decodes one stream's packets, and says which of them are damaged."""

    def __init__(self, codec: av.VideoCodecContext) -> None:
        self._codec, self._is_jpeg = codec, codec.name == "mjpeg"
        self._started = False
        # Other codecs flag a damaged picture. Told to give up at every slip, they refuse much ordinary video.
        codec.options = {"max_pixels": str(MAX_PIXELS), **({"err_detect": "explode"} if self._is_jpeg else {})}

    @classmethod
    def for_jpeg(cls) -> "Decoder":
        codec = av.CodecContext.create("mjpeg", "r")
        assert isinstance(codec, av.VideoCodecContext)
        return cls(codec)

    def decode(self, packet: "av.Packet[Any]") -> list[av.VideoFrame]:
        """The pictures that this packet completes. Raises `Damaged`."""
        try:
            if self._is_jpeg and _breaks_into_another(bytes(packet)):
                raise Damaged
            pictures = self._codec.decode(packet)
        except av.FFmpegError:
            if self._started or self._is_jpeg:
                raise Damaged from None
            return []  # a stream may well begin between two key frames
        self._started |= bool(pictures)
        return pictures


def pixels_of(picture: av.VideoFrame, colour: bool = True) -> NDArray[Any]:
    """Upright BGR, at the picture's own size. Without `colour`, a JPEG gives its own gray, which costs nothing."""
    if not colour and picture.format.name.startswith("yuvj"):
        plane = picture.planes[0]
        rows: NDArray[Any] = np.frombuffer(cast(bytes, plane), np.uint8).reshape(-1, plane.line_size)
        pixels = rows[: picture.height, : picture.width]
    else:
        pixels = picture.to_ndarray(format="bgr24", interpolation="BICUBIC")
    return np.rot90(pixels, round(picture.rotation / 90))


def _breaks_into_another(jpeg: bytes) -> bool:
    """Whether a second picture starts before the first has ended. A thumbnail ends before the next one starts."""
    starts, ends = (jpeg.count(marker) for marker in (b"\xff\xd8\xff", b"\xff\xd9"))
    return starts > max(ends, 1)
