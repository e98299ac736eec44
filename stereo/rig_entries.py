"""What the formats of calibration files share: a file's entries as nested text, within limits, and their numbers."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree import ElementTree

import numpy as np
import yaml

from stereo.errors import StereoError
from stereo.rig import Matrix, Size

FORMAT_VERSION = 1
VERSION_KEY = "inkstream_version"
MAX_DEPTH = 32
MAX_VALUES = 300_000
MAX_SIDE = 100_000
MAX_MEMBER_BYTES = 1 << 20  # of a file in an archive

Entries: TypeAlias = dict[str, Any]
TextReader: TypeAlias = Callable[[Path], str]

_YAML_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # the same, many times as fast
_PAST_LIMITS = f"it is past the limits of {MAX_DEPTH} levels and {MAX_VALUES} values"
_MOST_ROWS = 16
_LONGEST_SYMBOL = 2


def partners(file: Path, one: str, other: str) -> tuple[Path, Path]:
    """The file and the one beside it that has `other` for `one` in its name, in that order."""
    for mine, theirs in ((one, other), (other, one)):
        wanted = file.name.lower().replace(mine, theirs)
        for partner in file.parent.iterdir():
            if mine in file.name.lower() and partner.name.lower() == wanted:
                return (file, partner) if mine == one else (partner, file)
    raise StereoError(f"it is half of a calibration; put two files side by side, named for {one} and {other}")


def with_plain_spaces(text: str) -> str:
    """The text with a plain space for each no-break or wide one, which copying from a web page brings along."""
    return re.sub(r"[^\S\t\r\n ]", " ", text)


def entries_of(text: str) -> Entries:
    """The entries of YAML, JSON or XML, as nested text. Tags are ignored, so nothing in a file is ever run.

    Names come in small letters, except for symbols such as R and K1, which may stand beside an r or a k1.
    """
    text = with_plain_spaces(text)
    if not text.strip():
        raise StereoError("it is empty")
    try:
        entries = _xml_entries(text) if text.lstrip().startswith("<") else _yaml_entries(text)
    except (yaml.YAMLError, ElementTree.ParseError, RecursionError):
        raise StereoError("it is not YAML, XML or a ZED file") from None
    if not isinstance(entries, dict):
        raise StereoError("it is not in OpenCV's format, nor in another that docs/stereo.md lists")
    entries = {name if len(name) <= _LONGEST_SYMBOL else name.lower(): value for name, value in entries.items()}
    if number(entries.get(VERSION_KEY, "1"), VERSION_KEY) > FORMAT_VERSION:
        raise StereoError("it was written by a later release")
    return entries


def in_small_letters(table: Entries) -> Entries:
    """The table with its names in small letters."""
    return {name.lower(): value for name, value in table.items()}


def _xml_entries(text: str) -> Entries:
    if "<!DOCTYPE" in text:
        raise StereoError("it has a DOCTYPE, which no calibration needs")
    root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.strip()).strip())
    return {node.tag: _xml_value(node) for node in root}


def _xml_value(node: ElementTree.Element) -> Any:
    words = node.findtext("data", node.text or "").split()
    return words[0] if len(words) == 1 else words


def _yaml_entries(text: str) -> Any:
    tab = re.search(r"(?m)^ *\t[ \t]*[^\s#]", text)
    tab_line = text.count("\n", 0, tab.start()) + 1 if tab else 0
    # OpenCV's "%YAML:1.0" is not YAML, and nor are the comments that it allows in JSON.
    text = re.sub(r"(?m)^(%YAML|[ \t]*//).*$", "", text).expandtabs(4)
    try:
        _check_limits(text)  # first, as building goes down by recursion
        return yaml.load(text, _YAML_LOADER)
    except yaml.MarkedYAMLError as error:
        if not (mark := error.problem_mark):
            raise
        # Libyaml reads ahead, so it may reach its own limit on open brackets before ours is checked.
        read = text[: mark.index]
        depth = sum(map(read.count, "[{")) - sum(map(read.count, "]}"))
        if depth > MAX_DEPTH:
            raise StereoError(_PAST_LIMITS) from None
        hint = f"; line {tab_line} is indented with a tab, so use spaces" if 0 < tab_line <= mark.line + 1 else ""
        raise StereoError(f"line {mark.line + 1} is not YAML{hint}") from None


def _check_limits(text: str) -> None:
    depth = 0
    for count, event in enumerate(yaml.parse(text, _YAML_LOADER)):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > MAX_DEPTH or count > MAX_VALUES:
            raise StereoError(_PAST_LIMITS)


def number(text: object, name: str) -> float:
    """The finite number that the text holds. An error calls it `name`."""
    if not isinstance(text, str):
        raise StereoError(f"{name} is not a number")
    with suppress(ValueError):
        if np.isfinite(value := float(text)):
            return value
    hint = "; write decimals with a point" if "," in text else ""
    raise StereoError(f"{name} is {text[:40]!r}, not a number{hint}")


def matrix(entries: Entries, name: str, *shape: int) -> Matrix:
    """The entry's numbers, from a list, a list of rows, or a table with `data`. Without a shape, they are a vector."""
    if name not in entries:
        raise StereoError(f"{name} is missing")
    entry = in_small_letters(entries[name]) if isinstance(entries[name], dict) else entries[name]
    data = entry.get("data") if isinstance(entry, dict) else entry
    if not isinstance(data, list):
        raise StereoError(f"{name} is not a matrix")
    if len(data) <= _MOST_ROWS and all(isinstance(row, list) for row in data):
        data = [value for row in data for value in row]
    stated = [number(entry[side], name) for side in ("rows", "cols") if isinstance(entry, dict) and side in entry]
    own_shape = stated if len(stated) == 2 else [len(data)]
    count = int(np.prod(shape or own_shape))
    if len(data) != count:
        hint = "; are decimals written with a comma?" if len(data) > count else ""
        raise StereoError(f"{name} has {len(data)} values where {count} belong{hint}")
    return np.array([number(value, name) for value in data]).reshape(shape or -1)


def picture_size(entries: Entries) -> Size | None:
    """The size from `image_width` and `image_height`, or from `resolution`; None if the file doesn't say."""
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
    """The picture size of two cameras that each state their own."""
    if picture_size(left) != picture_size(right):
        raise StereoError("its two cameras have different picture sizes")
    return picture_size(left)
