"""Video that can be read only once: standard input, a named pipe, or a download."""

import io
import os
import queue
import sys
import threading
from contextlib import suppress
from pathlib import Path

import av

from stream.errors import BadFile, BadValue
from stream.page.frame import Frame
from stream.settings.groups import SourceSettings
from stream.sources.decoder import open_stream
from stream.sources.files.chain import chained
from stream.sources.files.pictures import Pictures, has_video
from stream.sources.source import Frames, Purpose, Source, Wanted, every_frame
from stream.waiting import waited_for


class Film(Source):
    """It is read on a thread of its own, so that a silent sender holds nothing up."""

    continuous = True
    can_be_read_again = False

    def __init__(self, container: av.container.InputContainer, label: str, name: str = "") -> None:
        if not has_video(container):
            container.close()
            raise BadFile(f"{label} holds no video that can be read.")
        self.label, self.name = label, name or Path(label).stem
        self._container, self._pictures = container, Pictures(container, label, at_once=True)
        self.fps, self.total = self._pictures.fps, self._pictures.total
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
                if all(self._hand_over(frame) for frame in self._pictures.frames(wanted)):
                    self._hand_over(None)
            except Exception as error:
                self._hand_over(error)

    def _hand_over(self, item: Frame | Exception | None) -> bool:
        while not self._closed.is_set():
            with suppress(queue.Full):
                self._read.put(item, timeout=0.2)
                return True
        return False


class _Forwards:
    """A file as FFmpeg should see a pipe: it can't seek, and gives what has come without waiting for more."""

    def __init__(self, file: io.FileIO) -> None:
        self.read = file.read


def open_specs(specs: list[str], settings: SourceSettings, purpose: Purpose) -> Source:
    """`-` is standard input."""
    return chained([_open(spec) for spec in specs])


def _open(spec: str) -> Film:
    label = "standard input" if spec == "-" else spec
    if spec == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise BadValue("- reads a video from standard input, so pipe one in: ffmpeg … -f nut - | inkstream run - …")

    def container() -> av.container.InputContainer:
        file = io.FileIO(os.dup(sys.stdin.fileno()) if spec == "-" else Path(spec).expanduser())
        return open_stream(_Forwards(file))

    try:
        return Film(waited_for(container, f"a video on {label}"), label, "stdin" if spec == "-" else "")
    except av.FFmpegError:
        raise BadFile(
            f"No video that can be read came on {label}. Send a stream, such as -f nut or -f mpegts."
        ) from None
