"""The settings that shape a page, whichever command makes it. A recipe carries them to the workers."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from stream.settings.declared import Declared

Tone: TypeAlias = Literal["bw", "gray", "colour", "auto"]


class PageSettings(Declared):
    """Binarizing"""

    method: str = "percentile"
    """The method; its parameters are given with --set, or under [methods] in a config file."""
    tone: Tone = "bw"
    """Two levels; the evenly lit page in gray or colour; or auto, with two-level writing beside its pictures."""
    rotate: Literal[0, 90, 180, 270] = 0
    """Turn each view clockwise by so many degrees."""
    crop: bool = False
    """Find the page, flatten it and turn it upright."""
    split: bool = False
    """With --crop, make a page of each sheet, and two of an open book."""
    right_to_left: bool = False
    """With --split or --flatten, put the right page first."""
    scale: Annotated[float, Field(ge=0.1, le=8)] | Literal["auto"] = 1
    """Resize the gray image by this factor before binarizing; auto enlarges small print for OCR."""
    fuse: bool = False
    """Make each page that is picked from a camera or a film from several frames, at twice the size."""


class MatchSettings(Declared):
    """What is made of the match between a pair's views"""

    disparity: bool = False
    """Match the views, and write disparity and, with a calibration, points."""
    matcher: Literal["auto", "ink", "gray"] = "auto"
    """What --disparity matches: the two-level views or the gray ones; auto takes ink where print fills the view."""
    max_disparity: Annotated[int, Field(ge=0, le=2000)] = 0
    """Search from 0 to this many pixels; 0 finds the range from each pair."""
    flatten: bool = False
    """With a calibration, measure each page's surface and write the page flat, from the better view."""
    calibration_unit: Literal["auto"] | Annotated[float, Field(ge=0.001, le=100_000)] = "auto"
    """The calibration's unit of length in mm, for the DPI of flat pages; auto tells mm from metres."""
