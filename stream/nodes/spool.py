"""A camera's lossless frames on the capture node's own disk, from when they are taken until they are confirmed.

A run has a folder, with `run.json` and a file for each frame. Whoever holds the folder's lock owns it.
"""

import json
import logging
import os
import re
import secrets
import shutil
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

import msgpack

from stereo.checksum import sealed, unsealed
from stream.errors import BadFile, one_line
from stream.image.files import fingerprint
from stream.nodes.wire.messages import MAX_BODY_BYTES, Audience, FrameMessage
from stream.records import Origin, Run, as_text
from stream.storage import migrations
from stream.storage.files import make_private_folder, state_folder, write_file
from stream.storage.log import FolderLock

log = logging.getLogger(__name__)

FORMAT_VERSION = 3
_RUN_FILE = "run.json"
_MOST_RUN_BYTES = 1 << 16
_AUDIENCE_FILE = "audience.json"
_LONGEST_GAP = 1000  # frames


def spool_folder(chosen: str, destination: str) -> Path:
    """Where the frames wait that are meant for one hub, or for one output folder."""
    root = Path(chosen) if chosen else state_folder() / "spool"
    return root / fingerprint(os.fsencode(destination))[:12]


def has_runs(root: Path) -> bool:
    """Whether any run has a spool in that folder."""
    return any(root.glob(f"*/{_RUN_FILE}"))


def new_owner() -> str:
    """A word by which the hub tells this capture node from another one of the same run."""
    return secrets.token_hex(8)


class Spool:
    """One run's unconfirmed frames."""

    def __init__(self, folder: Path, run: Run, owner: str, lock: FolderLock) -> None:
        self.folder = folder
        self.run = run
        self.owner = owner
        self._lock = lock
        stems = (file.stem for file in folder.glob("*.frame"))
        self._indexes = deque(sorted(int(stem) for stem in stems if re.fullmatch("[0-9]{1,12}", stem)))
        self.is_failing = False
        self.audience: Audience | None = None
        """Who was getting the run, when its capture node last heard."""
        with suppress(OSError, ValueError):
            self.audience = Audience.model_validate_json((folder / _AUDIENCE_FILE).read_bytes())
        self.lost = 0
        """How many of its frames have turned out to be damaged or missing."""

    def __len__(self) -> int:
        return len(self._indexes)

    @classmethod
    def create(cls, root: Path, run: Run) -> Self | None:
        """A new run's spool; or None, with a warning, where nothing can be written."""
        folder = root / run.folder
        owner = new_owner()
        description = json.dumps({"version": FORMAT_VERSION, "owner": owner, "run": run.model_dump(exclude={"sender"})})
        try:
            make_private_folder(root)
            folder.mkdir(mode=0o700)
            lock = FolderLock(folder)
            write_file(folder / _RUN_FILE, description.encode())
        except OSError as error:
            log.warning("Unconfirmed frames are only in memory: %s. Name a folder with --spool.", one_line(error))
            return None
        return cls(folder, run, owner, lock)

    @classmethod
    def left_in(cls, root: Path) -> Iterator[Self]:
        """The spools of capture nodes that are gone."""
        for file in sorted(root.glob(f"*/{_RUN_FILE}")):
            with suppress(OSError):
                lock = FolderLock(file.parent)
                if described := _described(file):
                    yield cls(file.parent, *described, lock)
                else:
                    lock.close()

    def add(self, frame: FrameMessage, durable: bool) -> None:
        """Keep a frame. Unless `durable`, it outlasts this process but perhaps not a power cut."""
        data = msgpack.packb([frame.model_dump(), [part.content for part in frame.parts]])
        try:
            write_file(self._file(frame.origin.index), sealed(data), durable)
        except OSError as error:
            if not self.is_failing:
                log.warning("Unconfirmed frames are only in memory for now: %s", one_line(error))
            self.is_failing = True
        else:
            self._indexes.append(frame.origin.index)
            self.is_failing = False

    def note(self, audience: Audience | None) -> None:
        if audience and audience != self.audience:
            self.audience = audience
            with suppress(OSError):  # `add` says that the disk is failing
                write_file(self.folder / _AUDIENCE_FILE, audience.model_dump_json().encode(), durable=False)

    def frames(self) -> Iterator[FrameMessage]:
        """Its frames in order. One that is damaged or missing comes as a failed one, so the run shows its loss."""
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
        """Let go of it. A run that isn't over keeps its folder, so that the next start can end it."""
        self._lock.close()
        if run_is_over and not (self._indexes or any(self.folder.glob("*.damaged"))):
            shutil.rmtree(self.folder, ignore_errors=True)

    def _file(self, index: int) -> Path:
        return self.folder / f"{index:06d}.frame"


def read_frame(file: Path) -> FrameMessage:
    """A frame as `Spool.add` wrote it."""
    stored = file.read_bytes() if file.stat().st_size <= MAX_BODY_BYTES else b""
    with suppress(ValueError, TypeError, RecursionError):
        header, contents = msgpack.unpackb(unsealed(migrations.spooled_frame(stored)) or b"")
        frame = FrameMessage.model_validate(header)
        if [part.size for part in frame.parts] == [len(data) for data in contents if isinstance(data, bytes)]:
            pairs = zip(frame.parts, contents, strict=True)
            return frame.with_parts(part.with_pieces([memoryview(data)]) for part, data in pairs)
    raise BadFile(f"The waiting frame {file} is damaged, and can't be sent.")


def _described(file: Path) -> tuple[Run, str] | None:
    """The run and the owner that a run.json names."""
    with suppress(OSError, ValueError, TypeError, KeyError, RecursionError), file.open("rb") as opened:
        stored = json.loads(migrations.spool_description(opened, _MOST_RUN_BYTES))
        if stored["version"] <= FORMAT_VERSION:
            return Run.model_validate(stored["run"]), str(stored["owner"])[:100]
    if any(file.parent.glob("*.frame")):
        log.warning("The frames in %s stay there: %s is damaged, or from a later release.", file.parent, file.name)
    return None
