"""The one HTTP client, for pictures, films and playlists alike.

It is built on the standard library's, since aiohttp's refuses a whole answer for one malformed header line.
"""

import io
import re
import selectors
import socket
from contextlib import suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection, HTTPException, HTTPResponse
from http.cookiejar import CookieJar
from ssl import SSLError
from string import punctuation
from urllib.parse import SplitResult, quote, urljoin, urlsplit
from urllib.request import Request

from stream.errors import InkstreamError
from stream.sources.cameras.certificates import Trust
from stream.sources.cameras.feeds import CONNECTING_SECONDS, SLOWEST_SECONDS
from stream.sources.cameras.login import Login

PORTS = {"http": 80, "https": 443}

_START_BYTES = 8
_READ_BYTES = 256 << 10
_MOST_HEADERS = 100  # these two are http.client's own limits
_MOST_LINE_BYTES = 64 << 10
_MOST_REDIRECTS = 10
_REDIRECTS = 301, 302, 303, 307, 308
_HEADER = re.compile(rb"[!-9;-~]+:|[ \t]")  # a name, or the rest of the line before
_FAULTS = HTTPException, OSError, ValueError


@dataclass(frozen=True)
class Session:
    """What all connections to one camera share. `label` names the camera in errors."""

    label: str
    trust: Trust
    login: Login
    cookies: CookieJar = field(default_factory=CookieJar)


class _Response(HTTPResponse):
    """An answer without its malformed header lines. At the first of them, its parent would drop all the rest."""

    def begin(self) -> None:
        body = self.fp
        head = body.readline(_MOST_LINE_BYTES)
        for _ in range(_MOST_HEADERS if head.startswith(b"HTTP/") else 0):
            line = body.readline(_MOST_LINE_BYTES)
            if not line.rstrip(b"\r\n"):
                break
            if _HEADER.match(line):
                head += line
        self.fp = io.BufferedReader(io.BytesIO(head))
        try:
            super().begin()
        finally:
            self.fp = body


class HttpClient:
    """A blocking client for one address. It follows redirects, logs in, and keeps its connection if it may."""

    response: HTTPResponse
    """The answer to the last `get`."""
    found_at: str
    """The address that gave it."""

    def __init__(self, url: str, session: Session) -> None:
        self.label = session.label
        self._url = url
        self._session = session
        self._connection: HTTPConnection | None = None
        self._server = ("", "")
        self._unread = b""

    @property
    def content_type(self) -> str:
        """The answer's Content-Type, with its parameters."""
        return self.response.headers.get("Content-Type", "")

    @property
    def has_length(self) -> bool:
        return self.response.length is not None

    @property
    def is_playlist(self) -> bool:
        return self.start().startswith(b"#EXTM3U")

    @property
    def is_drained(self) -> bool:
        """Whether all that has arrived is read, so that `read` would have to wait."""
        if self._unread or self.response.isclosed():
            return False
        with selectors.DefaultSelector() as selector:
            selector.register(self.response, selectors.EVENT_READ)
            return not selector.select(0)

    def get(self, seconds: float = SLOWEST_SECONDS, byte_range: str = "") -> None:
        """Ask for the address, and wait for the start of the answer. Raises `InkstreamError`."""
        try:
            self._follow(seconds, {"Range": byte_range} if byte_range else {})
        except TimeoutError:
            raise InkstreamError(f"Can't open {self.label}: it doesn't answer.") from None
        except _FAULTS:  # their text may hold a secret of the address
            raise InkstreamError(f"Can't open {self.label}. Check its address, and that it is on.") from None
        status = self.response.status
        if status in (401, 403):
            raise InkstreamError(
                f"Can't open {self.label}. Check the user and password, as in http://USER:PASSWORD@HOST/."
            )
        if status >= 300:
            raise InkstreamError(f"Can't open {self.label}: it answers with status {status}. Check the path.")

    def read(self, seconds: float) -> bytes:
        """The next bytes of the answer; none at its end. Raises `OSError`."""
        if self._unread:
            data = self._unread
            self._unread = b""
            return data
        if self.response.isclosed() or self.response.length == 0:
            self.response.close()
            return b""
        self._socket.settimeout(seconds)
        try:
            data = self.response.read1(_READ_BYTES)
        except HTTPException:
            raise ConnectionError from None
        if not data and self.response.length:
            raise ConnectionError
        return data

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
        if hasattr(self, "response"):
            self.response.close()
        if self._connection:
            self._connection.close()
        self._connection = None

    def _follow(self, seconds: float, headers: dict[str, str]) -> None:
        url = self._url
        for _ in range(_MOST_REDIRECTS):
            address = _as_sent(url)
            self._ask(address, seconds, headers)
            offers = self.response.headers.get_all("WWW-Authenticate", [])
            if self.response.status == 401 and self._session.login.take_challenge(address, offers):
                self._ask(address, seconds, headers)
            self.found_at = address.geturl()
            if self.response.status not in _REDIRECTS:
                return
            url = urljoin(self.found_at, quote(self.response.headers.get("Location", ""), punctuation, "latin-1"))

    def _ask(self, address: SplitResult, seconds: float, headers: dict[str, str]) -> None:
        is_idle = self._connection and self._connection.sock and self.response.isclosed()
        if is_idle and self._server == (address.scheme, address.netloc):
            with suppress(ConnectionError, SSLError):  # a server may close an idle connection at any time
                self._send(address, seconds, headers)
                return
        self._connect(address)
        self._send(address, seconds, headers)

    def _connect(self, address: SplitResult) -> None:
        self.close()
        if address.scheme not in PORTS or not address.hostname:
            raise ValueError
        port = address.port or PORTS[address.scheme]
        if address.scheme == "https":
            self._socket: socket.socket = self._session.trust.connect(address.hostname, port)
        else:
            self._socket = socket.create_connection((address.hostname, port), CONNECTING_SECONDS)
        self._server = address.scheme, address.netloc
        self._connection = HTTPConnection(address.hostname, port)
        self._connection.default_port = PORTS[address.scheme]
        self._connection.response_class = _Response
        self._connection.sock = self._socket

    def _send(self, address: SplitResult, seconds: float, headers: dict[str, str]) -> None:
        assert self._connection
        request = Request(address.geturl(), headers={"User-Agent": "inkstream", "Accept": "*/*", **headers})
        self._session.cookies.add_cookie_header(request)
        login = self._session.login.headers(address, request.selector)
        self._socket.settimeout(seconds)
        self._connection.request("GET", request.selector, headers=dict(request.header_items()) | login)
        self.response = self._connection.getresponse()
        self._unread = b""
        self._session.cookies.extract_cookies(self.response, request)
        if self.response.status == 401 and self.has_length:
            self.response.read(_READ_BYTES)  # so the connection can be kept, to which a camera may tie its challenge


def _as_sent(url: str) -> SplitResult:
    """The address without its login and fragment, and with spaces and letters beyond ASCII escaped."""
    address = urlsplit(url)
    path, query = (quote(part, punctuation) for part in (address.path or "/", address.query))
    return SplitResult(address.scheme, address.netloc.rpartition("@")[2], path, query, "")
