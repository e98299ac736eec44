"""The pictures in a scan's folder: the originals as they came, and the cache of finished pages."""

import re
from dataclasses import astuple, dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import cv2
import msgpack

from stereo.checksum import sealed
from stream.errors import BadFile
from stream.image.files import fingerprint, is_pdf
from stream.image.pixels import ChannelOrColour, Pixels, size_within
from stream.page.frame import Frame, View
from stream.page.geometry.points import shrunk
from stream.page.marks import Marks
from stream.scanning.journal import Taken
from stream.settings.groups import PairSettings
from stream.sinks.formats.encoded import EncodedPage, Layer
from stream.sources.images import Images
from stream.sources.pairs import arrange
from stream.storage import migrations
from stream.storage.files import write_file

_THUMBNAIL_SIDE = 360


@dataclass(frozen=True)
class Originals:
    """The folder of a scan's pictures as they came, each named by its fingerprint."""

    folder: Path
    _whole: dict[str, tuple[int, int]] = field(default_factory=dict)

    def store_file(self, file: Path) -> str:
        """Copy a file in, and return its name here. A copy that is damaged is replaced."""
        suffix = file.suffix.lower() if re.fullmatch(r"\.[A-Za-z0-9]{1,5}", file.suffix) else ""
        return self._store(file.read_bytes(), ".pdf" if is_pdf(file) else suffix)

    def restore(self, name: str, file: Path) -> None:
        write_file(self.folder / name, file.read_bytes())

    def store_pixels(self, pixels: Pixels) -> str:
        return self._store(cv2.imencode(".png", pixels)[1].tobytes(), ".png")

    def check(self, taken: Taken) -> None:
        """Raises `BadFile` unless each of its files is as it was stored."""
        for name in taken.all_files:
            if not self.is_whole(name):
                how = "damaged" if (self.folder / name).exists() else "missing"
                raise BadFile(f"{self.folder / name}, the copy of its picture, is {how}.")

    def is_whole(self, name: str) -> bool:
        try:
            stamp = (stat := (self.folder / name).stat()).st_size, stat.st_mtime_ns
            if self._whole.get(name) != stamp and fingerprint(self.folder / name) != name.partition(".")[0]:
                return False
        except OSError:
            return False
        self._whole[name] = stamp  # a PDF is the original of many takes
        return True

    def not_among(self, names: set[str]) -> list[Path]:
        """The other pictures here, the oldest first."""
        files = (file for file in self.folder.glob("[!.]*") if file.name not in names and self.is_whole(file.name))
        return sorted(files, key=lambda file: file.stat().st_mtime_ns)

    def frame(self, taken: Taken, channel: ChannelOrColour, needs_pixels: bool = False) -> Frame:
        """A take as its source gave it. Raises `BadFile` if a picture is missing or damaged."""
        layout = PairSettings.checked(taken.layout, "the journal")

        def read(names: list[str]) -> Frame:
            views: list[View] = []
            for name, number in zip(names, (taken.picture, taken.right_picture), strict=False):
                source = Images(name, self.folder, [self.folder / name], layout.mpo)
                source.ask_for(channel=channel, needs_pixels=needs_pixels)
                frame = next(source.frames(number.__eq__), None)
                if not frame or frame.error:
                    raise BadFile(frame.error if frame else f"{self.folder / name} has no picture {number + 1}.")
                views += frame.views
            return arrange(Frame(tuple(views), taken.source, dpi=taken.dpi), layout, channel)

        return replace(read(taken.files), more_shots=tuple(read(shot).views for shot in taken.shots))

    def best_shot(self, taken: Taken, channel: ChannelOrColour = "luma") -> Frame:
        """A take's best frame alone, not fused."""
        alone = taken.model_copy(update={"files": taken.unfused or taken.files, "shots": []})
        return self.frame(alone, channel, needs_pixels=True)

    def _store(self, data: bytes, suffix: str) -> str:
        file = self.folder / f"{fingerprint(data)}{suffix}"
        if not self.is_whole(file.name):
            write_file(file, data)
        return file.name


class CachedPage(NamedTuple):
    """What is kept of a page."""

    page: EncodedPage
    thumbnail: bytes
    note: str = ""
    """What OCR had to say of it."""
    marks: Marks | None = None
    """They are there if it was made for a scan that is sorted into documents."""

    @classmethod
    def of(cls, page: EncodedPage, picture: Pixels, note: str = "", marks: Marks | None = None) -> "CachedPage":
        return cls(page, small_jpeg(picture, _THUMBNAIL_SIDE), note, marks)


@dataclass(frozen=True)
class Cache:
    """The folder of a scan's finished pages, beside that of the `originals`."""

    folder: Path
    originals: Path

    def put(self, name: str, cached: CachedPage) -> None:
        marks = [cached.marks.model_dump()] if cached.marks else []
        data = msgpack.packb([astuple(cached.page), cached.thumbnail, cached.note, *marks])
        write_file(self.folder / f"{name}.page", sealed(data), durable=False)

    def get(self, name: str) -> CachedPage | None:
        """The page of that name; None if it is missing or damaged, and so has to be made again."""
        try:
            data = migrations.cached_page((self.folder / f"{name}.page").read_bytes())
        except (OSError, MemoryError):
            return None
        if not data:
            return None
        fields, thumbnail, note, *marks = msgpack.unpackb(data, use_list=False)
        page = EncodedPage(*fields)
        original = page.original and (str(self.originals / page.original[0]), *page.original[1:])
        page = replace(page, original=original, layers=tuple(Layer(*layer) for layer in page.layers))
        return CachedPage(page, thumbnail, note, Marks.model_validate(marks[0]) if marks else None)


def small_jpeg(picture: Pixels, side: int) -> bytes:
    """A picture as a JPEG whose sides are no longer than that."""
    return cv2.imencode(".jpg", shrunk(picture, size_within(picture, side)))[1].tobytes()
