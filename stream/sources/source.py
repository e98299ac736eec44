"""What the engine needs of any source, and several sources as one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

from stream.image.listing import IsTarget, no_target
from stream.image.pixels import ChannelOrColour
from stream.page.frame import Frame
from stream.page.recipe import RecipeSettings

Frames: TypeAlias = Generator[Frame | None, None, None]
Wanted: TypeAlias = Callable[[int], bool]


def every_frame(_number: int) -> bool:
    """The usual choice of frames."""
    return True


@dataclass(frozen=True)
class Purpose:
    """What the frames are for, as far as a source needs to know."""

    is_target: IsTarget = no_target
    """What tells the command's own results, which are never read as input."""
    view_sizes: Sequence[tuple[int, int]] = ()
    """The widths and heights that a calibration is for, as the cameras deliver them."""
    is_for_pages: bool = False
    """Whether pages are picked, for which a camera takes its largest mode."""

    @classmethod
    def of(cls, settings: RecipeSettings, is_target: IsTarget = no_target, is_for_pages: bool = False) -> Self:
        sizes = [settings.turned(rig.likely_size) for rig in settings.rigs()]
        return cls(is_target, sizes, is_for_pages)


@dataclass(frozen=True)
class Demand:
    """What a source's reader wants of it at the moment."""

    channel: ChannelOrColour = "luma"
    """What a source that decodes pictures should make of their colour."""
    needs_words: bool = False
    """A PDF's page comes with its own words."""
    needs_pixels: bool = False
    """No view may be left as a file for a worker to decode."""
    is_watched: bool = False
    """A preview or a window is showing the stream."""
    newest_only: bool = True
    """A camera skips to its newest frame. Otherwise it keeps them all, for as long as it can."""
    reports_faults: bool = False
    """A camera gives a frame with an error for each gap and each damaged picture."""


class Identity(NamedTuple):
    """What tells one frame of a file source from any other."""

    source: str
    fingerprint: str


class Source(ABC):
    """Where frames come from: cameras, a video or image files."""

    name: str
    realtime = False
    """Frames come whether or not anyone is ready for them."""
    continuous = False
    """Each frame shows the scene of the one before, a moment later."""
    endless = False
    """Being stopped leaves nothing undone."""
    can_be_read_again = True
    forgets = False
    """It never gives a frame again once it is told that this has been taken, so that must be safe on disk by then."""
    has_pairs = False
    """Each frame has a left and a right view."""
    fps: float = 0
    total: int | None = None
    """About how many frames there are, if that is known."""
    photo: tuple[int, int] | None = None
    """Which photo a slide show is at, from 1, and of how many."""
    trouble = ""
    """What the source is waiting for."""
    unmatched = 0
    """How many of two cameras' frames found no partner."""
    why_no_pairs = ""
    can_step = False
    """A viewer may go from photo to photo."""
    parts: Sequence["Source"] = ()
    """The sources that it is made of."""
    demand = Demand()
    """What the source's reader wants of it, which that sets through `ask_for`."""

    @abstractmethod
    def frames(self, wanted: Wanted = every_frame) -> Frames:
        """The frames whose numbers are wanted. `None` means nothing yet, and lets the caller look up."""

    def ask_for(self, **changes: Any) -> None:
        """Change those fields of the demand from the next frame on, for the source's parts too."""
        self.demand = replace(self.demand, **changes)
        for part in self.parts:
            part.ask_for(**changes)

    def in_turn(self) -> Sequence["Source"]:
        """The sources whose frames follow each other in this one."""
        return [self]

    def identities(self) -> Iterator[Identity]:
        """Each frame's identity in turn, at less cost than the frames themselves. Only files have any."""
        return iter(())

    def note_taken(self, frames: Iterable[Identity]) -> None:  # noqa: B027
        """Learn that those frames can no longer be lost."""

    def adjusted(self, step: int) -> None:  # noqa: B027
        """Learn that a viewer has changed the settings, and may want to go so many photos on or back."""

    def open_gap(self) -> Frame | None:
        """The failed frame that stands for a camera which is away at this moment."""
        return None

    def close(self) -> None:
        """Give back whatever the constructor opened."""
        for part in self.parts:
            part.close()


class Chain(Source):
    """Several sources' frames in turn, numbered through, under the first one's name and frame rate."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.parts = sources
        self.has_pairs = all(source.has_pairs for source in sources)
        self.name = sources[0].name
        self.fps = sources[0].fps
        self.continuous = all(source.continuous for source in sources)
        self.can_be_read_again = all(source.can_be_read_again for source in sources)
        self.total = sum(source.total or 0 for source in sources) or None

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        first = end = 0

        def is_wanted(number: int) -> bool:
            nonlocal end
            end = max(end, first + number + 1)  # a source asks about each of its frames
            return wanted(first + number)

        for source in self.parts:
            first = end
            yield from source.frames(is_wanted)

    def in_turn(self) -> Sequence[Source]:
        return [each for source in self.parts for each in source.in_turn()]

    def identities(self) -> Iterator[Identity]:
        return (identity for source in self.parts for identity in source.identities())


def chained(sources: Sequence[Source]) -> Source:
    """One source that gives those sources' frames in turn."""
    return sources[0] if len(sources) == 1 else Chain(sources)
