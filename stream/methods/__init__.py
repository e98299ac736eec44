"""The table of methods. A new method is one new file and one line here."""

from collections.abc import Mapping
from typing import Any

from stream.errors import BadValue, suggest
from stream.methods.bernsen import Bernsen
from stream.methods.bradley import Bradley
from stream.methods.eikvil import Eikvil
from stream.methods.guided_sauvola import GuidedSauvola
from stream.methods.hybrid import Hybrid
from stream.methods.isauvola import ISauvola
from stream.methods.learned import Learned
from stream.methods.method import Method
from stream.methods.niblack import Niblack
from stream.methods.nick import Nick
from stream.methods.otsu import Otsu
from stream.methods.percentile import Percentile
from stream.methods.percentile_stretch import PercentileStretch
from stream.methods.region_svm import RegionSvm
from stream.methods.sauvola import Sauvola
from stream.methods.singh import Singh
from stream.methods.su import Su
from stream.methods.swt_sauvola import SwtSauvola
from stream.methods.wellner import Wellner
from stream.methods.wolf import Wolf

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


def find_method(name: object) -> type[Method]:
    if not isinstance(name, str) or name not in METHODS:
        raise BadValue(f"There is no method {name!r}. {suggest(name, METHODS)}")
    return METHODS[name]


def make_method(name: str, parameters: Mapping[str, Any]) -> Method:
    return find_method(name).checked(parameters, name)
