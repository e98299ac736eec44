"""`frames.jsonl`: one line a frame, in order, each written after its files."""

import errno
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

from stream.errors import InkstreamError
from stream.image.listing import MANIFEST_NAME
from stream.nodes.wire.messages import Totals
from stream.sinks.durable import is_at, lock, partial_beside, sync, sync_folder

VERSION = 1
STANDING_FIELDS = ("stream", "settings", "output")
"""Fields that hold from the line that has them until another one does."""

Line: TypeAlias = dict[str, Any]


class Gone(InkstreamError):
    """Results that were written and confirmed are no longer there."""


@dataclass
class Contents:
    """What a manifest's lines add up to."""

    last: int = -1
    written: int = 0
    failed: set[int] = field(default_factory=set)
    standing: dict[str, Any] = field(default_factory=dict)

    @property
    def totals(self) -> Totals:
        return Totals(last=self.last, written=self.written, failed=len(self.failed))

    def add(self, line: Line) -> None:
        self.last = max(self.last, line["index"])
        if "error" in line:
            self.failed.add(line["index"])
        else:
            self.failed.discard(line["index"])
            self.written += 1
        self.standing |= {name: line[name] for name in STANDING_FIELDS if name in line}


class Manifest:
    """A manifest that is open for writing. Opening cuts off a line that a crash tore, and keeps other writers out."""

    def __init__(self, folder: Path) -> None:
        self.contents, self._path, self._size = Contents(), folder / MANIFEST_NAME, 0
        self._file = _open_locked(self._path)
        try:
            for line, end in read_manifest(folder):
                self.contents.add(line)
                self._size = end
            self._file.truncate(self._size)
            sync(self._file.fileno())
            sync_folder(folder)
        except BaseException:
            self._file.close()
            raise

    def check(self) -> None:
        """Raise `Gone` unless the file that is being written is still the folder's manifest, and whole."""
        if not is_at(self._file, self._path):
            raise Gone(what_is_gone(self._path.parent))
        if os.fstat(self._file.fileno()).st_size != self._size:
            raise Gone(f"{self._path} was changed by another program during the run.")

    def append(self, lines: list[Line]) -> None:
        """When this returns, they are on disk. When it raises, none of them is."""
        try:
            self._size += _write(self._file, lines)
        except OSError:
            self._file.truncate(self._size)
            raise
        for line in lines:
            self.contents.add(line)

    def mend(self, lines: list[Line]) -> None:
        """Put these in the place of their frames' failures. The manifest is replaced whole."""
        better = {line["index"]: line for line in lines}
        mended = (
            {name: old[name] for name in STANDING_FIELDS if name in old} | better[old["index"]]
            if old["index"] in better
            else old
            for old, _ in read_manifest(self._path.parent)
        )
        partial = partial_beside(self._path)
        fresh = _open_locked(partial)  # before it has its name, so that no other writer can slip in
        try:
            size = _write(fresh, mended)
            self._take_over(fresh, partial)
        except BaseException:
            fresh.close()
            partial.unlink(missing_ok=True)
            raise
        self._size = size
        for line in lines:
            self.contents.add(line)
        sync_folder(self._path.parent)

    def close(self) -> None:
        self._file.close()

    def _take_over(self, fresh: IO[bytes], partial: Path) -> None:
        if os.name == "posix":
            partial.replace(self._path)
            self._file.close()
            self._file = fresh
            return
        # Windows renames no open file. For the same reason, this fails if another writer has slipped in.
        fresh.close()
        self._file.close()
        try:
            partial.replace(self._path)
        finally:
            self._file = _open_locked(self._path)


def what_is_gone(folder: Path) -> str:
    """For a run whose manifest isn't the one that was written."""
    if not folder.is_dir():
        return f"The folder {folder} was deleted or moved during the run, with the frames that it held."
    mishap = "replaced" if (folder / MANIFEST_NAME).exists() else "deleted or moved"
    return f"{folder / MANIFEST_NAME} was {mishap} during the run, so the record of its frames is gone."


def read_manifest(folder: Path, start: int = 0) -> Iterator[tuple[Line, int]]:
    """Each whole line from the offset `start` on, with the offset of its end."""
    with (folder / MANIFEST_NAME).open("rb") as file:
        end = file.seek(start)
        for number, raw in enumerate(file, 1):
            if not raw.endswith(b"\n") or b"\0" in raw:  # a power cut can leave zeros where the last batch was
                return
            end += len(raw)
            try:
                line = json.loads(raw)
                readable = _is_sound(line)
            except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
                readable = False
            if not readable:
                raise OSError(errno.EINVAL, f"line {number} is damaged, or from a later release", file.name)
            yield line, end


def _is_sound(line: Line) -> bool:
    """Its files are read, and may be deleted, so they must lie inside the folder."""
    inside = all(
        not (name.startswith("/") or ".." in PurePosixPath(name).parts or {":", "\\"} & set(name))
        for name in line["files"].values()
    )
    tables = all(isinstance(line.get(name, {}), dict) for name in ("parameters", "settings", "output"))
    texts = isinstance(line["source"], str) and isinstance(line.get("fingerprint", ""), str)
    index = line["index"]
    return line["version"] <= VERSION and isinstance(index, int) and 0 <= index < 2**53 and inside and tables and texts


def _open_locked(path: Path) -> IO[bytes]:
    file = path.open("a+b", buffering=0)
    if not (lock(file) and is_at(file, path)):
        file.close()
        raise OSError(errno.EBUSY, "another sink is writing there", str(path.parent))
    return file


def _write(file: IO[bytes], lines: Iterable[Line]) -> int:
    data = "".join(json.dumps({"version": VERSION, **line}) + "\n" for line in lines).encode()
    if file.write(data) != len(data):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    sync(file.fileno())
    return len(data)
