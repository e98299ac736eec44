"""The runs of earlier releases. Release 1's manifests record neither their inputs' content nor their settings."""

import re
import shutil
from collections.abc import Mapping
from pathlib import Path, PurePath
from typing import Any

from stream.nodes.wire.messages import as_text
from stream.page.recipe import Recipe
from stream.settings.declared import differences


def settings_in(last_line: Mapping[str, Any]) -> dict[str, Any]:
    """In place of the settings: how the last frame was binarized, with each `auto` resolved."""
    return {"resolved": True, "method": last_line.get("method"), "parameters": last_line.get("parameters", {})}


def settings_difference(recorded: Mapping[str, Any], recipe: Recipe) -> str | None:
    """Between what `settings_in` gave and a recipe, in words. None for the settings of a later release."""
    if not recorded.get("resolved"):
        return None
    if recorded["method"] != recipe.method:
        return f"method was {recorded['method']} and is now {recipe.method}"
    given = {
        name: value for name, value in recipe.parameters.items() if value != "auto" and name in recorded["parameters"]
    }
    return differences({name: recorded["parameters"][name] for name in given}, given, {})


def is_same_source(then: str, now: str) -> bool:
    """By the path. If the old one still exists and is another file, the input hasn't just been moved."""
    old, new = (Path(re.sub(r"(#[0-9]+)?( \+ .*)?$", "", label, count=1)) for label in (then, now))
    same_name = PurePath(then).parts[-1:] == PurePath(as_text(now)).parts[-1:]
    return same_name and (old.samefile(new) if old.exists() else old.parent.name in ("", new.parent.name))


def remove_page_cache(run: Path) -> None:
    """Both releases kept each page's text layer there until the run was finished."""
    shutil.rmtree(run / ".pages", ignore_errors=True)
