"""A page as the files in a run's folder."""

from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path
from typing import Self

from stream.errors import BadFile
from stream.image.bitmap import Bitmap
from stream.image.files import opened
from stream.image.pixels import Dpi
from stream.image.reading import decode
from stream.page.findings import Findings
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.text import Text, text_files
from stream.page.page import Page
from stream.sinks.durable import write_files
from stream.sinks.runs.manifest import Line

_VIEWS = ("image", "left", "right")


def gray_role(page: int) -> str:
    """The key of the gray that OCR reads."""
    return f"gray_{page_role('image', page)}"


def page_role(view: str, page: int, is_two_level_copy: bool = False) -> str:
    """The key of a page's view in a line's `files`: `image`, for a frame's second page `image_2`, and `bw_image`."""
    role = f"{view}_{page + 1}" if page else view
    return f"bw_{role}" if is_two_level_copy else role


@dataclass(frozen=True)
class StoredPage:
    """Each list has a file for each view."""

    bitmaps: list[Path]
    toned: list[Path]
    dpi: Dpi | None = None
    """From the manifest, for a format that stores none."""
    gray: Path | None = None
    is_layered: bool = False

    @classmethod
    def all_in(cls, folder: Path, line: Line) -> list[Self]:
        """Those of one frame."""

        def files(page: int, are_copies: bool) -> list[Path]:
            roles = (page_role(view, page, are_copies) for view in _VIEWS)
            return [folder / line["files"][role] for role in roles if role in line["files"]]

        dpi = tuple(line["dpi"]) if "dpi" in line else None
        pages, is_layered = [], bool(line.get("findings", {}).get("is_layered"))
        for page, shown in enumerate(takewhile(bool, (files(page, False) for page in count()))):
            copies, gray = files(page, True), line["files"].get(gray_role(page))
            pages.append(cls(copies or shown, shown if copies else [], dpi, gray and folder / gray, is_layered))
        return pages

    @property
    def file(self) -> Path:
        """The first view as it is shown. The text lies beside it."""
        return (self.toned or self.bitmaps)[0]

    def page(self, text: Text | None = None) -> Page:
        bitmaps, toned = (list(map(self.bitmap, files)) for files in (self.bitmaps, self.toned))
        return Page(bitmaps, toned, text, findings=Findings(is_layered=self.is_layered))

    def to_read(self) -> Page:
        """What OCR needs of it. The user may have deleted the gray."""
        gray = self.gray.read_bytes() if self.gray and self.gray.exists() else b""
        return Page([self.bitmap(self.bitmaps[0])], for_ocr=gray)

    def bitmap(self, file: Path) -> Bitmap:
        with opened(file) as image:
            picture = decode(image, file, "colour" if image.mode == "RGB" else "luma", 0)
        return (Bitmap.toned if file in self.toned else Bitmap.of)(picture.pixels, picture.dpi or self.dpi)

    def text(self, options: OcrOptions) -> Text | None:
        """If it has been read, and in that way."""
        try:
            text = Text.of(self.file.with_suffix(".hocr").read_bytes())
        except (FileNotFoundError, BadFile):
            return None
        return text if text.was_read_with(options) and self.file.with_suffix(".txt").exists() else None

    def save(self, text: Text) -> None:
        write_files((self.file.with_suffix(suffix), data) for suffix, data in text_files([text]).items())
