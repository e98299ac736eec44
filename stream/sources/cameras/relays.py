"""Ways over loopback by which FFmpeg reads from connections of ours.

FFmpeg can't pin a certificate, and it passes no authorities on to a playlist's segments.
"""

import re
import secrets
import socket
import ssl
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler
from selectors import EVENT_READ, DefaultSelector
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import urljoin

from stream.errors import InkstreamError
from stream.sources.cameras.client import PORTS, HttpClient, Session
from stream.sources.cameras.feeds import CONNECTING_SECONDS, SLOWEST_SECONDS

_MOST_PLAYLIST_BYTES = 16 << 20
_PASSED_ON = "Content-Type", "Content-Range", "Accept-Ranges"
_LINK = re.compile(r'(?m)^[ \t]*[^#\s][^\r\n]*|(?<=URI=")[^"\r\n]*')
_PIECE_BYTES = 64 << 10  # more than a TLS record, so that none is left half read where `select` can't see it


class HttpRelay(ThreadingTCPServer):
    """A server that fetches a film or a playlist for FFmpeg. Its addresses hold a secret, against other users."""

    daemon_threads = True

    def __init__(self, session: Session) -> None:
        super().__init__(("127.0.0.1", 0), _Fetch)
        self.session = session
        self.prefix = f"/{secrets.token_hex(16)}/"
        self.refusal: InkstreamError | None = None
        """Why the last request that failed did so."""
        threading.Thread(target=self._serve, daemon=True).start()

    def address_for(self, url: str) -> str:
        """The address under which FFmpeg gets `url`. It ends alike, since FFmpeg checks a segment's suffix."""
        scheme, _, rest = url.partition("://")
        if scheme not in PORTS:
            return "refused:"
        return f"http://127.0.0.1:{self.server_address[1]}{self.prefix}{scheme}/{rest}"

    def close(self) -> None:
        threading.Thread(target=self.shutdown, daemon=True).start()  # that call waits for up to half a second

    def _serve(self) -> None:
        with self:
            self.serve_forever()


class _Fetch(BaseHTTPRequestHandler):
    server: HttpRelay
    timeout = None  # FFmpeg stops reading for as long as the pipeline is busy

    def do_GET(self) -> None:
        prefix = self.server.prefix
        if not secrets.compare_digest(self.path[: len(prefix)].encode(), prefix.encode()):
            self.send_error(403)
            return
        url = self.path.removeprefix(prefix).encode("latin-1").decode(errors="replace").replace("/", "://", 1)
        with closing(HttpClient(url, self.server.session)) as client:
            try:
                client.get(byte_range=self.headers.get("Range", ""))
            except InkstreamError as refusal:
                self.server.refusal = refusal
                self.send_error(502)
                return
            if client.is_playlist:
                self._send_playlist(client)
            else:
                self._send_as_it_is(client)

    def handle(self) -> None:
        with suppress(OSError, ValueError):  # FFmpeg hangs up to seek, and notices by itself when an answer breaks off
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _send_playlist(self, client: HttpClient) -> None:
        data = bytearray()
        while more := client.read(SLOWEST_SECONDS):
            data += more
            if len(data) > _MOST_PLAYLIST_BYTES:
                raise ConnectionError
        text = data.decode(errors="replace")
        body = _LINK.sub(lambda link: self.server.address_for(urljoin(client.found_at, link[0].strip())), text).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/vnd.apple.mpegurl")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _send_as_it_is(self, client: HttpClient) -> None:
        self.send_response(client.response.status)
        for name in (*_PASSED_ON, "Content-Length") if client.has_length else _PASSED_ON:
            if value := client.response.headers.get(name):
                self.send_header(name, value)
        self.end_headers()
        while data := client.read(SLOWEST_SECONDS):
            self.wfile.write(data)


def tunnel_to(camera: ssl.SSLSocket) -> int:
    """A port on loopback whose first connection is joined to that one, until either ends. It adds no password."""
    listener = socket.create_server(("127.0.0.1", 0))
    listener.settimeout(CONNECTING_SECONDS)
    port: int = listener.getsockname()[1]
    threading.Thread(target=_join, args=(listener, camera), daemon=True).start()
    return port


def _join(listener: socket.socket, camera: ssl.SSLSocket) -> None:
    with suppress(OSError), camera:
        with listener:
            ffmpeg, _ = listener.accept()
        with ffmpeg, DefaultSelector() as selector:
            for end, other in (ffmpeg, camera), (camera, ffmpeg):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                selector.register(end, EVENT_READ, other)
            while all(_pass_on(ready.fileobj, ready.data) for ready, _ in selector.select()):
                pass


def _pass_on(sender: Any, receiver: socket.socket) -> bool:
    """Pass on what has come. False means that the sender has hung up."""
    sender.setblocking(False)
    try:
        data = sender.recv(_PIECE_BYTES)
    except ssl.SSLWantReadError:  # half a record, or one of TLS's own
        return True
    receiver.setblocking(True)
    receiver.sendall(data)
    return bool(data)
