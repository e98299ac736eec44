"""What every output takes: a frame's pages, or the reason why it has none."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from stereo.rig import Rig
from stream.errors import BadValue, InkstreamError
from stream.page.page import UNKNOWN_UNIT, Page
from stream.page.recipe import Recipe
from stream.records import Origin
from stream.settings.groups import OutputSettings


@dataclass(frozen=True)
class FrameResult:
    """What has become of one frame."""

    origin: Origin
    method: str
    parameters: dict[str, Any] = field(default_factory=dict)
    pages: Sequence[Page] = ()
    error: InkstreamError | None = None
    """`BadFile` if the frame couldn't be read, and `JobFailed` if its pages couldn't be made."""


class Output(Protocol):
    """A run's folder or its documents, an archive, a single file, a pipe or a scan."""

    def write(self, results: Sequence[FrameResult]) -> None:
        """Take the next frames, in order. Several come at once where they are ready, since that is cheaper to sync."""


def check_writable(settings: OutputSettings, recipe: Recipe) -> None:
    """Raise if something that the recipe makes can't be written as the settings ask."""
    if recipe.disparity and settings.needs_calibration and not recipe.calibration:
        raise BadValue("--depth-files: depth and points need a --calibration. Without one, take pfm, picture or kitti.")
    wants_millimetres = recipe.disparity and "millimetres" in settings.depth_files.split(",")
    rigs = map(Rig.from_plain, recipe.calibration or ())
    if wants_millimetres and not all(rig.unit_in_mm(recipe.calibration_unit) for rig in rigs):
        raise BadValue(f"--depth-files millimetres: {UNKNOWN_UNIT}")
    if recipe.tone != "bw" and settings.format == "pbm":
        raise BadValue(f"A PBM has only two levels. For --tone {recipe.tone}, write PNG, TIFF or PDF.")
