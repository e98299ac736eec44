"""A video file as a source."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av

from stream.errors import BadFile
from stream.image.identity import fingerprint
from stream.image.pixels import check_size
from stream.pipeline.config import Config
from stream.pipeline.frame import Frame
from stream.sources.decoder import Damaged, Decoder, open_container, pixels_of
from stream.sources.files.chain import chained
from stream.sources.files.containers import is_cut_off
from stream.sources.source import Frames, Identity, Source, Wanted, every_frame
from stream.text import counted

_TEXT_ART = {"tty", "bin", "adf", "idf", "xbin"}  # FFmpeg would make a film of a text file


class Video(Source):
    """Each picture of the file's main video stream, upright and at its own size."""

    continuous = True

    def __init__(self, file: Path) -> None:
        self.name, self._file = file.stem, file
        self._fault = ""
        with self._open() as container:
            stream = _main_stream(container)
            check_size(stream.codec_context.width, stream.codec_context.height, str(file))
            self.fps = float(stream.average_rate or stream.guessed_rate or 0)
            self.total = stream.frames or round((container.duration or 0) / av.time_base * self.fps) or None

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        number = -1
        for number, (picture, (label, content)) in enumerate(self._pictures()):
            if not wanted(number):
                continue
            if picture is None:
                yield Frame((), label, error=f"{label} is damaged.")
            else:
                yield Frame((pixels_of(picture),), label, fingerprint=content)
        count = number + 1
        cause = "is cut off" if is_cut_off(self._file) else self._fault if count else "can't be decoded"
        if cause and wanted(count):
            yield Frame((), f"{self._file}#{count}", error=f"{self._file} {cause} after {counted(count, 'frame')}.")

    def identities(self) -> Iterator[Identity]:
        return (identity for _, identity in self._pictures())

    def _pictures(self) -> Iterator[tuple[av.VideoFrame | None, Identity]]:
        """None stands for a damaged one. Each is known by its packet, which no decoder's version changes."""
        number, self._fault = 0, ""
        contents: dict[int | None, str] = {}
        with self._open() as container:
            stream = _main_stream(container)
            stream.codec_context.thread_type = "AUTO"
            decoder = Decoder(stream.codec_context)
            for packet in self._packets(container, stream):
                contents[packet.pts] = fingerprint(bytes(packet))
                try:
                    pictures: list[av.VideoFrame | None] = [*decoder.decode(packet)]
                except Damaged:
                    pictures = [None]
                for picture in pictures:
                    content = contents.pop(picture.pts, "") if picture else ""
                    yield (
                        None if picture and picture.is_corrupt else picture,
                        Identity(f"{self._file}#{number}", content),
                    )
                    number += 1

    def _packets(self, container: av.container.InputContainer, stream: av.VideoStream) -> Iterator["av.Packet[Any]"]:
        """The last one is empty, and makes the decoder give up the pictures that it still holds."""
        try:
            yield from (packet for packet in container.demux(stream) if packet.size)
        except (av.FFmpegError, IndexError):  # PyAV raises the second for a stream that the header didn't list
            self._fault = "can't be read any further"
        yield av.Packet()

    def _open(self) -> av.container.InputContainer:
        refusal = BadFile(f"{self._file} is not an image or a video that can be read; it may be cut off.")
        try:
            # An absolute path can't be mistaken for a URL or a protocol.
            container = open_container(str(self._file.resolve()))
        except av.FFmpegError:
            raise refusal from None
        if container.format.name in _TEXT_ART or not any(stream.codec_context for stream in container.streams.video):
            container.close()
            raise refusal
        return container


def open_specs(specs: list[str], config: Config) -> Source:
    """Video files."""
    files = [Path(spec).expanduser() for spec in specs]
    for file in files:
        file.open("rb").close()  # says "permission denied" where FFmpeg would blame the content
    return chained([Video(file) for file in files])


def _main_stream(container: av.container.InputContainer) -> av.VideoStream:
    """Not a cover picture, if there is anything else."""
    videos = [stream for stream in container.streams.video if stream.codec_context]
    return min(videos, key=lambda stream: bool(stream.disposition & av.stream.Disposition.attached_pic))
