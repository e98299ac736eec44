"""One run's folder: each frame's files and then its line in the manifest; and those files as pages again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, Self

from stream.errors import BadFile
from stream.image.bitmap import Bitmap
from stream.image.files import opened
from stream.image.listing import MANIFEST_NAME
from stream.image.pixels import Dpi
from stream.image.reading import decode
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.text import Text, text_files
from stream.page.page import Page
from stream.page.recipe import Findings
from stream.records import Run, folder_prefix, view_names
from stream.settings.groups import OutputSettings
from stream.sinks.depth import depth_of
from stream.sinks.formats import FORMATS
from stream.sinks.output import FrameResult
from stream.sinks.runs.manifest import Line, Manifest, what_is_gone
from stream.storage.files import remove_partials, write_files


class _File(NamedTuple):
    role: str
    """Its key in the manifest: `image`, for a frame's second page `image_2`, and for its two levels `bw_image`."""
    name: str
    content: bytes


def _role(view: str, page: int) -> str:
    return f"{view}_{page + 1}" if page else view


class RunFolder:
    """A run's folder, open for writing. `confirmed` is the last index that it is known to have held."""

    def __init__(self, settings: OutputSettings, run: Run, confirmed: int = -1) -> None:
        self.path = Path(settings.out) / run.folder
        self.run = run
        self._settings = settings
        if confirmed >= 0 and not (self.path / MANIFEST_NAME).exists():
            raise what_is_gone(self.path)
        self._manifest = Manifest(self.path)
        self.summary = self._manifest.summary
        if self.summary.last < confirmed:
            self._manifest.close()
            raise what_is_gone(self.path)
        remove_partials(self.path)

    def write(self, results: Sequence[FrameResult]) -> None:
        """Put them on disk. After an `OSError` it can be called again, but not after `ResultsGone`."""
        self._manifest.check()
        encoded = [self._encoded(result) for result in results]
        write_files((self.path / file.name, file.content) for _, files in encoded for file in files)
        lines = [_line(result, files) for result, files in encoded]
        last = self.summary.last
        if retried := [line for line in lines if line["index"] <= last]:
            self._manifest.mend(retried)
        if fresh := [line for line in lines if line["index"] > last]:
            self._manifest.append([fresh[0] | self._standing_news(), *fresh[1:]])
        self._manifest.check()

    def lacks(self, result: FrameResult) -> bool:
        """Whether it has no line for that frame yet, or only a failure that this result mends."""
        index = result.origin.index
        return index > self.summary.last or (index in self.summary.failed and not result.error)

    def close(self) -> None:
        self._manifest.close()

    def _standing_news(self) -> dict[str, Any]:
        """What a later reader needs to know, unless the manifest or the folder's name has said it."""
        news: dict[str, Any] = {}
        output = self._settings.recorded()
        if self._settings.format == "video":
            output["fps"] = self.run.fps
        if output != self.summary.standing.get("output", {}):
            news["output"] = output
        if folder_prefix(self.run.name) != f"{self.run.name}-" and "stream" not in self.summary.standing:
            news["stream"] = self.run.name
        if self.run.sender and "sender" not in self.summary.standing:
            news["sender"] = self.run.sender
        return news

    def _encoded(self, result: FrameResult) -> tuple[FrameResult, list[_File]]:
        try:
            return result, list(self._files(result.pages, f"{result.origin.index:06d}"))
        except BadFile as damage:
            return replace(result, pages=(), error=damage), []

    def _files(self, pages: Sequence[Page], stem: str) -> Iterator[_File]:
        for number, page in enumerate(pages):
            name = f"{stem}-{number + 1}" if len(pages) > 1 else stem
            for view, single in zip(view_names(len(page.bitmaps)), page.each_view(), strict=False):
                path = name if view == "image" else f"{view}/{name}"
                yield self._file(_role(view, number), path, single)
                if single.toned:  # OCR reads the two levels, perhaps much later
                    yield self._file(_role(f"bw_{view}", number), f"bw/{path}", Page(single.bitmaps))
            if page.for_ocr and self._settings.ocr:
                yield _File(_role("gray_image", number), f"gray/{name}.jpg", page.for_ocr)
            for kind, data in depth_of(page, self._settings):
                yield _File(kind.role, f"{kind.folder}/{stem}{kind.suffix}", data)

    def _file(self, role: str, path: str, page: Page) -> _File:
        """One view's file. It is a PNG, unless the format has one file for each page and can hold this one."""
        kind = FORMATS.get(self._settings.format)
        if not kind or kind.holds_many or (page.toned and not kind.holds_tones):
            kind = FORMATS["png"]
        return _File(role, path + kind.suffix, kind.file([page], self._settings))


def _line(result: FrameResult, files: list[_File]) -> Line:
    origin = result.origin
    first = result.pages[0] if result.pages else None
    line = {
        "index": origin.index,
        "captured_at": origin.captured_at,
        **origin.model_dump(include={"sensor_time"}, exclude_none=True),
        "source": origin.source,
        "method": result.method,
        "parameters": result.parameters,
        "files": {file.role: file.name for file in files},
        "fingerprint": origin.fingerprint or None,
        **origin.model_dump(include={"settings", "replaces", "shortfall", "skew_ms", "right_delay_ms", "skew_basis"}),
        "dpi": first and first.dpi,
        "findings": (first and first.findings.as_table()) or None,
        "error": result.error and str(result.error),
    }
    return {name: value for name, value in line.items() if value is not None}


@dataclass(frozen=True)
class StoredPage:
    """A page as the files in a run's folder. Each list has a file for each view."""

    bitmaps: list[Path]
    toned: list[Path]
    dpi: Dpi | None = None
    """The manifest's DPI, for a format that stores none."""
    gray: Path | None = None
    is_layered: bool = False

    @classmethod
    def all_in(cls, folder: Path, line: Line) -> Iterator[Self]:
        """The pages of the frame that a line of the manifest stands for."""

        def files(page: int, *views: str) -> list[Path]:
            roles = (_role(view, page) for view in views)
            return [folder / line["files"][role] for role in roles if role in line["files"]]

        dpi = tuple(line["dpi"]) if "dpi" in line else None
        is_layered = bool(line.get("findings", {}).get("is_layered"))
        for page in count():
            if not (shown := files(page, "image", "left", "right")):
                return
            two_level = files(page, "bw_image", "bw_left", "bw_right")
            gray = next(iter(files(page, "gray_image")), None)
            yield cls(two_level or shown, shown if two_level else [], dpi, gray, is_layered)

    @property
    def file(self) -> Path:
        """The first view as it is shown. The text lies beside it."""
        return (self.toned or self.bitmaps)[0]

    def load(self, ocr: OcrOptions | None) -> Page:
        """The page, with its text if it has been read in that way, and else with the gray that OCR needs."""
        text = self._text(ocr) if ocr else None
        needs_gray = ocr and not text
        return Page(
            bitmaps=[self._bitmap(file) for file in self.bitmaps],
            toned=[self._bitmap(file) for file in self.toned],
            ocr=text,
            for_ocr=self.gray.read_bytes() if needs_gray and self.gray and self.gray.exists() else b"",
            findings=Findings(is_layered=self.is_layered),
        )

    def save(self, text: Text) -> bool:
        """Write its text beside it, unless the user has corrected the text that is there. Returns whether it did."""
        files = text_files([text])
        if has_corrected_text(self.file) and self.file.with_suffix(".txt").read_bytes() != files[".txt"]:
            return False
        write_files((self.file.with_suffix(suffix), data) for suffix, data in files.items())
        return True

    def _bitmap(self, file: Path) -> Bitmap:
        with opened(file) as image:
            picture = decode(image, file, "colour" if image.mode == "RGB" else "luma", 0)
        make = Bitmap.toned if file in self.toned else Bitmap.of
        return make(picture.pixels, picture.dpi or self.dpi)

    def _text(self, options: OcrOptions) -> Text | None:
        try:
            text = Text.of(self.file.with_suffix(".hocr").read_bytes())
        except (FileNotFoundError, BadFile):
            return None
        return text if text.was_read_with(options) and self.file.with_suffix(".txt").exists() else None


def has_corrected_text(page: Path) -> bool:
    """Whether the .txt beside a page's file is the user's work, since it isn't the text of the hOCR there."""
    if not page.with_suffix(".txt").exists():
        return False
    try:
        read = Text.of(page.with_suffix(".hocr").read_bytes())
    except (FileNotFoundError, BadFile):
        return True
    return page.with_suffix(".txt").read_bytes().rstrip() != text_files([read])[".txt"].rstrip()
