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
from stream.sinks.depth import DEPTH_FOLDERS
from stream.sinks.runs import sorted_run
from stream.sinks.runs.folder import has_corrected_text
from stream.sinks.runs.manifest import Line, Manifest, ManifestSummary, read_manifest
from stream.storage import migrations
from stream.storage.stamps import is_untouched

log = logging.getLogger(__name__)

_RUNS_IN_THE_LIMIT = 8  # a run rolls at this share of it, and only whole runs are deleted
_LEAST_PAUSE = 1.0
_PAUSE_FACTOR = 20  # so that measuring folders takes a twentieth of the time at most
_DOCUMENT = re.compile(r"pages(-[0-9]+)?( \([0-9]+\))?\.(pdf|tiff|mkv)")
_SUBFOLDERS = "bw/left", "bw/right", "bw", "left", "right", "gray", sorted_run.FOLDER, *DEPTH_FOLDERS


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


def find_run(settings: OutputSettings, name: str, before: str | None, sender: str | None = None) -> EarlierRun | None:
    """A stream's newest run, or the newest that started before a given one.

    With a `sender`, the runs of other keys are passed over, and one that came with no key is told without file names.
    """
    runs = runs_of(Path(settings.out), name, doubtful_too=True)
    earlier = (start for start in reversed(runs) if before is None or start < before)
    started = next((start for start in earlier if not sender or _sender_of(runs[start]) in ("", sender)), None)
    if started is None:
        return None
    summary = ManifestSummary()
    frames = []
    line: Line = {}
    is_own = not sender or _sender_of(runs[started]) == sender
    for line, _ in read_manifest(runs[started]):
        summary.add(line)
        source = line["source"] if is_own else "another file"
        frames.append(EarlierFrame(line["index"], source, line.get("fingerprint", ""), "error" in line))
    standing = migrations.standing_of(summary.standing, line, settings.recorded())
    output = {setting: value for setting, value in standing.get("output", {}).items() if setting != "fps"}
    difference = differences(output, settings.recorded(), OutputSettings().model_dump())
    return EarlierRun(started, summary.ledger, frames, standing["settings"], as_text(difference))


def _sender_of(run: Path) -> str:
    """The digest of the key that began a run, if it had one."""
    return str(next((line.get("sender", "") for line, _ in read_manifest(run)), ""))


class Retention:
    """Holds the runs of each stream in `out` to a number of bytes."""

    def __init__(self, out: Path, limit: float) -> None:
        self._out = out
        self._limit = limit
        self._share = limit / _RUNS_IN_THE_LIMIT
        self._measured_at: dict[Path, int] = {}
        self._frames_a_run: dict[Path, int] = {}
        self._sizes: dict[Path, int] = {}  # of closed runs, which don't grow
        self._warned: set[str] = set()
        self._due = 0.0

    @property
    def is_due(self) -> bool:
        return time.perf_counter() >= self._due

    def frames_a_run(self, run: Path, frames: int) -> int:
        """How many frames like those in a run fill a run's share of the limit."""
        if self._measured_at.get(run, 0) * 2 <= frames:  # often at first, and then ever more seldom
            self._measured_at[run] = frames
            self._frames_a_run[run] = max(1, int(self._share * frames / max(_size_of(run), 1)))
        return self._frames_a_run[run]

    def forget(self, run: Path) -> None:
        """Drop what is known of a run that has been closed."""
        self._measured_at.pop(run, None)
        self._frames_a_run.pop(run, None)

    def enforce(self, names: Collection[str], in_use: Collection[Path]) -> None:
        """Trim each of those streams. Neither a run that is in use nor a stream's newest is ever deleted."""
        began = time.perf_counter()
        for name in names:
            self._trim(name, in_use)
        self._due = time.perf_counter() + max(_LEAST_PAUSE, _PAUSE_FACTOR * (time.perf_counter() - began))

    def _trim(self, name: str, in_use: Collection[Path]) -> None:
        runs = list(runs_of(self._out, name).values())
        sizes = {run: _size_of(run) if run in in_use or run not in self._sizes else self._sizes[run] for run in runs}
        room = self._limit - self._share if set(runs) & set(in_use) else self._limit  # a run in use will grow
        for run in runs[:-1]:
            if sum(sizes.values()) > room and run not in in_use and _delete(run):
                log.info("Deleted %s, to stay within --keep-gb.", run)
                del sizes[run]
        for run in runs:
            self._sizes.pop(run, None)
        self._sizes |= {run: size for run, size in sizes.items() if run not in in_use}
        if runs and sizes[runs[-1]] > self._limit and name not in self._warned:
            self._warned.add(name)
            log.warning("%s alone is past --keep-gb, and a stream's newest run is never deleted.", runs[-1])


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
    """The files that inkstream wrote there, less the documents and the text that the user has changed since."""
    documents = (file for file in run.glob("pages*") if _DOCUMENT.fullmatch(file.name))
    yield from (file for file in documents if file.suffix == ".mkv" or is_untouched(file))
    for description in run.glob(f"{sorted_run.FOLDER}/*.json"):
        if not (pdf := description.with_suffix(".pdf")).exists() or is_untouched(pdf):
            yield from (pdf, description)
    for line, _ in read_manifest(run):
        for file in (run / name for name in line["files"].values()):
            yield file
            if not has_corrected_text(file):
                yield from (file.with_suffix(".txt"), file.with_suffix(".hocr"))
