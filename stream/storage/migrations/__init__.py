"""What earlier releases stored, read as today's formats. No code outside this folder knows of those releases.

Each migration is applied as its data is loaded, and rewrites nothing. Keys, calibrations and config files need none.
"""

import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PurePath
from typing import IO, Any
from xml.etree import ElementTree

from stereo.checksum import sealed, unsealed
from stream.records import EarlierFrame, as_text, folder_prefix

_WINDOWS_LOCK = 2**31 - 2


# Runs. Release 1's manifests record neither their inputs' content, nor their settings, nor their stream's name.


def standing_of(standing: Mapping[str, Any], last_line: Mapping[str, Any], output: Mapping[str, Any]) -> dict[str, Any]:
    """A manifest's standing fields. Without settings, its last frame stands for them, and any `output` goes on."""
    if "settings" in standing:
        return dict(standing)
    last_frame = {"method": last_line.get("method"), "parameters": last_line.get("parameters", {})}
    return {**standing, "settings": {"last_frame": last_frame}, "output": dict(output)}


def settings_of(
    recorded: Mapping[str, Any], now: Mapping[str, Any], method: str, parameters: Mapping[str, Any]
) -> Mapping[str, Any]:
    """A run's settings. Of one that has only its last frame, all that this can't tell is taken to be as it is `now`."""
    if not (last_frame := recorded.get("last_frame")):
        is_dark = now.get(polarity := f"{method}.polarity") == "dark"  # up to release 3, that went without saying
        return {polarity: "dark", **recorded} if is_dark else recorded
    if last_frame["method"] != method:
        return {**now, "method": last_frame["method"]}
    explicit = {name for name, value in parameters.items() if value != "auto"}
    if f"{method}.polarity" not in now and last_frame["parameters"].get("polarity") == "dark":
        explicit.discard("polarity")  # the default, then as now
    return {
        **now,
        **{f"{method}.{name}": value for name, value in last_frame["parameters"].items() if name in explicit},
    }


def fingerprint_of(frame: EarlierFrame, source: str, fingerprint: str) -> str:
    """An earlier frame's fingerprint. One that has none gets that of today's frame, if both are from one file."""
    if frame.fingerprint:
        return frame.fingerprint
    old, new = (Path(re.sub(r"(#[0-9]+)?( \+ .*)?$", "", label, count=1)) for label in (frame.source, source))
    has_its_name = PurePath(frame.source).parts[-1:] == PurePath(as_text(source)).parts[-1:]
    # If the old path still exists and is another file, the input hasn't just been moved.
    is_same_file = has_its_name and (old.samefile(new) if old.exists() else old.parent.name in ("", new.parent.name))
    return fingerprint if is_same_file else ""


def may_be_run_of(name: str, first_line: Mapping[str, Any]) -> bool:
    """Whether a run may be of a stream whose name its folder can't spell, though its manifest names no stream."""
    return "stream" not in first_line and folder_prefix(name) != f"{name}-"


def remove_page_cache(run: Path) -> None:
    """Delete the folder in which releases 1 and 2 kept each page's text layer until a run was finished."""
    shutil.rmtree(run / ".pages", ignore_errors=True)


# Stamps. Version 2 has no digest of a file itself, nor of those beside it. Runs' documents had no stamp at all.

_STAMP_2 = rb"inkstreamv2x[0-9a-f]+x[0-9]+x[0-9a-f]{12}x[0-9]+"
UNLISTED = "f" * 12
"""What stands for the digests of the files beside one whose stamp lists none."""


def stamp_as_version_3(text: str) -> str:
    """A stamp's text, with the fields added that version 2 lacks."""
    if not text.startswith("inkstreamv2x"):
        return text
    return f"inkstreamv3x{text.removeprefix('inkstreamv2x')}x{UNLISTED}x{'0' * 12}"


def is_untouched(data: bytes) -> bool:
    """Whether a file without a digest still has the layout that those releases wrote, and other programs don't."""
    if data.startswith(b"\x89PNG"):
        layout = re.match(rb".{33}(?:....pHYs.{13})?....tEXtSoftware\0%b....(....)IDAT" % _STAMP_2, data, re.S)
        return bool(layout and layout.end() + int.from_bytes(layout[1]) + 16 == len(data))
    if data.startswith(b"%PDF"):
        is_ours = re.search(rb"/Producer \((?:inkstream|%b)\)" % _STAMP_2, data[:4096] + data[-4096:])
        is_added_to = data.count(b"\n%%EOF") > 1 or re.search(rb"/(?:Annots|Outlines|Rotate|ObjStm)\b", data)
        return bool(is_ours and not is_added_to)
    if data.startswith(b"II*\0"):
        return _is_our_tiff(data)
    return bool(re.match(rb"P4\n# %b\n" % _STAMP_2, data))


def _is_our_tiff(data: bytes) -> bool:
    """Whether each page has only our few tags, with one strip, and the last page's tags end the file."""
    ours = {256, 257, 258, 259, 262, 273, 277, 278, 279, 282, 283, 296, 317}
    if re.search(_STAMP_2 + rb"\0", data):  # a run's has no stamp
        ours.add(305)
    start, end = int.from_bytes(data[4:8], "little"), 8
    while end <= start < len(data):
        end = start + 2 + 12 * int.from_bytes(data[start : start + 2], "little")
        if not {int.from_bytes(data[at : at + 2], "little") for at in range(start + 2, end, 12)} <= ours:
            return False
        start = int.from_bytes(data[end : end + 4], "little")
    return start == 0 and end + 4 == len(data)


def is_untouched_beside(file: Path) -> bool:
    """Whether a file beside one with such a stamp is unchanged. Only text can tell, by its hOCR having its words."""
    text, hocr = file.with_suffix(".txt"), file.with_suffix(".hocr")
    if file not in (text, hocr):
        return True
    try:
        words = [word for body in ElementTree.parse(hocr).iterfind("{*}body") for word in body.itertext()]
        return not text.exists() or text.read_text("utf-8").split() == " ".join(words).split()
    except (OSError, ValueError, ElementTree.ParseError):
        return False


# Spools. Versions 1 and 2 have no checksums.


def spool_description(file: IO[bytes], limit: int) -> bytes:
    """The content of a spool's run.json. On Windows, release 2 wrote it behind the byte that it had locked."""
    file.seek(_WINDOWS_LOCK if file.read(1) == b"\0" else 0)
    return file.read(limit)


def spooled_frame(stored: bytes) -> bytes:
    """A spooled frame's file, with a checksum if it is whole and has none."""
    import msgpack

    with suppress(ValueError, RecursionError):
        msgpack.unpackb(stored)
        return sealed(stored)
    return stored


# Scans. Journals before version 3 don't say which flags their pages were found with, nor which sources were films.


def asked_of(
    asked: dict[str, Any] | None, shape: Mapping[str, Any], pages: int, now: dict[str, Any]
) -> dict[str, Any] | None:
    """The flags that a take's pages were found with. Unrecorded ones are those of `now`, if its pages fit them."""
    if asked is not None:
        return asked
    is_alike = all(shape.get(name, 0) == now.get(name, 0) for name in ("rotate", "crop", "flatten"))
    is_calibrated_alike = bool(shape.get("calibration")) == ("calibration" in now)
    was_split = pages > 1 and bool(shape.get("sheets"))
    return now if is_alike and is_calibrated_alike and (now.get("split") or not was_split) else None


def as_release_3_scanned(
    method: str, steps: Mapping[str, Any], parameters: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The steps and parameters under which its cache holds a page. It had no deblurring, and named the polarity."""
    polarity = {"polarity": "page"} if method == "learned" else {}
    return {name: value for name, value in steps.items() if name != "deblur"}, {**polarity, **parameters}


def cached_page(stored: bytes) -> memoryview | None:
    """The content of a file in a scan's cache, or None if it is damaged. Release 3 put the checksum first."""
    return unsealed(stored) or unsealed(stored[4:] + stored[:4])


def knows_pairs_by_pixels(films: list[str] | None) -> bool:
    """Whether a journal whose sources have these films gives its pairs no fingerprint of their files."""
    return films is None
