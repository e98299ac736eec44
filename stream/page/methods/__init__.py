"""The table of methods, and those that other packages add. A new method of ours needs a line here and in `names`."""

import inspect
import logging
import re
import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from functools import cache, lru_cache
from typing import Any

from stream.errors import BadValue, brief, one_line, suggest
from stream.page.methods import baselines
from stream.page.methods.guided_sauvola import GuidedSauvola
from stream.page.methods.hybrid import Hybrid
from stream.page.methods.learned import Learned
from stream.page.methods.method import Method
from stream.page.methods.percentile import Percentile, PercentileStretch
from stream.page.methods.region_svm import RegionSvm
from stream.page.methods.swt_sauvola import SwtSauvola

log = logging.getLogger(__name__)

_TABLE: tuple[type[Method], ...] = (
    Percentile,
    PercentileStretch,
    GuidedSauvola,
    SwtSauvola,
    RegionSvm,
    Hybrid,
    Learned,
    baselines.Otsu,
    baselines.Sauvola,
    baselines.Niblack,
    baselines.Bernsen,
    baselines.Wellner,
    baselines.Wolf,
    baselines.Bradley,
    baselines.Nick,
    baselines.Singh,
    baselines.ISauvola,
    baselines.Su,
    baselines.Eikvil,
)
METHODS = {method.name: method for method in _TABLE}
PRESETS = "paper", "match"

_THRESHOLDS = "threshold", "k", "k_ridge", "k_background", "t", "level"
_PLUGIN_GROUP = "inkstream.methods"
_PLUGIN_NAME = r"[a-z][a-z0-9_-]{0,39}"


@cache
def all_methods() -> dict[str, type[Method]]:
    """Our methods and those of other packages, by name. Looking for plugins is slow, so call this only if needed."""
    with redirect_stdout(sys.stderr):  # standard output may be data
        return METHODS | _load_plugins()


def find_method(name: object) -> type[Method]:
    """The method of that name. If there is none, raises a `BadValue` that suggests one."""
    if isinstance(name, str) and (method := METHODS.get(name) or all_methods().get(name)):
        return method
    raise BadValue(f"There is no method {brief(name)}. {suggest(name, all_methods())}")


def make_method(name: str, parameters: Mapping[str, Any]) -> Method:
    """The named method with those parameters. Raises a `BadValue` that names a wrong one.

    With a `preset` among them, its settings take the place of the defaults.
    """
    method = find_method(name)
    is_plain = all(isinstance(value, int | float | str) for value in parameters.values())
    return (_kept if is_plain else _made)(method, name, **parameters)


def _made(method: type[Method], name: str, /, **given: Any) -> Method:
    preset = given.pop("preset", None)
    if preset is not None:
        given = {**_preset(method, preset), **given}
    if preset is not None or any(given.get(name, "auto") != "auto" for name in _THRESHOLDS):
        given.setdefault("polarity", "dark")  # these ask for a formula, whatever the picture
    return method.checked(given, name)


_kept = lru_cache(maxsize=64, typed=True)(_made)  # each frame asks again


def unusual_parameters(name: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that differ from the defaults. A polarity that the others imply is none of them."""
    unusual = make_method(name, parameters).model_dump(mode="json", exclude_defaults=True)
    others = {key: value for key, value in unusual.items() if key != "polarity"}
    return others if unusual.get("polarity") == make_method(name, others).polarity else unusual


def _preset(method: type[Method], preset: object) -> Mapping[str, Any]:
    if preset not in PRESETS:
        raise BadValue(f"{method.name}: preset can't be {brief(preset)}. The presets are {' and '.join(PRESETS)}.")
    parameters: Mapping[str, Any] | None = getattr(method, preset)
    if parameters is None:
        others = ", ".join(name for name, each in METHODS.items() if getattr(each, preset) is not None)
        raise BadValue(f"{method.name} has no preset {preset}. These have one: {others}.")
    return parameters


def _load_plugins() -> dict[str, type[Method]]:
    """Other packages' methods by their entry points' names. A broken one is logged and left out."""
    from importlib.metadata import entry_points  # slow to import

    found: dict[str, type[Method]] = {}
    for entry in sorted(entry_points(group=_PLUGIN_GROUP), key=lambda each: each.name):
        try:
            if entry.name in METHODS or entry.name in found or not re.fullmatch(_PLUGIN_NAME, entry.name):
                raise ValueError("its name is taken, or is not a short word in lower case")
            method = entry.load()
            if not (isinstance(method, type) and issubclass(method, Method)) or inspect.isabstract(method):
                raise TypeError("it is no subclass of stream.Method that has `separate`")
            method().model_dump_json()
            method.options()
        except (Exception, SystemExit) as error:
            log.warning("Ignoring the method %s of %s: %s", entry.name, entry.value, one_line(error))
        else:
            method.name = entry.name
            found[entry.name] = method
    return found
