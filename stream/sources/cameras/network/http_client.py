"""One address over HTTP, for a thread that may wait."""

import asyncio
import base64
import ssl
from collections.abc import Awaitable
from contextlib import suppress
from typing import TypeVar

import aiohttp
from yarl import URL

from stream.errors import InkstreamError
from stream.sources.cameras.feeds import SLOWEST_SECONDS, TIMEOUT_SECONDS
from stream.sources.cameras.network.certificates import Trust

Result = TypeVar("Result")

_START_BYTES = 8
_FAULTS = aiohttp.ClientError, OSError, ValueError  # a time-out is an OSError


class HttpClient:
    """It answers a challenge for the address's user and password, Basic or Digest. `label` names it in errors."""

    def __init__(self, url: str, trust: Trust | None, label: str) -> None:
        self._label = label
        try:
            address = URL(url)
            self._url, self._login = address.with_user(None), (address.user or "", address.password or "")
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
        """With its parameters."""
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
            data, self._unread = self._unread, b""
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
        """The password is sent only once the camera asks, and in the clear only if it offers no Digest."""
        if response.url.host != self._url.host:
            return
        if any(each.lower().startswith("digest") for each in response.headers.getall("WWW-Authenticate", ())):
            self._digest = [aiohttp.DigestAuthMiddleware(*self._login)]
        else:
            self._basic = {"Authorization": "Basic " + base64.b64encode(":".join(self._login).encode()).decode()}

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
