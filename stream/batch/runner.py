"""Feeding an archive's files to an executor, local threads or Dask, and storing what comes back."""

import logging
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from stream.batch.task import convert
from stream.errors import BadFile, InkstreamError, is_out_of_memory, one_line
from stream.image.files import opened, stereo_views
from stream.image.listing import find_images
from stream.pipeline.recipe import Recipe
from stream.settings.groups import OutputSettings
from stream.sinks.archives.archive import Archive, Input, is_result

log = logging.getLogger(__name__)

_BYTES_IN_FLIGHT = 256 << 20


class Fate(NamedTuple):
    """What became of one input."""

    kind: Literal["written", "already done", "failed"]
    problem: str = ""


@dataclass(frozen=True)
class _Task:
    given: Input
    data: bytes
    is_alone: bool


def find_inputs(specs: Sequence[str], out: Path) -> tuple[list[Input], list[str]]:
    """The files that the paths, folders and globs stand for, and what is wrong with each that gave none."""
    found: dict[Path, Input] = {}
    problems, results = [], out.resolve()
    for spec in specs:
        try:
            root, files = find_images(spec, skip=out)
        except InkstreamError as error:
            problems.append(str(error))
            continue
        for file in files:
            # An earlier result is an input only if it was asked for by name, or by its own folder's.
            if (file.parent == root and results not in file.resolve().parents) or not is_result(file):
                name = Path(*(part for part in file.relative_to(root).parts if part != ".."))
                found.setdefault(file.resolve(), Input(file, name))
    return list(found.values()), problems


class Runner:
    """Binarizes inputs into an archive, with at most `in_flight` of them at the executor."""

    def __init__(
        self, archive: Archive, recipe: Recipe, output: OutputSettings, executor: Executor, in_flight: int
    ) -> None:
        self._archive, self._recipe, self._output = archive, recipe, output
        self._executor, self._in_flight = executor, in_flight
        self._running: dict[Future[list[dict[str, bytes]]], _Task] = {}
        self._too_large: deque[Input] = deque()  # memory ran out, so each is tried again with nothing beside it

    def run(self, inputs: Sequence[Input], stop: threading.Event) -> Iterator[Fate]:
        """Each input's fate, as it is known. After `stop`, only those in flight are finished."""
        waiting = deque(inputs)
        while self._running or ((waiting or self._too_large) and not stop.is_set()):
            if waiting and self._has_room and not stop.is_set():
                yield from self._start(waiting.popleft(), is_alone=False)
            elif self._running:
                for future in wait(self._running, 0.2, FIRST_COMPLETED).done:
                    yield from self._store(self._running.pop(future), future)
            elif self._too_large:
                yield from self._start(self._too_large.popleft(), is_alone=True)

    @property
    def _has_room(self) -> bool:
        held = sum(len(task.data) for task in self._running.values())
        return len(self._running) < self._in_flight and held < _BYTES_IN_FLIGHT

    def _start(self, given: Input, is_alone: bool) -> Iterator[Fate]:
        try:
            with opened(given.file) as image:  # a file that is past the limits is not even read
                data, is_stereo = given.file.read_bytes(), len(stereo_views(image)) > 1
        except (BadFile, MemoryError) as error:
            yield failure(str(given.file), error)
            return
        mark = self._archive.mark(data)
        if self._archive.has(given, data, mark):
            yield Fate("already done")
            return
        if is_stereo and given.file.suffix.lower() == ".mpo":
            log.warning("Taking only the left view of %s. inkstream run takes both.", given.file)
        future = self._executor.submit(convert, data, str(given.file), self._recipe, self._output, mark)
        self._running[future] = _Task(given, data, is_alone)

    def _store(self, task: _Task, future: Future[list[dict[str, bytes]]]) -> Iterator[Fate]:
        if error := future.exception():
            if is_out_of_memory(error) and not task.is_alone:
                self._too_large.append(task.given)
            else:
                yield failure(str(task.given.file), error)
            return
        try:
            self._archive.store(task.given, task.data, future.result())
        except OSError as error:
            yield Fate("failed", f"Can't write the result of {task.given.file}: {error.strerror}.")
        else:
            yield Fate("written")


def failure(name: str, error: BaseException) -> Fate:
    """That of an input which raised an error."""
    return Fate("failed", str(error) if isinstance(error, BadFile) else f"Can't binarize {name}: {one_line(error)}")
