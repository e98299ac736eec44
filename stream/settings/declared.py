"""Settings that are declared once, and then validated, listed and documented from that declaration."""

import ast
import inspect
import logging
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from stream.errors import BadValue, brief, suggest

log = logging.getLogger(__name__)

_KINDS = {"integer": "a whole number", "number": "a number", "boolean": "true or false", "string": "text"}


@dataclass(frozen=True)
class Option:
    """One field of a `Declared` class, flattened for help texts, sliders and error messages."""

    owner: "type[Declared]"
    name: str
    default: Any
    kind: str | None  # a JSON Schema type; None where only `words` are allowed
    words: tuple[Any, ...]
    low: float | None
    high: float | None

    @property
    def description(self) -> str:
        return _docstrings(self.owner).get(self.name) or self.owner.model_fields[self.name].description or ""

    @property
    def allowed(self) -> str:
        """Its values in words, such as "auto or a whole number from 1 to 255"."""
        forms = [str(word) for word in self.words]
        if self.kind:
            span = "" if self.low is None else f" from {self.low:g}"
            span += "" if self.high is None else f" to {self.high:g}"
            forms.append(_KINDS.get(self.kind, "a table" if self.kind == "object" else "a list") + span)
        return " or ".join(filter(None, [", ".join(forms[:-1]), forms[-1]]))


class Needs:
    """Marks a setting that does something only while one of these others is on."""

    def __init__(self, *others: str) -> None:
        self.others = others


class Declared(BaseModel):
    """A group of settings, each with a default, a range and a one-line docstring."""

    model_config = ConfigDict(frozen=True, validate_default=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def options(cls) -> dict[str, Option]:
        """Each field by its name."""
        return _options(cls)

    @classmethod
    def checked(cls, values: Mapping[str, Any], owner: str) -> Self:
        """Validate `values`, or raise a `BadValue` that names the first wrong one and its `owner`."""
        for name, value in values.items():  # Python would take true for 1
            field = cls.model_fields.get(name) if isinstance(value, bool) else None
            if field and field.annotation is not bool and cls.options()[name].kind != "boolean":
                raise cls._refusal(owner, name, value)
        try:
            return cls.model_validate(values)
        except ValidationError as invalid:
            problem = invalid.errors()[0]
        if problem["type"] == "value_error":
            raise BadValue(f"{owner}: {problem['ctx']['error']}")
        name = str(problem["loc"][0])
        raise cls._refusal(owner, name, values.get(name))

    @classmethod
    def _refusal(cls, owner: str, name: str, value: object) -> BadValue:
        option, shown = cls.options().get(name), brief(value)
        if option is None:
            return BadValue(f"{owner} has no setting {brief(name)}. {suggest(name[:100], cls.options())}")
        if option.kind is None and isinstance(value, str):
            return BadValue(f"{owner}: {name} can't be {shown}. {suggest(value[:100], map(str, option.words))}")
        return BadValue(f"{owner}: {name} can't be {shown}. It must be {option.allowed}.")

    def replace(self, **changes: Any) -> Self:
        """A copy with those values, which aren't validated."""
        return self.model_copy(update=changes)

    def changed(self) -> dict[str, Any]:
        """The settings that aren't at their defaults."""
        return self.model_dump(exclude_defaults=True)

    def warn_of_unused(self, names: Iterable[str], why: str) -> None:
        """Name those of the settings that the user has changed to no effect."""
        warn_of_unused(self.changed().keys() & set(names), why)


def warn_of_unused(names: Iterable[str], why: str) -> None:
    """Name settings that have no effect. That is no error, as one config file may serve many commands."""
    if names := sorted(names):
        log.warning("Ignoring %s: %s.", ", ".join(names), why)


def differences(before: Mapping[str, Any], now: Mapping[str, Any], usual: Mapping[str, Any]) -> str:
    """How two tables of settings differ, in words. A setting that one of them leaves out has its `usual` value."""
    changes = []
    for name in {**before, **now}:
        default = usual.get(name, "not set")
        old, new = before.get(name, default), now.get(name, default)
        if old != new:
            changes.append(f"{name} was {old} and is now {new}")
    return "; ".join(changes)


@cache
def _docstrings(declared: type[Declared]) -> dict[str, str]:
    """The text below each field, in the class or in those that it inherits from.

    Pydantic's `use_attribute_docstrings` reads them at every start, which takes a tenth of `binarize` on a photo.
    """
    bases = [base for base in reversed(declared.__bases__) if issubclass(base, Declared)]
    found = {name: text for base in bases for name, text in _docstrings(base).items()}
    try:
        source = ast.parse(textwrap.dedent(inspect.getsource(declared)))
    except (OSError, TypeError):  # the class was typed at a prompt
        return found
    for pair in pairwise(ast.iter_child_nodes(source.body[0])):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                found[name] = " ".join(text.split())
    return found


@cache
def _options(declared: type[Declared]) -> dict[str, Option]:
    options = {}
    for name, schema in declared.model_json_schema()["properties"].items():
        forms = [form for form in schema.get("anyOf", [schema]) if form.get("type") != "null"]
        words = [word for form in forms for word in form.get("enum", [form.get("const")]) if word is not None]
        free: dict[str, Any] = next((form for form in forms if not {"enum", "const"} & form.keys()), {})
        options[name] = Option(
            declared,
            name,
            schema.get("default"),
            free.get("type"),
            tuple(words),
            free.get("minimum"),
            free.get("maximum"),
        )
    return options
