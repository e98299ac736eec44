"""`frames.jsonl`: one line a frame, in order, each written after its files."""

import errno
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

from stream.errors import ResultsGone
from stream.image.listing import MANIFEST_NAME
from stream.records import Ledger
from stream.storage.log import LockedLog, read_lines

VERSION = 1
STANDING_FIELDS = ("stream", "settings", "output", "sender")
"""Fields that hold from the line that has them until another one does."""

Line: TypeAlias = dict[str, Any]


@dataclass
class ManifestSummary:
    """What a manifest's lines add up to."""

    last: int = -1
    written: int = 0
    failed: set[int] = field(default_factory=set)
    standing: dict[str, Any] = field(default_factory=dict)

    @property
    def lines(self) -> int:
        return self.written + len(self.failed)

    @property
    def ledger(self) -> Ledger:
        return Ledger(last=self.last, written=self.written, failed=len(self.failed))

    def add(self, line: Line) -> None:
        self.last = max(self.last, line["index"])
        if "error" in line:
            self.failed.add(line["index"])
        else:
            self.failed.discard(line["index"])
            self.written += 1
        self.standing |= _standing_in(line)


class Manifest:
    """A manifest that is open for writing, which keeps other writers out of its folder."""

    def __init__(self, folder: Path) -> None:
        self.summary = ManifestSummary()
        self._folder = folder
        self._log = LockedLog(folder / MANIFEST_NAME)
        try:
            size = 0
            for line, end in read_manifest(folder):
                self.summary.add(line)
                size = end
            if size < self._log.size:
                self._log.cut(size)
        except BaseException:
            self._log.close()
            raise

    def check(self) -> None:
        """Raise `ResultsGone` unless the file that is being written is still the folder's manifest, and whole."""
        if not self._log.is_in_place:
            raise what_is_gone(self._folder)
        if self._log.was_changed:
            raise ResultsGone(f"{self._log.path} was changed by another program during the run.")

    def append(self, lines: list[Line]) -> None:
        """Add lines. When this returns they are on disk, and when it raises none of them is."""
        self._log.append(_encoded(lines))
        for line in lines:
            self.summary.add(line)

    def mend(self, lines: list[Line]) -> None:
        """Put these lines in the place of their frames' failures."""
        better = {line["index"]: line for line in lines}
        mended = [
            _standing_in(old) | better[old["index"]] if old["index"] in better else old
            for old, _ in read_manifest(self._folder)
        ]
        self._log.rewrite(_encoded(mended))
        for line in lines:
            self.summary.add(line)

    def close(self) -> None:
        self._log.close()


def what_is_gone(folder: Path) -> ResultsGone:
    """The error for a run whose manifest isn't the one that was written."""
    if not folder.is_dir():
        return ResultsGone(f"The folder {folder} was deleted or moved during the run, with the frames that it held.")
    mishap = "replaced" if (folder / MANIFEST_NAME).exists() else "deleted or moved"
    return ResultsGone(f"{folder / MANIFEST_NAME} was {mishap} during the run, so the record of its frames is gone.")


def read_manifest(folder: Path, start: int = 0) -> Iterator[tuple[Line, int]]:
    """Each whole line from the offset `start` on, with the offset of its end."""
    file = folder / MANIFEST_NAME
    for number, (raw, end) in enumerate(read_lines(file, start), 1):
        if b"\0" in raw:  # a power cut can leave zeros where the last batch was
            return
        try:
            line = json.loads(raw)
            is_sound = _is_sound(line)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            is_sound = False
        if not is_sound:
            raise OSError(errno.EINVAL, f"line {number} is damaged, or from a later release", str(file))
        yield line, end


def _is_sound(line: Line) -> bool:
    has_index = isinstance(line["index"], int) and 0 <= line["index"] < 2**53
    has_tables = all(isinstance(line.get(name, {}), dict) for name in ("parameters", "settings", "output"))
    has_texts = isinstance(line["source"], str) and isinstance(line.get("fingerprint", ""), str)
    are_inside = all(map(_is_inside, line["files"].values()))  # they are read, and may be deleted
    return line["version"] <= VERSION and has_index and has_tables and has_texts and are_inside


def _is_inside(name: str) -> bool:
    return not (name.startswith("/") or ".." in PurePosixPath(name).parts or ":" in name or "\\" in name)


def _standing_in(line: Line) -> Line:
    return {name: line[name] for name in STANDING_FIELDS if name in line}


def _encoded(lines: Iterable[Line]) -> Iterator[bytes]:
    return (json.dumps({"version": VERSION, **line}).encode() for line in lines)
