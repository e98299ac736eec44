"""The method and the parameters that viewers have chosen for each stream. A browser's tab only shows them."""

import re
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias
from urllib.parse import urlsplit

from stream.nodes.wire.messages import Status
from stream.page.methods import make_method
from stream.page.recipe import RecipeSettings
from stream.settings.files import config_text
from stream.settings.groups import CameraSettings, DisparitySettings, Group, PairSettings

Table: TypeAlias = dict[str, Any]
ConfiguredStreams: TypeAlias = Sequence[tuple[list[str], Group]]
"""The sources and the settings of a config file's streams."""

_PICTURE_GROUPS = CameraSettings, PairSettings, RecipeSettings, DisparitySettings
_PICTURE_SETTINGS = {name for group in _PICTURE_GROUPS for name in group.model_fields} - {"right"}
_OF_ANY_METHOD = "polarity", "gray"
_ECHO_SECONDS = 3  # for which a stream may still report the values from before a change


class Tuning:
    """With `is_private`, nobody but the user can see the page, so cameras' addresses may go into its config file."""

    def __init__(self, settings: Group, streams: ConfiguredStreams, is_private: bool) -> None:
        self._shared = {name: value for name, value in settings.changed().items() if name in _PICTURE_SETTINGS}
        self._is_private = is_private
        self._configured = {own.model_dump()["name"]: (sources, own) for sources, own in streams}
        self._methods: dict[str, str] = {}
        self._values: dict[str, dict[str, Table]] = {}
        self._changed_at: dict[str, float] = {}

    def follow(self, status: Status) -> None:
        """Take over what the streams report, since a node may have been started anew."""
        for stream in status.streams:
            name, tally = _camera_of(stream.run.name), stream.tally
            if tally.method and time.perf_counter() > self._changed_at.get(name, -_ECHO_SECONDS) + _ECHO_SECONDS:
                self._methods[name] = tally.method
                self.values_of(name)[tally.method] = dict(tally.parameters)

    def chosen(self, stream: str) -> Table:
        """The stream's method and parameters, if they are known."""
        method = self._methods.get(name := _camera_of(stream))
        return {"method": method, "parameters": self._values[name][method]} if method else {}

    def change(self, stream: str, method: str, changes: Mapping[str, Any]) -> Table:
        """Choose that method with the values that it last had on this stream, but for those. Returns them all."""
        values, now = self.values_of(name := _camera_of(stream)), self.chosen(stream).get("parameters", {})
        earlier = make_method(method, values.get(method, {})).model_dump()
        common = {each: now[each] for each in _OF_ANY_METHOD if each in now}
        values[method] = make_method(method, earlier | common | dict(changes)).model_dump()
        self._methods[name], self._changed_at[name] = method, time.perf_counter()
        return values[method]

    def config(self, stream: str) -> str:
        """A config file of what shapes the pictures: with all configured streams, or else for that one."""
        if not self._configured:
            name = _camera_of(stream) or next(reversed(self._methods), "")
            return config_text({"method": RecipeSettings().method} | self._shared | self._tuned(name))
        return config_text(self._shared | {"streams": {name: self._table_of(name) for name in self._configured}})

    def as_flags(self) -> Iterator[tuple[str, str]]:
        """Each stream that was tuned, with the flags that give its values."""
        for name in self._changed_at:
            method = self._methods[name]
            values = self._values[name][method]
            needed = (key for key in values if _differs_without(method, values, key))
            yield name, " ".join([f"--method {method}", *(f"--set {key}={values[key]}" for key in needed)])

    def values_of(self, name: str = "") -> dict[str, Table]:
        """Each method's values on the stream of that name, or else on any."""
        name = name or next(reversed(self._methods), "")
        own = self._configured[name][1].model_dump() if name in self._configured else self._shared
        return self._values.setdefault(name, dict(own.get("methods", {})))

    def _tuned(self, name: str) -> Table:
        return {"method": self._methods[name], "methods": self._values[name]} if name in self._methods else {}

    def _table_of(self, name: str) -> Table:
        sources, own = self._configured[name]
        inherited = type(own)().model_dump() | self._shared | {"name": name}
        table = {key: value for key, value in own.model_dump().items() if value != inherited[key]}
        shown = [self._shown(source, name) for source in sources]
        right = {"right": self._shown(table["right"], f"{name}_right")} if "right" in table else {}
        return {"source": shown if len(shown) > 1 else shown[0]} | table | right | self._tuned(name)

    def _shown(self, source: str, name: str) -> str:
        """A source as it stands in the file, or a variable's name in place of an address that may hold a secret."""
        if "://" not in source or (self._is_private and "@" not in source and not urlsplit(source).query):
            return source
        return "env:CAMERA_" + re.sub(r"\W", "_", name, flags=re.ASCII).upper()


def _camera_of(stream: str) -> str:
    """A camera that picks pages is shown as a second stream."""
    return stream.removesuffix(" (live)")


def _differs_without(method: str, values: Table, key: str) -> bool:
    """One parameter's default may depend on another."""
    return make_method(method, {name: values[name] for name in values.keys() - {key}}).model_dump() != values
