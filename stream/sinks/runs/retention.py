"""`--keep-gb`: deleting a stream's oldest runs, and nothing else."""

import logging
import os
import re
import time
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path

from stream.compat.runs import remove_page_cache
from stream.errors import one_line
from stream.image.listing import MANIFEST_NAME
from stream.sinks.runs.earlier_runs import runs_of
from stream.sinks.runs.manifest import Manifest, read_manifest

log = logging.getLogger(__name__)

_LEAST_PAUSE = 1.0
_PAUSE_FACTOR = 20  # so that measuring folders takes a twentieth of the time at most
_DOCUMENT = re.compile(r"pages(-[0-9]+)?\.(pdf|tiff|mkv)")


class Retention:
    """Holds the runs of each stream in `out` to a number of bytes."""

    def __init__(self, out: Path, limit: float) -> None:
        self._out, self._limit = out, limit
        self._sizes: dict[Path, int] = {}  # of closed runs, which don't grow
        self._warned: set[str] = set()
        self._due = 0.0

    @property
    def is_due(self) -> bool:
        return time.perf_counter() >= self._due

    def enforce(self, names: Collection[str], in_use: Collection[Path]) -> None:
        """For each of those streams. Neither a run that is in use nor a stream's newest is ever deleted."""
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
    """Only what inkstream wrote. If the user has put anything else there, that stays, and so does the folder."""
    try:
        with closing(Manifest(run)):  # its lock shows that no other sink is writing there
            for file in list(_own_files(run)):
                file.unlink(missing_ok=True)
            remove_page_cache(run)
        (run / MANIFEST_NAME).unlink()
    except OSError as error:
        log.debug("Can't delete %s: %s", run, one_line(error))
        return False
    for folder in ("bw/left", "bw/right", "bw", "left", "right", "disparity", "kitti", "depth", ""):
        with suppress(OSError):
            (run / folder).rmdir()
    return True


def _own_files(run: Path) -> Iterator[Path]:
    yield from (file for file in run.glob("pages*") if _DOCUMENT.fullmatch(file.name))
    for line, _ in read_manifest(run):
        for name in line["files"].values():
            yield from (run / name, (run / name).with_suffix(".txt"), (run / name).with_suffix(".hocr"))
