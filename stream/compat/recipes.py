"""The recipes that capture nodes of release 1 send."""

from typing import Any


def upgraded(recipe: dict[str, Any]) -> dict[str, Any]:
    """They pin sheets of another form. Without those, the worker finds its own."""
    sheets = recipe.get("sheets")
    if isinstance(sheets, list) and any(isinstance(each, dict) and "homography" in each for each in sheets):
        recipe = recipe | {"sheets": None}
    return {name: value for name, value in recipe.items() if value is not None}
