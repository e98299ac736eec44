"""What is recorded of a run and its frames. Manifests, the spool and the wire all hold these."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from stream.errors import BadValue, brief

MAX_TEXT = 2000
MAX_NAME = 100
STARTED = r"[0-9]{8}T[0-9]{6}\.[0-9]{6}Z"

_MAX_NESTING = 32
_SCALARS = {str, int, bool, type(None)}


def _plain(table: dict[str, Any]) -> dict[str, Any]:
    """Refuse what JSON can't hold, so that whatever the hub takes in can be passed on and written."""
    level: list[Iterable[Any]] = [table.values()]
    for _ in range(_MAX_NESTING):
        values = [value for each in level for value in each if type(value) not in _SCALARS]
        level = []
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
Table: TypeAlias = Annotated[dict[str, Any], AfterValidator(_plain)]
Mode: TypeAlias = Literal["live", "lossless"]
ViewName: TypeAlias = Literal["image", "left", "right"]


def as_text(text: str) -> str:
    """The text cut to what a record holds, with the stray bytes of a file name spelled out."""
    return text.encode(errors="backslashreplace").decode()[:MAX_TEXT]


def view_names(count: int) -> tuple[ViewName, ...]:
    """What the views of a frame are called, if it has so many."""
    return ("image",) if count == 1 else ("left", "right")


class Record(BaseModel):
    """Plain, unchangeable data. Fields that it doesn't know are ignored."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Run(Record):
    """One run of a stream. A capture node that starts again starts a new run, unless it resumes."""

    name: Name
    started: Started
    mode: Mode
    fps: Annotated[float, Field(ge=0, le=1000)] = 0
    stored: bool = True
    """Whether a sink writes it. Otherwise it is live and only for viewers."""
    sender: Text = ""
    """A digest of the key that it came with, which the hub sets."""

    @classmethod
    def begin(cls, name: str, mode: Mode, started: str | None = None, **more: Any) -> Self:
        """A run that starts now, or at `started`. Raises `BadValue` for a name or a mode that can't be."""
        if mode not in ("live", "lossless"):
            raise BadValue(f"mode can't be {brief(mode)}. It must be live or lossless.")
        try:
            return cls(name=name, mode=mode, started=started or f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z", **more)
        except ValueError:
            raise BadValue(
                f"A stream can't be named {brief(name)}. Use 1 to {MAX_NAME} printable characters."
            ) from None

    @property
    def key(self) -> str:
        return f"{self.name}-{self.started}"

    @property
    def folder(self) -> str:
        return f"{folder_prefix(self.name)}{self.started}"


def folder_prefix(name: str) -> str:
    """A stream's name as it can stand in a folder's name on any system, with no way out of the parent."""
    return (re.sub(r"[^\w-]+", "_", name)[:48].lstrip("-") or "_") + "-"


class Origin(Record):
    """Where a frame came from. It reaches the manifest unchanged."""

    index: Count
    captured_at: Annotated[str, Field(max_length=40)]
    source: Text
    sensor_time: float | None = None
    """When it was taken by its camera's or its film's own clock, in seconds."""
    dpi: tuple[Dpi, Dpi] | None = None
    skew_ms: float | None = None
    right_delay_ms: float | None = None
    skew_basis: Text | None = None
    fingerprint: Annotated[str, Field(max_length=100)] = ""
    """The fingerprint of the input's content, where it is a file."""
    replaces: Count | None = None
    """The index of an earlier frame, of which this is a clearer view."""
    shortfall: Text | None = None
    """What another reader of the run has missed, as the hub tells the sink with its next frame."""
    settings: Table | None = None
    """The settings that aren't at their defaults, with the first frame of a file source that they apply to."""


class Ledger(Record):
    """What a run's folder holds: the last index, and how many frames were written and have failed."""

    last: LastIndex = -1
    written: Count = 0
    failed: Count = 0


class EarlierFrame(NamedTuple):
    """One line of an earlier run's manifest, as far as `--resume` needs it."""

    number: int
    source: str
    fingerprint: str
    failed: bool


class EarlierRun(NamedTuple):
    """A run that an output folder holds, as far as `--resume` needs it."""

    started: str
    ledger: Ledger
    frames: list[EarlierFrame]
    settings: dict[str, Any]
    """The last that its manifest records."""
    output_difference: str
    """How the format or the OCR that would be written now differ from the run's."""
