"""When two jobs are the same work: if their inputs have one fingerprint, and their settings one `Work`.

`--resume`, an archive's stamps and a scan's cache all go by this. Only what differs from the defaults counts, so a new
setting makes no finished work look undone.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from pydantic_core import to_json

from stream.image.files import fingerprint
from stream.page.methods import make_method, unusual_parameters
from stream.page.recipe import Recipe
from stream.settings.declared import differences
from stream.settings.groups import PairSettings, StreamSettings

# Beside the recipe, these decide which pixels a frame has, and which run it belongs to.
_ARRANGING = {"side_by_side", "top_bottom", "mpo", "swap", "region", "jpeg", "keep", "roll_frames", "roll_minutes"}
_FIELDS = PairSettings.model_fields | StreamSettings.model_fields | Recipe.model_fields


@dataclass(frozen=True)
class Work:
    """The settings that make one frame's pages differ from another making of them."""

    method: str
    steps: dict[str, Any]
    parameters: dict[str, Any]

    @classmethod
    def of(cls, recipe: Recipe, *arranging: PairSettings | StreamSettings) -> Self:
        """The work of a recipe. With a source's settings, how they arrange the views counts too."""
        steps = recipe.model_dump(mode="json", exclude_defaults=True, exclude={"parameters"})
        if recipe.calibration:
            optics = [{part: rig[part] for part in ("left", "right", "size")} for rig in recipe.calibration]
            steps["calibration"] = fingerprint(to_json({"calibration": optics}))
        for settings in arranging:
            steps |= settings.model_dump(include=_ARRANGING, exclude_defaults=True)
        return cls(recipe.method, steps, unusual_parameters(recipe.method, recipe.parameters))

    def as_table(self) -> dict[str, Any]:
        """The work as a manifest records it."""
        return self.steps | {f"{self.method}.{name}": value for name, value in self.parameters.items()}

    def difference_from(self, recorded: Mapping[str, Any]) -> str:
        """How it differs from the work that a manifest records, in words; empty if it is the same."""
        usual = {name: field.default for name, field in _FIELDS.items()}
        usual |= {f"{self.method}.{name}": value for name, value in make_method(self.method, {})}
        return differences(recorded, self.as_table(), usual)

    def key(self, output: Mapping[str, Any]) -> str:
        """A fingerprint of it, together with the settings of what is written."""
        return fingerprint(to_json([sorted(each.items()) for each in (self.steps, self.parameters, output)]))
