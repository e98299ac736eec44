"""All that was done to a scan, one line for each event, on disk as it happens. See docs/scan.md."""

import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from stream.errors import BadFile, InkstreamError
from stream.image.pixels import Dpi
from stream.sinks.durable import lock, make_folder, sync, sync_folder

VERSION = 2  # version 1 is the same, without `right_picture`, `layout`, `fuse`, `shots` and `warnings`

PageId: TypeAlias = tuple[int, int]  # the take's number, and which of its pages
_FileName: TypeAlias = Annotated[str, Field(pattern=r"^\w[\w.-]*$")]


class _Event(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Taken(_Event):
    """A picture, or a pair, was stored."""

    event: Literal["taken"] = "taken"
    take: int
    files: list[_FileName]
    """Its one or two pictures, in the folder of originals."""
    picture: int = 0
    right_picture: int = 0
    """Their numbers within files that have several."""
    layout: dict[str, bool | str] = {}
    """The settings that make views of those pictures, such as `side_by_side`."""
    fuse: bool = False
    shots: list[list[_FileName]] = []
    """Other frames of the same page, to be fused with it."""
    unfused: list[_FileName] = []
    """Only in version 1, whose `files` were fused already: the best of the frames."""
    source: str
    fingerprint: str = ""
    dpi: Dpi | None = None
    instead_of: list[PageId] = []

    @property
    def identity(self) -> tuple[str, int, tuple[str, ...]]:
        """Equal for two takes of one picture."""
        return self.fingerprint, self.picture, tuple(sorted(f"{name}={value}" for name, value in self.layout.items()))


class Found(_Event):
    """The pages in a take, each as the fields of a recipe that say where it lies."""

    event: Literal["found"] = "found"
    take: int
    pages: list[dict[str, Any]]
    warnings: list[str] = []


class Edited(_Event):
    """A change to one page."""

    event: Literal["deleted", "restored", "turned", "moved", "reshaped"]
    page: PageId
    by: int = 0
    """Quarter turns clockwise, or places towards the end."""
    shape: dict[str, Any] | None = None


class Written(_Event):
    """A PDF with this content is about to be written, and so may be replaced later."""

    event: Literal["written"] = "written"
    fingerprint: str


class Begun(_Event):
    """The first line, and again whenever the sources have other names, or a later release carries on."""

    event: Literal["begun"] = "begun"
    version: int = VERSION
    sources: list[str]


Event: TypeAlias = Taken | Found | Edited | Written | Begun
_ANY_EVENT: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="event")])


class Journal:
    """Open for one program at a time."""

    def __init__(self, path: Path) -> None:
        make_folder(path.parent)
        self._path, self._file = path, path.open("a+b", buffering=0)
        if not lock(self._file):
            self._file.close()
            raise InkstreamError(f"Another inkstream is at work in {path.parent}.")
        sync_folder(path.parent)

    def read(self) -> list[Event]:
        """A last line that was cut off is dropped, since nobody was told that it was safe."""
        self._file.seek(0)
        *lines, torn = self._file.readall().split(b"\n")
        events = [self._parsed(line, number) for number, line in enumerate(lines, 1)]
        self._file.truncate(self._file.tell() - len(torn))
        return events

    def append(self, event: Event) -> None:
        line, length = event.model_dump_json(exclude_none=True).encode() + b"\n", self._file.seek(0, os.SEEK_END)
        try:
            while line:
                line = line[self._file.write(line) :]
            sync(self._file.fileno())
        except OSError:
            self._file.truncate(length)
            raise

    def close(self) -> None:
        self._file.close()

    def _parsed(self, line: bytes, number: int) -> Event:
        try:
            stored = json.loads(line)
            if (number == 1 or "version" in stored) and stored["version"] > VERSION:
                raise InkstreamError(f"{self._path} was written by a later release.")
            return _ANY_EVENT.validate_python(stored)
        except (ValidationError, ValueError, KeyError, TypeError, RecursionError):
            raise BadFile(f"Line {number} of {self._path} is damaged. The pictures beside it are untouched.") from None
