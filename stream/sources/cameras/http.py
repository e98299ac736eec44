"""Cameras that send whole pictures over HTTP: one after another in one answer, or one for each request."""

import math
import re
import time
from contextlib import suppress
from typing import Self

from stereo.pairing import CameraStamp
from stream.errors import BadFile, InkstreamError
from stream.image.reading import read_picture
from stream.sources.cameras.client import HttpClient
from stream.sources.cameras.feeds import SLOWEST_SECONDS, LookingAhead, Pace
from stream.sources.decoder import Damaged, Grabbed, JpegDecoder

_MOST_PICTURE_BYTES = 64 << 20
_OVERLAP = 256  # bytes that are searched again after a read, as a boundary may lie across two; MIME allows it 70

_USUAL_POLLS = 1  # a second
_BUFFERED_SECONDS = 1.5  # a connection holds about so much of a camera, which then has to skip pictures
_WAITS_TO_CATCH_UP = 5  # pictures that were waited for; more of a backlog may still be on its way after the first
_START = b"\xff\xd8\xff"  # of a JPEG
_END = b"\xff\xd9"
_BLANK_LINE = re.compile(rb"\S[ \t]*\r?\n\r?\n")


class Answer:
    """The rest of an answer as a file, for FFmpeg."""

    def __init__(self, client: HttpClient) -> None:
        self._client = client

    def read(self, count: int) -> bytes:
        try:
            data = self._client.read(SLOWEST_SECONDS)
        except OSError:
            return b""
        self._client.unread(data[count:])
        return data[:count]


class Jpegs(LookingAhead):
    """A feed of whole pictures, mostly JPEGs. Each is decoded only if it is wanted."""

    patience = math.inf  # the client keeps its own time

    def __init__(self, client: HttpClient) -> None:
        self._client = client
        self._decoder = JpegDecoder()
        self._picture = b""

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
    """A feed of MJPEG. Cameras are careless with its boundaries and headers, so little of those is relied on."""

    def __init__(self, client: HttpClient) -> None:
        super().__init__(client)
        self._buffer = bytearray()
        self._pace = Pace()
        self._caught_up_at = time.perf_counter()
        self._waits_left = 0
        named = re.search(r'boundary="?-*([^";\s]+)', client.content_type, re.IGNORECASE)
        self._boundary = re.compile(rb"\n--+" + re.escape(named[1].encode(errors="replace") if named else b""))

    @classmethod
    def of(cls, client: HttpClient) -> Self | None:
        is_one = client.content_type.lower().startswith("multipart/") or client.start().lstrip().startswith(b"--")
        return cls(client) if is_one else None

    def _next(self) -> bool:
        began_at = time.perf_counter()
        try:
            headers = self._headers()
            self._picture = self._body(headers.get("content-length", ""))
            while headers.get("content-type", "").startswith(("text/", "audio/")):
                headers = self._headers()
                self._picture = self._body(headers.get("content-length", ""))
        except OSError:
            return False
        self._pace.note_arrival()
        if began_at - self._caught_up_at > _BUFFERED_SECONDS:
            self._waits_left = _WAITS_TO_CATCH_UP
        self.is_backlog = self._waits_left > 0
        self._waits_left -= self._caught_up_at >= began_at
        self.stamp = None
        if stamp := re.fullmatch(r"[0-9]{1,11}\.[0-9]{1,20}", headers.get("x-timestamp", "")):
            self.stamp = CameraStamp(float(stamp[0]), epoch=0)
        return True

    def _headers(self) -> dict[str, str]:
        searched = 0
        while not (end := _BLANK_LINE.search(self._buffer, searched)):
            searched = max(0, len(self._buffer) - _OVERLAP)
            self._read_more()
        lines = (line.partition(":") for line in self._take(end.end()).decode("latin-1").lower().splitlines())
        return {name.strip(): value.strip() for name, _, value in lines}

    def _body(self, length: str) -> bytes:
        if re.fullmatch(r"0*[1-9][0-9]{0,8}", length):
            while len(self._buffer) < int(length):
                self._read_more()
            return self._take(int(length))
        seen = 0
        unended = 0  # JPEGs; a thumbnail in one has both ends too
        while not (end := self._boundary.search(self._buffer, max(0, seen - _OVERLAP))):
            unended += self._count(_START, seen) - self._count(_END, seen)
            if unended <= 0 and _has_both_ends(self._buffer):  # the next boundary may only come with the next picture
                return self._take(len(self._buffer))
            seen = len(self._buffer)
            self._read_more()
        return self._take(end.start()).removesuffix(b"\r")

    def _count(self, marker: bytes, seen: int) -> int:
        """How many such markers end after the first `seen` bytes."""
        return self._buffer.count(marker, max(0, seen - len(marker) + 1))

    def _take(self, count: int) -> bytes:
        taken = bytes(self._buffer[:count])
        del self._buffer[:count]
        return taken

    def _read_more(self) -> None:
        if len(self._buffer) > _MOST_PICTURE_BYTES:
            raise InkstreamError(
                f"A picture of {self._client.label} has no end within {_MOST_PICTURE_BYTES >> 20} MB, the limit."
            )
        asked_at = time.perf_counter()  # a busy machine may pause this thread right after the answer
        if self._client.is_drained:
            self._caught_up_at = asked_at
        if not (more := self._client.read(self._pace.patience)):
            raise ConnectionError
        self._buffer += more


class Snapshots(Jpegs):
    """A feed that asks for each picture. Two such cameras are asked at the same moments, so that they make pairs."""

    def __init__(self, client: HttpClient, fps: float, first: bytes) -> None:
        super().__init__(client)
        self._period = 1 / (fps or _USUAL_POLLS)
        self._first = first
        self._tick = 0

    @classmethod
    def of(cls, client: HttpClient, fps: float) -> Self | None:
        if not (client.content_type.lower().startswith("image/") or client.start().startswith(_START)):
            return None
        with suppress(OSError):
            return cls(client, fps, first) if (first := _whole_answer(client)) else None
        return None

    def _next(self) -> bool:
        if self._first:
            self._picture = self._first
            self._first = b""
            self._tick = round(time.perf_counter() / self._period)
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


def _whole_answer(client: HttpClient) -> bytes:
    """The answer's bytes; none if they are more than one picture, and then they are still to be read."""
    data = bytearray()
    while more := client.read(SLOWEST_SECONDS / 4):
        data += more
        goes_on = not client.has_length and _END + _START in data[-len(more) - len(_END + _START) :]
        if goes_on or len(data) > _MOST_PICTURE_BYTES:
            client.unread(bytes(data))
            return b""
    return bytes(data)


def _has_both_ends(data: bytearray) -> bool:
    return data.startswith(_START) and data[-6:].rstrip(b"\r\n").endswith(_END)
