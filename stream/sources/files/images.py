"""Image files as a source: one frame for each picture."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from PIL import Image

from stream.errors import BadFile, one_line
from stream.image.files import opened, picture_count, stereo_views
from stream.image.identity import fingerprint
from stream.image.reading import decode, read_picture, stated_dpi
from stream.pipeline.frame import Frame, Jpeg
from stream.sources.source import Frames, Identity, Source, Wanted, every_frame


class Images(Source):
    """With `mpo`, each file gives a pair. Without `decode`, JPEGs are left for the workers to decode."""

    def __init__(self, name: str, folder: Path, files: list[Path], *, mpo: bool = False, decode: bool = False) -> None:
        self.name, self.folder, self.files, self.total = name, folder, files, len(files)
        self.has_pairs, self._decode = mpo, decode

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        first, self.total = 0, len(self.files)
        for file in self.files:
            labels = self._labels(file)
            self.total += len(labels) - 1
            yield from self._read(file, {n: label for n, label in enumerate(labels) if wanted(first + n)})
            first += len(labels)

    def identities(self) -> Iterator[Identity]:
        for file in self.files:
            try:
                content = fingerprint(file)
            except OSError:
                content = ""
            yield from (Identity(label, content) for label in self._labels(file))

    def count(self) -> int:
        """How many frames there are."""
        return sum(len(self._labels(file)) for file in self.files)

    def _labels(self, file: Path) -> list[str]:
        count = 1 if self.has_pairs else picture_count(file)
        return [str(file)] if count == 1 else [f"{file}#{number}" for number in range(1, count + 1)]

    def _read(self, file: Path, labels: dict[int, str]) -> Iterator[Frame]:
        """Those pictures of a file, by their numbers. It is opened again only after one of them has failed."""
        waiting, content = list(labels)[::-1], ""
        while waiting:
            try:
                with opened(file) as image:
                    data = file.read_bytes() if image.format in ("JPEG", "MPO") else file
                    content = content or fingerprint(data)
                    while waiting:
                        frame = self._frame(image, data, waiting[-1], labels[waiting[-1]])
                        waiting.pop()
                        yield replace(frame, fingerprint=content)
            except (BadFile, MemoryError) as error:
                cause = str(error) if isinstance(error, BadFile) else f"Can't read {file}: {one_line(error)}."
                yield Frame((), labels[waiting.pop()], error=cause)

    def _frame(self, image: Image.Image, data: Path | bytes, number: int, label: str) -> Frame:
        if self.has_pairs:
            if len(views := stereo_views(image)) < 2:
                return Frame((), label, error=f"{label} holds one view, not a stereo pair.")
            left, right = (read_picture(data, self.channel, view, label) for view in views[:2])
            return Frame((left.gray, right.gray), label, dpi=left.dpi)
        if isinstance(data, bytes) and not self._decode:
            return Frame((Jpeg(data, image.size[::-1]),), label, dpi=stated_dpi(image))
        picture = decode(image, data, self.channel, number)
        return Frame((picture.gray,), label, dpi=picture.dpi)
