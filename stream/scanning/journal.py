"""All that was done to a scan, one line for each event, on disk as it happens."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter, ValidationError

from stream.errors import BadFile, InkstreamError
from stream.scanning.events import VERSION, Event, Mended
from stream.sinks.durable import lock, make_folder, sync, sync_folder

MOST_BYTES, _LONGEST_LINE = 256 << 20, 4 << 20
_MOST_DAMAGED = 10_000  # lines
_ANY_EVENT: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="event")])
_VERSION = re.compile(rb'\{ ?"event": ?"begun", ?"version": ?(\d{1,4})[,}]')


class Journal:
    """Open for one program at a time."""

    def __init__(self, path: Path) -> None:
        make_folder(path.parent)
        self.path, self._file = path, path.open("a+b", buffering=0)
        if not lock(self._file):
            self._file.close()
            raise InkstreamError(f"Another inkstream is at work in {path.parent}.")
        sync_folder(path.parent)
        self.damaged: list[int] = []
        """The numbers of the lines that `read` has passed over, since the scan was last mended."""

    def read(self) -> Iterator[Event]:
        """A last line that was cut off is dropped, since nobody was told that it was safe."""
        if self._file.seek(0, os.SEEK_END) > MOST_BYTES:
            raise BadFile(f"{self.path} is larger than a journal may be, which is {MOST_BYTES >> 20} MB.")
        whole = 0
        with self.path.open("rb") as lines:
            for number, line in enumerate(lines, 1):
                if line.endswith(b"\n"):
                    whole += len(line)
                    yield from self._parsed(line, number)
        self._file.truncate(whole)

    def append(self, events: Sequence[Event]) -> None:
        """In one write, so that a kill leaves all of them or none."""
        lines = b"".join(event.model_dump_json(exclude_none=True).encode() + b"\n" for event in events)
        if (length := self._file.seek(0, os.SEEK_END)) + len(lines) > MOST_BYTES:
            raise InkstreamError(f"{self.path} is full. Carry on under another name.")
        try:
            while lines:
                lines = lines[self._file.write(lines) :]
            sync(self._file.fileno())
        except OSError:
            self._file.truncate(length)
            raise

    def close(self) -> None:
        self._file.close()

    def _parsed(self, line: bytes, number: int) -> Iterator[Event]:
        if (stated := _VERSION.match(line)) and int(stated[1]) > VERSION:
            raise InkstreamError(f"{self.path} was written by a later release.")
        try:
            event = _ANY_EVENT.validate_json(line[:_LONGEST_LINE])
        except ValidationError:
            self.damaged.append(number)
            if len(self.damaged) > _MOST_DAMAGED:
                raise BadFile(f"{self.path} is no journal. The pictures beside it are untouched.") from None
            return
        if isinstance(event, Mended):
            self.damaged.clear()
        yield event
