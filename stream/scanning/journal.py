"""All that can happen to a scan, and the journal that has a line for each event. See docs/scan.md."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from stream.errors import BadFile, InkstreamError
from stream.image.pixels import Dpi
from stream.settings.groups import Tone
from stream.storage.log import FolderInUse, LockedLog, read_lines

VERSION = 4
MOST_BYTES = 256 << 20
MOST_PAGES_A_TAKE = 100

_LONGEST_LINE = 4 << 20
_MOST_DAMAGED = 10_000  # lines

PageId: TypeAlias = tuple[int, int]  # the take's number, and which of its pages
_FileName: TypeAlias = Annotated[str, Field(pattern=r"^\w[\w.-]*$")]


class _Event(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Taken(_Event):
    """A picture, or a pair, was stored."""

    event: Literal["taken"] = "taken"
    take: int
    files: Annotated[list[_FileName], Field(min_length=1, max_length=2)]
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
    """The best single frame, if its `files` are fused already."""
    source: str
    fingerprint: str = ""
    dpi: Dpi | None = None
    instead_of: list[PageId] = []
    or_instead_of: list[PageId] = []
    """For a retake: all pages of the earlier picture. It replaces them all if it turns out to have as many."""
    is_clearer: bool = False
    """Whether it is the camera's better view of the same pages, which then keep the user's edits."""
    by: Literal["", "name", "upload"] = ""
    """How it came: named on the command line, or through the browser. Empty is from a camera, or unknown."""

    @property
    def all_files(self) -> list[str]:
        return [*self.files, *self.unfused, *(name for shot in self.shots for name in shot)]


class PagesFound(_Event):
    """The pages in a take, each as the fields of a recipe that say where it lies."""

    event: Literal["found"] = "found"
    take: int
    pages: Annotated[list[dict[str, Any]], Field(min_length=1, max_length=MOST_PAGES_A_TAKE)]
    warnings: list[str] = []
    asked: dict[str, Any] | None = None
    """The settings that they were looked for with, where those aren't the defaults."""


class Reset(_Event):
    """A take's pages are to be looked for again."""

    event: Literal["reset"] = "reset"
    take: int


class Renamed(_Event):
    """A take's photo now has that name."""

    event: Literal["renamed"] = "renamed"
    take: int
    source: str


class Style(_Event):
    """What the user has chosen for one page. None leaves it to the flags."""

    tone: Tone | None = None
    method: Annotated[str, Field(max_length=100)] | None = None


class Edited(_Event):
    """A change to one page. It has `left` if a rerun took it out, and is `deleted` if the user did.

    One that is `uncut` has the shape again that it was found with.
    """

    event: Literal["deleted", "left", "restored", "turned", "moved", "reshaped", "uncut", "styled"]
    page: PageId
    by: int = 0
    """Quarter turns clockwise, or places towards the end."""
    shape: dict[str, Any] | None = None
    style: Style | None = None


class Placed(_Event):
    """Pages were put, in this order, before another or else at the end."""

    event: Literal["placed"] = "placed"
    pages: list[PageId]
    before: PageId | None = None
    by_hand: bool = False


class Undoable(_Event):
    """The user has made an edit, which these events take back."""

    event: Literal["undoable"] = "undoable"
    what: str
    inverse: list[Edited | Placed]


class Undone(_Event):
    """The last edit or retake has been taken back, by the events before this one."""

    event: Literal["undone"] = "undone"


class Written(_Event):
    """A PDF with this content is about to be written, and so may be replaced later."""

    event: Literal["written"] = "written"
    fingerprint: str
    lacks: list[int] = []
    """The takes that had failed."""
    is_incomplete: bool = False
    """Whether it went beside an earlier PDF that has some of those."""


class Mended(_Event):
    """The damage in the lines before has been reported, and the PDFs so far are not to be replaced."""

    event: Literal["mended"] = "mended"


class Begun(_Event):
    """The first line, and again whenever the sources have other names."""

    event: Literal["begun"] = "begun"
    version: int = VERSION
    sources: list[str]
    films: list[str] | None = None
    """The fingerprints of those that are films."""


Event: TypeAlias = Taken | PagesFound | Reset | Renamed | Edited | Placed | Undoable | Undone | Written | Mended | Begun


_ANY_EVENT: TypeAdapter[Event] = TypeAdapter(Annotated[Event, Field(discriminator="event")])
_VERSION = re.compile(rb'\{ ?"event": ?"begun", ?"version": ?(\d{1,4})[,}]')


class Journal:
    """A scan's events, on disk as they happen. It is open for one program at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if path.exists() and path.stat().st_size > MOST_BYTES:
            raise BadFile(f"{path} is larger than a journal may be, which is {MOST_BYTES >> 20} MB.")
        try:
            self._log = LockedLog(path)
        except FolderInUse:
            raise InkstreamError(f"Another inkstream is at work in {path.parent}.") from None
        self.damaged: list[int] = []
        """The numbers of the lines that `read` has passed over, since the scan was last mended."""

    def read(self) -> Iterator[Event]:
        for number, (line, _) in enumerate(read_lines(self.path), 1):
            yield from self._parsed(line, number)

    def append(self, events: Sequence[Event]) -> None:
        """Add events in one write, so that a kill leaves all of them or none."""
        lines = [event.model_dump_json(exclude_none=True).encode() for event in events]
        if self._log.size + sum(len(line) + 1 for line in lines) > MOST_BYTES:
            raise InkstreamError(f"{self.path} is full. Carry on under another name.")
        self._log.append(lines)

    def close(self) -> None:
        self._log.close()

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
