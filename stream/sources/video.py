"""Video that is read from its start to its end: a file, a playlist, a pipe or a download."""

import io
import os
import queue
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import av

from stream.errors import BadFile, BadValue, brief
from stream.image.files import fingerprint
from stream.image.pixels import check_size
from stream.page.frame import Frame
from stream.settings.files import read_text
from stream.settings.groups import SourceSettings
from stream.sources.decoder import VideoDecoder, open_container, open_stream
from stream.sources.extent import Pipe, is_cut_off
from stream.sources.source import Frames, Identity, Purpose, Source, Wanted, chained, every_frame
from stream.text import counted
from stream.waiting import waited_for

_TEXT_ART = {"tty", "bin", "adf", "idf", "xbin"}  # FFmpeg would make a film of a text file

_PLAYLIST_SECONDS = 20
_PLAYLIST_OPTIONS = {"live_start_index": "0", "m3u8_hold_counters": "4"}  # from its start, until it has stopped growing


def _has_video(container: av.container.InputContainer) -> bool:
    """Whether the container holds a video that can be decoded."""
    return container.format.name not in _TEXT_ART and any(stream.codec_context for stream in container.streams.video)


class _Pictures:
    """The pictures of the main video stream of what `label` names. With `at_once`, no thread holds one back."""

    def __init__(self, container: av.container.InputContainer, label: str, at_once: bool = False) -> None:
        self._container = container
        self._label = label
        self._fault = ""
        self._last_packet_end = 0
        videos = [stream for stream in container.streams.video if stream.codec_context]
        stream = min(videos, key=lambda each: bool(each.disposition & av.stream.Disposition.attached_pic))
        self._stream = stream
        check_size(stream.codec_context.width, stream.codec_context.height, label)
        self._decoder = VideoDecoder(stream, at_once)
        self.fps = float(stream.average_rate or stream.guessed_rate or 0)
        self.total = stream.frames or round((container.duration or 0) / av.time_base * self.fps) or None

    def frames(self, wanted: Wanted, origin: Path | Pipe | None) -> Iterator[Frame]:
        """The wanted frames, and then a failed one if the video doesn't end as it should."""
        number = -1
        for number, (picture, (label, content)) in enumerate(self):
            if not wanted(number):
                continue
            if picture is None:
                yield Frame((), label, error=f"{label} is damaged, or built on a damaged frame.")
            else:
                yield Frame((self._decoder.pixels_of(picture),), label, fingerprint=content, sensor_time=picture.time)
        count = number + 1
        if origin and self._is_cut_off(origin):
            cause = "is cut off"
        elif not count:
            cause = "can't be decoded"
        else:
            cause = self._fault
        if cause and wanted(count):
            yield Frame((), f"{self._label}#{count}", error=f"{self._label} {cause} after {counted(count, 'frame')}.")

    def _is_cut_off(self, origin: Path | Pipe) -> bool:
        if self._container.format.name == "yuv4mpegpipe":  # nothing may follow its last frame
            size = origin.size if isinstance(origin, Pipe) else origin.stat().st_size
            return size > self._last_packet_end
        return origin.is_cut_off() if isinstance(origin, Pipe) else is_cut_off(origin)

    def __iter__(self) -> Iterator[tuple[av.VideoFrame | None, Identity]]:
        """Each picture, or None if it is damaged, with an identity by its packet, which no decoder changes."""
        number = 0
        contents: dict[int | None, str] = {}
        for packet in self._packets():
            contents[packet.pts] = fingerprint(bytes(packet))
            for picture in self._decoder.decode(packet):
                content = contents.pop(picture.pts, "") if picture else ""
                yield picture, Identity(f"{self._label}#{number}", content)
                number += 1

    def _packets(self) -> Iterator["av.Packet[Any]"]:
        """The packets, and then an empty one that makes the decoder give up the pictures that it still holds."""
        try:
            for packet in self._container.demux(self._stream):
                if packet.size:
                    self._last_packet_end = (packet.pos or 0) + packet.size
                    yield packet
        except (av.FFmpegError, IndexError):  # PyAV raises the second for a stream that the header didn't list
            self._fault = "can't be read any further"
        yield av.Packet()


class Video(Source):
    """Each picture of the file's main video stream, upright and at its own size."""

    continuous = True

    def __init__(self, file: Path) -> None:
        self.name = file.stem
        self._file = file
        with self._open() as container:
            pictures = _Pictures(container, str(file))
            self.fps = pictures.fps
            self.total = pictures.total

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        with self._open() as container:
            yield from _Pictures(container, str(self._file)).frames(wanted, self._file)

    def identities(self) -> Iterator[Identity]:
        with self._open() as container:
            yield from (identity for _, identity in _Pictures(container, str(self._file)))

    def _open(self) -> av.container.InputContainer:
        refusal = BadFile(f"{self._file} is not an image or a video that can be read; it may be cut off.")
        try:
            # An absolute path can't be mistaken for a URL or a protocol.
            container = open_container(str(self._file.resolve()), **_playlist_settings(self._file))
        except av.FFmpegError:
            raise refusal from None
        if not _has_video(container):
            container.close()
            raise refusal
        return container


def open_videos(specs: list[str], settings: SourceSettings, purpose: Purpose) -> Source:
    """One source of those video files in turn."""
    files = [Path(spec).expanduser() for spec in specs]
    for file in files:
        file.open("rb").close()  # says "permission denied" where FFmpeg would blame the content
    return chained([Video(file) for file in files])


class Film(Source):
    """A video that can be read only once. It has a thread of its own, so that a silent sender holds nothing up."""

    continuous = True
    can_be_read_again = False

    def __init__(
        self, container: av.container.InputContainer, label: str, name: str = "", pipe: Pipe | None = None
    ) -> None:
        if not _has_video(container):
            container.close()
            raise BadFile(f"{label} holds no video that can be read.")
        self.label = label
        self.name = name or Path(label).stem
        self._container = container
        self._pipe = pipe
        self._pictures = _Pictures(container, label, at_once=True)
        self.fps = self._pictures.fps
        self.total = self._pictures.total
        self.endless = self.total is None
        self._read: queue.Queue[Frame | Exception | None] = queue.Queue(2)
        self._closed = threading.Event()

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        threading.Thread(target=self._keep_reading, args=(wanted,), daemon=True).start()
        while True:
            try:
                frame = self._read.get(timeout=0.2)
            except queue.Empty:
                yield None
                continue
            if isinstance(frame, Exception):
                raise frame
            if frame is None:
                return
            yield frame

    def close(self) -> None:
        self._closed.set()

    def _keep_reading(self, wanted: Wanted) -> None:
        with self._container:
            try:
                if all(self._hand_over(frame) for frame in self._pictures.frames(wanted, self._pipe)):
                    self._hand_over(None)
            except Exception as error:
                self._hand_over(error)

    def _hand_over(self, item: Frame | Exception | None) -> bool:
        while not self._closed.is_set():
            with suppress(queue.Full):
                self._read.put(item, timeout=0.2)
                return True
        return False


def open_pipes(specs: list[str], settings: SourceSettings, purpose: Purpose) -> Source:
    """One source of the videos that come on those pipes, of which `-` is standard input."""
    return chained([_open_pipe(spec) for spec in specs])


def _open_pipe(spec: str) -> Film:
    label = "standard input" if spec == "-" else spec
    if spec == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise BadValue("- reads a video from standard input, so pipe one in: ffmpeg … -f nut - | inkstream run - …")

    def film() -> Film:
        pipe = Pipe(io.FileIO(os.dup(sys.stdin.fileno()) if spec == "-" else Path(spec).expanduser()))
        return Film(open_stream(pipe), label, "stdin" if spec == "-" else "", pipe)

    try:
        return waited_for(film, f"a video on {label}")
    except av.FFmpegError:
        raise BadFile(
            f"No video that can be read came on {label}. Send a stream, such as -f nut or -f mpegts."
        ) from None


def _playlist_settings(file: Path) -> dict[str, Any]:
    """FFmpeg's settings for an HLS playlist; none for any other file. Raises if it names a file outside its folder.

    Left alone, FFmpeg would open any file that a playlist names, and wait for ever for one that has no end.
    """
    if not _is_playlist(file):
        return {}
    _check_playlist(file, nested=False)
    return {"options": dict(_PLAYLIST_OPTIONS), "timeout": _PLAYLIST_SECONDS}


def _is_playlist(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(7) == b"#EXTM3U"


def _check_playlist(file: Path, nested: bool) -> None:
    text = read_text(file)
    for name in re.findall(r"(?m)^[ \t]*([^#\s].*?)\s*$", text) + re.findall(r'URI="?([^",\s]*)', text):
        path = PureWindowsPath(name)  # it knows both kinds of slash
        if path.anchor or ":" in name or ".." in path.parts:
            raise BadFile(f"The playlist {file} names {brief(name)}. It may only name files in its own folder.")
        if (named := file.parent / name).is_file() and _is_playlist(named):
            if nested:
                raise BadFile(f"The playlist {file} leads on to further playlists, so it may never end.")
            _check_playlist(named, nested=True)
