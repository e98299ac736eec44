"""A camera's lossless frames on the capture node's own disk, from when they are taken until they are confirmed.

A run has a folder, with `run.json` and a file for each frame. Whoever holds the lock on `run.json` owns it.
"""

import json
import logging
import os
import shutil
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

import msgpack
from platformdirs import user_state_path

from stream.errors import BadFile, one_line
from stream.image.identity import fingerprint
from stream.sinks.durable import lock, partial_beside, sync, write_files
from stream.wire.messages import FrameMessage, Run
from stream.wire.parts import content

log = logging.getLogger(__name__)

FORMAT_VERSION = 2  # version 1 is the same, without frames in colour
_RUN_FILE = "run.json"


def spool_folder(chosen: str, destination: str) -> Path:
    """Where the frames wait that are meant for one hub, or for one output folder."""
    root = Path(chosen) if chosen else user_state_path("inkstream", appauthor=False) / "spool"
    return root / fingerprint(os.fsencode(destination))[:12]


class Spool:
    """One run's unconfirmed frames."""

    def __init__(self, folder: Path, run: Run, owner: str, held: IO[bytes]) -> None:
        self.folder, self.run, self.owner, self._held = folder, run, owner, held
        self._indexes = deque(sorted(int(file.stem) for file in folder.glob("*.frame") if file.stem.isdecimal()))
        self._is_failing = self._has_unreadable = False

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
        """In order. One that can't be read is reported, and its file is left."""
        for index in list(self._indexes):
            try:
                yield read_frame(self._file(index))
            except (BadFile, OSError) as error:
                log.error("%s", one_line(error))
                self._indexes.remove(index)
                self._has_unreadable = True

    def discard_through(self, confirmed: int) -> None:
        while self._indexes and self._indexes[0] <= confirmed:
            with suppress(OSError):  # it would only be sent once more
                self._file(self._indexes.popleft()).unlink()

    def close(self, run_is_over: bool) -> None:
        """A run that isn't over keeps its folder, so that the next start can end it."""
        self._held.close()
        if run_is_over and not (self._indexes or self._has_unreadable):
            shutil.rmtree(self.folder, ignore_errors=True)

    def _file(self, index: int) -> Path:
        return self.folder / f"{index:06d}.frame"


def read_frame(file: Path) -> FrameMessage:
    """A frame as `Spool.add` wrote it."""
    try:
        header, contents = msgpack.unpackb(file.read_bytes())
        frame = FrameMessage.model_validate(header)
        if [part.size for part in frame.parts] == [len(data) for data in contents if isinstance(data, bytes)]:
            pieces = ({"pieces": [memoryview(data)]} for data in contents)
            return frame.with_parts(part.model_copy(update=own) for part, own in zip(frame.parts, pieces, strict=True))
    except (ValueError, TypeError):
        pass
    raise BadFile(f"The waiting frame {file} is damaged, and can't be sent.")


def _described(file: Path, held: IO[bytes]) -> tuple[Run, str] | None:
    try:
        held.seek(0)
        stored = json.loads(held.read(1 << 16))
        if stored["version"] <= FORMAT_VERSION:
            return Run.model_validate(stored["run"]), str(stored["owner"])[:100]
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    if any(file.parent.glob("*.frame")):
        log.warning("The frames in %s stay there: %s is damaged, or from a later release.", file.parent, file.name)
    return None
