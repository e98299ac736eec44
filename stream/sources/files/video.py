"""A video file as a source."""

from collections.abc import Iterator
from pathlib import Path

import av

from stream.errors import BadFile
from stream.settings.groups import SourceSettings
from stream.sources.decoder import open_container
from stream.sources.files.chain import chained
from stream.sources.files.containers import is_cut_off
from stream.sources.files.pictures import Pictures, has_video
from stream.sources.files.playlists import playlist_settings
from stream.sources.source import Frames, Identity, Purpose, Source, Wanted, every_frame


class Video(Source):
    """Each picture of the file's main video stream, upright and at its own size."""

    continuous = True

    def __init__(self, file: Path) -> None:
        self.name, self._file = file.stem, file
        with self._open() as container:
            pictures = Pictures(container, str(file))
            self.fps, self.total = pictures.fps, pictures.total

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        with self._open() as container:
            yield from Pictures(container, str(self._file)).frames(wanted, lambda: is_cut_off(self._file))

    def identities(self) -> Iterator[Identity]:
        with self._open() as container:
            yield from (identity for _, identity in Pictures(container, str(self._file)))

    def _open(self) -> av.container.InputContainer:
        refusal = BadFile(f"{self._file} is not an image or a video that can be read; it may be cut off.")
        try:
            # An absolute path can't be mistaken for a URL or a protocol.
            container = open_container(str(self._file.resolve()), **playlist_settings(self._file))
        except av.FFmpegError:
            raise refusal from None
        if not has_video(container):
            container.close()
            raise refusal
        return container


def open_specs(specs: list[str], settings: SourceSettings, purpose: Purpose) -> Source:
    """Video files."""
    files = [Path(spec).expanduser() for spec in specs]
    for file in files:
        file.open("rb").close()  # says "permission denied" where FFmpeg would blame the content
    return chained([Video(file) for file in files])
