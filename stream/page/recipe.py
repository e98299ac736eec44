"""All that a worker needs to know about a frame besides its pixels. It travels with each one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from stereo.rig import Rig
from stream.errors import BadValue
from stream.image.pixels import ChannelOrColour
from stream.page.config import Config
from stream.page.findings import Findings, Measurements
from stream.page.methods import find_method, make_method
from stream.settings.page import MatchSettings, PageSettings
from stream.settings.textfile import read_text


class Recipe(PageSettings, MatchSettings, Measurements):
    """The settings that shape a frame's pages, with no name of a source, a hub or a folder among them."""

    parameters: dict[str, Any] = {}
    calibration: list[dict[str, Any]] | None = None
    """A calibration file's rigs, as `Rig.plain` gives them."""
    rectify: bool = False
    """From features, where there is no calibration."""
    match_focus: bool = False
    check_rows: bool = False
    """Measure the row error of the rectified views. A stream asks for that now and then."""

    @classmethod
    def of(cls, config: Config, stills: bool = True) -> Self:
        """`stills` says that each frame is a photo of its own. `fuse` is left off: only a picked page has shots."""
        rigs = load_rigs(config)
        if config.flatten and not (rigs and config.rectify):
            raise BadValue("--flatten needs a --calibration to rectify by. Without one, use --crop --split.")
        if (
            config.region
            and rigs
            and config.box[:2][:: -1 if config.rotate % 180 else 1] not in [rig.size for rig in rigs]
        ):
            raise BadValue("The calibration is not for that --region. Give calibrate the same one.")
        wants_rectifying = config.disparity and stills if config.rectify == "auto" else config.rectify
        return cls(
            **config.model_dump(include={*PageSettings.model_fields, *MatchSettings.model_fields} - {"fuse"}),
            calibration=[rig.plain() for rig in rigs] if rigs and config.rectify else None,
            rectify=wants_rectifying and not rigs,
            match_focus=config.disparity if config.match_focus == "auto" else config.match_focus,
        ).with_method(config.method, config.parameters)

    @property
    def channel(self) -> ChannelOrColour:
        """What a worker needs of a colour picture. Colour travels only where one gray won't do."""
        gray: ChannelOrColour = self.parameters.get("gray", "luma")
        return "colour" if self.tone in ("colour", "auto") or (self.tone == "gray" and gray != "luma") else gray

    @property
    def needs_pair(self) -> bool:
        """Whether a frame must have two views."""
        return bool(self.calibration or self.rectify or self.match_focus or self.disparity or self.flatten)

    def with_method(self, method: str, parameters: Mapping[str, Any]) -> Self:
        """With that method, and each of its parameters spelt out."""
        return self.replace(method=method, parameters=make_method(method, parameters).model_dump())

    def pinned(self, parameters: Mapping[str, Any], findings: Findings) -> Self:
        """With all that was worked out for one frame written in, so that the next gets the same."""
        measurements = {name: getattr(findings, name) for name in Measurements.model_fields}
        resolved = {"scale": findings.scale or self.scale, "matcher": findings.matcher or self.matcher}
        return self.replace(parameters=dict(parameters), **resolved, **measurements)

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
