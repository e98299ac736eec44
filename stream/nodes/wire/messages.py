"""Every message of the protocol, with the limits that a peer's header must keep. See docs/protocol.md."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, TypeAdapter, model_validator

from stream.image.limits import MAX_PIXELS
from stream.page.ocr.options import OcrName, OcrOptions
from stream.records import (
    Count,
    Dpi,
    LastIndex,
    Ledger,
    Name,
    Origin,
    Record,
    Run,
    Started,
    Table,
    Text,
    ViewName,
    as_text,
)

REVISION = 3
"""The revision of the protocol that docs/protocol.md describes. Other programs speak it, whatever our release."""

MAX_PART_BYTES = 1 << 30
MAX_BODY_BYTES = 1 << 31
MAX_WINDOW = 256
WINDOW_BYTES = 128 << 20  # of one stream's frames or one client's jobs at the hub; one alone may be larger

CellSide: TypeAlias = Annotated[int, Field(ge=1, le=64)]
Role: TypeAlias = Literal["capture", "worker", "sink", "ocr", "viewer", "client"]
Holds: TypeAlias = Literal[
    "gray", "colour", "jpeg", "file",  # a frame's views
    "bits", "toned-gray", "toned-colour", "cells", "confidence", "for-ocr", "hocr",  # a page
    "picture", "disparity-picture", "history",
]  # fmt: skip
Health: TypeAlias = Literal["", "dark", "blurred", "frozen", "gone"]
InstalledOcr: TypeAlias = dict[OcrName, tuple[OcrName, ...]]

PAGE_PARTS: tuple[Holds, ...] = "bits", "toned-gray", "toned-colour", "cells", "confidence", "gray", "colour", "for-ocr"
"""What a sink is sent of a result. The rest is for previews."""


class Part(Record):
    """One buffer that follows a header."""

    view: ViewName
    holds: Holds
    height: Annotated[int, Field(ge=1)]
    width: Annotated[int, Field(ge=1)]
    size: Annotated[int, Field(ge=1, le=MAX_PART_BYTES)]
    page: Count = 0
    """Which of the frame's pages it belongs to."""
    shot: Count = 0
    """Which of the shots of a frame that is to be fused it belongs to. The first is the best."""
    dpi: tuple[Dpi, Dpi] | None = None
    deflated: bool = False
    """Whether `bits` are compressed as in a PNG, as a toned view always is."""
    cell: tuple[CellSide, CellSide] = (1, 1)
    """The width and the height in pixels that each value of `cells` or `confidence` stands for."""
    reprojection: Annotated[tuple[float, ...], Field(min_length=16, max_length=16)] | None = None
    """OpenCV's Q for calibrated `cells`, row by row."""
    pieces: Annotated[Sequence[Any], Field(exclude=True, repr=False)] = ()
    """Its bytes, in the pieces that they travel in. They are no part of the header."""

    @classmethod
    def of(cls, view: ViewName, holds: Holds, shape: tuple[int, ...], data: bytes | memoryview, **details: Any) -> Self:
        """A part with that data, which must stay untouched from here on: it may be sent later, and again."""
        raw = memoryview(data).cast("B")
        return cls(view=view, holds=holds, height=shape[0], width=shape[1], size=len(raw), pieces=[raw], **details)

    @property
    def content(self) -> bytes:
        """Its bytes in one piece."""
        return b"".join(self.pieces)

    def with_pieces(self, pieces: Sequence[Any]) -> Self:
        return self.model_copy(update={"pieces": pieces})

    @model_validator(mode="after")
    def _size_fits_shape(self) -> Self:
        if self.height * self.width > MAX_PIXELS:
            raise ValueError(f"{self.width}×{self.height} is past the limit of {MAX_PIXELS} pixels")
        cells = math.ceil(self.height / self.cell[1]) * math.ceil(self.width / self.cell[0])
        sizes = {
            "gray": self.height * self.width,
            "colour": 3 * self.height * self.width,
            "bits": self.size if self.deflated else self.height * math.ceil(self.width / 8),
            "cells": 4 * cells,
            "confidence": cells,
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


class Outcome(Record):
    """What a worker says about a frame."""

    method: Text = ""
    parameters: Table = {}
    error: Text | None = None
    out_of_memory: bool = False
    """The error was the worker's and not the frame's, so another worker may do better."""
    declined: bool = False
    """Whether the hub has sent the job back, since no worker has the OCR that it needs."""
    findings: Table = {}
    """What the other steps worked out, for the manifest."""
    sharpness: tuple[float, ...] = ()
    """The sharpness of each view, while a preview is watching."""

    @classmethod
    def failure(cls, recipe: Table, error: str, out_of_memory: bool = False) -> Self:
        """The outcome of a job that failed, whose recipe may be nonsense."""
        parameters = recipe.get("parameters")
        return cls(
            method=str(recipe.get("method"))[:100],
            parameters=parameters if isinstance(parameters, dict) else {},
            error=as_text(error),
            out_of_memory=out_of_memory,
        )


class Audience(Record):
    """Who gets a run. Its capture node remembers that for the next hub."""

    has_sink: bool = False
    """Whether a sink has confirmed any of it, so that it must wait for one."""
    readers: Annotated[tuple[Name, ...], Field(max_length=64)] = ()
    newcomers: Annotated[tuple[Name, ...], Field(max_length=64)] = ()
    """These are its lossless subscribers. A newcomer may yet turn out to have taken another's place."""


class Hello(Message):
    """A node's first message in each session."""

    kind: Literal["hello"] = "hello"
    role: Role
    revision: Count | None = None
    release: Text = ""
    """The version of inkstream, if the node is one of ours."""
    host: Name = "an unknown host"
    process: Count | None = None
    """These two are for people to find the node by."""
    run: Run | None = None
    owner: Text = ""
    """A random word that tells two capture nodes of one run apart."""
    ledger: Ledger = Ledger()
    """What the capture node has had confirmed of that run."""
    audience: Audience | None = None
    """Who was getting that run, if the capture node has been told."""
    reader: Annotated[str, Field(max_length=64, pattern=r"^\w*$")] = ""
    """A lossless subscriber's name for itself. With one, a `sink` reads beside the sink that writes."""
    sender: Text = ""
    """A digest of the node's key. The hub sets this field and the next."""
    sees_all: bool = True
    """Whether that key may learn of other keys' runs."""
    pictures: bool = False
    only: Name | None = None
    """A viewer's or a sink's one stream."""
    newest: bool = False
    """A viewer wants each stream's last result at once."""
    methods: tuple[Name, ...] | None = None
    """The methods that a worker has."""
    installed: InstalledOcr = {}
    """A worker's OCR engines, each with its languages."""
    ocr: OcrOptions | None = None
    """How a sink or a subscriber has its pages read."""
    sorts: bool = False
    """This sink sorts pages into documents."""
    submits: bool = False
    """This client will send jobs, and take their answers itself."""

    @property
    def place(self) -> str:
        return f"{self.host} (process {self.process})"


class Ping(Message):
    """A heartbeat, sent when there is nothing else to say."""

    kind: Literal["ping"] = "ping"
    revision: Count = REVISION
    release: Text = ""
    proof: Text = ""
    """In the hub's first, its own answer to a challenge."""


class Challenge(Message):
    """A private hub asks a node to show that it knows the user's secret."""

    kind: Literal["challenge"] = "challenge"


class Proof(Message):
    """A node's answer to that."""

    kind: Literal["proof"] = "proof"
    proof: Text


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
    """What names it in logs."""
    recipe: Table = {}
    ocr: OcrOptions | None = None
    """How to read it, if its parts are a page to read."""
    for_ocr: bool = False
    """Whether its pages will be read, and so need their gray."""
    for_sorting: bool = False
    """Whether they will be sorted into documents, and so need their marks."""
    dpi: tuple[Dpi, Dpi] | None = None
    pictures: bool = False
    """Whether a preview wants the camera's picture too."""
    stored: bool = True
    """Whether a sink may write the result, and so may need the right camera's picture."""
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
    """A frame's pages, from the hub to the sink and to viewers."""

    kind: Literal["result"] = "result"
    run: Run
    origin: Origin
    outcome: Outcome
    confirmed: LastIndex = -1
    """The run's manifest must reach at least this far, or it has been lost."""
    ocr: OcrOptions | None = None
    """How the sink has this page read, for a viewer to do likewise."""

    def failed(self, error: str) -> Self:
        """A copy with an error in the place of its pages."""
        return self.model_copy(update={"parts": (), "outcome": self.outcome.model_copy(update={"error": error})})


class Confirm(Message):
    """All that the sink was sent of this run, up to the index `through`, is safe on disk."""

    kind: Literal["confirm"] = "confirm"
    key: Text
    ledger: Ledger | None = None
    """What its folder holds. Without one, the hub does the counting."""
    through: LastIndex = -1
    closed: bool = False
    lost: bool = False
    """The run's folder is gone, so this confirms nothing, and the run is over."""
    problem: Text = ""
    """What was lost, or what went wrong with a closed run's OCR or documents."""
    note: Text = ""
    """What else the user should know of a closed run."""
    unread: Count = 0
    """How many of a closed run's pages OCR has had no time for."""
    roll_frames: Count = 0
    """How many frames a run may have, for the sink to keep to --keep-gb; 0 is any number."""


class Progress(Message):
    """The hub's acknowledgement to a capture node, and its credit for more frames."""

    kind: Literal["progress"] = "progress"
    window: Count
    """How many frames may be out beyond `released`."""
    released: LastIndex
    settled: LastIndex
    """Up to here, it is known what became of every frame."""
    ledger: Ledger
    shown: Count
    """Live results of this session that found no sink."""
    waiting: Text
    watched: bool
    closed: bool
    problem: Text
    note: Text = ""
    unread: Count = 0
    roll_frames: Count = 0
    """These four are the sink's, from its last `confirm`."""
    audience: Audience = Audience()
    shortfall: Text = ""
    """What a sink or a lossless subscriber has missed, though it was meant to get it."""
    departure: Text = ""
    """What a lossless subscriber has missed by leaving."""
    pending: Count = 0
    """Released live frames that still wait for the sink."""
    failed_unwritten: Count = 0
    """Live frames of this session that failed and found no sink."""
    binding: bool = False
    """Every frame is safe, and the sink is at work on the run's documents."""


class Resolved(Message):
    """What was worked out for the newest frame that `reports`, so that the capture node can hold it still."""

    kind: Literal["resolved"] = "resolved"
    index: Count
    outcome: Outcome


class Workers(Message):
    """What a client that sends jobs is told whenever a worker comes or goes."""

    kind: Literal["workers"] = "workers"
    count: Count
    installed: tuple[InstalledOcr, ...]
    """Each different set of OCR engines and languages among them."""
    methods: tuple[Name, ...] | None = None
    """The methods that any of them has."""

    def have(self, ocr: OcrOptions) -> bool:
        """Whether any of them can read so."""
        return any(map(ocr.are_met_by, self.installed))


class Failed(Message):
    """A frame has failed. This is for the capture node's log; the manifest has the record."""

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
    binding: bool = False
    """Whether it is no fault, but only OCR and binding the pages into documents, which take their time."""


class Tally(Message):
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
    """The offset between the rows of a calibrated rig's views, in pixels."""
    is_knocked: bool = False
    """Whether that error has grown, or is large."""
    unmatched: Count = 0
    trouble: Text = ""
    method: Text = ""
    parameters: Table = {}
    """The parameters as the user set them, `auto` included."""
    can_step: bool = False
    """A viewer may go from photo to photo."""
    photo: tuple[Count, Count] | None = None
    """Which photo a slide show is at, from 1, and of how many."""
    quiet: Count = 0
    """The source has had nothing to send for so many seconds."""
    frame_age: float | None = None
    """How many seconds ago a camera gave its last picture; None for any other source."""
    health: Health = ""

    @property
    def settled(self) -> int:
        """How many frames are accounted for."""
        return self.written + self.shown + self.dropped + self.failed


class Quiet(Message):
    """A run has had no frame since the one of that index for so long, so a sink may close its document."""

    kind: Literal["quiet"] = "quiet"
    run: Run
    last: LastIndex
    seconds: Count


class Arrears(Message):
    """What waits at a sink."""

    kind: Literal["arrears"] = "arrears"
    unread: Count = 0
    """Frames that wait for OCR and their documents."""
    undelivered: Count = 0
    refused: Count = 0
    is_overdue: bool = False
    """Whether a document has long waited to be delivered."""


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
    """How many photos further on it wants to go."""


class Find(Message):
    """Asks the sink for a stream's earlier run, to resume it."""

    kind: Literal["find"] = "find"
    name: Name
    before: Started | None = None
    sender: Text | None = None
    """If the hub sets it, only the runs of that key may be found."""


class Found(Message):
    """The newest run of that name at the sink, if there is one. A `history` part lists its frames."""

    kind: Literal["found"] = "found"
    name: Name
    started: Started | None = None
    ledger: Ledger = Ledger()
    settings: Table = {}
    """The last that its manifest records."""
    output_difference: Text = ""
    """How the sink's format or OCR differ from the run's; or, if no run is named, why none can be read."""
    is_read: bool = False
    """Whether lossless subscribers are reading that stream, as the hub knows."""


class Ask(Message):
    """Asks the hub for its status."""

    kind: Literal["ask"] = "ask"


class StreamStatus(Record):
    """One stream's line in the hub's status."""

    run: Run
    tally: Tally
    queued: Count
    waiting: Text
    is_held_up: bool = False
    """Whether what it waits for is a fault, and not only OCR."""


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
    """How many jobs of clients and sinks wait for an answer."""
    arrears: tuple[Arrears, ...] = ()
    """Each sink's."""

    @classmethod
    def of_all(cls, hubs: Sequence["Status"]) -> "Status":
        """Several hubs as one. Workers, sinks and viewers serve all, and a stream that has moved is at its new hub."""
        if len(hubs) == 1:
            return hubs[0]
        streams = [stream for hub in hubs for stream in hub.streams]
        living = {stream.run.name for stream in streams if stream.tally.health != "gone"}
        fullest = max(hubs, key=lambda hub: hub.sinks)
        return cls(
            **{role: max(getattr(hub, role) for hub in hubs) for role in ("workers", "sinks", "viewers")},
            streams=tuple(each for each in streams if each.tally.health != "gone" or each.run.name not in living),
            stuck=tuple(worker for hub in hubs for worker in hub.stuck),
            nodes=tuple(
                sorted(
                    {(n.host, n.role, n.process, n.stream): n for hub in hubs for n in hub.nodes}.values(),
                    key=lambda node: (node.host, node.role),
                )
            ),
            jobs=sum(hub.jobs for hub in hubs),
            arrears=fullest.arrears,
        )

    def behind(self, kind: str) -> int:
        """The sum of that field of the sinks' arrears."""
        return sum(getattr(each, kind) for each in self.arrears)

    def faults(self) -> list[str]:
        """All that is wrong, a line for each."""
        faults = [f"The worker at {worker} is stuck." for worker in self.stuck]
        for stream in self.streams:
            if stream.tally.health:
                faults.append(f"The camera {stream.run.name} is {stream.tally.health}.")
            elif reason := stream.tally.trouble or (stream.waiting if stream.is_held_up else ""):
                faults.append(f"{stream.run.name} is waiting for {reason}.")
        if self.behind("is_overdue"):
            faults.append(f"Documents can't be delivered; {self.behind('undelivered')} are waiting.")
        if refused := self.behind("refused"):
            faults.append(f"Documents were refused; {refused} are set aside.")
        return faults

    def plain(self) -> dict[str, Any]:
        """The status as `inkstream status --json` prints it."""
        streams = [
            {"name": s.run.name, "started": s.run.started, "mode": s.run.mode, "queued": s.queued}
            | s.tally.model_dump(exclude={"kind", "parts", "trouble"})
            | {"waiting": s.tally.trouble or s.waiting}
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
            **{kind: self.behind(kind) for kind in ("unread", "undelivered", "refused")},
            "faults": self.faults(),
            "nodes": [node.model_dump(mode="json", exclude_none=True) for node in self.nodes],
        }


_KINDS = (
    Hello | Ping | Bye | FrameMessage | JobMessage | DoneMessage | ResultMessage | Confirm | Progress | End
    | Overdue | Trouble | Tally | Ready | Failed | Adjust | Find | Found | Ask | Status | Resolved | Workers
    | Challenge | Proof | Quiet | Arrears
)  # fmt: skip


@cache
def any_message() -> TypeAdapter[Message]:
    """The validator of any header. It is slow to build, so that waits until one comes."""
    return TypeAdapter(Annotated[_KINDS, Field(discriminator="kind")])
