"""What can happen to a scan. Its journal has a line for each. See docs/scan.md."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from stream.image.pixels import Dpi
from stream.settings.page import Tone

VERSION = 3  # each has only added fields and events
MOST_PAGES_A_TAKE = 100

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
    """Only in version 1, whose `files` were fused already: the best of the frames."""
    source: str
    fingerprint: str = ""
    dpi: Dpi | None = None
    instead_of: list[PageId] = []
    by: Literal["", "name", "upload"] = ""
    """How it came: named on the command line, or through the browser. Earlier versions don't say."""

    @property
    def all_files(self) -> list[str]:
        return [*self.files, *self.unfused, *(name for shot in self.shots for name in shot)]


class Found(_Event):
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
    """A change to one page. It has `left` if a rerun took it out, and is `deleted` if the user did."""

    event: Literal["deleted", "left", "restored", "turned", "moved", "reshaped", "styled"]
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


class Written(_Event):
    """A PDF with this content is about to be written, and so may be replaced later."""

    event: Literal["written"] = "written"
    fingerprint: str
    lacks: list[int] = []
    """The takes that had failed."""
    is_incomplete: bool = False
    """It went beside an earlier PDF that has some of those."""


class Mended(_Event):
    """The damage in the lines before has been reported, and the PDFs so far are not to be replaced."""

    event: Literal["mended"] = "mended"


class Begun(_Event):
    """The first line, and again whenever the sources have other names, or a later release carries on."""

    event: Literal["begun"] = "begun"
    version: int = VERSION
    sources: list[str]
    films: list[str] | None = None
    """The fingerprints of those that are films."""


Event: TypeAlias = Taken | Found | Reset | Renamed | Edited | Placed | Written | Mended | Begun
