"""What PDFium doesn't tell about a PDF's pages, and pypdf does."""

import logging
import os
import re
from collections.abc import Iterator
from typing import IO, Any, NamedTuple, TypeAlias

Size: TypeAlias = tuple[int, int]

_WORTH_A_LOOK = re.compile(rb"/(UserUnit|ObjStm|S?Mask)")  # a page, but no picture, can hide in an object stream
_PIECE, _OVERLAP = 1 << 22, 16
_MOST_PAGES, _DEEPEST_FORM, _MOST_KEPT = 20_000, 3, 8

_known: dict[object, list["Details"]] = {}


class Details(NamedTuple):
    """Of one page."""

    unit: float = 1
    """In points."""
    masks: dict[Size, Size] = {}
    """By the size of a picture, that of its mask. A copier keeps the text there, and finer than the picture."""


def details_of(file: IO[bytes], pages: int) -> list[Details]:
    """A file's are kept, since `scan` opens it again for each page."""
    try:
        stat = os.fstat(file.fileno())
        key: object = file.name, stat.st_size, stat.st_mtime_ns
    except OSError:
        return _read(file, pages)
    if (details := _known.get(key)) is None:
        if len(_known) >= _MOST_KEPT:
            _known.clear()
        details = _known[key] = _read(file, pages)
    return details


def _read(file: IO[bytes], pages: int) -> list[Details]:
    words = set(_words_in(file)) if pages <= _MOST_PAGES else set()
    if not words:
        return [Details()] * pages
    from pypdf import PdfReader  # slow to import

    logging.getLogger("pypdf").setLevel(logging.ERROR)
    details, has_masks = [], bool(words & {b"Mask", b"SMask"})
    try:
        reader = PdfReader(file)
        for page in reader.pages:
            unit = float(page["/UserUnit"]) if "/UserUnit" in page else 1  # type: ignore[arg-type]
            details.append(Details(unit if 0 < unit <= 75_000 else 1, dict(_masks(page, 0)) if has_masks else {}))
            reader.resolved_objects.clear()  # they hold the pictures' bytes
    except Exception:  # PDFium draws files that pypdf can't take apart, and a damaged one raises all kinds
        return [Details()] * pages
    return details if len(details) == pages else [Details()] * pages


def _words_in(file: IO[bytes]) -> Iterator[bytes]:
    for start in range(0, file.seek(0, os.SEEK_END), _PIECE):
        file.seek(start)
        yield from _WORTH_A_LOOK.findall(file.read(_PIECE + _OVERLAP))


def _masks(holder: Any, depth: int) -> Iterator[tuple[Size, Size]]:
    resources = holder["/Resources"] if "/Resources" in holder else {}  # noqa: SIM401 (`get` follows no reference)
    for name in resources["/XObject"] if "/XObject" in resources else ():  # noqa: SIM401
        drawn = resources["/XObject"][name]
        if drawn.get("/Subtype") == "/Form" and depth < _DEEPEST_FORM:
            yield from _masks(drawn, depth + 1)
        for mask in (drawn[kind] for kind in ("/Mask", "/SMask") if kind in drawn and "/Width" in drawn[kind]):
            yield (int(drawn["/Width"]), int(drawn["/Height"])), (int(mask["/Width"]), int(mask["/Height"]))
