"""The recipe: all that a worker needs to know about a frame besides its pixels. It travels with each one."""

import os
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from stereo import bags
from stereo.rig import Rig, Size
from stream.errors import BadValue
from stream.image.pixels import ChannelOrColour
from stream.page.geometry.page_geometry import FlatPage, PageGeometry
from stream.page.marks import Marks
from stream.page.methods import find_method, make_method
from stream.settings.declared import Declared
from stream.settings.files import read_text
from stream.settings.groups import DisparitySettings, FlattenSettings, Group, PageSettings, RigSettings

SCAN_DEFAULTS: dict[str, Any] = {
    "method": "learned",
    "methods": {"learned": {"size": "large"}},
    "deblur": True,
    "crop": True,
    "split": True,
    "scale": "auto",
}
"""What suits documents. The command and the function `scan` lay these under the user's settings."""

_Variance = Annotated[float, Field(ge=-4096, le=4096)]


class MethodSettings(Group):
    """The method, and the parameters of each method that has any set."""

    heading = "Binarizing"

    method: str = "percentile"
    """The method; its parameters are given with --set, or under [methods] in a config file."""
    methods: dict[str, dict[str, Any]] = {}

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters that are set for the chosen method."""
        return self.methods.get(self.method, {})

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        """A copy with those laid over the method's own. A preset takes the place of all that was set before."""
        earlier = {} if "preset" in parameters else self.parameters
        checked = make_method(self.method, {**earlier, **parameters}).model_dump(exclude_unset=True)
        return self.replace(methods={**self.methods, self.method: checked})

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], declared: type, owner: str) -> Self:
        """The settings among a call's keywords, as far as it has `declared` them. All others are parameters."""
        allowed = cls.model_fields.keys() & {"method", "methods", *declared.__annotations__}
        settings, parameters = {}, {}
        for name, value in keywords.items():
            if name in allowed:
                settings[name] = os.fspath(value) if isinstance(value, os.PathLike) else value
            else:
                parameters[name] = value
        return cls.checked(settings, owner).with_parameters(parameters)

    @model_validator(mode="after")
    def _methods_are_valid(self) -> Self:
        find_method(self.method)
        for name, parameters in self.methods.items():
            make_method(name, parameters)
        return self


class RecipeSettings(RigSettings, PageSettings, MethodSettings):
    """What a recipe is made of. A command that matches pairs adds `DisparitySettings`."""

    def rigs(self) -> list[Rig]:
        """The rigs in the calibration file, if one is named."""
        if not self.calibration:
            return []
        from stereo import rig_files  # PyYAML is slow to import

        path = Path(self.calibration).expanduser()
        if not bags.is_bag(path):
            return rig_files.load(path, read_text)
        if not (rigs := bags.rigs_in(path, getattr(self, "topics", ""))):
            raise BadValue(f"{path} holds no stereo calibration.")
        return rigs

    def turned(self, size: Size) -> Size:
        """A view's width and height after `rotate`, given those before it; or the other way round."""
        return (size[1], size[0]) if self.rotate % 180 else size


class Measurements(Declared):
    """The findings that a recipe can hold too. The worker then takes them as given, and doesn't measure."""

    homographies: list[tuple[float, ...]] | None = None
    """What rectifies a pair that has no calibration; an empty list if none were found."""
    sheets: list[PageGeometry] | None = None
    """Page by page, one for each view."""
    flattened: Annotated[list[FlatPage], Field(min_length=1, max_length=4)] | None = None
    extra_blur: Annotated[float, Field(ge=-64, le=64)] | None = None
    """What gives both views one focus."""
    blur_slope: tuple[_Variance, _Variance] = (0, 0)

    @property
    def geometries(self) -> list[PageGeometry]:
        """The geometry of each view of each page; none if the pages are the whole pictures."""
        return [page.sheet for page in self.flattened] if self.flattened else self.sheets or []


class Findings(Measurements):
    """What a worker works out from a frame. The pages of the frame share these, and the manifest records them."""

    scale: Annotated[float, Field(gt=0)] | None = None
    """What `scale = "auto"` came to."""
    matcher: Literal["ink", "gray"] | None = None
    """The one that found the disparity."""
    row_error: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None
    """The offset between the views' rows in pixels, where it was asked for and they show it."""
    unit_mm: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    """The unit of its points and depths in mm, where that is known."""
    is_layered: bool = False
    """Whether its pages' tones are those of `tone = "auto"`, so a PDF can hold them in layers."""
    marks: list[Marks] = []
    """Those of each view of each page, if the pages are to be sorted into documents."""
    warnings: list[str] = []
    """What each view of each page may lack, or what makes it hard to read; empty if all are well."""

    def with_warnings(self, more: Sequence[str]) -> Self:
        """A copy that has those too, one for each view of each page."""
        joined = [" ".join(filter(None, both)) for both in zip_longest(self.warnings, more)]
        return self.replace(warnings=joined) if any(more) else self

    def as_table(self) -> dict[str, Any]:
        """The findings as JSON holds them, without those that are empty."""
        found = {name for name, field in Findings.model_fields.items() if getattr(self, name) != field.default}
        return self.model_dump(mode="json", include=found) if found else {}


class Recipe(PageSettings, FlattenSettings, DisparitySettings, Measurements):
    """The settings that shape a frame's pages, with no name of a source, a hub or a folder among them."""

    method: str = "percentile"
    parameters: dict[str, Any] = {}
    calibration: list[dict[str, Any]] | None = None
    """A calibration file's rigs, as `Rig.plain` gives them."""
    rectify: bool = False
    """Whether to rectify from features, where there is no calibration."""
    match_focus: bool = False
    check_rows: bool = False
    """Whether to measure the row error of the rectified views. A stream asks for that now and then."""
    is_knocked: bool = False
    """Whether the stream has seen that error grow, so that no depth can be trusted."""

    @classmethod
    def of(cls, settings: RecipeSettings, stills: bool = True) -> Self:
        """The recipe for a source. `stills` says that each of its frames is a photo of its own."""
        rigs = settings.rigs()
        if settings.flatten and not (rigs and settings.rectify):
            raise BadValue("--flatten needs a --calibration to rectify by. Without one, use --crop --split.")
        # Only a picked page has shots to fuse, so `fuse` is left off here.
        as_they_are = {*PageSettings.model_fields, *FlattenSettings.model_fields, *DisparitySettings.model_fields}
        recipe = cls(**settings.model_dump(include=as_they_are - {"fuse"}))
        rectify = recipe.disparity and stills if settings.rectify == "auto" else settings.rectify
        return recipe.with_method(settings.method, settings.parameters).replace(
            calibration=[rig.plain() for rig in rigs] if rigs and settings.rectify else None,
            rectify=rectify and not rigs,
            match_focus=recipe.disparity if settings.match_focus == "auto" else settings.match_focus,
        )

    @property
    def channel(self) -> ChannelOrColour:
        """What a worker needs of a colour picture. Colour travels only where one gray won't do."""
        gray: ChannelOrColour = self.parameters.get("gray", "luma")
        shows_colour = self.tone in ("colour", "auto") or (self.tone == "gray" and gray != "luma") or self.disparity
        return "colour" if shows_colour or self.has_colour_rig else gray

    @property
    def deblurs(self) -> bool:
        """Whether print is restored. Fusing has sharpened it already, and its enlarged pixels would pass for blur."""
        return self.deblur and not self.fuse

    @property
    def has_colour_rig(self) -> bool:
        """Whether the calibration has another rig for colour pictures than for gray ones."""
        return any(rig.get("is_for_colour") for rig in self.calibration or ())

    @property
    def needs_pair(self) -> bool:
        """Whether a frame must have two views."""
        return bool(self.calibration or self.rectify or self.match_focus or self.disparity or self.flatten)

    def with_method(self, method: str, parameters: Mapping[str, Any]) -> Self:
        """A copy with that method, and each of its parameters spelt out."""
        return self.replace(method=method, parameters=make_method(method, parameters).model_dump())

    def pinned(self, parameters: Mapping[str, Any], findings: Findings) -> Self:
        """A copy with all that was worked out for one frame written in, so that the next gets the same."""
        measurements = {name: getattr(findings, name) for name in Measurements.model_fields}
        return self.replace(parameters=dict(parameters), scale=findings.scale or self.scale, **measurements)

    def adjusted(self, method: str, parameters: Mapping[str, Any]) -> Self:
        """A copy with a viewer's method and parameters. A viewer has no say over which files the workers open."""
        files = {name for name, option in find_method(method).options().items() if option.kind == "string"}
        kept = {name: self.parameters[name] for name in files if method == self.method}
        return self.with_method(method, {name: parameters[name] for name in parameters.keys() - files} | kept)
