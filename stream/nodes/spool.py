"""A camera's lossless frames on the capture node's own disk, from when they are taken until they are confirmed.

A run has a folder, with `run.json` and a file for each frame. Whoever holds the lock on `run.json` owns it.
"""

import json
import logging
import os
import re
import shutil
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any, Self

import msgpack
from platformdirs import user_state_path

from stream.errors import BadFile, one_line
from stream.image.identity import fingerprint
from stream.nodes.wire.messages import MAX_BODY_BYTES, FrameMessage, Origin, Run, as_text
from stream.nodes.wire.parts import content
from stream.sinks.durable import lock, partial_beside, sync, write_files

log = logging.getLogger(__name__)

FORMAT_VERSION = 3  # version 2 has no checksums, and version 1 no frames in colour either
_RUN_FILE = "run.json"
_WINDOWS_LOCK = 2**31 - 2  # on Windows, release 2 wrote the file from there on
_LONGEST_GAP = 1000  # frames


def spool_folder(chosen: str, destination: str) -> Path:
    """Where the frames wait that are meant for one hub, or for one output folder."""
    root = Path(chosen) if chosen else user_state_path("inkstream", appauthor=False) / "spool"
    return root / fingerprint(os.fsencode(destination))[:12]


class Spool:
    """One run's unconfirmed frames."""

    def __init__(self, folder: Path, run: Run, owner: str, held: IO[bytes]) -> None:
        self.folder, self.run, self.owner, self._held = folder, run, owner, held
        self._indexes = deque(
            sorted(int(file.stem) for file in folder.glob("*.frame") if re.fullmatch("[0-9]{1,12}", file.stem))
        )
        self._is_failing = False
        self.lost = 0
        """How many of its frames have turned out to be damaged or missing."""

    def __len__(self) -> int:
        return len(self._indexes)

    @classmethod
    def create(cls, root: Path, run: Run, owner: str) -> Self | None:
        """None, with a warning, where nothing can be written."""
        folder = root / run.folder
        try:
            folder.mkdir(mode=0o700, parents=True)
            held = (folder / _RUN_FILE).open("xb", buffering=0)
            lock(held)
            held.write(json.dumps({"version": FORMAT_VERSION, "owner": owner, "run": run.model_dump()}).encode())
            sync(held.fileno())
        except OSError as error:
            log.warning("Unconfirmed frames are only in memory: %s. Name a folder with --spool.", one_line(error))
            return None
        return cls(folder, run, owner, held)

    @classmethod
    def left_in(cls, root: Path) -> Iterator[Self]:
        """Those of capture nodes that are gone."""
        for file in sorted(root.glob(f"*/{_RUN_FILE}")):
            with suppress(OSError):
                held = file.open("rb+", buffering=0)
                if lock(held) and (described := _described(file, held)):
                    yield cls(file.parent, *described, held)
                else:
                    held.close()

    def add(self, frame: FrameMessage, sync: bool) -> None:
        """Without `sync` it outlasts this process, but not a power cut."""
        data = msgpack.packb([frame.model_dump(), [content(part) for part in frame.parts]])
        data += zlib.crc32(data).to_bytes(4)
        file = self._file(frame.origin.index)
        partial = partial_beside(file)
        try:
            if sync:
                write_files([(file, data)])
            else:
                partial.write_bytes(data)
                partial.replace(file)
        except OSError as error:
            partial.unlink(missing_ok=True)
            if not self._is_failing:
                log.warning("Unconfirmed frames are only in memory for now: %s", one_line(error))
            self._is_failing = True
        else:
            self._indexes.append(frame.origin.index)
            self._is_failing = False

    def frames(self) -> Iterator[FrameMessage]:
        """In order. One that is damaged or missing comes as a failed frame, so that the run shows its loss."""
        indexes = list(self._indexes)
        for before, index in zip([None, *indexes], indexes, strict=False):
            for missing in range(before + 1, min(index, before + _LONGEST_GAP)) if before is not None else ():
                yield self._failed(missing, f"The waiting frame {self._file(missing)} is missing.")
            file = self._file(index)
            try:
                frame = read_frame(file)
                if frame.origin.index != index:
                    raise BadFile(f"The waiting frame {file} is damaged, and can't be sent.")
            except (BadFile, OSError, MemoryError) as error:
                frame = self._failed(index, one_line(error))
                with suppress(OSError):  # some of its pixels may be of use to somebody
                    if file.stat().st_size:
                        file.rename(file.with_suffix(".damaged"))
                    file.touch()  # so that it stays a loss until the run has recorded it
            yield frame

    def _failed(self, index: int, cause: str) -> FrameMessage:
        self.lost += 1
        origin = Origin(index=index, captured_at=datetime.now(UTC).isoformat(), source=as_text(str(self._file(index))))
        return FrameMessage(origin=origin, recipe={}, error=as_text(cause))

    def discard_through(self, confirmed: int) -> None:
        while self._indexes and self._indexes[0] <= confirmed:
            with suppress(OSError):  # it would only be sent once more
                self._file(self._indexes.popleft()).unlink()

    def close(self, run_is_over: bool) -> None:
        """A run that isn't over keeps its folder, so that the next start can end it."""
        self._held.close()
        if run_is_over and not (self._indexes or any(self.folder.glob("*.damaged"))):
            shutil.rmtree(self.folder, ignore_errors=True)

    def _file(self, index: int) -> Path:
        return self.folder / f"{index:06d}.frame"


def read_frame(file: Path) -> FrameMessage:
    """A frame as `Spool.add` wrote it."""
    try:
        header, contents = _unpacked(file.read_bytes() if file.stat().st_size <= MAX_BODY_BYTES else b"")
        frame = FrameMessage.model_validate(header)
        if [part.size for part in frame.parts] == [len(data) for data in contents if isinstance(data, bytes)]:
            pieces = ({"pieces": [memoryview(data)]} for data in contents)
            return frame.with_parts(part.model_copy(update=own) for part, own in zip(frame.parts, pieces, strict=True))
    except (ValueError, TypeError, RecursionError):
        pass
    raise BadFile(f"The waiting frame {file} is damaged, and can't be sent.")


def _unpacked(data: bytes) -> Any:
    try:
        return msgpack.unpackb(data)
    except msgpack.ExtraData as checked:
        if checked.extra != zlib.crc32(memoryview(data)[:-4]).to_bytes(4):
            raise
        return checked.unpacked


def _described(file: Path, held: IO[bytes]) -> tuple[Run, str] | None:
    try:
        held.seek(0)
        held.seek(_WINDOWS_LOCK if held.read(1) == b"\0" else 0)
        stored = json.loads(held.read(1 << 16))
        if stored["version"] <= FORMAT_VERSION:
            return Run.model_validate(stored["run"]), str(stored["owner"])[:100]
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    if any(file.parent.glob("*.frame")):
        log.warning("The frames in %s stay there: %s is damaged, or from a later release.", file.parent, file.name)
    return None
