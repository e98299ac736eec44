"""A run of photos on this process's threads. It needs no socket, and writes what the nodes would."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import count

from stream.engine.executor import Executor
from stream.engine.pipeline import Task, process
from stream.engine.reader import FrameReader
from stream.engine.resume import Resumption, find_same_work, stopped_early
from stream.engine.runs import RunWriter
from stream.errors import ResultsGone, one_line
from stream.page.work import Work
from stream.records import Ledger, Run
from stream.settings.groups import OutputSettings
from stream.sinks.output import FrameResult
from stream.sinks.runs.earlier_runs import find_run
from stream.waiting import StopToken

log = logging.getLogger(__name__)


class LocalRun:
    """One run from a reader into its folder. `report` is told what that holds, whenever it has grown."""

    def __init__(
        self,
        reader: FrameReader,
        settings: OutputSettings,
        executor: Executor,
        resume: bool,
        report: Callable[[Ledger], None],
    ) -> None:
        self._reader = reader
        self._settings = settings
        self._executor = executor
        self._report = report
        self.earlier = find_same_work(reader, partial(find_run, settings)) if resume else Resumption()
        self.run = Run.begin(reader.name, "lossless", self.earlier.started, fps=reader.source.fps)
        self.ledger = self.earlier.ledger
        self._writer: RunWriter | None = None
        self._has_enough = False

    def carry_out(self, stop: StopToken) -> str:
        """Write the frames, and then their documents. Returns what went wrong beyond failed frames, if anything."""
        if self.earlier.started:  # its documents may be all that is left to do
            self._open()
        problems = []
        try:
            with closing(self._reader):
                process(self._tasks(), self._executor, self, None, stop)
            is_over = self._reader.is_complete or self._has_enough
            if self._writer and self._writer.documents and not self._writer.documents.complete(is_over):
                problems = self._writer.documents.problems
        except OSError as error:
            problems = [f"Can't write {one_line(error).rstrip('.')}. Add --resume to carry on."]
        except ResultsGone as gone:
            problems = [str(gone)]
        finally:
            if self._writer:
                self._writer.close()
        if not (self._reader.is_complete or self._has_enough):
            problems.append(stopped_early(self._reader))
        return next(iter(problems), "")

    def write(self, results: Sequence[FrameResult]) -> None:
        writer = self._open()
        writer.write(results)
        for result in results:
            if result.error:
                log.error("Frame %d failed (%s): %s", result.origin.index, result.origin.source, result.error)
        self.ledger = writer.folder.summary.ledger
        self._report(self.ledger)

    def _open(self) -> RunWriter:
        self._writer = self._writer or RunWriter(self._settings, self.run, self._executor)
        return self._writer

    def _tasks(self) -> Iterator[Task]:
        reader, earlier = self._reader, self.earlier
        unrecorded: dict[str, object] | None = Work.of(reader.recipe, reader.layout, reader.stream).as_table()
        tasks = filter(None, reader.tasks(earlier.wants))
        for index in filter(earlier.wants, count()):
            self._has_enough = 0 < reader.stream.frames <= index and index not in earlier.again
            if self._has_enough or not (task := next(tasks, None)):
                return
            yield replace(
                task,
                origin=task.frame.origin(index, unrecorded),
                keeps_gray=self._settings.ocr,
                sorts=self._settings.sorts,
            )
            unrecorded = None
