"""Cameras that send whole pictures over HTTP: one after another in one answer, or one for each request."""

import asyncio
import base64
import math
import re
import ssl
import time
from collections.abc import Awaitable
from contextlib import suppress
from typing import Self, TypeVar

import aiohttp
from yarl import URL

from stereo.pairing import CameraStamp
from stream.errors import BadFile, InkstreamError
from stream.image.reading import read_picture
from stream.sources.cameras.certificates import Trust
from stream.sources.cameras.feeds import SLOWEST_SECONDS, TIMEOUT_SECONDS, LookingAhead, Pace
from stream.sources.decoder import Damaged, Grabbed, JpegDecoder

Result = TypeVar("Result")

_START_BYTES = 8
_FAULTS = aiohttp.ClientError, OSError, ValueError  # a time-out is an OSError

_MOST_PICTURE_BYTES = 64 << 20

_USUAL_POLLS = 1  # a second
_START = b"\xff\xd8\xff"  # of a JPEG
_END = b"\xff\xd9"
_BLANK_LINE = re.compile(rb"\S[ \t]*\r?\n\r?\n")


class HttpClient:
    """A blocking client for one address, which answers a Basic or Digest challenge. `label` names it in errors."""

    def __init__(self, url: str, trust: Trust | None, label: str) -> None:
        self._label = label
        try:
            address = URL(url)
            self._url = address.with_user(None)
            self._login = (address.user or "", address.password or "")
        except ValueError:
            raise InkstreamError(
                f"Can't read the address of {label}. In a password, write / as %2F and # as %23."
            ) from None
        self._tls: aiohttp.Fingerprint | ssl.SSLContext | bool = True
        if trust and trust.fingerprint:
            self._tls = aiohttp.Fingerprint(trust.fingerprint)
        elif trust and trust.certificates:
            self._tls = ssl.create_default_context(cadata=trust.certificates)
        self._basic: dict[str, str] = {}
        self._digest: list[aiohttp.DigestAuthMiddleware] = []
        self._response: aiohttp.ClientResponse | None = None
        self._unread = b""
        self._loop = asyncio.SelectorEventLoop()
        self._session = self._loop.run_until_complete(_session())

    @property
    def content_type(self) -> str:
        """The answer's Content-Type, with its parameters."""
        return self._response.headers.get("Content-Type", "") if self._response else ""

    @property
    def has_length(self) -> bool:
        return bool(self._response and self._response.content_length is not None)

    def get(self, seconds: float = SLOWEST_SECONDS) -> None:
        """Ask for the address, again if need be, and wait for the start of the answer."""
        try:
            response = self._ask(seconds)
            if response.status == 401 and any(self._login) and not (self._basic or self._digest):
                self._take_challenge(response)
                response = self._ask(seconds)
        except TimeoutError:
            raise InkstreamError(f"Can't open {self._label}: it doesn't answer.") from None
        except _FAULTS:  # their text may hold a secret of the address
            raise InkstreamError(f"Can't open {self._label}. Check its address, and that it is on.") from None
        if response.status in (401, 403):
            raise InkstreamError(
                f"Can't open {self._label}. Check the user and password, as in http://USER:PASSWORD@HOST/."
            )
        if not response.ok:
            raise InkstreamError(f"Can't open {self._label}: it answers with status {response.status}. Check the path.")

    def read(self, seconds: float) -> bytes:
        """The next bytes of the answer; none at its end. Raises `OSError`."""
        assert self._response
        if self._unread:
            data = self._unread
            self._unread = b""
            return data
        try:
            return self._wait(self._response.content.readany(), seconds)
        except aiohttp.ClientError:
            raise ConnectionError from None

    def unread(self, data: bytes) -> None:
        """Have those bytes read again."""
        self._unread = data + self._unread

    def start(self) -> bytes:
        """The answer's first bytes, which are still to be read."""
        data = b""
        with suppress(OSError):
            while len(data) < _START_BYTES and (more := self.read(SLOWEST_SECONDS)):
                data += more
        self.unread(data)
        return data

    def close(self) -> None:
        if self._response:
            self._response.close()
        self._loop.run_until_complete(self._session.close())
        self._loop.close()

    def _ask(self, seconds: float) -> aiohttp.ClientResponse:
        if self._response:
            self._response.release()
        request = self._session.get(self._url, headers=self._basic, middlewares=self._digest, ssl=self._tls)
        self._response = self._wait(request, seconds)
        return self._response

    def _take_challenge(self, response: aiohttp.ClientResponse) -> None:
        """Prepare to send the password that the camera has asked for: in the clear only if it offers no Digest."""
        if response.url.host != self._url.host:
            return
        if any(each.lower().startswith("digest") for each in response.headers.getall("WWW-Authenticate", ())):
            self._digest = [aiohttp.DigestAuthMiddleware(*self._login)]
        else:
            login = base64.b64encode(":".join(self._login).encode()).decode()
            self._basic = {"Authorization": f"Basic {login}"}

    def _wait(self, awaited: Awaitable[Result], seconds: float) -> Result:
        async def within_time() -> Result:
            async with asyncio.timeout(seconds):
                return await awaited

        return self._loop.run_until_complete(within_time())


async def _session() -> aiohttp.ClientSession:
    timeout = aiohttp.ClientTimeout(sock_connect=2 * TIMEOUT_SECONDS)
    return aiohttp.ClientSession(timeout=timeout, cookie_jar=aiohttp.CookieJar(unsafe=True), read_bufsize=1 << 20)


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
        named = re.search(r'boundary="?-*([^";\s]+)', client.content_type, re.IGNORECASE)
        self._boundary = re.compile(rb"\r?\n--+" + re.escape(named[1].encode(errors="replace") if named else b""))

    @classmethod
    def of(cls, client: HttpClient) -> Self | None:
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
        if len(self._buffer) > _MOST_PICTURE_BYTES or not (more := self._client.read(self._pace.patience)):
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


def _is_whole_jpeg(data: bytearray) -> bool:
    has_both_ends = data.startswith(_START) and data[-6:].rstrip(b"\r\n").endswith(_END)
    return has_both_ends and data.count(_START) <= data.count(_END)  # a thumbnail in it has both ends too
