"""The config file. It is one flat table for all commands, and each takes the groups of settings that it uses."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from stream.errors import BadValue, brief, suggest
from stream.page.methods import METHODS, find_method, make_method
from stream.page.recipe import MethodSettings, RecipeSettings
from stream.settings.declared import Option
from stream.settings.files import CONFIG_VERSION, read_toml
from stream.settings.groups import (
    LAYOUTS,
    DisparitySettings,
    ExecutorSettings,
    Group,
    SinkSettings,
    SourceSettings,
    StreamSettings,
    by_heading,
)

Settings = TypeVar("Settings", bound=Group)


class CaptureSettings(DisparitySettings, RecipeSettings, SourceSettings, StreamSettings):
    """All that makes one stream: its source, its recipe, and how its frames are sent."""


class Stream(NamedTuple):
    """A source as the user named it, with its settings."""

    sources: list[str]
    settings: CaptureSettings


_GROUPS: tuple[type[Group], ...] = CaptureSettings, SinkSettings, ExecutorSettings
_NAMES = {name for group in _GROUPS for name in group.model_fields}


def read_config(file: Path | None) -> dict[str, Any]:
    """A config file's table, with every setting in it checked, whichever command it is for."""
    if not file:
        return {}
    stored = read_toml(file)
    streams = stored.get("streams", {})
    if not (isinstance(streams, dict) and all(isinstance(table, dict) for table in streams.values())):
        raise BadValue(f"{file}: streams can't be {brief(streams)}. Write a table [streams.NAME] for each.")
    _check({name: value for name, value in stored.items() if name != "streams"}, str(file))
    return stored


def changed_in(stored: Mapping[str, Any]) -> set[str]:
    """The names of a config file's settings that aren't at their defaults."""
    if not stored:
        return set()
    changed = {name for group in _GROUPS for name in _checked(group, stored, "").changed()} - {"methods"}
    # config.toml spells out every default.
    if any(make_method(name, given) != find_method(name)() for name, given in stored.get("methods", {}).items()):
        changed.add("methods")
    return changed | ({"streams"} if stored.get("streams") else set())


def layered(
    kind: type[Settings],
    stored: Mapping[str, Any],
    flags: Mapping[str, Any],
    parameters: Mapping[str, Any],
    defaults: Mapping[str, Any],
) -> Settings:
    """A command's settings: flags over the file, and that over its own defaults, unless the file leaves one empty."""
    stored = {name: value for name, value in stored.items() if value != "" or name not in defaults}
    table = _overridden({**defaults, **stored}, flags)
    table["methods"] = {**defaults.get("methods", {}), **stored.get("methods", {})}
    settings = _checked(kind, table, "the command line")
    return settings.with_parameters(parameters) if isinstance(settings, MethodSettings) else settings


def streams_in(file: Path, flags: Mapping[str, Any], parameters: Mapping[str, Any]) -> list[Stream]:
    """A config file's streams. A stream's table overrides the rest of the file, and flags override both."""
    stored = read_config(file)
    streams = []
    for name, table in stored.get("streams", {}).items():
        where = f"{file}, [streams.{name}]"
        own = dict(table)
        source = own.pop("source", None)
        if slip := next((key for key in own if key.lower().strip() == "source"), None):
            raise BadValue(f"{where} has no setting {brief(slip)}. {suggest(slip, ['source'])}")
        sources = source if isinstance(source, list) else [source]
        if not sources or not all(type(each) in (str, int) and each != "" for each in sources):
            raise BadValue(f'{where} needs a source, such as source = "rtsp://camera/video".')
        if shared := own.keys() & {"version", "streams", *_NAMES} - CaptureSettings.model_fields.keys():
            raise BadValue(f"{where}: all streams share {min(shared)}. Move it above the first [table].")
        _check(own, where)
        methods = dict(stored.get("methods", {}))
        for method, values in own.get("methods", {}).items():
            methods[method] = methods.get(method, {}) | values
        merged = _overridden(stored | {"name": name}, own) | {"methods": methods}
        streams.append(Stream(list(map(str, sources)), layered(CaptureSettings, merged, flags, parameters, {})))
    if len({stream.settings.name for stream in streams}) < len(streams):
        raise BadValue(f"{file}: two streams have one name.")
    return streams


def default_toml() -> str:
    """Every setting with its default and its description: the text of config.toml."""
    lines = ["# inkstream's settings with their defaults. Pass a copy with --config; flags override it.", ""]
    lines += ["# The version of this file's format.", f"version = {CONFIG_VERSION}"]
    listed = {"methods"}
    for group in _GROUPS:
        for heading, names in by_heading(group).items():
            if unlisted := [name for name in names if name not in listed]:  # two groups may share a third
                lines += ["", f"## {heading}", *(_entry(group.options()[name]) for name in unlisted)]
            listed.update(names)
    lines += ["", "## Several sources in one command, each with settings of its own:"]
    lines += ["# [streams.door]", '# source = "rtsp://camera/video"', '# method = "sauvola"']
    for name, method in METHODS.items():
        lines += ["", textwrap.indent(method.summary(), "## "), f"[methods.{name}]"]
        lines += map(_entry, method.options().values())
    return "\n".join(lines) + "\n"


def _entry(option: Option) -> str:
    import tomlkit  # slow to import

    return f"# {option.description}\n{tomlkit.dumps({option.name: option.default}).strip()}"


def _overridden(table: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """A table with other settings laid over it. One way to give a pair takes the place of any other."""
    replaced = LAYOUTS if own.keys() & set(LAYOUTS) else ()
    return {name: value for name, value in table.items() if name not in replaced} | dict(own)


def _checked(group: type[Settings], table: Mapping[str, Any], where: str) -> Settings:
    return group.checked({name: value for name, value in table.items() if name in group.model_fields}, where)


def _check(table: Mapping[str, Any], where: str) -> None:
    for name in (name for name in table if name not in _NAMES):
        if any(name in method.model_fields for method in METHODS.values()):
            raise BadValue(f"{where}: {name} belongs under [methods.{table.get('method', 'percentile')}].")
        raise BadValue(
            f"{where} has no setting {brief(name)}. {suggest(name[:100], sorted({*_NAMES, 'streams', 'version'}))}"
        )
    methods = table.get("methods")
    for method, parameters in methods.items() if isinstance(methods, dict) else ():
        if method in METHODS and isinstance(parameters, dict):
            misplaced = parameters.keys() & _NAMES - METHODS[method].model_fields.keys()
            if misplaced:
                raise BadValue(
                    f"{where}: {min(misplaced)} is no parameter of {method}. Move it above the first [table]."
                )
    for group in _GROUPS:
        _checked(group, table, where)
