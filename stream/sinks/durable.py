"""Files that appear whole or not at all, and that are on disk once written."""

import errno
import os
import secrets
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO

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


def write_files(files: Iterable[tuple[Path, bytes]]) -> None:
    """All are written before any is synced, so that the file system can commit them together."""
    partials: dict[Path, Path] = {}
    folders: set[Path] = set()
    try:
        with ExitStack() as stack:
            handles = []
            for path, data in files:
                if path.is_dir():
                    raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
                if path.parent not in folders:
                    make_folder(path.parent)
                    folders.add(path.parent)
                partials[path] = partial_beside(path)
                handles.append(stack.enter_context(partials[path].open("wb")))
                handles[-1].write(data)
                handles[-1].flush()
                if hasattr(os, "posix_fadvise"):  # starts the writing, without waiting for it
                    os.posix_fadvise(handles[-1].fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            for handle in handles:
                sync(handle.fileno(), is_last=handle is handles[-1])
        for path, partial in partials.items():
            replace(partial, path)
    except BaseException:
        for partial in partials.values():
            partial.unlink(missing_ok=True)
        raise
    for folder in folders:
        sync_folder(folder)


def replace(partial: Path, path: Path) -> None:
    """Windows replaces no file that is open. A virus scanner lets go of it in a moment, and a viewer doesn't."""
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
    """A name of its own, since two writers may be at the same file."""
    return path.with_name(f".{secrets.token_hex(6)}{_PARTIAL}")


def remove_partials(folder: Path) -> None:
    """Clear away what a writer that was killed left half written."""
    for partial in folder.rglob(f".*{_PARTIAL}*"):
        partial.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    """With its name safe on disk."""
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


def lock(file: IO[bytes]) -> bool:
    """Keep every other process out until the file is closed or this one dies. False if another has it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            position = os.lseek(file.fileno(), 0, os.SEEK_CUR)
            os.lseek(file.fileno(), 2**31 - 2, os.SEEK_SET)  # Windows bars readers from the locked byte
            try:
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            finally:
                os.lseek(file.fileno(), position, os.SEEK_SET)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # a file system without locks
    return True


def is_at(file: IO[bytes], path: Path) -> bool:
    """Whether an open file is still the one that this path names."""
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except (FileNotFoundError, NotADirectoryError):
        return False
