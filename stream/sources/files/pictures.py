"""The pictures of a video that is read from its start to its end: a file, a pipe or a download."""

from collections.abc import Callable, Iterator
from typing import Any

import av

from stream.image.identity import fingerprint
from stream.image.pixels import check_size
from stream.page.frame import Frame
from stream.sources.decoder import VideoDecoder
from stream.sources.source import Identity, Wanted
from stream.text import counted

_TEXT_ART = {"tty", "bin", "adf", "idf", "xbin"}  # FFmpeg would make a film of a text file


def has_video(container: av.container.InputContainer) -> bool:
    """One that can be decoded."""
    return container.format.name not in _TEXT_ART and any(stream.codec_context for stream in container.streams.video)


class Pictures:
    """Those of the main video stream. `label` names the video. With `at_once`, no thread holds a picture back."""

    def __init__(self, container: av.container.InputContainer, label: str, at_once: bool = False) -> None:
        self._container, self._label, self._fault = container, label, ""
        videos = [stream for stream in container.streams.video if stream.codec_context]
        self._stream = stream = min(
            videos, key=lambda each: bool(each.disposition & av.stream.Disposition.attached_pic)
        )
        check_size(stream.codec_context.width, stream.codec_context.height, label)
        self._decoder = VideoDecoder(stream, at_once)
        self.fps = float(stream.average_rate or stream.guessed_rate or 0)
        self.total = stream.frames or round((container.duration or 0) / av.time_base * self.fps) or None

    def frames(self, wanted: Wanted, is_cut_off: Callable[[], bool] = lambda: False) -> Iterator[Frame]:
        """If the video doesn't end as it should, a failed frame follows."""
        number = -1
        for number, (picture, (label, content)) in enumerate(self):
            if not wanted(number):
                continue
            if picture is None:
                yield Frame((), label, error=f"{label} is damaged, or built on a damaged frame.")
            else:
                yield Frame((self._decoder.pixels_of(picture),), label, fingerprint=content)
        count = number + 1
        cause = "is cut off" if is_cut_off() else self._fault if count else "can't be decoded"
        if cause and wanted(count):
            yield Frame((), f"{self._label}#{count}", error=f"{self._label} {cause} after {counted(count, 'frame')}.")

    def __iter__(self) -> Iterator[tuple[av.VideoFrame | None, Identity]]:
        """None stands for a damaged one. Each is known by its packet, which no decoder's version changes."""
        number = 0
        contents: dict[int | None, str] = {}
        for packet in self._packets():
            contents[packet.pts] = fingerprint(bytes(packet))
            for picture in self._decoder.decode(packet):
                content = contents.pop(picture.pts, "") if picture else ""
                yield picture, Identity(f"{self._label}#{number}", content)
                number += 1

    def _packets(self) -> Iterator["av.Packet[Any]"]:
        """The last one is empty, and makes the decoder give up the pictures that it still holds."""
        try:
            yield from (packet for packet in self._container.demux(self._stream) if packet.size)
        except (av.FFmpegError, IndexError):  # PyAV raises the second for a stream that the header didn't list
            self._fault = "can't be read any further"
        yield av.Packet()
