"""Opening an address as a camera. We speak HTTP ourselves, and leave the other protocols to FFmpeg."""

import atexit
import logging
import re
import shutil
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import SplitResult, urlsplit

import av

from stereo.pairing import CameraStamp
from stream.errors import BadValue, InkstreamError
from stream.settings.groups import SourceSettings
from stream.sources.cameras.certificates import Trust
from stream.sources.cameras.client import PORTS, HttpClient, Session
from stream.sources.cameras.feeds import SLOWEST_SECONDS, TIMEOUT_SECONDS, LookingAhead, Pace
from stream.sources.cameras.http import Answer, Parts, Snapshots
from stream.sources.cameras.login import Login
from stream.sources.cameras.relays import HttpRelay, tunnel_to
from stream.sources.decoder import QUICK_START, Damaged, Grabbed, VideoDecoder, open_container, open_stream
from stream.sources.video import Film
from stream.text import without_secrets
from stream.waiting import waited_for

log = logging.getLogger(__name__)

_WITHOUT_TLS = {"rtsps": "rtsp", "rtmps": "rtmp", "tls": "tcp"}
_TLS_PORTS = {"rtsps": 322, "rtmps": 443, "tls": 443}

_KEY_FRAME_SECONDS = 30
"""How long a stream may go on sending quickly before it gives a picture."""

# No `file`, so that a playlist can't name one.
_PROTOCOLS = "http,https,httpproxy,tcp,tls,udp,rtp,srtp,srt,rist,rtmp,rtmps,rtmpt,rtmpts,mmsh,mmst,ftp,crypto"
_OPTIONS = {**QUICK_START, "protocol_whitelist": _PROTOCOLS, "rtsp_flags": "prefer_tcp", "overrun_nonfatal": "1"}
# FFmpeg takes a proxy from the environment, even for loopback, unless it is given another.
_RELAYED = {"protocol_whitelist": "http,tcp,crypto", "http_proxy": "none", "http_persistent": "0"}
_TUNNELLED = {"protocol_whitelist": "rtmp,tcp", "rtsp_transport": "tcp"}
_UDP = {"buffer_size": str(4 << 20)}
_STAMPED_FORMATS = "rtsp", "rtp", "mpegts", "flv", "hls", "matroska,webm", "nut"  # for others FFmpeg makes times up


class IsAFilm(InkstreamError):
    """The address gives a video that has an end, and so can be read whole."""

    def __init__(self, film: Film) -> None:
        super().__init__(f"{film.label} is a video and no camera, so it can't be one half of a pair.")
        self.film = film


class NetworkCamera:
    """A camera that the user named by its address."""

    is_remote = True

    def __init__(self, spec: str, settings: SourceSettings) -> None:
        scheme, _, rest = spec.partition(":")
        self.spec = spec
        self._scheme = scheme.lower()
        self._settings = settings
        self._trust = Trust(settings.certificate, str(self))
        self._url = f"{self._scheme}:{rest}"
        self._was_open = False

    def __str__(self) -> str:
        return f"camera {without_secrets(self.spec)}"

    def open(self) -> LookingAhead:
        feed = self._open() if self._was_open else waited_for(self._open, f"the first picture of {self}")
        self._was_open = True
        return feed

    def _open(self) -> LookingAhead:
        feed = self._over_http() if self._scheme in PORTS else self._through_ffmpeg()
        with ExitStack() as stack:
            stack.callback(feed.release)
            if not feed.look_ahead():
                raise InkstreamError(f"Opened {self}, but it gives no picture. Check that this is its video's address.")
            stack.pop_all()
        try:
            height, width = feed.retrieve(colour=False).pixels.shape[:2]
            log.info("Opened %s as %dx%d.", self, width, height)
        except Damaged:
            log.info("Opened %s.", self)
        return feed

    def _address(self) -> SplitResult:
        with suppress(ValueError):
            address = urlsplit(self._url)
            if address.hostname and address.port != 0:
                return address
        raise BadValue(f"Can't read the address of {self}. In a password, write / as %2F and # as %23.")

    def _over_http(self) -> LookingAhead:
        """The feed on the first connection, as some cameras take only one; but FFmpeg seeks in a file or a playlist."""
        session = Session(str(self), self._trust, Login(self._address()))
        with ExitStack() as stack:
            client = stack.enter_context(closing(HttpClient(self._url, session)))
            client.get()
            feed: LookingAhead | None = Parts.of(client) or Snapshots.of(client, self._settings.fps)
            if not (feed or client.has_length or client.is_playlist):
                feed = FfmpegFeed(self._opened(lambda: open_stream(Answer(client))), on_release=client.close)
            if feed:
                stack.pop_all()
                return feed
        return self._through_relay(HttpRelay(session), client.found_at)

    def _through_relay(self, relay: HttpRelay, url: str) -> "FfmpegFeed":
        try:
            container = self._opened(lambda: _open_address(relay.address_for(url), _RELAYED))
        except InkstreamError as error:
            relay.close()
            raise relay.refusal or error from None
        if film := self._film_in(container):
            weakref.finalize(film, relay.close).atexit = False
            raise IsAFilm(film)
        return FfmpegFeed(container, on_release=relay.close)

    def _through_ffmpeg(self) -> "FfmpegFeed":
        url, options = self._secured() if self._scheme in _TLS_PORTS else (self._url, {})
        container = self._opened(lambda: _open_address(url, options))
        if self._scheme == "ftp" and (film := self._film_in(container)):
            raise IsAFilm(film)
        return FfmpegFeed(container, _is_connectionless(self._url))

    def _secured(self) -> tuple[str, dict[str, str]]:
        """The address and the options with which FFmpeg reaches only a camera whose certificate is trusted."""
        address = self._address()
        host = address.hostname or ""
        try:
            connection = self._trust.connect(host, address.port or _TLS_PORTS[self._scheme])
        except (OSError, UnicodeError):
            raise InkstreamError(f"Can't open {self}. Check its address, and that it is on.") from None
        if not self._trust.pins(connection):
            connection.close()
            return self._url, {
                "tls_verify": "1",
                "ca_file": str(_as_file(self._trust.authorities())),
                "verifyhost": host,
            }
        login, at, _ = address.netloc.rpartition("@")
        place = f"{login}{at}127.0.0.1:{tunnel_to(connection)}"
        return address._replace(scheme=_WITHOUT_TLS[self._scheme], netloc=place).geturl(), _TUNNELLED

    def _film_in(self, container: av.container.InputContainer) -> Film | None:
        if self._was_open or not container.duration:
            return None
        return Film(container, without_secrets(self.spec), f"video-{place_in(self.spec)}")

    def _opened(self, opening: Callable[[], av.container.InputContainer]) -> av.container.InputContainer:
        try:
            return opening()
        except av.FFmpegError as error:  # its text holds the password
            raise InkstreamError(self._cause(error)) from None

    def _cause(self, error: av.FFmpegError) -> str:
        if isinstance(error, av.error.ProtocolNotFoundError):
            return f"Can't open {self}: this build of FFmpeg doesn't read {self._scheme}://."
        if isinstance(error, av.error.ExitError):
            return f"Opened {self}, but it sent no picture in {SLOWEST_SECONDS} s."
        if isinstance(error, av.error.InvalidDataError | av.error.EOFError):
            return f"Opened {self}, but it sends no video that can be read. Check that this is its video's address."
        if isinstance(error, av.error.HTTPUnauthorizedError) and sys.version_info < (3, 12):
            return f"Can't open {self}. Check the user and password. Digest with SHA-256 needs Python 3.12 or later."
        return f"Can't open {self}. Check its address, user and password, and that it is on."


def place_in(spec: str) -> str:
    """The host and port of an address, or the name of a device, as a part of a folder's name."""
    shown = without_secrets(spec)
    host_or_device = shown.split("/")[2] if "://" in shown else Path(shown).name
    return re.sub(r"\W+", "-", host_or_device)[:40]


def _open_address(url: str, options: dict[str, str]) -> av.container.InputContainer:
    """Open a stream through FFmpeg, whose errors it raises."""
    options = _OPTIONS | options | (_UDP if url.startswith("udp:") else {})
    # RTP would drop a restarted sender's packets for minutes, since they are numbered anew.
    silence = TIMEOUT_SECONDS if url.startswith("rtp:") else SLOWEST_SECONDS
    return open_container(url, options=options, timeout=(SLOWEST_SECONDS, silence))


def _is_connectionless(url: str) -> bool:
    """Whether the camera sends to a port of ours, so that it can't be opened again before it is closed."""
    return bool(re.match(r"(udp|rtp)://|.*[?&](listen|mode=listener)", url))


class FfmpegFeed(LookingAhead):
    """Any stream that FFmpeg reads. Every packet is decoded, since the next picture may build on it."""

    def __init__(
        self,
        container: av.container.InputContainer,
        is_connectionless: bool = False,
        on_release: Callable[[], None] = lambda: None,
    ) -> None:
        self._container = container
        self._is_connectionless = is_connectionless
        self._on_release = on_release
        self._pictures = self._decode_all()
        self._pace = Pace()
        self._picture: av.VideoFrame | None = None  # the last that was grabbed, unless it was damaged
        self._epoch: float | None = None
        self._began_at = time.perf_counter()
        self._shown_at = self._began_at

    @property
    def patience(self) -> float:
        """The seconds after which a silent stream is left. FFmpeg's own time-out is set once, so it is longer."""
        if self._is_connectionless:
            return float("inf")
        return max(0, self._pace.arrived_at - self._began_at) + self._pace.patience

    def retrieve(self, colour: bool) -> Grabbed:
        if self._picture is None:
            raise Damaged
        return Grabbed(self._decoder.pixels_of(self._picture, colour))

    def release(self) -> None:
        self._container.close()
        self._on_release()

    def _next(self) -> bool:
        self._began_at = time.perf_counter()
        last = self.stamp
        try:
            picture = next(self._pictures)
        except (StopIteration, av.FFmpegError, IndexError):
            return False
        self._picture = picture
        seconds = picture.time if picture and self._container.format.name in _STAMPED_FORMATS else None
        self.stamp = None if seconds is None else CameraStamp(seconds, self._epoch)
        if last and self.stamp and self._container.format.name == "hls":  # a segment's frames come all at once
            due = self._shown_at + 0.98 * min(self.stamp.seconds - last.seconds, 1)
            time.sleep(max(0, due - time.perf_counter()))
        self._shown_at = time.perf_counter()
        return True

    def _decode_all(self) -> Iterator[av.VideoFrame | None]:
        for stream in [stream for stream in self._container.streams.video if stream.codec_context][:1]:
            self._decoder = VideoDecoder(stream, at_once=True)
            for packet in self._container.demux(stream):
                self._pace.note_arrival()
                if time.perf_counter() - self._began_at > _KEY_FRAME_SECONDS + self._pace.patience:
                    return
                self._epoch = _epoch_of(packet) or self._epoch
                yield from self._decoder.decode(packet) if packet.size else ()


def _epoch_of(packet: "av.Packet[Any]") -> float | None:
    """The camera's date at the stream's time 0, once RTCP has told it."""
    if packet.pts is None or not packet.has_sidedata("prft"):
        return None
    microseconds = int.from_bytes(bytes(packet.get_sidedata("prft"))[:8], sys.byteorder, signed=True)
    return float(microseconds / 1e6 - packet.pts * packet.time_base)


@cache
def _as_file(certificates: str) -> Path:
    """A file of certificates that lasts as long as this process, since FFmpeg reads it again for each connection."""
    folder = Path(tempfile.mkdtemp(prefix="inkstream-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    (folder / "trusted.pem").write_text(certificates, "ascii")
    return folder / "trusted.pem"
