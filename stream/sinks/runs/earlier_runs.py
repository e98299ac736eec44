"""The runs that an output folder already holds: finding one to resume, and deleting the oldest for `--keep-gb`."""

import glob
import logging
import os
import re
import time
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from stream.errors import one_line
from stream.image.listing import MANIFEST_NAME
from stream.records import STARTED, EarlierFrame, EarlierRun, as_text, folder_prefix
from stream.settings.declared import differences
from stream.settings.groups import OutputSettings
from stream.sinks.runs.manifest import Line, Manifest, ManifestSummary, read_manifest
from stream.storage import migrations

log = logging.getLogger(__name__)

_LEAST_PAUSE = 1.0
_PAUSE_FACTOR = 20  # so that measuring folders takes a twentieth of the time at most
_DOCUMENT = re.compile(r"pages(-[0-9]+)?\.(pdf|tiff|mkv)")
_SUBFOLDERS = "bw/left", "bw/right", "bw", "left", "right", "gray", "disparity", "kitti", "depth"


def runs_of(out: Path, name: str, doubtful_too: bool = False) -> dict[str, Path]:
    """The folders of a stream's runs by their start, the oldest first."""
    prefix = folder_prefix(name)
    folders = sorted(manifest.parent for manifest in out.glob(f"{glob.escape(prefix)}*/{MANIFEST_NAME}"))
    by_start = {folder.name.removeprefix(prefix): folder for folder in folders}
    return {
        start: folder
        for start, folder in by_start.items()
        if re.fullmatch(STARTED, start) and _is_of(name, folder, doubtful_too)
    }


def _is_of(name: str, folder: Path, doubtful_too: bool) -> bool:
    """Whether a run is that stream's. "a b" and "a_b" share a prefix, so a first line has any name that isn't plain."""
    try:
        first = next((line for line, _ in read_manifest(folder)), {})
    except OSError:
        return doubtful_too  # whoever goes on to read it will report that
    if migrations.may_be_run_of(name, first):
        return doubtful_too
    return bool(first.get("stream", name) == name)


def find_run(settings: OutputSettings, name: str, before: str | None) -> EarlierRun | None:
    """A stream's newest run, or the newest that started before a given one."""
    runs = runs_of(Path(settings.out), name, doubtful_too=True)
    started = max((start for start in runs if before is None or start < before), default=None)
    if started is None:
        return None
    summary = ManifestSummary()
    frames = []
    line: Line = {}
    for line, _ in read_manifest(runs[started]):
        summary.add(line)
        frames.append(EarlierFrame(line["index"], line["source"], line.get("fingerprint", ""), "error" in line))
    standing = migrations.standing_of(summary.standing, line, settings.recorded())
    output = {setting: value for setting, value in standing.get("output", {}).items() if setting != "fps"}
    difference = differences(output, settings.recorded(), OutputSettings().model_dump())
    return EarlierRun(started, summary.ledger, frames, standing["settings"], as_text(difference))


class Retention:
    """Holds the runs of each stream in `out` to a number of bytes."""

    def __init__(self, out: Path, limit: float) -> None:
        self._out = out
        self._limit = limit
        self._sizes: dict[Path, int] = {}  # of closed runs, which don't grow
        self._warned: set[str] = set()
        self._due = 0.0

    @property
    def is_due(self) -> bool:
        return time.perf_counter() >= self._due

    def enforce(self, names: Collection[str], in_use: Collection[Path]) -> None:
        """Trim each of those streams. Neither a run that is in use nor a stream's newest is ever deleted."""
        began = time.perf_counter()
        for name in names:
            self._trim(name, in_use)
        self._due = time.perf_counter() + max(_LEAST_PAUSE, _PAUSE_FACTOR * (time.perf_counter() - began))

    def _trim(self, name: str, in_use: Collection[Path]) -> None:
        runs = list(runs_of(self._out, name).values())
        sizes = {run: _size_of(run) if run in in_use or run not in self._sizes else self._sizes[run] for run in runs}
        for run in runs[:-1]:
            if sum(sizes.values()) > self._limit and run not in in_use and _delete(run):
                log.info("Deleted %s, to stay within --keep-gb.", run)
                del sizes[run]
        for run in runs:
            self._sizes.pop(run, None)
        self._sizes |= {run: size for run, size in sizes.items() if run not in in_use}
        if runs and sizes[runs[-1]] > self._limit and name not in self._warned:
            self._warned.add(name)
            log.warning("%s alone is past --keep-gb. Only earlier runs are deleted; pass --roll-minutes.", runs[-1])


def _size_of(run: Path) -> int:
    total = 0
    for parent, _, names in os.walk(run):
        for name in names:
            with suppress(OSError):  # a partial file may be gone by now
                total += Path(parent, name).stat().st_size
    return total


def _delete(run: Path) -> bool:
    """Delete what inkstream wrote of a run, and return whether that worked. Anything else stays, with the folder."""
    try:
        with closing(Manifest(run)):  # its lock shows that no other sink is writing there
            for file in list(_own_files(run)):
                file.unlink(missing_ok=True)
            migrations.remove_page_cache(run)
        (run / MANIFEST_NAME).unlink()
    except OSError as error:
        log.debug("Can't delete %s: %s", run, one_line(error))
        return False
    for folder in (*_SUBFOLDERS, ""):
        with suppress(OSError):
            (run / folder).rmdir()
    return True


def _own_files(run: Path) -> Iterator[Path]:
    yield from (file for file in run.glob("pages*") if _DOCUMENT.fullmatch(file.name))
    for line, _ in read_manifest(run):
        for name in line["files"].values():
            yield from (run / name, (run / name).with_suffix(".txt"), (run / name).with_suffix(".hocr"))
