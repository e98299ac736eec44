"""A folder that one process at a time works in, and the log of lines that it keeps there."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from stream.storage.files import make_folder, naming, sync, sync_folder, write_all, write_file

_LOCK_NAME = ".lock"


class FolderInUse(OSError):
    """Another process holds the folder's lock."""


class FolderLock:
    """Keeps every other process out of a folder, until it is closed or this process dies."""

    def __init__(self, folder: Path) -> None:
        import filelock  # it is slow to import, and `binarize` locks nothing

        make_folder(folder)
        self._lock = filelock.FileLock(folder / _LOCK_NAME, blocking=False, thread_local=False)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise FolderInUse(errno.EBUSY, "another inkstream is at work there", str(folder)) from None

    def close(self) -> None:
        if self._lock.is_locked:
            with suppress(OSError):  # Windows deletes no open file, and there filelock does it afterwards
                Path(self._lock.lock_file).unlink()
            self._lock.release()


class LockedLog:
    """A file of lines that only grows. A line counts once it is whole, and opening cuts off what a crash tore."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = FolderLock(path.parent)
        try:
            self._open()
        except BaseException:
            self._lock.close()
            raise

    @property
    def is_in_place(self) -> bool:
        """Whether its path still names the file that is being written."""
        try:
            return os.path.samestat(os.fstat(self._file.fileno()), self.path.stat())
        except (FileNotFoundError, NotADirectoryError):
            return False

    @property
    def was_changed(self) -> bool:
        """Whether another program has added to it or cut it."""
        return os.fstat(self._file.fileno()).st_size != self.size

    def append(self, lines: Iterable[bytes]) -> None:
        """Add lines. When this returns they are on disk, and when it raises none of them is."""
        data = _joined(lines)
        try:
            with naming(self.path):
                write_all(self._file, data)
                sync(self._file.fileno())
        except OSError:
            self._file.truncate(self.size)
            raise
        self.size += len(data)

    def cut(self, size: int) -> None:
        """Keep only its first `size` bytes."""
        self._file.truncate(size)
        sync(self._file.fileno())
        self.size = size

    def rewrite(self, lines: Iterable[bytes]) -> None:
        """Replace all of its lines at once."""
        data = _joined(lines)
        self._file.close()  # Windows replaces no file that is open
        try:
            write_file(self.path, data)
        finally:
            self._open()

    def close(self) -> None:
        self._file.close()
        self._lock.close()

    def _open(self) -> None:
        self._file = self.path.open("a+b", buffering=0)
        try:
            self.cut(max((end for _, end in read_lines(self.path)), default=0))
            sync_folder(self.path.parent)
        except BaseException:
            self._file.close()
            raise


def read_lines(path: Path, start: int = 0) -> Iterator[tuple[bytes, int]]:
    """Each whole line of a log from the offset `start` on, with the offset of its end. This needs no lock."""
    with path.open("rb") as file:
        end = file.seek(start)
        for line in file:
            if line.endswith(b"\n"):
                end += len(line)
                yield line, end


def _joined(lines: Iterable[bytes]) -> bytes:
    return b"".join(line + b"\n" for line in lines)
