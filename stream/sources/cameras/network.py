"""An RTSP or HTTP camera, through FFmpeg."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import av
from numpy.typing import NDArray

from stream.errors import InkstreamError
from stream.sources.cameras.feeds import TIMEOUT_SECONDS
from stream.sources.decoder import Damaged, Decoder, open_container, pixels_of
from stream.text import without_secrets

log = logging.getLogger(__name__)

KEY_FRAME_SECONDS = 30
"""How long a stream may go on sending before it gives a picture."""

_SILENCE = str(TIMEOUT_SECONDS * 1_000_000)  # microseconds
_OPTIONS = {"rtsp_flags": "prefer_tcp", "analyzeduration": "200000", "timeout": _SILENCE, "rw_timeout": _SILENCE}


@dataclass(repr=False)
class NetworkCamera:
    """By its address."""

    spec: str

    def __str__(self) -> str:
        return f"camera {without_secrets(self.spec)}"

    def open(self) -> "NetworkFeed":
        scheme, _, rest = self.spec.partition(":")
        try:
            feed = NetworkFeed(f"{scheme.lower()}:{rest}")
        except av.FFmpegError:  # its text holds the password
            raise InkstreamError(
                f"Can't open {self}. Check its address, user and password, and that it is on."
            ) from None
        if not feed.grab():
            feed.release()
            raise InkstreamError(f"Opened {self}, but it gives no picture. Check that this is its video's address.")
        log.info("Opened %s%s.", self, f" as {feed.picture.width}x{feed.picture.height}" if feed.picture else "")
        return feed


class NetworkFeed:
    """Every packet is decoded, since the next picture may build on it."""

    patience: float = KEY_FRAME_SECONDS

    def __init__(self, url: str) -> None:
        timeouts = KEY_FRAME_SECONDS, TIMEOUT_SECONDS
        self._container = open_container(url, options=dict(_OPTIONS), timeout=timeouts)
        self._pictures = self._decode_all()
        self.picture: av.VideoFrame | None = None
        """The last that was grabbed, unless it was damaged."""

    def grab(self) -> bool:
        self._deadline = time.perf_counter() + self.patience
        try:
            self.picture = next(self._pictures)
        except (StopIteration, av.FFmpegError, IndexError):
            return False
        return True

    def retrieve(self, colour: bool) -> NDArray[Any]:
        if self.picture is None:
            raise Damaged
        return pixels_of(self.picture, colour)

    def release(self) -> None:
        self._container.close()

    def _decode_all(self) -> Iterator[av.VideoFrame | None]:
        for stream in [stream for stream in self._container.streams.video if stream.codec_context][:1]:
            stream.codec_context.thread_count = 1  # each further thread would hold a picture back
            decoder = Decoder(stream.codec_context)
            for packet in self._container.demux(stream):
                if time.perf_counter() > self._deadline:
                    return
                try:
                    pictures = decoder.decode(packet) if packet.size else []
                except Damaged:
                    yield None
                else:
                    yield from (None if picture.is_corrupt else picture for picture in pictures)
