"""A scan's pictures as they came, each named by its fingerprint."""

from dataclasses import dataclass, replace
from pathlib import Path

import cv2

from stream.errors import BadFile
from stream.image.identity import fingerprint
from stream.image.pixels import ChannelOrColour, Pixels
from stream.pipeline.frame import Frame, View
from stream.scanning.journal import Taken
from stream.settings.groups import PairSettings
from stream.sinks.durable import write_files
from stream.sources.arranging import arrange
from stream.sources.files.images import Images


@dataclass(frozen=True)
class Originals:
    """The folder that holds them."""

    folder: Path

    def store_file(self, file: Path) -> str:
        """Returns its name here."""
        return self._store(file.read_bytes(), file.suffix.lower() if file.suffix[1:].isalnum() else "")

    def store_pixels(self, pixels: Pixels) -> str:
        return self._store(cv2.imencode(".png", pixels)[1].tobytes(), ".png")

    def frame(self, taken: Taken, channel: ChannelOrColour, needs_pixels: bool = False) -> Frame:
        """As its source gave it. Raises `BadFile` if a picture is missing or damaged."""
        layout = PairSettings.checked(taken.layout, "the journal")

        def read(names: list[str]) -> Frame:
            views: list[View] = []
            for name, number in zip(names, (taken.picture, taken.right_picture), strict=False):
                source = Images(name, self.folder, [self.folder / name], layout.mpo)
                source.ask_for(channel, needs_pixels)
                frame = next(source.frames(number.__eq__), None)
                if not frame or frame.error:
                    raise BadFile(frame.error if frame else f"{self.folder / name} has no picture {number + 1}.")
                views += frame.views
            return arrange(Frame(tuple(views), taken.source, dpi=taken.dpi), layout, channel)

        return replace(read(taken.files), more_shots=tuple(read(shot).views for shot in taken.shots))

    def best_shot(self, taken: Taken) -> Frame:
        """In gray, and not fused."""
        alone = taken.model_copy(update={"files": taken.unfused or taken.files, "shots": []})
        return self.frame(alone, "luma", needs_pixels=True)

    def _store(self, data: bytes, suffix: str) -> str:
        file = self.folder / f"{fingerprint(data)}{suffix}"
        if not file.exists():
            write_files([(file, data)])
        return file.name
