"""Files that appear whole or not at all, and that are on disk once written."""

import errno
import os
import secrets
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from stream.errors import InkstreamError

_PARTIAL = ".partial"


def ensure_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InkstreamError(f"Can't write to the folder {folder}: {cause}.") from None


def write_files(files: Iterable[tuple[Path, bytes]]) -> None:
    """All are written before any is synced, so that the file system can commit them together."""
    partials: dict[Path, Path] = {}
    try:
        with ExitStack() as stack:
            handles = []
            for path, data in files:
                if path.is_dir():
                    raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
                make_folder(path.parent)
                partials[path] = partial_beside(path)
                handles.append(stack.enter_context(partials[path].open("wb")))
                handles[-1].write(data)
                handles[-1].flush()
                if hasattr(os, "posix_fadvise"):  # starts the writing, without waiting for it
                    os.posix_fadvise(handles[-1].fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            for handle in handles:
                os.fsync(handle.fileno())
        for path, partial in partials.items():
            partial.replace(path)
    except BaseException:
        for partial in partials.values():
            partial.unlink(missing_ok=True)
        raise
    for folder in {path.parent for path in partials}:
        sync_folder(folder)


def partial_beside(path: Path) -> Path:
    """A name of its own, since two writers may be at the same file."""
    return path.with_name(f".{secrets.token_hex(6)}{_PARTIAL}")


def remove_partials(folder: Path) -> None:
    for partial in folder.rglob(f".*{_PARTIAL}*"):
        partial.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    if os.name == "posix":  # Windows can't open a folder, and NTFS journals its names
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems
                raise
        finally:
            os.close(descriptor)
