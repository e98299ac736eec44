"""The steps that one frame goes through. The same views and recipe always give the same bytes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stream.declared import Declared
from stream.errors import BadValue
from stream.methods import make_method
from stream.methods.method import Method
from stream.pixels import Binary, Gray


class Recipe(Declared):
    """All that a worker needs to know about a frame besides its pixels. It travels with each one."""

    method: str = "percentile"
    parameters: dict[str, Any] = {}
    match_focus: bool = False


@dataclass(frozen=True)
class Processed:
    views: Sequence[Gray]
    """The views as they were binarized."""
    binaries: Sequence[Binary]
    method: Method
    """With every `auto` resolved."""


def process(views: Sequence[Gray], recipe: Recipe) -> Processed:
    views = _prepare(views, recipe)
    method = make_method(recipe.method, recipe.parameters).resolve(views)
    return Processed(views, [method.apply(view) for view in views], method)


def pin(views: Sequence[Gray], recipe: Recipe) -> Recipe:
    """The recipe with all that `process` would work out from these views written in."""
    method = make_method(recipe.method, recipe.parameters).resolve(_prepare(views, recipe))
    return recipe.replace(parameters=method.model_dump())


def _prepare(views: Sequence[Gray], recipe: Recipe) -> Sequence[Gray]:
    if len({view.shape for view in views}) > 1:
        left, right = (f"{view.shape[1]}×{view.shape[0]}" for view in views)
        raise BadValue(f"The left view is {left} and the right view is {right}; a pair needs one size.")
    return views
