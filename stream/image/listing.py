"""Which image files a path, a folder or a glob stands for, in the order that people expect."""

import glob
import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from stream.errors import BadFile
from stream.image.files import SUFFIXES, UNREADABLE, is_pdf, looks_like_image
from stream.text import without_secrets

# A folder that has one of these holds our results, and no inputs.
MANIFEST_NAME = "frames.jsonl"
JOURNAL_NAME = "journal.jsonl"

_LITTER = {"__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information"}
_SIDECARS = {".thm"}  # a camera's thumbnail, which is a JPEG inside


def find_images(spec: str, skip: Path | None = None, pdfs: bool = True) -> tuple[Path, list[Path]]:
    """The folder that the images' names are relative to, and the images. Nothing under `skip` is listed.

    Beside other files, inkstream's own PDFs are left out; without `pdfs`, all PDFs are.
    """
    path = Path(spec).expanduser()
    if path.is_file():
        return path.parent, [path]
    if path.is_dir():
        root, found = path, list(_walk(path, skip))
    elif glob.has_magic(spec):
        root, found = _glob(path)
    else:
        raise BadFile(f"There is no file or folder {without_secrets(spec)}.")
    files = sorted(filter(_is_image, found), key=natural_order)
    readable = {file.with_suffix("") for file in files if file.suffix.lower() not in UNREADABLE}
    # A camera may save each photo twice, once raw.
    files = [file for file in files if not (file.suffix.lower() in UNREADABLE and file.with_suffix("") in readable)]
    files = [file for file in files if not (is_pdf(file) and (not pdfs or _is_our_own(file)))] or files
    if not files and path.is_dir():
        raise BadFile(f"There are no images in {spec}.")
    if not files:
        raise BadFile(f"No image matches {without_secrets(spec)}.")
    return root, files


def natural_order(path: Path) -> tuple[tuple[Any, ...], Path]:
    """A sorting key that puts page2 before page10, whatever the case and the suffix."""
    import natsort  # slow to import

    return natsort.natsort_keygen(alg=natsort.ns.IGNORECASE)([*path.parent.parts, path.stem]), path


def _glob(pattern: Path) -> tuple[Path, list[Path]]:
    # A folder that exists is meant as written, brackets and all.
    root = next(parent for parent in pattern.parents if parent.is_dir() or parent == pattern.parents[-1])
    matches = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    is_ours = cache(lambda folder: is_a_scan(root / folder))
    inputs = (match for match in map(Path, matches) if not any(map(is_ours, match.parents[:-1])))
    return root, [root / match for match in inputs if (root / match).is_file()]


def _walk(folder: Path, skip: Path | None) -> Iterable[Path]:
    def refuse(error: OSError) -> None:
        raise BadFile(f"Can't list {error.filename}: {error.strerror}.")

    skipped = skip and skip.resolve()
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [
            name
            for name in folders
            if not (name.startswith(".") or name in _LITTER or _holds_results(Path(parent, name), skipped))
        ]
        yield from (Path(parent, name) for name in names)


def _holds_results(folder: Path, out: Path | None) -> bool:
    return folder.resolve() == out or (folder / MANIFEST_NAME).exists() or is_a_scan(folder)


def is_a_scan(folder: Path) -> bool:
    """Whether this is the folder that `scan` keeps beside a PDF."""
    return folder.suffix == ".scan" and any((folder / name).exists() for name in (JOURNAL_NAME, "originals"))


def is_within_a_scan(spec: str) -> bool:
    """Whether an argument names a scan's folder, or anything in one."""
    path = Path(spec)
    try:
        return any(map(is_a_scan, [path, *path.parents]))
    except (OSError, ValueError):  # what can't be a path is named by whoever opens it
        return False


def _is_our_own(pdf: Path) -> bool:
    with pdf.open("rb") as file:
        return b"/Producer (inkstream" in file.read(4096)


def _is_image(file: Path) -> bool:
    """Whether to list a file. One that is named like an image counts even if broken, so that it gets reported."""
    if file.name.startswith(".") or file.suffix.lower() in _SIDECARS:
        return False
    return file.suffix.lower() in SUFFIXES or (file.is_file() and looks_like_image(file))
