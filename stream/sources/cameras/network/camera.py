"""Opening an address as a camera. We read HTTP ourselves, and leave other schemes and all video to FFmpeg."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from urllib.parse import urlsplit

import av

from stream.errors import BadValue, InkstreamError
from stream.settings.groups import SourceSettings
from stream.sources.cameras.feeds import SLOWEST_SECONDS
from stream.sources.cameras.network.certificates import Trust, trust_in
from stream.sources.cameras.network.ffmpeg_feed import FfmpegFeed, is_connectionless, open_address
from stream.sources.cameras.network.http_feeds import Jpegs, Parts, Snapshots
from stream.sources.decoder import Damaged, open_stream
from stream.sources.files.pipe import Film
from stream.text import without_secrets
from stream.waiting import waited_for

log = logging.getLogger(__name__)

_TLS_PORTS = {"https": 443, "rtsps": 322, "rtmps": 443, "tls": 443}


class IsAFilm(InkstreamError):
    """The address gives a video that has an end, and so can be read whole."""

    def __init__(self, film: Film) -> None:
        super().__init__(f"{film.label} is a video and no camera, so it can't be one half of a pair.")
        self.film = film


class NetworkCamera:
    """By its address."""

    is_remote = True

    def __init__(self, spec: str, settings: SourceSettings) -> None:
        scheme, _, rest = spec.partition(":")
        self.spec, self._scheme, self._settings = spec, scheme.lower(), settings
        self._url, self._was_open = f"{self._scheme}:{rest}", False

    def __str__(self) -> str:
        return f"camera {without_secrets(self.spec)}"

    def open(self) -> Jpegs | FfmpegFeed:
        feed = self._open() if self._was_open else waited_for(self._open, f"the first picture of {self}")
        self._was_open = True
        return feed

    def _open(self) -> Jpegs | FfmpegFeed:
        trust = self._trust()
        feed = (self._scheme in ("http", "https") and self._over_http(trust)) or self._through_ffmpeg(trust)
        if not feed.look_ahead():
            feed.release()
            raise InkstreamError(f"Opened {self}, but it gives no picture. Check that this is its video's address.")
        try:
            height, width = feed.retrieve(colour=False).pixels.shape[:2]
            log.info("Opened %s as %dx%d.", self, width, height)
        except Damaged:
            log.info("Opened %s.", self)
        return feed

    def _trust(self) -> Trust | None:
        if self._scheme not in _TLS_PORTS:
            return None
        try:
            address = urlsplit(self._url)
            host, port = address.hostname or "", address.port or _TLS_PORTS[self._scheme]
        except ValueError:
            raise BadValue(f"Can't read the address of {self}. In a password, write / as %2F and # as %23.") from None
        return trust_in(host, port, self._settings.certificate, str(self))

    def _over_http(self, trust: Trust | None) -> Jpegs | FfmpegFeed | None:
        """None for a file or a playlist, in which FFmpeg must move about. Some cameras take only one connection."""
        from stream.sources.cameras.network.http_client import Answer, HttpClient  # aiohttp is slow to import

        with ExitStack() as stack:
            client = HttpClient(self._url, trust, str(self))
            stack.callback(client.close)
            client.get()
            feed: Jpegs | FfmpegFeed | None = Parts.of(client) or Snapshots.of(client, self._settings.fps)
            if not (feed or client.has_length or client.start().startswith(b"#EXTM3U")):
                feed = FfmpegFeed(self._opened(lambda: open_stream(Answer(client))), on_release=client.close)
            if feed:
                stack.pop_all()
            return feed

    def _through_ffmpeg(self, trust: Trust | None) -> FfmpegFeed:
        container = self._opened(lambda: open_address(self._url, trust))
        if container.duration and self._scheme in ("http", "https", "ftp") and not self._was_open:
            raise IsAFilm(Film(container, without_secrets(self.spec)))
        return FfmpegFeed(container, is_connectionless(self._url))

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
        return f"Can't open {self}. Check its address, user and password, and that it is on."
