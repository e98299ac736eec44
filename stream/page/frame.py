"""A frame as a source delivers it."""

import time
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

from stream.errors import BadFile
from stream.image.files import opened
from stream.image.pixels import ChannelOrColour, Dpi, Pixels
from stream.image.reading import Picture, decode
from stream.image.words import OwnWords
from stream.records import Origin, Table, as_text

USUAL_FPS = 30  # where a source states no rate
PORTABLE_FORMATS = "JPEG", "MPO", "PNG", "TIFF", "BMP", "PPM", "GIF", "WEBP"
"""The image formats that every worker can decode."""


@dataclass(frozen=True)
class ImageFile:
    """A view that travels as its file, to be decoded by a worker."""

    data: bytes
    shape: tuple[int, int]
    """The height and width in its header."""

    def decoded(self, channel: ChannelOrColour) -> Picture:
        with opened(self.data) as image:
            if image.format not in PORTABLE_FORMATS or image.size[::-1] != self.shape:
                raise BadFile("it is not the picture that its header announced")
            return decode(image, self.data, channel, 0)


View: TypeAlias = Pixels | ImageFile


class Skew(NamedTuple):
    """How far apart two cameras took their views."""

    seconds: float
    """The time from the left view to the right one."""
    right_delay: float
    """How much later the right camera's frames are taken to arrive."""
    basis: str
    """What that rests on."""

    def as_table(self) -> dict[str, Any]:
        """The skew as messages and the manifest hold it."""
        skew, delay = (round(1000 * each, 2) for each in (self.seconds, self.right_delay))
        return {"skew_ms": skew, "right_delay_ms": delay, "skew_basis": self.basis}


class Original(NamedTuple):
    """A picture in a file."""

    file: Path
    number: int


@dataclass(frozen=True)
class Frame:
    """What a source saw at one moment: one view or a left and a right one, or the reason why there is none."""

    views: tuple[View, ...]
    source: str = ""
    error: str | None = None
    dpi: Dpi | None = None
    skew: Skew | None = None
    missed: int = 0
    """Frames that the source had to drop just before this one."""
    is_backlog: bool = False
    """Whether it waited in a camera's connection, so `taken_at` is too late and frames beside it may be missing."""
    fingerprint: str = ""
    """The fingerprint of its content, where it comes from a file."""
    originals: tuple[Original, ...] = ()
    """Where its pictures can be read again, if it is a photo or a pair of them."""
    own_words: OwnWords | None = None
    """The words on it, if it is a PDF's page and they are wanted."""
    jpegs: tuple[bytes, ...] = ()
    """The JPEG that each view's camera sent; empty where there is none that gives just that view."""
    replaces_last: bool = False
    """Whether it is a clearer view of the page that was sent last."""
    more_shots: tuple[tuple[View, ...], ...] = ()
    """The views of other frames of the same page, to be fused with these."""
    is_borrowed: bool = False
    """Whether its sender will use the views' memory again. Any other frame's pixels stay as they are."""
    taken_at: float = field(default_factory=time.perf_counter)
    sensor_time: float | None = None
    """When it was taken by its camera's or its film's own clock, in seconds."""
    recorded_at: datetime | None = None
    """When it was taken by the calendar, if a recording holds that."""

    @property
    def captured_at(self) -> datetime:
        """When it was taken by the calendar."""
        return self.recorded_at or datetime.now(UTC) - timedelta(seconds=time.perf_counter() - self.taken_at)

    def origin(self, index: int, settings: Table | None = None, replaces: int | None = None) -> Origin:
        """What a manifest records of it, as a run's frame of that index."""
        return Origin(
            index=index,
            captured_at=self.captured_at.isoformat(timespec="microseconds"),
            sensor_time=self.sensor_time and round(self.sensor_time, 6),
            source=as_text(self.source),
            dpi=self.dpi,
            fingerprint=self.fingerprint,
            settings=settings,
            replaces=replaces,
            **(self.skew.as_table() if self.skew else {}),
        )

    def compressed(self) -> Self:
        """The frame with its camera's own JPEGs in place of the pixels, which are ten times as large."""
        if not (self.jpegs and all(self.jpegs)):
            return self
        files = (
            ImageFile(jpeg, (view.shape[0], view.shape[1])) for jpeg, view in zip(self.jpegs, self.views, strict=False)
        )
        return replace(self, views=tuple(files))

    @property
    def size(self) -> int:
        """How many bytes its views take."""
        views = (view for shot in (self.views, *self.more_shots) for view in shot)
        return sum(len(view.data) if isinstance(view, ImageFile) else view.nbytes for view in views)


def picture_of(view: View, channel: ChannelOrColour) -> Picture:
    """A view's pixels, which are decoded if it is a file."""
    return view.decoded(channel) if isinstance(view, ImageFile) else Picture(view)
