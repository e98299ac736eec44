"""What the formats share: a file's entries as nested text, within limits, and the numbers in them."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree import ElementTree

import numpy as np
import yaml

from stereo.errors import StereoError
from stereo.rig import Matrix, Size

FORMAT_VERSION, VERSION_KEY = 1, "inkstream_version"
MAX_DEPTH, MAX_VALUES = 32, 300_000
MAX_SIDE = 100_000
MAX_MEMBER_BYTES = 1 << 20  # of a file in an archive

Entries: TypeAlias = dict[str, Any]
TextReader: TypeAlias = Callable[[Path], str]

_YAML_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # the same, many times as fast
_PAST_LIMITS = f"it is past the limits of {MAX_DEPTH} levels and {MAX_VALUES} values"
_MOST_ROWS = 16


def partners(file: Path, one: str, other: str) -> tuple[Path, Path]:
    """The file and the one beside it that has `other` for `one` in its name, in that order."""
    for mine, theirs in ((one, other), (other, one)):
        wanted = file.name.lower().replace(mine, theirs)
        for partner in file.parent.iterdir():
            if mine in file.name.lower() and partner.name.lower() == wanted:
                return (file, partner) if mine == one else (partner, file)
    raise StereoError(f"it is half of a calibration; put two files side by side, named for {one} and {other}")


def entries_of(text: str) -> Entries:
    """YAML, JSON or XML as nested text. Tags are ignored, so nothing in a file is ever run."""
    try:
        entries = _xml_entries(text) if text.lstrip().startswith("<") else _yaml_entries(text)
    except (yaml.YAMLError, ElementTree.ParseError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        if "nesting depth" in str(error):  # libyaml reads ahead, and may reach a limit of its own first
            raise StereoError(_PAST_LIMITS) from None
        raise StereoError(
            f"line {mark.line + 1} is not YAML" if mark else "it is not YAML, XML or a ZED file"
        ) from None
    if not isinstance(entries, dict):
        raise StereoError("it is not in OpenCV's format, nor in another that docs/stereo.md lists")
    if number(entries.get(VERSION_KEY, "1"), VERSION_KEY) > FORMAT_VERSION:
        raise StereoError("it was written by a later release")
    return entries


def _xml_entries(text: str) -> Entries:
    if "<!DOCTYPE" in text:
        raise StereoError("it has a DOCTYPE, which no calibration needs")
    root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.strip()).strip())
    return {node.tag: _xml_value(node) for node in root}


def _xml_value(node: ElementTree.Element) -> Any:
    words = node.findtext("data", node.text or "").split()
    return words[0] if len(words) == 1 else words


def _yaml_entries(text: str) -> Any:
    text = re.sub(r"(?m)^%YAML.*$", "", text).expandtabs(4)  # OpenCV's "%YAML:1.0" is not YAML
    depth = 0
    for count, event in enumerate(yaml.parse(text, _YAML_LOADER)):  # first, as building goes down by recursion
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > MAX_DEPTH or count > MAX_VALUES:
            raise StereoError(_PAST_LIMITS)
    return yaml.load(text, _YAML_LOADER)


def number(text: object, name: str) -> float:
    """A finite one. `name` is for the error."""
    try:
        if isinstance(text, str) and np.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    hint = "; write decimals with a point" if isinstance(text, str) and "," in text else ""
    raise StereoError(
        f"{name} is {text[:40]!r}, not a number{hint}" if isinstance(text, str) else f"{name} is not a number"
    )


def matrix(entries: Entries, name: str, *shape: int) -> Matrix:
    """From a list, a list of rows, or a table with `data`. Without a shape, it is a vector of any length."""
    if name not in entries:
        raise StereoError(f"{name} is missing")
    entry = entries[name]
    data = entry.get("data") if isinstance(entry, dict) else entry
    if not isinstance(data, list):
        raise StereoError(f"{name} is not a matrix")
    if len(data) <= _MOST_ROWS and all(isinstance(row, list) for row in data):
        data = [value for row in data for value in row]
    stated = [number(entry[side], name) for side in ("rows", "cols") if isinstance(entry, dict) and side in entry]
    count = int(np.prod(shape or (stated if len(stated) == 2 else [len(data)])))
    if len(data) != count:
        hint = "; are decimals written with a comma?" if len(data) > count else ""
        raise StereoError(f"{name} has {len(data)} values where {count} belong{hint}")
    return np.array([number(value, name) for value in data]).reshape(shape or -1)


def picture_size(entries: Entries) -> Size | None:
    """From `image_width` and `image_height`, or from `resolution`; None if the file doesn't say."""
    if "image_width" in entries and "image_height" in entries:
        width, height = (int(number(entries[name], name)) for name in ("image_width", "image_height"))
    elif "resolution" in entries:
        width, height = map(int, matrix(entries, "resolution", 2))
    else:
        return None
    if not 1 <= min(width, height) <= max(width, height) <= MAX_SIDE:
        raise StereoError(f"its picture size is {width}x{height}")
    return width, height


def common_size(left: Entries, right: Entries) -> Size | None:
    """Of two cameras that each state their own."""
    if picture_size(left) != picture_size(right):
        raise StereoError("its two cameras have different picture sizes")
    return picture_size(left)
