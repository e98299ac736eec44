"""Files that appear whole or not at all, and that are on disk once written."""

import errno
import os
import secrets
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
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


def write_file(path: Path, data: bytes, durable: bool = True) -> None:
    """Write one file as `write_files` does."""
    write_files([(path, data)], durable)


def write_files(files: Iterable[tuple[Path, bytes]], durable: bool = True) -> None:
    """Write each file under another name, and then give it its own. One that is replaced keeps its mode.

    All are written before any is synced, so that the file system can commit them together. Unless `durable`, nothing
    is synced, so the files outlast this process but perhaps not a power cut.
    """
    partials: dict[Path, Path] = {}
    try:
        with ExitStack() as stack:
            handles = {}
            for path, data in files:
                with naming(path):
                    partials[path] = partial_beside(path)
                    handles[path] = stack.enter_context(_open_to_replace(path, partials[path]))
                    write_all(handles[path], data)
                    if durable and hasattr(os, "posix_fadvise"):  # starts the writing, without waiting for it
                        os.posix_fadvise(handles[path].fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            for number, (path, handle) in enumerate(handles.items() if durable else (), 1):
                with naming(path):
                    sync(handle.fileno(), is_last=number == len(handles))
        for path, partial in partials.items():
            _replace(partial, path)
    except BaseException:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()
        raise
    for folder in {path.parent for path in partials} if durable else ():
        sync_folder(folder)


def write_all(file: IO[bytes], data: bytes) -> None:
    """Write to a file that has no buffer, and so may take only a part at a time."""
    unwritten = memoryview(data)
    while unwritten:
        unwritten = unwritten[file.write(unwritten) :]


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Have an `OSError` name this file. A full disk's would name none, or one that the user doesn't know."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _open_to_replace(path: Path, partial: Path) -> IO[bytes]:
    """The new file, which from its start is open to no one whom the file at `path` is closed to."""
    make_folder(path.parent)
    try:
        old = path.stat()
    except FileNotFoundError:
        return partial.open("xb", buffering=0)
    if stat.S_ISDIR(old.st_mode):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    file = open(partial, "xb", buffering=0, opener=lambda name, flags: os.open(name, flags, 0o600))  # noqa: SIM115
    if sys.platform != "win32":
        mode = stat.S_IMODE(old.st_mode)
        try:
            os.fchown(file.fileno(), old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG  # those rights were another group's
        with suppress(OSError):  # some file systems have no modes
            os.fchmod(file.fileno(), mode)
    return file


def refuse_to_replace(paths: Iterable[Path]) -> None:
    """Raise if any of those files is there, for a command that has no way to tell whether it is the user's work."""
    for path in paths:
        if os.path.lexists(path):
            raise InkstreamError(f"{path} is there already. Name another, or pass --overwrite to replace it.")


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


def make_private_folder(folder: Path) -> None:
    """Make a folder that only this user may enter, or close one that is there to all others."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(0o700, exist_ok=True)
        sync_folder(folder.parent)
    with suppress(OSError):  # some file systems have no modes
        folder.chmod(folder.stat().st_mode & ~(stat.S_IRWXG | stat.S_IRWXO))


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


def state_folder() -> Path:
    """The user's own folder for what inkstream keeps between commands."""
    from platformdirs import user_state_path  # few commands need it

    return user_state_path("inkstream", appauthor=False)
