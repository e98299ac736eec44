"""Any stream that FFmpeg reads from the network."""

import atexit
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import av

from stereo.pairing import CameraStamp
from stream.sources.cameras.feeds import SLOWEST_SECONDS, TIMEOUT_SECONDS, Pace
from stream.sources.cameras.network.certificates import Trust
from stream.sources.cameras.network.look_ahead import LookingAhead
from stream.sources.decoder import QUICK_START, Damaged, Grabbed, VideoDecoder, open_container

KEY_FRAME_SECONDS = 30
"""How long a stream may go on sending quickly before it gives a picture."""

# No `file`, so that a playlist can't name one.
_PROTOCOLS = "http,https,httpproxy,tcp,tls,udp,rtp,srtp,srt,rist,rtmp,rtmps,rtmpt,rtmpts,mmsh,mmst,ftp,crypto"
_OPTIONS = {**QUICK_START, "protocol_whitelist": _PROTOCOLS, "rtsp_flags": "prefer_tcp", "overrun_nonfatal": "1"}
_UDP = {"buffer_size": str(4 << 20)}
_STAMPED_FORMATS = "rtsp", "rtp", "mpegts", "flv", "hls", "matroska,webm", "nut"  # for others FFmpeg makes times up


def open_address(url: str, trust: Trust | None) -> av.container.InputContainer:
    """Raises FFmpeg's errors."""
    options = _OPTIONS | (_UDP if url.startswith("udp:") else {})
    if trust and trust.certificates:
        options |= {"tls_verify": "1", "ca_file": str(_as_file(trust.certificates)), "verifyhost": trust.name}
    # RTP would drop a restarted sender's packets for minutes, since they are numbered anew.
    silence = TIMEOUT_SECONDS if url.startswith("rtp:") else SLOWEST_SECONDS
    return open_container(url, options=options, timeout=(SLOWEST_SECONDS, silence))


def is_connectionless(url: str) -> bool:
    """Such a camera holds a port of ours, so it can't be opened again before it is closed."""
    return bool(re.match(r"(udp|rtp)://|.*[?&](listen|mode=listener)", url))


class FfmpegFeed(LookingAhead):
    """Every packet is decoded, since the next picture may build on it."""

    def __init__(
        self,
        container: av.container.InputContainer,
        is_connectionless: bool = False,
        on_release: Callable[[], None] = lambda: None,
    ) -> None:
        self._container, self._is_connectionless, self._on_release = container, is_connectionless, on_release
        self._pictures, self._pace = self._decode_all(), Pace()
        self._picture: av.VideoFrame | None = None  # the last that was grabbed, unless it was damaged
        self._epoch: float | None = None
        self._began_at = self._shown_at = time.perf_counter()

    @property
    def patience(self) -> float:
        """FFmpeg's own time-out is set once, so it is the longest, and the reader leaves a silent stream earlier."""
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
        self._began_at, last = time.perf_counter(), self.stamp
        try:
            self._picture = picture = next(self._pictures)
        except (StopIteration, av.FFmpegError, IndexError):
            return False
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
                if time.perf_counter() - self._began_at > KEY_FRAME_SECONDS + self._pace.patience:
                    return
                self._epoch = _epoch_of(packet) or self._epoch
                yield from self._decoder.decode(packet) if packet.size else ()


def _epoch_of(packet: "av.Packet[Any]") -> float | None:
    """The camera's date at the stream's time 0, once RTCP has told it. Older versions of PyAV don't pass that on."""
    if packet.pts is None or not (hasattr(packet, "has_sidedata") and packet.has_sidedata("prft")):
        return None
    microseconds = int.from_bytes(bytes(packet.get_sidedata("prft"))[:8], sys.byteorder, signed=True)
    return float(microseconds / 1e6 - packet.pts * packet.time_base)


@cache
def _as_file(certificates: str) -> Path:
    """FFmpeg takes them no other way, and reads it again for each connection."""
    folder = Path(tempfile.mkdtemp(prefix="inkstream-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    (folder / "trusted.pem").write_text(certificates, "ascii")
    return folder / "trusted.pem"
