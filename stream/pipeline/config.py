"""All settings together with the methods' parameters: what a config file and the flags add up to."""

import os
import textwrap
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import model_validator

from stream.errors import BadValue
from stream.methods import METHODS, find_method, make_method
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
    "methods": {"learned": {"size": "large"}},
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
    if flags.keys() & (layouts := {"right", "side_by_side", "top_bottom", "mpo"}):
        stored = {name: value for name, value in stored.items() if name not in layouts}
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
    for name, method in METHODS.items():
        lines += ["", textwrap.indent(method.summary(), "## "), f"[methods.{name}]"]
        lines += map(_entry, method.options().values())
    return "\n".join(lines) + "\n"


def _entry(option: Option) -> str:
    return f"# {option.description}\n{tomli_w.dumps({option.name: option.default}).strip()}"
