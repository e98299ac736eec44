"""The table of methods. A new method is one new file, one line here, and its name in `names`."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from stream.errors import BadValue, brief, suggest
from stream.page.methods.baselines.bernsen import Bernsen
from stream.page.methods.baselines.bradley import Bradley
from stream.page.methods.baselines.eikvil import Eikvil
from stream.page.methods.baselines.isauvola import ISauvola
from stream.page.methods.baselines.niblack import Niblack
from stream.page.methods.baselines.nick import Nick
from stream.page.methods.baselines.otsu import Otsu
from stream.page.methods.baselines.sauvola import Sauvola
from stream.page.methods.baselines.singh import Singh
from stream.page.methods.baselines.su import Su
from stream.page.methods.baselines.wellner import Wellner
from stream.page.methods.baselines.wolf import Wolf
from stream.page.methods.learned.method import Learned
from stream.page.methods.method import Method
from stream.page.methods.papers.guided_sauvola import GuidedSauvola
from stream.page.methods.papers.hybrid import Hybrid
from stream.page.methods.papers.percentile import Percentile
from stream.page.methods.papers.percentile_stretch import PercentileStretch
from stream.page.methods.papers.region_svm import RegionSvm
from stream.page.methods.papers.swt_sauvola import SwtSauvola

_TABLE: tuple[type[Method], ...] = (
    Percentile,
    PercentileStretch,
    GuidedSauvola,
    SwtSauvola,
    RegionSvm,
    Hybrid,
    Learned,
    Otsu,
    Sauvola,
    Niblack,
    Bernsen,
    Wellner,
    Wolf,
    Bradley,
    Nick,
    Singh,
    ISauvola,
    Su,
    Eikvil,
)
METHODS = {method.name: method for method in _TABLE}
PRESETS = "paper", "match"


@cache
def all_methods() -> dict[str, type[Method]]:
    """Ours, and those of other packages. Looking for those takes time, so it is done only when they may be needed."""
    from stream.page.methods.plugins import load_plugins

    return METHODS | load_plugins(METHODS)


def find_method(name: object) -> type[Method]:
    """The method of that name, or a `BadValue` that suggests one."""
    if not isinstance(name, str) or not (method := METHODS.get(name) or all_methods().get(name)):
        raise BadValue(f"There is no method {brief(name)}. {suggest(name, all_methods())}")
    return method


def make_method(name: str, parameters: Mapping[str, Any]) -> Method:
    """That method with those parameters, or a `BadValue` that names the wrong one.

    With a `preset` among them, its settings take the place of the defaults.
    """
    method, given = find_method(name), dict(parameters)
    preset = given.pop("preset", None)
    return method.checked(given if preset is None else {**_preset(method, preset), **given}, name)


def _preset(method: type[Method], preset: object) -> Mapping[str, Any]:
    if preset not in PRESETS:
        raise BadValue(f"{method.name}: preset can't be {brief(preset)}. The presets are {' and '.join(PRESETS)}.")
    parameters: Mapping[str, Any] | None = getattr(method, preset)
    if parameters is None:
        others = ", ".join(name for name, each in METHODS.items() if getattr(each, preset) is not None)
        raise BadValue(f"{method.name} has no preset {preset}. These have one: {others}.")
    return parameters
