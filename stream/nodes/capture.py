"""The capture node: it sends a source's frames to the hub, and sees each one through."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from stream.engine.pipeline import Task
from stream.engine.reader import FrameReader
from stream.engine.resume import Resumption, find_same_work, stopped_early
from stream.nodes.outbox import Outbox
from stream.nodes.rules.client import QuestionRules
from stream.nodes.runs import OpenRuns
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.messages import Find, Found, Tally
from stream.nodes.wire.packing import unpack_earlier_run
from stream.page.frame import Frame
from stream.page.recipe import Recipe
from stream.page.work import Work
from stream.records import MAX_NAME, EarlierRun, Run, Table, as_text
from stream.sources.source import Identity
from stream.sources.watched import FIRST_VIEWER_SECONDS
from stream.text import counted
from stream.waiting import TICK_SECONDS, Cancelled, StopToken, Waiting

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 15  # how long a stopped node waits when nothing moves
_SPOOLED_PATIENCE_SECONDS = 3  # the same, where the hub is away and the frames are safe on this machine


@dataclass(frozen=True)
class Summary:
    """How a stream's work went."""

    run: Run
    """The last one, where it rolled over."""
    tally: Tally
    fps: float
    delays: list[float]
    problem: str
    notes: list[str]


def capture(
    reader: FrameReader,
    hub: Hub,
    stop: StopToken,
    report: Callable[[Tally], None] = lambda _: None,
    *,
    resume: bool = False,
    spool: Path | None = None,
    waits_for_viewer: bool = False,
) -> Summary:
    """Send frames until the source ends or `stop` is set, and wait until those in flight are settled.

    A camera's lossless frames wait in the folder `spool`, and any that were left there are sent.
    """
    source, stream = reader.source, reader.stream
    earlier = _resumption(reader, hub, stop) if resume else Resumption()
    fps = 1 if reader.picks_pages else min(stream.fps or source.fps, 1000)
    run = Run.begin(reader.name, "lossless" if reader.is_lossless else "live", earlier.started, fps=fps)
    spools = reader.is_lossless and (source.realtime or source.forgets)
    can_wait = reader.is_lossless and not source.realtime
    with ExitStack() as stack:
        runs = OpenRuns(hub, run, stream, spool, spools=spools, can_wait=can_wait, earlier=earlier.ledger)
        stack.callback(runs.close)
        stack.callback(reader.close)  # also after an error, for its recording
        source.note_taken(Identity(origin.source, origin.fingerprint) for origin in runs.left_over)
        viewfinder = None
        if reader.picks_pages:
            live = Run.begin(f"{run.name[: MAX_NAME - 7]} (live)", "live", stored=False)
            viewfinder = stack.enter_context(closing(Outbox(hub, live, jpeg=stream.jpeg)))
        sender = _Sender(reader, runs, viewfinder, stop, report)
        if not spools:
            sender.wait_until(runs.current.wait_for_workers)
        if waits_for_viewer:  # a short film that is only shown would be over before a browser has opened
            until = time.perf_counter() + FIRST_VIEWER_SECONDS
            sender.wait_until(
                lambda: source.demand.is_watched or time.perf_counter() > until or stop.wait(TICK_SECONDS)
            )
        began = time.perf_counter()
        has_enough = sender.send_frames(earlier, can_wait)
        reader.close()
        problem = sender.wait_for_end() or runs.problem
        tally = runs.tally().model_copy(update={"unmatched": source.unmatched})
    delays = runs.current.delays()
    seconds = (delays[-1][0] if delays else time.perf_counter()) - began
    rate = (tally.written + tally.shown - earlier.ledger.written) / max(seconds, 1e-6)
    problem = problem or _shortfall(reader, tally, has_enough)
    if runs.unread and not problem:
        problem = f"{counted(runs.unread, 'page')} of earlier runs still lack their text. inkstream finish reads them."
    return Summary(runs.current.run, tally, rate, [delay for _, delay in delays], problem, runs.notes)


@contextmanager
def listed_as_gone(hub: Hub, name: str) -> Iterator[None]:
    """Have the hub's status show a camera that can't be opened, while the block lasts."""
    with closing(Outbox(hub, Run.begin(name, "live", stored=False))) as outbox:
        outbox.describe(health="gone", trouble="the camera to open")
        yield


def _resumption(reader: FrameReader, hub: Hub, stop: StopToken) -> Resumption:
    answers: list[Found] = []

    def find(name: str, before: str | None) -> EarlierRun | None:
        answers.append(_ask_for_run(hub, stop, name, before))
        return unpack_earlier_run(answers[-1])

    earlier = find_same_work(reader, find)
    if answers[-1].is_read and earlier.ledger.last >= 0:  # the sink's last frame may have been in a subscriber's hand
        return replace(earlier, again=earlier.again | {earlier.ledger.last})
    return earlier


def _ask_for_run(hub: Hub, stop: StopToken, name: str, before: str | None) -> Found:
    rules = QuestionRules(Find(name=name, before=before))
    waiting = Waiting()
    with Connection(hub, rules) as connection:
        while not stop.is_set():
            if isinstance(found := connection.wait_for(lambda: rules.answer), Found):
                return found
            waiting.on(f"a sink, and for any other stream named {name} to end" if connection.connected else "")
    raise Cancelled


def _shortfall(reader: FrameReader, tally: Tally, has_enough: bool) -> str:
    """What the source has failed to give, if anything."""
    source = reader.source
    if tally.unmatched and not tally.captured:
        return f"No two frames made a pair: {source.why_no_pairs}."
    if not (tally.captured or source.can_be_read_again or source.forgets or reader.picks_pages):
        return f"No frame came from {reader.name}."
    if reader.is_lossless and not (reader.is_complete or has_enough or source.endless):
        return stopped_early(reader)
    return ""


class _Sender:
    """Moves frames from the reader into the runs, and between two keeps the viewers and the user informed."""

    def __init__(
        self,
        reader: FrameReader,
        runs: OpenRuns,
        viewfinder: Outbox | None,
        stop: StopToken,
        report: Callable[[Tally], None],
    ) -> None:
        self._reader = reader
        self._runs = runs
        self._viewfinder = viewfinder
        self._stop = stop
        self._report = report
        self._recorded: tuple[Outbox, Recipe] | None = None
        self._ailment = ""
        self._waiting = Waiting()
        self._reported_at = 0.0
        self._is_idle, self._sent_at = False, time.perf_counter()
        reader.watch = lambda frame, _: self._show(frame)

    def wait_until(self, is_ready: Callable[[], bool]) -> None:
        """Wait for something that takes a moment to ask, unless the node is stopped."""
        self._look_up()
        while not (self._stop.is_set() or is_ready()):
            self._look_up()

    def send_frames(self, earlier: Resumption, can_wait: bool) -> bool:
        """Send the frames that are still wanted, a resumed run's failures first. Returns whether --frames was met."""
        reader, runs = self._reader, self._runs
        retries = deque(sorted(earlier.again))
        tasks = reader.tasks(earlier.wants)
        while retries or not 0 < reader.stream.frames <= runs.captured:
            self.wait_until(lambda: not can_wait or runs.wait_for_room())
            if runs.current.state.is_closed or runs.problem:
                return False
            try:
                task = next(tasks)
            except StopIteration:
                return False
            if not task:
                self._is_idle = True
                runs.roll_if_due()
                continue
            overflow = self._overflow(task)
            runs.roll_if_due()
            runs.current.put(overflow or task, retries.popleft() if retries else None, self._unrecorded_settings())
            self._is_idle, self._sent_at = False, time.perf_counter()
            if reader.source.forgets and runs.current.is_last_frame_safe:
                reader.source.note_taken([Identity(as_text(task.frame.source), task.frame.fingerprint)])
            if overflow:
                return False
        return True

    def wait_for_end(self) -> str:
        """Wait for the frames in flight and for their documents. Returns the problem if it has to give up."""
        moved_at = time.perf_counter()
        seen = None
        while not self._runs.wait_for_end():
            self._look_up()
            outbox = self._runs.oldest_open
            progress = outbox.state.ledger, outbox.waiting
            is_binding = outbox.state.is_binding and outbox.is_connected
            if progress != seen or is_binding or not (self._stop.is_set() and outbox.waiting):
                moved_at = time.perf_counter()
                seen = progress
                continue
            is_safe = self._runs.spooled and not outbox.is_connected
            if time.perf_counter() - moved_at > (_SPOOLED_PATIENCE_SECONDS if is_safe else _PATIENCE_SECONDS):
                return _unconfirmed(outbox, self._runs.spooled)
        return ""

    def _overflow(self, task: Task) -> Task | None:
        """The failed frame that ends a lossless camera's run, if its buffer is full."""
        reader, limit = self._reader, self._reader.stream.buffer_mb
        if not (reader.is_lossless and reader.source.realtime and self._runs.held_bytes > limit << 20):
            return None
        full = f"Frames were lost from here on: the buffer of {limit} MB is full (--buffer-mb)."
        return Task(Frame((), task.frame.source, error=full), task.recipe)

    def _look_up(self) -> None:
        """Take a viewer's new settings, and now and then tell the user and the hub how it is going."""
        reader, source = self._reader, self._reader.source
        outboxes = [outbox for outbox in (self._runs.current, self._viewfinder) if outbox]
        for outbox in outboxes:
            if adjusted := outbox.adjusted(reader.recipe):
                recipe, step = adjusted
                reader.use(recipe)
                source.adjusted(step)
        source.ask_for(is_watched=any(outbox.state.is_watched for outbox in outboxes))
        if time.perf_counter() - self._reported_at < TICK_SECONDS:
            return
        self._reported_at = time.perf_counter()
        self._runs.clear_up()
        trouble = as_text(source.trouble)
        settings = reader.recipe.model_dump(include={"method", "parameters"})
        for outbox in outboxes:
            outbox.describe(trouble=trouble, unmatched=source.unmatched, can_step=source.can_step, **settings)
            outbox.describe(photo=source.photo)
        quiet = int(self._reported_at - self._sent_at) if self._is_idle else 0
        self._runs.current.describe(quiet=quiet, **self._health())
        oldest = self._runs.oldest_open
        self._waiting.on(trouble or (oldest.waiting if oldest.is_connected else ""))
        self._report(self._runs.tally())

    def _health(self) -> dict[str, object]:
        if not (watch := self._reader.health):
            return {}
        health = "gone" if self._reader.source.trouble else watch.ailment
        if watch.ailment and health != self._ailment:
            log.warning("The camera %s is %s.", self._reader.name, health)
        self._ailment = health
        return {"health": health, "frame_age": round(time.perf_counter() - watch.seen_at, 1)}

    def _show(self, frame: Frame) -> None:
        if self._viewfinder and self._viewfinder.state.is_watched:
            self._viewfinder.put(Task(frame, self._reader.recipe, is_continuous=True))

    def _unrecorded_settings(self) -> Table | None:
        """The settings for the manifest of a run of files, at its start and after each change, for --resume."""
        reader, outbox = self._reader, self._runs.current
        is_recorded = self._recorded and self._recorded[0] is outbox and self._recorded[1] is reader.recipe
        if is_recorded or reader.source.endless or not reader.is_lossless:
            return None
        self._recorded = outbox, reader.recipe
        return Work.of(reader.recipe, reader.layout, reader.stream).as_table()


def _unconfirmed(outbox: Outbox, spooled: int) -> str:
    stopped = f"Stopped while waiting for {outbox.waiting}."
    if spooled and outbox.spool is not None:
        return f"{stopped} {spooled} frames wait in {outbox.spool.folder.parent}, and are sent at the next start."
    if in_flight := outbox.state.in_flight:
        return f"{stopped} {in_flight} frames are unconfirmed."
    return f"{stopped} The pages are safe; inkstream finish completes any documents."
