"""Scans whose journals are older than version 3, and so don't say which flags their pages were found with."""

from typing import Any

from stream.page.recipe import Recipe


def was_found_with(recipe: Recipe, shape: dict[str, Any], pages: int) -> bool:
    """As far as a page's shape and the number of its take's pages tell."""
    is_alike = all(shape.get(name, 0) == getattr(recipe, name) for name in ("rotate", "crop", "flatten"))
    was_split = pages > 1 and bool(shape.get("sheets"))
    return is_alike and bool(shape.get("calibration")) == bool(recipe.calibration) and (recipe.split or not was_split)
