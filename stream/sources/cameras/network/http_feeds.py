"""Cameras that send whole pictures over HTTP: one after another in one answer, or one for each request."""

import math
import re
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Self

from stereo.pairing import CameraStamp
from stream.errors import BadFile, InkstreamError
from stream.image.reading import read_picture
from stream.sources.cameras.feeds import SLOWEST_SECONDS, Pace
from stream.sources.cameras.network.look_ahead import LookingAhead
from stream.sources.decoder import Damaged, Grabbed, JpegDecoder

if TYPE_CHECKING:
    from stream.sources.cameras.network.http_client import HttpClient

MOST_PICTURE_BYTES = 64 << 20

_USUAL_POLLS = 1  # a second
_START, _END = b"\xff\xd8\xff", b"\xff\xd9"  # of a JPEG
_BLANK_LINE = re.compile(rb"\S[ \t]*\r?\n\r?\n")


class Jpegs(LookingAhead):
    """A picture is decoded only if it is wanted. It may be of another format too."""

    patience = math.inf  # the client keeps its own time

    def __init__(self, client: "HttpClient") -> None:
        self._client, self._decoder, self._picture = client, JpegDecoder(), b""

    def retrieve(self, colour: bool) -> Grabbed:
        try:
            if self._picture.startswith(_START):
                return self._decoder.decode(self._picture, colour)
            return Grabbed(read_picture(self._picture, "colour").pixels)
        except BadFile:
            raise Damaged from None

    def release(self) -> None:
        self._client.close()


class Parts(Jpegs):
    """MJPEG. Cameras are careless with its boundaries and headers, so little of those is relied on."""

    def __init__(self, client: "HttpClient") -> None:
        super().__init__(client)
        self._buffer, self._pace = bytearray(), Pace()
        named = re.search(r'boundary="?-*([^";\s]+)', client.content_type, re.IGNORECASE)
        self._boundary = re.compile(rb"\r?\n--+" + re.escape(named[1].encode(errors="replace") if named else b""))

    @classmethod
    def of(cls, client: "HttpClient") -> Self | None:
        is_one = client.content_type.lower().startswith("multipart/") or client.start().lstrip().startswith(b"--")
        return cls(client) if is_one else None

    def _next(self) -> bool:
        try:
            headers = self._headers()
            self._picture = self._body(headers.get("content-length", ""))
            while headers.get("content-type", "").startswith(("text/", "audio/")):
                headers = self._headers()
                self._picture = self._body(headers.get("content-length", ""))
        except OSError:
            return False
        self._pace.note_arrival()
        self.stamp = None
        if stamp := re.fullmatch(r"[0-9]{1,11}\.[0-9]{1,20}", headers.get("x-timestamp", "")):
            self.stamp = CameraStamp(float(stamp[0]), epoch=0)
        return True

    def _headers(self) -> dict[str, str]:
        while not (end := _BLANK_LINE.search(self._buffer)):
            self._read_more()
        lines = (line.partition(":") for line in self._take(end.end()).decode("latin-1").lower().splitlines())
        return {name.strip(): value.strip() for name, _, value in lines}

    def _body(self, length: str) -> bytes:
        if re.fullmatch(r"0*[1-9][0-9]{0,8}", length):
            while len(self._buffer) < int(length):
                self._read_more()
            return self._take(int(length))
        while not (end := self._boundary.search(self._buffer)):
            if _is_whole_jpeg(self._buffer):  # the next boundary may only come with the next picture
                return self._take(len(self._buffer))
            self._read_more()
        return self._take(end.start())

    def _take(self, count: int) -> bytes:
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken

    def _read_more(self) -> None:
        if len(self._buffer) > MOST_PICTURE_BYTES or not (more := self._client.read(self._pace.patience)):
            raise ConnectionError
        self._buffer += more


class Snapshots(Jpegs):
    """An address that gives one picture. Two such cameras are asked at the same moments, so that they make pairs."""

    def __init__(self, client: "HttpClient", fps: float, first: bytes) -> None:
        super().__init__(client)
        self._period, self._first, self._tick = 1 / (fps or _USUAL_POLLS), first, 0

    @classmethod
    def of(cls, client: "HttpClient", fps: float) -> Self | None:
        if not (client.content_type.lower().startswith("image/") or client.start().startswith(_START)):
            return None
        with suppress(OSError):
            return cls(client, fps, first) if (first := _whole_answer(client)) else None
        return None

    def _next(self) -> bool:
        if self._first:
            self._picture, self._first, self._tick = self._first, b"", round(time.perf_counter() / self._period)
        else:
            self._tick = max(self._tick + 1, math.floor(time.perf_counter() / self._period))
            time.sleep(max(0, self._tick * self._period - time.perf_counter()))
            try:
                self._client.get(SLOWEST_SECONDS / 4)
                self._picture = _whole_answer(self._client)
            except (InkstreamError, OSError):
                return False
        self.stamp = CameraStamp(self._tick * self._period, epoch=0)
        return True


def _whole_answer(client: "HttpClient") -> bytes:
    """Empty if it is more than one picture, and then it is still to be read."""
    data = bytearray()
    while more := client.read(SLOWEST_SECONDS / 4):
        data += more
        goes_on = not client.has_length and _END + _START in data[-len(more) - len(_END + _START) :]
        if goes_on or len(data) > MOST_PICTURE_BYTES:
            client.unread(bytes(data))
            return b""
    return bytes(data)


def _is_whole_jpeg(data: bytearray) -> bool:
    """A thumbnail in it has a start and an end of its own."""
    return (
        data.startswith(_START) and data[-6:].rstrip(b"\r\n").endswith(_END) and data.count(_START) <= data.count(_END)
    )
