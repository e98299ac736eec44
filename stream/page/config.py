"""All settings together with the methods' parameters: what a config file and the flags add up to."""

import os
import textwrap
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import tomli_w
from pydantic import model_validator

from stream.errors import BadValue
from stream.page.methods import METHODS, find_method, make_method
from stream.settings.declared import Declared, Option
from stream.settings.groups import (
    CameraSettings,
    DepthSettings,
    HubSettings,
    LocalSettings,
    OutputSettings,
    PairSettings,
    PreviewSettings,
    SourceSettings,
    StorageSettings,
)
from stream.settings.page import PageSettings
from stream.settings.tomlfile import read_toml

VERSION = 1
SCAN_DEFAULTS: dict[str, Any] = {
    "method": "learned",
    "methods": {"learned": {"size": "large", "polarity": "page"}},
    "crop": True,
    "split": True,
    "scale": "auto",
}
"""What suits documents. The command and the function `scan` lay these under the user's settings."""


class Config(
    SourceSettings,
    CameraSettings,
    PairSettings,
    DepthSettings,
    PageSettings,
    OutputSettings,
    StorageSettings,
    PreviewSettings,
    HubSettings,
    LocalSettings,
):
    """Every setting, and the parameters of each method that has any set."""

    version: int = VERSION
    methods: dict[str, dict[str, Any]] = {}
    streams: dict[str, dict[str, Any]] = {}
    """Several sources, each with its `source` and its own settings."""

    @property
    def parameters(self) -> dict[str, Any]:
        return self.methods.get(self.method, {})

    def with_parameters(self, parameters: Mapping[str, Any]) -> Self:
        """With those laid over the method's own. A preset takes the place of all that was set before."""
        merged = {**({} if "preset" in parameters else self.parameters), **parameters}
        checked = make_method(self.method, merged).model_dump(exclude_unset=True)
        return self.replace(methods={**self.methods, self.method: checked})

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], settings: Collection[str], owner: str) -> Self:
        """From a library call's keywords. Those that aren't among `settings` are the method's parameters."""
        own = {name: value for name, value in keywords.items() if name in settings}
        own |= {name: os.fspath(value) for name, value in own.items() if isinstance(value, os.PathLike)}
        return cls.checked(own, owner).with_parameters({k: v for k, v in keywords.items() if k not in settings})

    def as_toml(self) -> str:
        """The settings that differ from the defaults."""
        changed = self.model_dump(exclude_defaults=True)
        return tomli_w.dumps({"version": VERSION, "method": self.method, **changed})

    @model_validator(mode="after")
    def _methods_are_valid(self) -> Self:
        find_method(self.method)
        for name, parameters in self.methods.items():
            misplaced = parameters.keys() & type(self).model_fields.keys() - find_method(name).model_fields.keys()
            if misplaced:
                raise ValueError(f"{min(misplaced)} is no parameter of {name}. Move it above the first [table].")
            make_method(name, parameters)
        return self


GROUPS = [group for group in Config.__bases__ if issubclass(group, Declared)]
_LAYOUTS = {"right", "side_by_side", "top_bottom", "mpo"}
_SHARED_GROUPS = OutputSettings, StorageSettings, PreviewSettings, HubSettings, LocalSettings
_SHARED = {"version", "streams", *(name for group in _SHARED_GROUPS for name in group.model_fields)}


class Stream(NamedTuple):
    """A source as the user named it, with its settings."""

    sources: list[str]
    config: Config


def load(
    file: Path | None,
    flags: Mapping[str, Any],
    parameters: Mapping[str, Any],
    defaults: Mapping[str, Any] | None = None,
) -> Config:
    """Flags override the file, which overrides a command's own `defaults`. What the file leaves empty doesn't."""
    stored, defaults = read_toml(file, VERSION) if file else {}, defaults or {}
    for name in stored.keys() & {name for method in METHODS.values() for name in method.model_fields}:
        if name not in Config.model_fields:
            raise BadValue(f"{file}: {name} belongs under [methods.{stored.get('method', 'percentile')}].")
    Config.checked(stored, str(file))
    return _merged(stored, flags, parameters, defaults)


def load_streams(file: Path, flags: Mapping[str, Any], parameters: Mapping[str, Any]) -> list[Stream]:
    """A stream's table overrides the rest of the file, and flags override both."""
    stored, streams = read_toml(file, VERSION), []
    for name, table in stored.pop("streams").items():
        where, own = f"{file}, [streams.{name}]", dict(table)
        source = own.pop("source", None)
        sources = source if isinstance(source, list) else [source]
        if not sources or not all(type(each) in (str, int) and each != "" for each in sources):
            raise BadValue(f'{where} needs a source, such as source = "rtsp://camera/video".')
        if shared := own.keys() & _SHARED:
            raise BadValue(f"{where}: all streams share {min(shared)}. Move it above the first [table].")
        Config.checked(own, where)
        methods = stored.get("methods", {})
        methods = methods | {key: methods.get(key, {}) | values for key, values in own.get("methods", {}).items()}
        common = {key: value for key, value in stored.items() if not (key in _LAYOUTS and own.keys() & _LAYOUTS)}
        merged = common | {"name": name} | own | {"methods": methods}
        streams.append(Stream(list(map(str, sources)), _merged(merged, flags, parameters, {})))
    if len({stream.config.name for stream in streams}) < len(streams):
        raise BadValue(f"{file}: two streams have one name.")
    return streams


def _merged(
    stored: dict[str, Any], flags: Mapping[str, Any], parameters: Mapping[str, Any], defaults: Mapping[str, Any]
) -> Config:
    if flags.keys() & _LAYOUTS:
        stored = {name: value for name, value in stored.items() if name not in _LAYOUTS}
    stored = {name: value for name, value in stored.items() if value != "" or name not in defaults}
    methods = {**defaults.get("methods", {}), **stored.get("methods", {})}
    merged = {**defaults, **stored, **flags, "methods": methods}
    return Config.checked(merged, "the command line").with_parameters(parameters)


def default_toml() -> str:
    """Every setting with its default and its description: the text of config.toml."""
    lines = ["# inkstream's settings with their defaults. Pass a copy with --config; flags override it.", ""]
    lines += ["# The version of this file's format.", f"version = {VERSION}"]
    for group in GROUPS:
        lines += ["", f"## {group.__doc__}", *map(_entry, group.options().values())]
    lines += ["", "## Several sources in one command, each with settings of its own:"]
    lines += ["# [streams.door]", '# source = "rtsp://camera/video"', '# method = "sauvola"']
    for name, method in METHODS.items():
        lines += ["", textwrap.indent(method.summary(), "## "), f"[methods.{name}]"]
        lines += map(_entry, method.options().values())
    return "\n".join(lines) + "\n"


def _entry(option: Option) -> str:
    return f"# {option.description}\n{tomli_w.dumps({option.name: option.default}).strip()}"
