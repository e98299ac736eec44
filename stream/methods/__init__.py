"""The table of methods. A new method is one new file and one line here."""

from collections.abc import Mapping
from typing import Any

from stream.errors import BadValue, suggest
from stream.methods.guided_sauvola import GuidedSauvola
from stream.methods.method import Method
from stream.methods.otsu import Otsu
from stream.methods.percentile import Percentile
from stream.methods.percentile_stretch import PercentileStretch
from stream.methods.sauvola import Sauvola

_TABLE: tuple[type[Method], ...] = (
    Percentile,
    PercentileStretch,
    GuidedSauvola,
    Sauvola,
    Otsu,
)
METHODS = {method.name: method for method in _TABLE}


def find_method(name: object) -> type[Method]:
    if not isinstance(name, str) or name not in METHODS:
        raise BadValue(f"There is no method {name!r}. {suggest(name, METHODS)}")
    return METHODS[name]


def make_method(name: str, parameters: Mapping[str, Any]) -> Method:
    return find_method(name).checked(parameters, name)
