"""The sink: it hands the hub's results to an output, and confirms each once that has it."""

import errno
import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from stream.engine.executor import Executor, ThreadExecutor
from stream.engine.runs import RunWriter
from stream.errors import ResultsGone, one_line
from stream.nodes.executor import HubExecutor
from stream.nodes.rules.sink import Batch, LosslessRules, SinkRules
from stream.nodes.wire.connection import Connections, Hub
from stream.nodes.wire.link import SILENCE_SECONDS
from stream.nodes.wire.messages import Arrears, Find, Found, Quiet, Trouble
from stream.nodes.wire.packing import pack_earlier_run, unpack_result
from stream.page.frame import USUAL_FPS
from stream.page.ocr.options import OcrOptions
from stream.records import Ledger, Run, as_text
from stream.settings.groups import RunFolderSettings
from stream.sinks.delivery import Tray
from stream.sinks.runs.earlier_runs import Retention, find_run
from stream.text import counted
from stream.waiting import TICK_SECONDS, StopToken, Waiting

log = logging.getLogger(__name__)

_JOINING_SECONDS = 0.01
_COUNTING_SECONDS = 1
_OVERDUE_SECONDS = 300  # that a document may wait to be delivered, before that is a fault
_IDLE_SECONDS = 600  # a folder whose stream has said nothing for this long is closed until it does


def serve(hub: Hub, settings: RunFolderSettings, stop: StopToken, on_stop: Callable[[], None] = lambda: None) -> bool:
    """Write runs' folders until `stop`; then call `on_stop` and complete the documents. Returns whether that worked."""
    waiting = Waiting()
    executor = HubExecutor(hub) if settings.ocr else ThreadExecutor()  # without OCR, it gets no job
    with executor, closing(_OpenFolders(settings, executor)) as folders:
        with Connections(hub, partial(SinkRules, OcrOptions.asked_by(settings), settings.sorts)) as hubs:
            while not stop.is_set():
                hubs.first(lambda rules: rules.sought or rules.next_batch(time.perf_counter()))
                for rules in hubs.rules:
                    _serve_one(rules, hubs, folders, settings)
                waiting.on(next(filter(None, (rules.trouble.text or rules.standing_by for rules in hubs.rules)), ""))
                # The hubs may be writing through another sink, which needs these folders' locks.
                if all(rules.standing_by for rules in hubs.connected or hubs.rules):
                    folders.close()
                folders.tidy(_IDLE_SECONDS if hubs.connected else SILENCE_SECONDS)
        on_stop()
        return folders.complete()


def _serve_one(
    rules: SinkRules, hubs: Connections[SinkRules], folders: "_OpenFolders", settings: RunFolderSettings
) -> None:
    """Do the next thing that one hub has asked for."""
    for find in list(rules.sought):
        found = _find(settings, find)
        with hubs.editing():
            rules.answer(find, found)
    if batch := hubs.wait_for(lambda: rules.next_batch(time.perf_counter()), 0):
        _store(batch, folders, rules, hubs)
    while rules.quiet:
        folders.notice(rules.quiet.popitem()[1])
    rules.arrears = folders.arrears()


def serve_pipe(hub: Hub, pipe: BinaryIO, stop: StopToken, joined: threading.Event, in_colour: bool) -> bool:
    """Write every page to a pipe as video, until `stop`. Returns False if the pipe's reader has left before that."""
    from stream.sinks.y4m import Y4m  # PyAV is slow to import

    waiting = Waiting()
    video = None
    with Connections(hub, LosslessRules) as hubs:
        while not stop.is_set():
            result = hubs.first(LosslessRules.next_result, TICK_SECONDS if joined.is_set() else _JOINING_SECONDS)
            waiting.on(max(rules.standing_by for rules in hubs.rules))
            if hubs.connected:
                joined.set()
            if not result:
                continue
            video = video or Y4m(pipe, result.run.fps or USUAL_FPS, in_colour)
            try:
                video.write([unpack_result(result)])
            except OSError as error:
                if error.errno in (errno.EPIPE, errno.EINVAL):  # the second is how Windows says it
                    return False
                raise
            with hubs.editing():
                for rules in hubs.rules:  # a stream that has moved may send it again through another hub
                    rules.done(result)
    return True


def _store(batch: Batch, folders: "_OpenFolders", rules: SinkRules, hubs: Connections[SinkRules]) -> None:
    try:
        ledger, remarks = folders.write(batch)
    except _NotYet as wait:
        with hubs.editing():
            rules.postpone(batch, wait.trouble, time.perf_counter())
    except ResultsGone as gone:
        log.warning("%s", gone)
        with hubs.editing():
            rules.lost(batch, as_text(str(gone)))
    else:
        with hubs.editing():
            rules.stored(batch, ledger, **remarks)


def _find(settings: RunFolderSettings, find: Find) -> Found:
    try:
        return pack_earlier_run(find.name, find_run(settings, find.name, find.before, find.sender))
    except OSError as error:
        return Found(name=find.name, output_difference=as_text(f"it can't be read: {one_line(error)}"))


class _NotYet(Exception):
    """A batch has to wait for something."""

    def __init__(self, text: str, binding: bool = False) -> None:
        self.trouble = Trouble(text=as_text(text), binding=binding)


class _OpenFolders:
    """The runs that a sink is writing, by their folders' names."""

    def __init__(self, settings: RunFolderSettings, executor: Executor) -> None:
        self._settings = settings
        self._executor = executor
        self._retention = Retention(Path(settings.out), settings.keep_gb * 1e9) if settings.keep_gb else None
        self._open: dict[str, RunWriter] = {}
        self._used_at: dict[str, float] = {}
        self._arrears = -math.inf, Arrears()

    def write(self, batch: Batch) -> tuple[Ledger, dict[str, Any]]:
        """Write a batch. Returns what the folder then holds, and what else the capture node is to be told."""
        name = batch.run.folder
        if batch.closes and batch.confirmed < 0 and not Path(self._settings.out, name).exists():
            return Ledger(), {}  # a run without a frame needs no folder
        try:
            if name not in self._open:
                self._open[name] = RunWriter(self._settings, batch.run, self._executor, batch.confirmed)
            self._used_at[name] = time.perf_counter()
            writer = self._open[name]
            writer.write([unpack_result(result) for result in batch.results])
        except OSError as error:
            raise self._cannot_write(error.strerror) from None
        except ResultsGone:
            self._close(name)
            raise
        if batch.closes:
            return self._end(writer)
        summary = writer.folder.summary
        if not (self._retention and summary.written):
            return summary.ledger, {}
        # Frames that a live stream drops have their indexes too.
        per_written = (summary.last + 1) / summary.written
        roll_frames = self._retention.frames_a_run(writer.folder.path, summary.written) * per_written
        return summary.ledger, {"roll_frames": int(roll_frames)}

    def notice(self, quiet: Quiet) -> None:
        """Tell a run's documents that it has paused. After a restart, that may be the first word of the run."""
        name = quiet.run.folder
        with suppress(OSError, ResultsGone):  # its next frame will show that
            if name not in self._open and quiet.last >= 0:
                self._open[name] = RunWriter(self._settings, quiet.run, self._executor, quiet.last)
            if (writer := self._open.get(name)) and writer.documents:
                self._used_at[name] = time.perf_counter()
                if writer.folder.summary.last == quiet.last:
                    writer.documents.notice_quiet(quiet.seconds)

    def arrears(self) -> Arrears:
        """What waits here, as of a moment ago."""
        if time.perf_counter() - self._arrears[0] > _COUNTING_SECONDS:
            tray = Tray.of(Path(self._settings.out))
            counted_now = Arrears(
                unread=sum(max(writer.documents.behind, 0) for writer in self._open.values() if writer.documents),
                undelivered=len(tray.waiting()),
                refused=len(tray.refused()),
                is_overdue=tray.longest_wait() > _OVERDUE_SECONDS,
            )
            self._arrears = time.perf_counter(), counted_now
        return self._arrears[1]

    def tidy(self, idle_seconds: float) -> None:
        """Close the folders that have had nothing to do for so long, and keep to --keep-gb."""
        for name, writer in list(self._open.items()):
            is_idle = time.perf_counter() - self._used_at[name] > idle_seconds
            if is_idle and not (writer.documents and writer.documents.behind):
                if writer.documents:
                    writer.documents.stop_catching_up()  # that is done if the run comes to its end
                    writer.documents.complete(is_over=False)
                self._close(name)
        if self._retention and self._retention.is_due:
            self._trim({writer.folder.run.name for writer in self._open.values()})

    def complete(self) -> bool:
        """Complete the documents of the runs that are still open. Returns whether that worked for all."""
        are_complete = [writer.documents.complete(is_over=False) for writer in self._open.values() if writer.documents]
        return all(are_complete)

    def close(self) -> None:
        for name in list(self._open):
            self._close(name)

    def _end(self, writer: RunWriter) -> tuple[Ledger, dict[str, Any]]:
        folder, documents = writer.folder, writer.documents
        remarks: dict[str, Any] = {}
        if documents and self._newer_runs(folder.run) > 1:  # or a camera that rolls would leave ever more runs open
            documents.stop_catching_up()
        if documents and not documents.finish(seconds=0.1, is_over=True):
            if documents.trouble:
                raise self._cannot_write(documents.trouble)
            if waiting_for := self._executor.waiting_for:
                raise _NotYet(waiting_for)
            raise _NotYet(f"OCR and documents, with {counted(max(documents.behind, 1), 'frame')} to go", binding=True)
        if documents:
            problem = next(iter(documents.problems), "")
            remarks = {"problem": as_text(problem), "note": as_text(documents.note), "unread": documents.skipped}
        self._close(folder.path.name)
        self._trim({folder.run.name})
        log.info("Finished %s.", folder.path)
        return folder.summary.ledger, remarks

    def _newer_runs(self, run: Run) -> int:
        others = (writer.folder.run for writer in self._open.values())
        return sum(other.name == run.name and other.started > run.started for other in others)

    def _trim(self, names: set[str]) -> None:
        if self._retention:
            self._retention.enforce(names, {writer.folder.path for writer in self._open.values()})

    def _cannot_write(self, cause: str | None) -> _NotYet:
        return _NotYet(f"the sink to be able to write in {self._settings.out}: {cause}")

    def _close(self, name: str) -> None:
        if writer := self._open.pop(name, None):
            writer.close()
            del self._used_at[name]
            if self._retention:
                self._retention.forget(writer.folder.path)
