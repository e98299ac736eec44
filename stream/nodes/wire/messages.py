"""Every message of the protocol, with the limits that a peer's header must keep. See docs/protocol.md."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter, model_validator

from stream.compat.wire_names import on_the_wire
from stream.image.limits import MAX_PIXELS
from stream.page.ocr.options import OcrName, OcrOptions

REVISION = 3
"""Of protocol version 1. A hub serves capture nodes and viewers of any revision, and workers and sinks of its own."""

MAX_TEXT = 2000
MAX_NAME = 100
MAX_PART_BYTES = 1 << 30
MAX_BODY_BYTES = 1 << 31
MAX_WINDOW = 256
WINDOW_BYTES = 128 << 20  # of one stream's frames or one client's jobs at the hub; one alone may be larger
STARTED = r"[0-9]{8}T[0-9]{6}\.[0-9]{6}Z"

_MAX_NESTING = 32
_SCALARS = {str, int, bool, type(None)}


def _plain(table: dict[str, Any]) -> dict[str, Any]:
    """Only what JSON can hold, so that whatever the hub takes in can be passed on and written."""
    level: list[Iterable[Any]] = [table.values()]
    for _ in range(_MAX_NESTING):
        level, values = [], [value for each in level for value in each if type(value) not in _SCALARS]
        for value in values:
            if isinstance(value, list):
                level.append(value)
            elif isinstance(value, dict) and all(isinstance(name, str) for name in value):
                level.append(value.values())
            elif not (isinstance(value, float) and math.isfinite(value)):
                raise ValueError("a table holds only finite numbers, text, lists and tables")
        if not level:
            return table
    raise ValueError("a table is nested too deeply")


Text: TypeAlias = Annotated[str, Field(max_length=MAX_TEXT)]
Name: TypeAlias = Annotated[str, Field(min_length=1, max_length=MAX_NAME, pattern=r"^[^\x00-\x1f\x7f-\x9f]+$")]
Count: TypeAlias = Annotated[int, Field(ge=0, lt=1 << 53)]
LastIndex: TypeAlias = Annotated[int, Field(ge=-1, lt=1 << 53)]  # a frame's index, or -1 for "none yet"
Started: TypeAlias = Annotated[str, Field(pattern=f"^{STARTED}$")]
Dpi: TypeAlias = Annotated[float, Field(ge=1, le=1_000_000)]
CellSide: TypeAlias = Annotated[int, Field(ge=1, le=64)]
Table: TypeAlias = Annotated[dict[str, Any], AfterValidator(_plain)]
Mode: TypeAlias = Literal["live", "lossless"]
Role: TypeAlias = Literal["capture", "worker", "sink", "ocr", "viewer", "client"]
View: TypeAlias = Literal["image", "left", "right"]
Holds: TypeAlias = Literal[
    "gray", "colour", "jpeg", "file",  # a frame's views
    "bits", "toned-gray", "toned-colour", "cells", "disparity", "for-ocr", "hocr",  # a page
    "picture", "disparity-picture", "history",
]  # fmt: skip
InstalledOcr: TypeAlias = dict[OcrName, tuple[OcrName, ...]]

PAGE_PARTS: tuple[Holds, ...] = "bits", "toned-gray", "toned-colour", "cells", "gray", "for-ocr"
"""What a sink is sent of a result. The rest is for previews."""


def as_text(text: str) -> str:
    """Cut to what a message holds, with the stray bytes of a file name spelled out."""
    return text.encode(errors="backslashreplace").decode()[:MAX_TEXT]


class Record(BaseModel):
    """Plain, unchangeable data. Fields that it doesn't know are ignored, so a later revision can add some."""

    model_config = ConfigDict(
        frozen=True, allow_inf_nan=False, defer_build=True, alias_generator=on_the_wire, populate_by_name=True
    )


class Run(Record):
    """One run of a stream. A capture node that starts again starts a new run, unless it resumes."""

    name: Name
    started: Started
    mode: Mode
    fps: Annotated[float, Field(ge=0, le=1000)] = 0
    stored: bool = True
    """Otherwise it is live and only for viewers."""

    @property
    def key(self) -> str:
        return f"{self.name}-{self.started}"

    @property
    def folder(self) -> str:
        return f"{folder_prefix(self.name)}{self.started}"


def folder_prefix(name: str) -> str:
    """A stream's name as it can stand in a folder's name on any system, with no way out of the parent."""
    return (re.sub(r"[^\w-]+", "_", name)[:48].lstrip("-") or "_") + "-"


class Part(Record):
    """One buffer that follows a header."""

    view: View
    holds: Holds
    height: Annotated[int, Field(ge=1)]
    width: Annotated[int, Field(ge=1)]
    size: Annotated[int, Field(ge=1, le=MAX_PART_BYTES)]
    page: Count = 0
    """Which of the frame's pages it belongs to."""
    shot: Count = 0
    """In a frame that is to be fused: which of its shots it belongs to. The first is the best."""
    dpi: tuple[Dpi, Dpi] | None = None
    deflated: bool = False
    """For `bits`: they are compressed as in a PNG, as a toned view always is."""
    cell: tuple[CellSide, CellSide] = (1, 1)
    """For a disparity in `cells`: the width and the height in pixels that each value stands for."""
    reprojection: Annotated[tuple[float, ...], Field(min_length=16, max_length=16)] | None = None
    """For those too, if they are calibrated: OpenCV's Q, row by row."""
    pieces: Annotated[Sequence[Any], Field(exclude=True, repr=False)] = ()
    """Its bytes, in the pieces that they travel in, or one block of shared memory. They are no part of the header."""

    @model_validator(mode="after")
    def _size_fits_shape(self) -> Self:
        if self.height * self.width > MAX_PIXELS:
            raise ValueError(f"{self.width}×{self.height} is past the limit of {MAX_PIXELS} pixels")
        sizes = {
            "gray": self.height * self.width,
            "colour": 3 * self.height * self.width,
            "bits": self.size if self.deflated else self.height * math.ceil(self.width / 8),
            "disparity": 4 * self.height * self.width,
            "cells": 4 * math.ceil(self.height / self.cell[1]) * math.ceil(self.width / self.cell[0]),
        }
        if self.size != sizes.get(self.holds, self.size):
            raise ValueError(f"{self.size} bytes are not {self.width}×{self.height} of {self.holds}")
        if self.deflated and self.holds != "bits":
            raise ValueError("only bits can be deflated")
        return self


class Message(Record):
    """A header, and the buffers that follow it."""

    kind: str
    parts: Annotated[tuple[Part, ...], Field(max_length=128)] = ()

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    def holding(self, *kinds: Holds) -> list[Part]:
        """The parts that hold any of those kinds."""
        return [part for part in self.parts if part.holds in kinds]

    def with_parts(self, parts: Iterable[Part]) -> Self:
        return self.model_copy(update={"parts": tuple(parts)})


class Origin(Record):
    """What the capture node knows about a frame. It reaches the manifest unchanged."""

    index: Count
    captured_at: Annotated[str, Field(max_length=40)]
    source: Text
    dpi: tuple[Dpi, Dpi] | None = None
    skew_ms: float | None = None
    right_delay_ms: float | None = None
    skew_basis: Text | None = None
    fingerprint: Annotated[str, Field(max_length=100)] = ""
    """Of the input's content, where it is a file."""
    replaces: Count | None = None
    """The index of an earlier frame, of which this is a clearer view."""
    settings: Table | None = None
    """Those that aren't at their defaults, with the first frame of a file source that they apply to."""


class Outcome(Record):
    """What a worker says about a frame."""

    method: Text = ""
    parameters: Table = {}
    error: Text | None = None
    out_of_memory: bool = False
    """The error was the worker's and not the frame's, so another worker may do better."""
    declined: bool = False
    """From the hub: no worker has the OCR that the job needs."""
    findings: Table = {}
    """What the other steps worked out, for the manifest."""
    sharpness: tuple[float, ...] = ()
    """Of each view, while a preview is watching."""


class Totals(Record):
    """What a run's folder holds."""

    last: LastIndex = -1
    written: Count = 0
    failed: Count = 0


class Hello(Message):
    """A node's first message in each session."""

    kind: Literal["hello"] = "hello"
    role: Role
    revision: Count = 1
    host: Name = "an unknown host"
    process: Count | None = None
    """These two are for people to find the node by."""
    run: Run | None = None
    owner: Text = ""
    """A random word that tells two capture nodes of one run apart."""
    totals: Totals = Totals()
    """What the capture node has had confirmed of that run."""
    pictures: bool = False
    only: Name | None = None
    """A viewer's or a sink's one stream."""
    newest: bool = False
    """A viewer wants each stream's last result at once."""
    methods: tuple[Name, ...] | None = None
    """Those that a worker has."""
    installed: InstalledOcr = {}
    """A worker's OCR engines, each with its languages."""
    ocr: OcrOptions | None = None
    """How a sink or a subscriber has its pages read."""
    submits: bool = False
    """This client will send jobs, and take their answers itself."""

    @property
    def place(self) -> str:
        return f"{self.host} (process {self.process})"


class Ping(Message):
    """A heartbeat, sent when there is nothing else to say."""

    kind: Literal["ping"] = "ping"
    revision: Count = 1
    beacon: tuple[Count, Count, Name] | None = None
    """A block of the sender's shared memory, for the other end to try."""
    reads_blocks: bool = False
    """The sender could open the other end's beacon."""


class Bye(Message):
    """A node's last message, if it leaves in good order."""

    kind: Literal["bye"] = "bye"


class FrameMessage(Message):
    """A frame with its recipe, from the capture node to the hub."""

    kind: Literal["frame"] = "frame"
    origin: Origin
    recipe: Table
    error: Text | None = None
    reports: bool = False
    """The capture node wants to be told what was worked out for it."""


class JobMessage(Message):
    """A frame whose pages are to be made, or a page that is to be read. A client sends one, or the hub makes it."""

    kind: Literal["job"] = "job"
    ticket: Count = 0
    """The sender's number for it, which the answer repeats."""
    source: Text = ""
    """For people to know it by."""
    recipe: Table = {}
    ocr: OcrOptions | None = None
    """With this, its parts are a page to read."""
    for_ocr: bool = False
    """Whether its pages will be read, and so need their gray."""
    dpi: tuple[Dpi, Dpi] | None = None
    pictures: bool = False
    """Whether a preview wants the camera's picture too."""
    stored: bool = True
    """Whether a sink may write the result, and so needs what a point cloud is made of."""
    patience: Annotated[float, Field(gt=0)] = 60
    """After so many seconds of work on it, the worker says that it is overdue."""


class Overdue(Message):
    """A worker's job is taking too long, so its computing thread may be stuck."""

    kind: Literal["overdue"] = "overdue"
    ticket: Count


class DoneMessage(Message):
    """A job's pages or text: from the worker to the hub, and on to a client that sent the job."""

    kind: Literal["done"] = "done"
    ticket: Count
    outcome: Outcome


class ResultMessage(Message):
    """The same pages, from the hub to the sink and to viewers."""

    kind: Literal["result"] = "result"
    run: Run
    origin: Origin
    outcome: Outcome
    confirmed: LastIndex = -1
    """The run's manifest must reach at least this far, or it has been lost."""
    ocr: OcrOptions | None = None
    """For a viewer: how the sink has this page read."""

    def failed(self, error: str) -> Self:
        """With an error in the place of its pages."""
        return self.model_copy(update={"parts": (), "outcome": self.outcome.model_copy(update={"error": error})})


class Confirm(Message):
    """All that the sink was sent of this run, up to the index `through`, is safe on disk."""

    kind: Literal["confirm"] = "confirm"
    key: Text
    totals: Totals | None = None
    """Of its folder. Without one, the hub does the counting."""
    through: LastIndex = -1
    closed: bool = False
    lost: bool = False
    """The run's folder is gone, so this confirms nothing, and the run is over."""
    problem: Text = ""
    """What was lost, or what went wrong with a closed run's OCR or documents."""
    note: Text = ""
    """What else the user should know of a closed run."""


class Progress(Message):
    """The hub's acknowledgement to a capture node, and its credit for more frames."""

    kind: Literal["progress"] = "progress"
    window: Count
    """How many frames may be out beyond `released`."""
    released: LastIndex
    settled: LastIndex
    """Up to here, it is known what became of every frame."""
    totals: Totals
    shown: Count
    """Live results of this session that found no sink."""
    waiting: Text
    watched: bool
    closed: bool
    problem: Text
    note: Text = ""
    pending: Count = 0
    """Released live frames that still wait for the sink."""
    failed_unwritten: Count = 0
    """Live frames of this session that failed and found no sink."""
    finishing: bool = False
    """Every frame is safe, and the sink is at work on the run's documents."""


class Resolved(Message):
    """What was worked out for the newest frame that `reports`, so that the capture node can hold it still."""

    kind: Literal["resolved"] = "resolved"
    index: Count
    outcome: Outcome


class Workers(Message):
    """For a client that sends jobs, whenever a worker comes or goes."""

    kind: Literal["workers"] = "workers"
    count: Count
    installed: tuple[InstalledOcr, ...]
    """Each different set of OCR engines and languages among them."""
    methods: tuple[Name, ...] | None = None
    """Those that any of them has."""

    def have(self, ocr: OcrOptions) -> bool:
        """Whether any of them can read so."""
        return any(map(ocr.are_met_by, self.installed))


class Failed(Message):
    """For the capture node's log; the manifest has the record."""

    kind: Literal["failed"] = "failed"
    origin: Origin
    error: Text


class End(Message):
    """A run has no more frames."""

    kind: Literal["end"] = "end"
    run: Run
    confirmed: LastIndex = -1


class Trouble(Message):
    """Why the sink can't write, or what holds a worker up; empty once that is over."""

    kind: Literal["trouble"] = "trouble"
    text: Text
    finishing: bool = False
    """It is no fault, only OCR or documents that take their time."""


class Counts(Message):
    """A capture node's counts, all timed on its own clock."""

    kind: Literal["tally"] = "tally"
    captured: Count = 0
    written: Count = 0
    shown: Count = 0
    dropped: Count = 0
    failed: Count = 0
    fps: float = 0
    delay_ms: float = 0
    skew_ms: float | None = None
    right_delay_ms: float | None = None
    skew_basis: Text | None = None
    row_error: float | None = None
    """Of a calibrated rig's views, in pixels."""
    is_knocked: bool = False
    """That error has grown, or is large."""
    unmatched: Count = 0
    trouble: Text = ""
    method: Text = ""
    parameters: Table = {}
    """As the user set them, `auto` included."""
    can_step: bool = False
    """A viewer may go from photo to photo."""

    @property
    def settled(self) -> int:
        """How many frames are accounted for."""
        return self.written + self.shown + self.dropped + self.failed


class Ready(Message):
    """A viewer's credit for one more result."""

    kind: Literal["ready"] = "ready"


class Adjust(Message):
    """A viewer asks a run's capture node for another method or other parameters."""

    kind: Literal["adjust"] = "adjust"
    key: Text
    method: Text
    parameters: Table
    step: Annotated[int, Field(ge=-1000, le=1000)] = 0
    """And for the photo so many further on."""


class Find(Message):
    """Asks the sink for a stream's earlier run, to resume it."""

    kind: Literal["find"] = "find"
    name: Name
    before: Started | None = None


class Found(Message):
    """The newest run of that name at the sink, if there is one. A `history` part lists its frames."""

    kind: Literal["found"] = "found"
    name: Name
    started: Started | None = None
    totals: Totals = Totals()
    last_source: Text = ""
    """For capture nodes of revision 1."""
    settings: Table | None = None
    """The last that its manifest records."""
    output_difference: Text = ""
    """How the sink's format or OCR differ from the run's."""


class Ask(Message):
    """Asks the hub for its status."""

    kind: Literal["ask"] = "ask"


class StreamStatus(Record):
    """One stream's line in the hub's status."""

    run: Run
    counts: Counts
    queued: Count
    waiting: Text


class NodeStatus(Record):
    """One node's line in the hub's status."""

    role: Role
    host: Name
    process: Count | None = None
    stream: Name | None = None
    """A capture node's."""
    fps: float | None = None
    """How many frames a worker has finished in each of the last few seconds."""
    ocr: InstalledOcr | None = None
    """A worker's OCR engines, each with its languages."""


class Status(Message):
    """The hub's nodes and streams."""

    kind: Literal["status"] = "status"
    workers: Count
    sinks: Count
    viewers: Count
    streams: tuple[StreamStatus, ...]
    stuck: tuple[Text, ...] = ()
    """Each worker that is overdue, with its frame."""
    nodes: tuple[NodeStatus, ...] = ()
    jobs: Count = 0
    """Those of clients and sinks that wait for an answer."""

    def plain(self) -> dict[str, Any]:
        """As `inkstream status --json` prints it."""
        streams = [
            {"name": s.run.name, "started": s.run.started, "mode": s.run.mode, "queued": s.queued}
            | s.counts.model_dump(exclude={"kind", "parts", "trouble"})
            | {"waiting": s.counts.trouble or s.waiting}
            for s in self.streams
        ]
        return {
            "version": 1,
            "workers": self.workers,
            "sinks": self.sinks,
            "viewers": self.viewers,
            "streams": streams,
            "stuck": list(self.stuck),
            "jobs": self.jobs,
            "nodes": [node.model_dump(mode="json", exclude_none=True) for node in self.nodes],
        }


_KINDS = (
    Hello | Ping | Bye | FrameMessage | JobMessage | DoneMessage | ResultMessage | Confirm | Progress | End
    | Overdue | Trouble | Counts | Ready | Failed | Adjust | Find | Found | Ask | Status | Resolved | Workers
)  # fmt: skip


@cache
def any_message() -> TypeAdapter[Message]:
    """It is slow to build, and a command without a hub needs none."""
    return TypeAdapter(Annotated[_KINDS, Field(discriminator="kind")])
