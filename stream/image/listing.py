"""Which files a path, a folder or a glob stands for, in the order that people expect. None is passed over unsaid."""

import glob
import logging
import os
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from stream.errors import BadFile
from stream.image.files import SUFFIXES, UNREADABLE, is_pdf, looks_like_image
from stream.text import listed, without_secrets

log = logging.getLogger(__name__)

# A folder that has one of these holds our results, and no inputs.
MANIFEST_NAME = "frames.jsonl"
JOURNAL_NAME = "journal.jsonl"

_LITTER = {"__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information"}
_SIDECARS = {".thm"}  # a camera's thumbnail, which is a JPEG inside
_VIDEOS = "mp4 m4v mov mkv webm avi ts mts m2ts mpg mpeg wmv flv 3gp ogv y4m mjpeg mjpg nut".split()

IsTarget: TypeAlias = Callable[[Path], bool]
"""Whether a file or a folder is what the command itself writes."""


def no_target(_: Path) -> bool:
    return False


class Listing(NamedTuple):
    """What a path, a folder or a glob stands for."""

    root: Path
    """The folder that the files' names are relative to."""
    files: list[Path]
    left_out: dict[str, list[Path]]
    """All else that is there, under the reason why it isn't read."""


def find_images(
    spec: str, is_target: IsTarget = no_target, *, pdfs: bool = True, videos: bool = False
) -> tuple[Path, list[Path]]:
    """A listing's folder and files. Whatever it leaves out is named in a warning."""
    listing = list_images(spec, is_target, pdfs=pdfs, videos=videos)
    reasons = [
        f"{listed([str(path.relative_to(listing.root)) for path in paths])} ({reason})"
        for reason, paths in listing.left_out.items()
    ]
    if not listing.files:
        none = f"There are no images in {spec}" if Path(spec).expanduser().is_dir() else f"No image matches {spec}"
        only = f", only {'; '.join(reasons)}" if reasons else ""
        raise BadFile(f"{none.replace(spec, without_secrets(spec))}{only}.")
    if reasons:
        log.warning("Left out of %s: %s.", spec, "; ".join(reasons))
    return listing.root, listing.files


def list_images(spec: str, is_target: IsTarget = no_target, *, pdfs: bool = True, videos: bool = False) -> Listing:
    """The images that `spec` stands for, with its PDFs and its videos if those are wanted."""
    path = Path(spec).expanduser()
    if path.is_file():
        return Listing(path.parent, [path], {})
    if path.is_dir():
        root, found = path, files_below(path, is_target)
    elif glob.has_magic(spec):
        root, found = _glob(path)
    else:
        raise BadFile(f"There is no file or folder {without_secrets(spec)}.")
    paths = sorted((each for each in found if not is_target(each)), key=natural_order)
    photos = {each.with_suffix("") for each in paths if each.suffix.lower() in SUFFIXES - UNREADABLE.keys()}
    listing = Listing(root, [], {})
    for each in paths:
        if reason := why_left_out(each, each.with_suffix("") in photos, pdfs, videos):
            listing.left_out.setdefault(reason, []).append(each)
        else:
            listing.files.append(each)
    return listing


def is_named_as_video(file: Path) -> bool:
    """Whether a file in a folder is taken for a video. Asking FFmpeg would find one in nearly anything."""
    return file.suffix.lower()[1:] in _VIDEOS and not looks_like_image(file)


def why_left_out(path: Path, has_photo: bool = False, pdfs: bool = True, videos: bool = False) -> str:
    """Why a file or a subfolder isn't read, if it isn't. One that is named like an image is, even if it is broken."""
    suffix = path.suffix.lower()
    if path.name.startswith(".") or path.name in _LITTER:
        return "hidden"
    if path.is_dir():
        return "a link to a folder" if path.is_symlink() else "a run's or a scan's folder"
    # A camera may save a photo twice: raw, as a thumbnail, or as a moment of film.
    if suffix in _SIDECARS or (has_photo and (suffix in UNREADABLE or is_named_as_video(path))):
        return "another form of a photo"
    if is_named_as_video(path):
        return "" if videos else "a video, which run and scan take as a SOURCE"
    if suffix not in SUFFIXES and not (path.is_file() and looks_like_image(path)):
        return "no image, PDF or video"
    return "" if pdfs or not is_pdf(path) else "a PDF, which can't be one of a pair"


def natural_order(path: Path) -> tuple[tuple[Any, ...], Path]:
    """A sorting key that puts page2 before page10, whatever the case and the suffix."""
    import natsort  # slow to import

    return natsort.natsort_keygen(alg=natsort.ns.IGNORECASE)([*path.parent.parts, path.stem]), path


def _glob(pattern: Path) -> tuple[Path, Iterator[Path]]:
    # A folder that exists is meant as written, brackets and all.
    root = next(parent for parent in pattern.parents if parent.is_dir() or parent == pattern.parents[-1])
    matches = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    is_ours = cache(lambda folder: is_a_scan(root / folder))
    found = (
        root / next(filter(is_ours, match.parents[:-1]), match)
        for match in map(Path, matches)
        if (root / match).is_file()
    )
    return root, iter(dict.fromkeys(found))


def files_below(folder: Path, is_target: IsTarget) -> Iterator[Path]:
    """Each file below a folder, and each subfolder that isn't gone into."""

    def refuse(error: OSError) -> None:
        raise BadFile(f"Can't list {error.filename}: {error.strerror}.")

    for parent, folders, names in os.walk(folder, onerror=refuse):
        closed = [name for name in folders if is_target(Path(parent, name)) or _is_closed(Path(parent, name))]
        folders[:] = [name for name in folders if name not in closed]
        yield from (Path(parent, name) for name in (*names, *closed))


def _is_closed(folder: Path) -> bool:
    is_hidden = folder.name.startswith(".") or folder.name in _LITTER
    return is_hidden or folder.is_symlink() or (folder / MANIFEST_NAME).exists() or is_a_scan(folder)


def runs_in(out: str) -> IsTarget:
    """The target of a command that writes its runs into that folder."""
    folder = Path(out).resolve()

    def is_target(path: Path) -> bool:
        if not (out and path.is_dir()):
            return False
        return path.resolve() == folder or (path.resolve().parent == folder and (path / MANIFEST_NAME).exists())

    return is_target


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
