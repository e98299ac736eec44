"""HLS playlists on disk. FFmpeg would open any file that one names, and wait for ever for one that has no end."""

import re
from pathlib import Path, PureWindowsPath
from typing import Any

from stream.errors import BadFile, brief
from stream.settings.files import read_text

_PATIENCE_SECONDS = 20
_OPTIONS = {"live_start_index": "0", "m3u8_hold_counters": "4"}  # from its start, until it has stopped growing


def playlist_settings(file: Path) -> dict[str, Any]:
    """How to open it; empty for any other file. Raises if it names something outside its own folder."""
    if not _is_playlist(file):
        return {}
    _check(file, nested=False)
    return {"options": dict(_OPTIONS), "timeout": _PATIENCE_SECONDS}


def _is_playlist(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(7) == b"#EXTM3U"


def _check(file: Path, nested: bool) -> None:
    text = read_text(file)
    for name in re.findall(r"(?m)^[ \t]*([^#\s].*?)\s*$", text) + re.findall(r'URI="?([^",\s]*)', text):
        path = PureWindowsPath(name)  # it knows both kinds of slash
        if path.anchor or ":" in name or ".." in path.parts:
            raise BadFile(f"The playlist {file} names {brief(name)}. It may only name files in its own folder.")
        if (named := file.parent / name).is_file() and _is_playlist(named):
            if nested:
                raise BadFile(f"The playlist {file} leads on to further playlists, so it may never end.")
            _check(named, nested=True)
