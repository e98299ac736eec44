"""All that a worker needs to know about a frame besides its pixels. It travels with each one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator

from stereo.rig import Rig
from stream.errors import BadValue
from stream.geometry.depth.flat_page import FlatPage
from stream.geometry.page_geometry import PageGeometry
from stream.methods import find_method, make_method
from stream.pipeline.config import Config
from stream.settings.declared import Declared
from stream.settings.page import PageSettings, Scale
from stream.settings.textfile import read_text

_Variance = Annotated[float, Field(ge=-4096, le=4096)]


class Recipe(Declared):
    """The settings that shape a frame's pages, with no name of a source, a hub or a folder among them."""

    method: str = "percentile"
    parameters: dict[str, Any] = {}
    fuse: bool = False
    """The frame comes as several shots, which are made into one of twice the size."""
    rotate: Literal[0, 90, 180, 270] = 0
    calibration: list[dict[str, Any]] | None = None
    """A calibration file's rigs, as `Rig.plain` gives them."""
    rectify: bool = False
    """From features, where there is no calibration."""
    match_focus: bool = False
    disparity: bool = False
    max_disparity: int | None = None
    flatten: bool = False
    calibration_unit: Annotated[float, Field(gt=0)] | Literal["auto"] = "auto"
    crop: bool = False
    split: bool = False
    right_to_left: bool = False
    scale: Scale = 1

    # A worker works these out, unless the capture node has pinned them.
    homographies: list[tuple[float, ...]] | None = None
    sheets: list[PageGeometry] | None = None
    """Page by page, one for each view."""
    extra_blur: Annotated[float, Field(ge=-64, le=64)] | None = None
    blur_slope: tuple[_Variance, _Variance] = (0, 0)
    flattened: Annotated[list[FlatPage], Field(min_length=1, max_length=4)] | None = None

    @field_validator("sheets", mode="before")
    @classmethod
    def _without_old_sheets(cls, sheets: Any) -> Any:
        """A capture node of release 1 pins sheets of another form. The worker then finds its own."""
        is_old = isinstance(sheets, list) and any(isinstance(each, dict) and "homography" in each for each in sheets)
        return None if is_old else sheets

    @classmethod
    def of(cls, config: Config, stills: bool = True) -> Self:
        """`stills` says that each frame is a photo of its own, and not one of a film."""
        rigs = load_rigs(config)
        if config.flatten and not (rigs and config.rectify):
            raise BadValue("--flatten needs a --calibration to rectify by. Without one, use --crop --split.")
        return cls(
            calibration=[rig.plain() for rig in rigs] if rigs and config.rectify else None,
            rectify=not rigs and (config.disparity and stills if config.rectify == "auto" else config.rectify),
            match_focus=config.disparity if config.match_focus == "auto" else config.match_focus,
            disparity=config.disparity,
            flatten=config.flatten,
            calibration_unit=config.calibration_unit,
            **config.model_dump(include=PageSettings.model_fields.keys() & cls.model_fields.keys()),
            max_disparity=config.max_disparity or None,
        ).with_method(config.method, config.parameters)

    @property
    def needs_pair(self) -> bool:
        """Whether a frame must have two views."""
        return bool(self.calibration or self.rectify or self.match_focus or self.disparity or self.flatten)

    def with_method(self, method: str, parameters: Mapping[str, Any]) -> Self:
        """With that method, and each of its parameters spelt out."""
        return self.replace(method=method, parameters=make_method(method, parameters).model_dump())

    def adjusted(self, method: str, parameters: Mapping[str, Any]) -> Self:
        """As a viewer may change it: a viewer has no say over which files the workers open."""
        files = {name for name, option in find_method(method).options().items() if option.kind == "string"}
        kept = {name: self.parameters[name] for name in files if method == self.method}
        return self.with_method(method, {name: parameters[name] for name in parameters.keys() - files} | kept)


def load_rigs(config: Config) -> list[Rig]:
    """Those of the calibration that the settings name, if they name one."""
    if not config.calibration:
        return []
    from stereo import rig_files  # PyYAML is slow to import

    return rig_files.load(Path(config.calibration).expanduser(), read_text)
