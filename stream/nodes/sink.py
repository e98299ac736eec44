"""The sink's process: batches of results into their runs' folders."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from stream.engine.executor import Executor
from stream.engine.hub import HubExecutor
from stream.engine.threads import ThreadExecutor
from stream.errors import one_line
from stream.nodes.rules.sink import Batch, SinkRules
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.link import SILENCE_SECONDS
from stream.nodes.wire.messages import Find, Found, Totals, Trouble, as_text
from stream.page.ocr.options import OcrOptions
from stream.settings.groups import OutputSettings
from stream.sinks.runs.earlier_runs import find_run
from stream.sinks.runs.folder import RunFolder
from stream.sinks.runs.manifest import Gone
from stream.sinks.runs.retention import Retention
from stream.text import counted
from stream.waiting import TICK_SECONDS, Waiting

log = logging.getLogger(__name__)

_IDLE_SECONDS = 600  # a folder whose stream has said nothing for this long is closed until it does


def serve(
    hub: Hub,
    settings: OutputSettings,
    keep_gb: float,
    stop: threading.Event,
    on_stop: Callable[[], None] = lambda: None,
    tick: float = TICK_SECONDS,
) -> bool:
    """Write until `stop`, which is looked at every `tick` seconds; then call `on_stop`, and complete the documents.

    Returns whether that worked.
    """
    rules, waiting = SinkRules(OcrOptions.asked_by(settings)), Waiting()
    executor = HubExecutor(hub) if settings.ocr else ThreadExecutor()  # without OCR, it gets no job
    with executor, closing(_Folders(settings, keep_gb, executor)) as folders:
        with Connection(hub, rules) as connection:
            while not stop.is_set():
                connection.wait_for(lambda: rules.sought or rules.next_batch(time.perf_counter()), tick)
                for find in list(rules.sought):
                    found = _find(settings, find)
                    with connection.editing():
                        rules.answer(find, found)
                if batch := connection.wait_for(lambda: rules.next_batch(time.perf_counter()), 0):
                    _store(batch, folders, rules, connection)
                waiting.on(rules.trouble.text or rules.standing_by or executor.waiting_for)
                # The hub may be writing through another sink, which needs these folders' locks.
                if rules.standing_by:
                    folders.close()
                folders.tidy(_IDLE_SECONDS if connection.connected else SILENCE_SECONDS)
        on_stop()
        return folders.finish()


def _store(batch: Batch, folders: "_Folders", rules: SinkRules, connection: Connection) -> None:
    try:
        totals, problem, note = folders.write(batch)
    except _NotYet as wait:
        with connection.editing():
            rules.postpone(batch, wait.trouble, time.perf_counter())
    except Gone as gone:
        log.warning("%s", gone)
        with connection.editing():
            rules.lost(batch, as_text(str(gone)))
    else:
        with connection.editing():
            rules.stored(batch, totals, as_text(problem), as_text(note))


def _find(settings: OutputSettings, find: Find) -> Found:
    try:
        return find_run(settings, find)
    except OSError as error:
        return Found(name=find.name, output_difference=as_text(f"it can't be read: {one_line(error)}"))


class _NotYet(Exception):
    """What a batch has to wait for."""

    def __init__(self, text: str, finishing: bool = False) -> None:
        self.trouble = Trouble(text=as_text(text), finishing=finishing)


class _Folders:
    """The runs' folders that are open."""

    def __init__(self, settings: OutputSettings, keep_gb: float, executor: Executor) -> None:
        self._settings, self._executor = settings, executor
        self._retention = Retention(Path(settings.out), keep_gb * 1e9) if keep_gb else None
        self._open: dict[str, RunFolder] = {}
        self._used_at: dict[str, float] = {}

    def write(self, batch: Batch) -> tuple[Totals, str, str]:
        """What the folder then holds, what went wrong with its documents, and what else there is to say of them."""
        name = batch.run.folder
        if batch.closes and batch.confirmed < 0 and not Path(self._settings.out, name).exists():
            return Totals(), "", ""  # a run without a frame needs no folder
        try:
            if name not in self._open:
                self._open[name] = RunFolder(self._settings, batch.run, self._executor, batch.confirmed)
            folder, self._used_at[name] = self._open[name], time.perf_counter()
            folder.write(batch.news(folder.contents.last, folder.contents.failed))
        except OSError as error:
            raise self._cannot_write(error.strerror) from None
        except Gone:
            self._close(name)
            raise
        return self._end(folder) if batch.closes else (folder.contents.totals, "", "")

    def tidy(self, idle_seconds: float) -> None:
        """Close the folders that have had nothing to do for so long, and keep to --keep-gb."""
        for name, folder in list(self._open.items()):
            idle = time.perf_counter() - self._used_at[name] > idle_seconds
            if idle and not (folder.documents and folder.documents.behind):
                if folder.documents:
                    folder.documents.see_through()
                self._close(name)
        if self._retention and self._retention.is_due:
            self._trim({folder.run.name for folder in self._open.values()})

    def finish(self) -> bool:
        """Complete the documents of the runs that are still open. Returns whether that worked for all."""
        complete = [folder.documents.see_through() for folder in self._open.values() if folder.documents]
        return all(complete)

    def close(self) -> None:
        for name in list(self._open):
            self._close(name)

    def _end(self, folder: RunFolder) -> tuple[Totals, str, str]:
        problem = note = ""
        if documents := folder.documents:
            if not documents.finish(seconds=0.1):
                if documents.trouble:
                    raise self._cannot_write(documents.trouble)
                if waiting_for := self._executor.waiting_for:
                    raise _NotYet(waiting_for)
                raise _NotYet(
                    f"OCR and documents, with {counted(max(documents.behind, 1), 'frame')} to go", finishing=True
                )
            problem, note = next(iter(documents.problems), ""), documents.note
        self._close(folder.path.name)
        self._trim({folder.run.name})
        log.info("Finished %s.", folder.path)
        return folder.contents.totals, problem, note

    def _trim(self, names: set[str]) -> None:
        if self._retention:
            self._retention.enforce(names, {folder.path for folder in self._open.values()})

    def _cannot_write(self, cause: str | None) -> _NotYet:
        return _NotYet(f"the sink to be able to write in {self._settings.out}: {cause}")

    def _close(self, name: str) -> None:
        if folder := self._open.pop(name, None):
            folder.close()
            del self._used_at[name]
