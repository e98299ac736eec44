"""What `binarize` is given, and the output that gathers each input's pages. Archives and single files build on it."""

import glob
import logging
import re
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cache
from itertools import takewhile
from pathlib import Path

from stream.errors import BadFile, InkstreamError, one_line
from stream.image.listing import IsTarget, find_images
from stream.page.page import Page
from stream.sinks.output import FrameResult
from stream.storage.stamps import Stamp, stamp_text

log = logging.getLogger(__name__)

_SIDE = re.compile(r"-(left|right|disparity|kitti|depth)$")
_BESIDE = re.compile(r"(\.txt|\.hocr|-(disparity|kitti|depth)\.\w+)$")


@dataclass(frozen=True)
class Input:
    """A file to binarize, and its name below the folder that it was found in."""

    file: Path
    name: Path
    right: Path | None = None
    """Its partner, if it is the left one of a pair."""
    piped: bytes | None = field(default=None, repr=False, compare=False)
    """Its content, if it came from standard input."""

    @property
    def files(self) -> list[Path]:
        return [self.file, self.right] if self.right else [self.file]


def is_result(file: Path) -> bool:
    """Whether `binarize` wrote this file."""
    return bool(stamp_text(file))


def results_in(out: Path, spec: str) -> IsTarget:
    """The target of `binarize`: its output folder, or the results there if it lies among the inputs of `spec`."""
    folder = out.resolve()
    start = Path(*takewhile(lambda part: not glob.has_magic(part), Path(spec).expanduser().parts)).resolve()

    @cache
    def stamped_in(parent: Path) -> dict[str, Stamp]:
        stamps = ((file, Stamp.on(file)) for file in parent.iterdir())
        return {_SIDE.sub("", file.stem): stamp for file, stamp in stamps if stamp and stamp.beside}

    def is_target(path: Path) -> bool:
        if path.is_dir():
            return path.resolve() == folder
        if folder not in path.resolve().parents or folder in start.parents:
            return False
        stamp = stamped_in(path.parent).get(_SIDE.sub("", path.stem))
        return is_result(path) or bool(stamp and _BESIDE.search(path.name) and stamp.vouches_for(path))

    return is_target


def find_inputs(specs: Sequence[str], out: Path, pdfs: bool = True) -> tuple[list[Input], list[str]]:
    """The files that the paths, folders and globs stand for, and what is wrong with each that gave none."""
    found: dict[Path, Input] = {}
    problems = []
    for spec in specs:
        try:
            root, files = find_images(spec, results_in(out, spec), pdfs=pdfs)
        except InkstreamError as error:
            problems.append(str(error))
            continue
        for file in files:
            # A shell's * names the earlier results too.
            if not (file.parent.resolve() == out.resolve() and is_result(file)):
                name = Path(*(part for part in file.relative_to(root).parts if part != ".."))
                found.setdefault(file.resolve(), Input(file, name))
    return list(found.values()), problems


class Fate(Enum):
    """What became of one input."""

    WRITTEN = "written"
    ALREADY_DONE = "already done"
    FAILED = "failed"
    UNREAD = "written without text"


@dataclass
class _Expected:
    """An input whose frames are on their way."""

    given: Input
    data: bytes
    frames_left: int
    pages: list[Page | None] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


class BatchOutput(ABC):
    """An output that stores each input's pages together, once they have all come."""

    def __init__(self) -> None:
        self.fates: Counter[Fate] = Counter()
        self.report: Callable[[str], None] = lambda _: None
        """This is called whenever an input is settled, with its problem if it had one."""
        self._expected: deque[_Expected] = deque()

    @abstractmethod
    def has(self, given: Input, data: bytes) -> bool:
        """Whether all of the results of an input with these bytes are there, with these settings."""

    @abstractmethod
    def store(self, given: Input, data: bytes, pages: Sequence[Page | None]) -> None:
        """Keep an input's pages. None stands for one that failed."""

    def expect(self, given: Input, data: bytes, frames: int) -> None:
        """Learn that the next so many frames are that input's."""
        self._expected.append(_Expected(given, data, frames))

    def settle(self, fate: Fate, problem: str = "") -> None:
        """Count an input as done with."""
        self.fates[fate] += 1
        self.report(problem)

    def write(self, results: Sequence[FrameResult]) -> None:
        for result in results:
            first, source = self._expected[0], result.origin.source
            first.pages += result.pages or [None]
            if isinstance(result.error, BadFile):
                first.problems.append(str(result.error))
            elif result.error:
                first.problems.append(f"Can't binarize {source}: {result.error}")
            for warning in dict.fromkeys(warning for page in result.pages for warning in page.warnings):
                log.warning("%s: %s", source, warning)
            first.frames_left -= 1
            if not first.frames_left:
                self._finish(self._expected.popleft())

    def _finish(self, done: _Expected) -> None:
        file = done.given.file
        try:
            if any(done.pages):
                self.store(done.given, done.data, done.pages)
        except OSError as error:
            done.problems.append(f"Can't write the result of {file}: {one_line(error).rstrip('.')}.")
        except BadFile as damage:
            done.problems.append(f"Can't binarize {file}: {damage}")
        if done.problems:
            self.settle(Fate.FAILED, " ".join(dict.fromkeys(done.problems)))
        elif cause := next((page.why_unread for page in done.pages if page and page.why_unread), ""):
            self.settle(Fate.UNREAD, f"No text for {file}: {cause}")
        else:
            self.settle(Fate.WRITTEN)
