"""Image files as a source: one frame for each picture."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from PIL import Image

from stream.errors import BadFile, one_line
from stream.image.files import fingerprint, opened, picture_count, stereo_views
from stream.image.listing import find_images, is_named_as_video
from stream.image.reading import decode, own_words_of, read_picture
from stream.page.frame import PORTABLE_FORMATS, Frame, ImageFile, Original
from stream.settings.groups import SourceSettings
from stream.sources.source import Frames, Identity, Purpose, Source, Wanted, chained, every_frame

_LARGEST_SENT_WHOLE = 64 << 20  # bytes; a larger file is likely raw, and its gray is then less to send


class Images(Source):
    """Image files and PDFs. With `mpo`, each gives a pair. `contents` has the bytes of any that are read already."""

    def __init__(
        self, name: str, folder: Path, files: list[Path], mpo: bool = False, contents: Mapping[Path, bytes] = {}
    ) -> None:
        self.name = name
        self.folder = folder
        self.files = files
        self.total = len(files)
        self.has_pairs = mpo
        self._contents = contents

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        first = 0
        self.total = len(self.files)
        for file in self.files:
            labels = self.labels(file)
            self.total += len(labels) - 1
            chosen = {number: label for number, label in enumerate(labels) if wanted(first + number)}
            yield from self._read(file, chosen, is_single=len(labels) == 1)
            first += len(labels)

    def identities(self) -> Iterator[Identity]:
        for file in self.files:
            try:
                content = fingerprint(file)
            except OSError:
                content = ""
            yield from (Identity(label, content) for label in self.labels(file))

    def count(self) -> int:
        """How many frames there are."""
        return sum(len(self.labels(file)) for file in self.files)

    def labels(self, file: Path) -> list[str]:
        """What names each of a file's frames."""
        count = 1 if self.has_pairs else picture_count(self._contents.get(file, file))
        return [str(file)] if count == 1 else [f"{file}#{number}" for number in range(1, count + 1)]

    def _read(self, file: Path, labels: dict[int, str], is_single: bool) -> Iterator[Frame]:
        """The frames of a file's pictures with those numbers. It is opened again only after one of them has failed."""
        waiting = list(labels)[::-1]
        content = ""
        data = self._contents.get(file, file)
        while waiting:
            try:
                with opened(data, str(file)) as image:
                    is_portable = is_single and image.format in PORTABLE_FORMATS
                    if is_portable and isinstance(data, Path) and data.stat().st_size <= _LARGEST_SENT_WHOLE:
                        data = data.read_bytes()
                    content = content or fingerprint(data)
                    while waiting:
                        frame = self._frame(image, data, Original(file, waiting[-1]), is_portable)
                        yield replace(frame, source=labels[waiting.pop()], fingerprint=content)
            except (BadFile, MemoryError) as error:
                cause = str(error) if isinstance(error, BadFile) else f"Can't read {file}: {one_line(error)}."
                yield Frame((), labels[waiting.pop()], error=cause)

    def _frame(self, image: Image.Image, data: Path | bytes, original: Original, is_portable: bool) -> Frame:
        file = original.file
        if self.has_pairs:
            if len(numbers := stereo_views(image)[:2]) < 2:
                return Frame((), error=f"{file} holds one view, not a stereo pair.")
            left, right = (read_picture(data, self.demand.channel, number, str(file)) for number in numbers)
            return Frame((left.pixels, right.pixels), dpi=left.dpi, originals=(original,))
        if (
            is_portable
            and not self.demand.needs_pixels
            and isinstance(data, bytes)
            and len(data) <= _LARGEST_SENT_WHOLE
        ):
            return Frame((ImageFile(data, image.size[::-1]),), originals=(original,))
        picture = decode(image, data, self.demand.channel, original.number)
        words = own_words_of(image, picture.pixels) if self.demand.needs_words else None
        return Frame((picture.pixels,), dpi=picture.dpi, originals=(original,), own_words=words)


def open_images(specs: list[str], settings: SourceSettings, purpose: Purpose) -> Source:
    """One source of all that files, folders and globs stand for. A folder's videos play in their place."""
    is_pair = settings.has_pairs and not settings.mpo
    found = [find_images(spec, purpose.is_target, pdfs=not is_pair, videos=not settings.right) for spec in specs]
    files = [file for _, each in found for file in each]
    folder = found[0][0]
    path = Path(specs[0]).expanduser()
    name = path.stem if len(specs) == 1 and path.is_file() else folder.resolve().name
    mpo = settings.mpo or (not is_pair and all(file.suffix.lower() == ".mpo" for file in files))
    parts: list[Source] = []
    for is_video, alike in groupby(files, is_named_as_video):
        if is_video:
            parts += [_video_or_failure(file) for file in alike]
        else:
            parts.append(Images(name, folder, list(alike), mpo))
    parts[0].name = name
    return chained(parts)


def _video_or_failure(file: Path) -> Source:
    """A video; or, if it can't be opened, a source of one frame that fails by its name and stops no other file."""
    from stream.sources.video import Video  # PyAV is slow to import

    try:
        return Video(file)
    except (BadFile, OSError) as error:
        return _Unreadable(file, one_line(error))


class _Unreadable(Source):
    def __init__(self, file: Path, cause: str) -> None:
        self.name = file.stem
        self._frame = Frame((), str(file), error=cause)

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        if wanted(0):
            yield self._frame

    def identities(self) -> Iterator[Identity]:
        yield Identity(self._frame.source, "")
