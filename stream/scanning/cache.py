"""A scan's finished pages on disk. Each file has a checksum, and one that fails it is simply made again."""

import zlib
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import NamedTuple

import cv2
import msgpack

from stream.image.pixels import Pixels, size_within
from stream.page.geometry.points import shrunk
from stream.sinks.durable import partial_beside
from stream.sinks.formats.encoded import EncodedPage, Layer

_THUMBNAIL_SIDE = 360


class CachedPage(NamedTuple):
    """What is kept of a page."""

    page: EncodedPage
    thumbnail: bytes
    note: str = ""
    """What OCR had to say of it."""

    @classmethod
    def of(cls, page: EncodedPage, picture: Pixels, note: str = "") -> "CachedPage":
        return cls(page, small_jpeg(picture, _THUMBNAIL_SIDE), note)


@dataclass(frozen=True)
class Cache:
    """The folder, beside that of the `originals`."""

    folder: Path
    originals: Path

    def put(self, name: str, cached: CachedPage) -> None:
        data, file = msgpack.packb([astuple(cached.page), *cached[1:]]), self.folder / f"{name}.page"
        self.folder.mkdir(exist_ok=True)
        partial = partial_beside(file)
        try:
            partial.write_bytes(_checksum(data) + data)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)

    def get(self, name: str) -> CachedPage | None:
        """None if it is missing or damaged."""
        try:
            stored = memoryview((self.folder / f"{name}.page").read_bytes())
        except (OSError, MemoryError):
            return None
        if len(stored) <= 4 or stored[:4] != _checksum(stored[4:]):
            return None
        fields, thumbnail, note = msgpack.unpackb(stored[4:], use_list=False)
        page = EncodedPage(*fields)
        original = page.original and (str(self.originals / page.original[0]), *page.original[1:])
        page = replace(page, original=original, layers=tuple(Layer(*layer) for layer in page.layers))
        return CachedPage(page, thumbnail, note)


def small_jpeg(picture: Pixels, side: int) -> bytes:
    """No larger than that, either way."""
    return cv2.imencode(".jpg", shrunk(picture, size_within(picture, side)))[1].tobytes()


def _checksum(data: bytes | memoryview) -> bytes:
    return zlib.crc32(data).to_bytes(4)
