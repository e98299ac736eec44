"""Files that appear whole or not at all, and that are on disk once written."""

import errno
import os
import secrets
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from stream.errors import InkstreamError

_PARTIAL = ".partial"
_SECONDS_TO_LET_GO = 1
_HELD = "It is read-only, or open in another program. Close it in your viewer, and try again."


def ensure_writable(folder: Path) -> None:
    """Make the folder, or say why nothing can be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe = partial_beside(folder / "probe")  # on Windows, tempfile tries a denied folder for hours
        probe.touch(exist_ok=False)
        probe.unlink(missing_ok=True)
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InkstreamError(f"Can't write to the folder {folder}: {cause}.") from None


def write_file(path: Path, data: bytes, durable: bool = True) -> None:
    """Write one file as `write_files` does."""
    write_files([(path, data)], durable)


def write_files(files: Iterable[tuple[Path, bytes]], durable: bool = True) -> None:
    """Write each file under another name, and then give it its own.

    All are written before any is synced, so that the file system can commit them together. Unless `durable`, nothing
    is synced, so the files outlast this process but perhaps not a power cut.
    """
    partials: dict[Path, Path] = {}
    try:
        with ExitStack() as stack:
            handles = []
            for path, data in files:
                if path.is_dir():
                    raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
                make_folder(path.parent)
                partials[path] = partial_beside(path)
                handles.append(handle := stack.enter_context(partials[path].open("wb")))
                handle.write(data)
                handle.flush()
                if durable and hasattr(os, "posix_fadvise"):  # starts the writing, without waiting for it
                    os.posix_fadvise(handle.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            for handle in handles if durable else ():
                sync(handle.fileno(), is_last=handle is handles[-1])
        for path, partial in partials.items():
            _replace(partial, path)
    except BaseException:
        for partial in partials.values():
            partial.unlink(missing_ok=True)
        raise
    for folder in {path.parent for path in partials} if durable else ():
        sync_folder(folder)


def _replace(partial: Path, path: Path) -> None:
    """Rename a file. Windows replaces none that is open: a virus scanner lets go in a moment, and a viewer doesn't."""
    deadline = time.perf_counter() + _SECONDS_TO_LET_GO
    while True:
        try:
            partial.replace(path)
            return
        except OSError as error:
            is_held = sys.platform == "win32" and isinstance(error, PermissionError)
            if not is_held or time.perf_counter() > deadline:
                raise OSError(error.errno, _HELD if is_held else error.strerror, str(path)) from None
        time.sleep(0.05)


def sync(descriptor: int, is_last: bool = True) -> None:
    """Put a file on disk. On macOS, `fsync` reaches only the drive's cache, which the last of a batch then empties."""
    if sys.platform == "darwin" and is_last:
        import fcntl

        with suppress(OSError):  # network file systems lack it; a real fault shows again below
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def partial_beside(path: Path) -> Path:
    """A fresh name to write under, since two writers may be at the same file."""
    return path.with_name(f".{secrets.token_hex(6)}{_PARTIAL}")


def remove_partials(folder: Path) -> None:
    """Clear away what a writer that was killed left half written."""
    for partial in folder.rglob(f".*{_PARTIAL}*"):
        partial.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    """Make a folder if it is missing, with its name safe on disk."""
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    """Put the names of the folder's files on disk."""
    if os.name == "posix":  # Windows can't open a folder, and NTFS journals its names
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems
                raise
        finally:
            os.close(descriptor)
