"""A setting that has no effect is named in a warning. It is no error, as one config file may serve many commands."""

import logging
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from stream.errors import BadValue
from stream.page.config import Config
from stream.page.methods import find_method, make_method
from stream.settings.groups import CameraSettings

if TYPE_CHECKING:
    from stream.sources.source import Source

log = logging.getLogger(__name__)

_FILE_SUFFIXES = ".png .jpg .jpeg .tif .tiff .pbm .bmp .webp .pdf .txt .mkv .mp4".split()
_NEEDS = {  # a setting, and those of which it needs one
    "ocr_engine": ("ocr",),
    "ocr_models": ("ocr",),
    "language": ("ocr", "pdfa"),
    "format": ("out",),
    "keep_gb": ("out",),
    "token": ("preview",),
    "max_disparity": ("disparity", "flatten"),
    "right_delay_ms": ("right",),
    "matcher": ("disparity",),
    "depth_files": ("disparity",),
    "calibration_unit": ("flatten",),
    "split": ("crop", "flatten"),
    "right_to_left": ("split", "flatten"),
    "pair_by": ("right",),
    "tolerance_ms": ("right",),
}


def warn_of_unused(config: Config, names: Iterable[str], why: str) -> None:
    """Name those of the settings that aren't at their defaults."""
    if unused := sorted(name for name in names if _is_set(config, name)):
        log.warning("Ignoring %s: %s.", ", ".join(unused), why)


def warn_if_named_like_a_file(out: str) -> None:
    """`--out` always names a folder."""
    if Path(out).suffix.lower() in _FILE_SUFFIXES and not Path(out).is_dir():
        log.warning("--out names a folder, so %s will be one. For a single file, binarize and scan take -o.", out)


def check_output(config: Config) -> None:
    """Raise if something that is asked for can't be written."""
    from stream.sinks.formats import FORMATS

    if config.disparity and config.needs_calibration and not (config.calibration and config.rectify):
        raise BadValue("--depth-files: depth and points need a --calibration. Without one, take pfm, picture or kitti.")
    if config.tone != "bw" and config.format in FORMATS and not FORMATS[config.format].holds_tones:
        raise BadValue(
            f"A {config.format.upper()} has only two levels. For --tone {config.tone}, write PNG, TIFF or PDF."
        )


def warn_of_dependents(config: Config, used: Collection[str], implied: Collection[str]) -> None:
    """Name the settings that do something only together with another, which is off, unless the user never set them."""
    for name, needed in _NEEDS.items():
        offered = [other for other in needed if other in used]
        if name in used and name not in implied and offered and not any(getattr(config, other) for other in offered):
            warn_of_unused(config, [name], f"it needs --{offered[0]}")


def warn_of_unused_by(source: "Source", config: Config) -> None:
    """Name the settings that are for another kind of source."""
    if source.realtime:
        warn_of_unused(config, ["pair_by", "mpo"], "that is for files, not for cameras")
    else:
        warn_of_unused(
            config, [*CameraSettings.model_fields, "tolerance_ms", "right_delay_ms", "buffer_mb"], "that is for cameras"
        )
    if not (config.keep == "pages" and any(part.continuous for part in source.in_turn())):
        warn_of_unused(config, ["fuse"], "it needs --keep pages, and a camera or a film")
    if not (source.has_pairs or config.side_by_side or config.top_bottom):
        warn_of_unused(config, ["swap"], "that is for pairs")


def _is_set(config: Config, name: str) -> bool:
    if name == "methods":  # config.toml spells out every default
        return any(make_method(method, given) != find_method(method)() for method, given in config.methods.items())
    return bool(getattr(config, name) != Config.model_fields[name].default)
