"""The capture node: the engine's target for a stream whose pages go to the hub's sink. It sees each frame through."""

import operator
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from stream.engine import loop
from stream.engine.loop import Task
from stream.engine.reader import FrameReader
from stream.errors import BadValue
from stream.nodes.outbox import Outbox, new_run
from stream.nodes.resume import Resumption, find_same_work
from stream.nodes.runs import Runs
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.messages import MAX_NAME, Counts, Run, Table, as_text
from stream.page.config import Config
from stream.page.frame import Frame
from stream.page.recipe import Recipe
from stream.page.work import Work
from stream.sources.source import Source
from stream.waiting import TICK_SECONDS, Waiting

_PATIENCE_SECONDS = 15  # how long a stopped node waits when nothing moves
_SPOOLED_PATIENCE_SECONDS = 3  # the same, where the hub is away and the frames are safe on this machine


@dataclass(frozen=True)
class Summary:
    """How a capture node's work went."""

    run: Run
    """The last one, where it rolled over."""
    counts: Counts
    fps: float
    delays: list[float]
    problem: str
    notes: list[str]


def capture(
    source: Source,
    config: Config,
    recipe: Recipe,
    hub: Hub,
    stop: threading.Event,
    report: Callable[[Counts], None] = lambda _: None,
    resume: bool = False,
    spool: Path | None = None,
) -> Summary:
    """Runs until the source ends or `stop` is set, and then until the frames in flight are settled.

    A camera's lossless frames wait in the folder `spool`, and any that were left there are sent.
    """
    reader, name = FrameReader(source, config, recipe, stop), _stream_name(source, config)
    can_resume = (
        not (reader.is_live or reader.picks_pages or config.roll_frames or config.roll_minutes)
        and source.can_be_read_again
    )
    if resume and not can_resume:
        raise BadValue("--resume is for files in lossless mode, with --keep all and in one run folder.")
    earlier = find_same_work(hub, name, source, config, recipe, stop) if resume else Resumption()
    fps = 1 if reader.picks_pages else min(config.fps or source.fps, 1000)
    run = new_run(name, "lossless" if reader.is_lossless else "live", earlier.started, fps=fps)
    spools, can_wait = reader.is_lossless and source.realtime, reader.is_lossless and not source.realtime
    with ExitStack() as stack:
        runs = stack.enter_context(
            Runs(hub, run, config, spool, spools=spools, can_wait=can_wait, earlier=earlier.totals)
        )
        viewfinder = None
        if reader.picks_pages:
            live = new_run(f"{name[: MAX_NAME - 7]} (live)", "live", stored=False)
            viewfinder = stack.enter_context(Outbox(hub, live, jpeg=config.jpeg))
        target = _ToHub(reader, config, runs, viewfinder, deque(sorted(earlier.failed)), stop, report)
        while not (spools or stop.is_set() or runs.current.wait_for_workers()):
            target.look_up()
        began = time.perf_counter()
        loop.run(reader.tasks(earlier.wants), target, stop)
        counts = runs.counts().model_copy(update={"unmatched": source.unmatched})
    problem = target.problem or runs.problem
    if not problem and counts.unmatched and not counts.captured:
        problem = f"No two frames made a pair: {source.why_no_pairs}."
    if not problem and not (counts.captured or source.can_be_read_again or reader.picks_pages):
        problem = f"No frame came from {name}."
    if not problem and reader.is_lossless and not (reader.is_complete or target.has_enough or source.endless):
        problem = f"Stopped before the end of {name}." + (" Add --resume to carry on." if can_resume else "")
    rules = runs.current.rules
    seconds = (rules.delays[-1][0] if rules.delays else time.perf_counter()) - began
    rate = (counts.written + counts.shown - earlier.totals.written) / max(seconds, 1e-6)
    return Summary(rules.run, counts, rate, [delay for _, delay in rules.delays], problem, runs.notes)


class _ToHub:
    """`retries` are the indexes of a resumed run's failures, which come first."""

    def __init__(
        self,
        reader: FrameReader,
        config: Config,
        runs: Runs,
        viewfinder: Outbox | None,
        retries: deque[int],
        stop: threading.Event,
        report: Callable[[Counts], None],
    ) -> None:
        self._reader, self._source, self._config, self._runs = reader, reader.source, config, runs
        self._viewfinder, self._retries, self._stop, self._report = viewfinder, retries, stop, report
        self.problem = ""
        self._has_overflowed = False
        self._recorded: tuple[Outbox, Recipe] | None = None
        self._waiting, self._looked_at = Waiting(), 0.0
        reader.watch = self._show

    @property
    def has_enough(self) -> bool:
        return 0 < self._config.frames <= self._runs.captured and not self._retries

    @property
    def is_open(self) -> bool:
        return not (self._runs.current.rules.closed or self._runs.problem or self.has_enough or self._has_overflowed)

    def wait_for_room(self) -> bool:
        self.look_up()
        return self._source.realtime or not self._reader.is_lossless or self._runs.wait_for_room()

    def put(self, task: Task) -> None:
        buffer_mb = self._config.buffer_mb
        if self._reader.is_lossless and self._source.realtime and self._runs.held_bytes > buffer_mb << 20:
            full = f"Frames were lost from here on: the buffer of {buffer_mb} MB is full (--buffer-mb)."
            task, self._has_overflowed = Task(Frame((), task.frame.source, error=full), task.recipe), True
        self._runs.roll_if_due()
        self._runs.current.put(task, self._retries.popleft() if self._retries else None, self._unrecorded_settings())

    def drain(self) -> None:
        """Wait for the frames in flight, and for their documents."""
        self._reader.close()
        moved_at, seen = time.perf_counter(), None
        while not self._runs.wait_for_end():
            self.look_up()
            outbox = self._runs.oldest_open
            state = outbox.rules.totals, outbox.waiting
            is_finishing = outbox.rules.finishing and outbox.connection.connected
            if state != seen or is_finishing or not (self._stop.is_set() and outbox.waiting):
                moved_at, seen = time.perf_counter(), state
                continue
            spooled = self._runs.spooled
            is_safe = spooled and not outbox.connection.connected
            if time.perf_counter() - moved_at > (_SPOOLED_PATIENCE_SECONDS if is_safe else _PATIENCE_SECONDS):
                self.problem = _unconfirmed(outbox, spooled)
                return

    def look_up(self) -> None:
        """Between frames: take a viewer's new settings, and tell the user and the hub how it is going."""
        reader, source = self._reader, self._source
        outboxes = [outbox for outbox in (self._runs.current, self._viewfinder) if outbox]
        for outbox in outboxes:
            if (recipe := outbox.adjusted(reader.recipe)) is not reader.recipe:
                reader.use(recipe)
                with outbox.connection.editing():
                    step, outbox.rules.step = outbox.rules.step, 0
                source.adjusted(step)
        source.is_watched = any(outbox.rules.watched for outbox in outboxes)
        if time.perf_counter() - self._looked_at < TICK_SECONDS:
            return
        self._looked_at = time.perf_counter()
        self._runs.tend()
        trouble = as_text(source.trouble)
        details = {"trouble": trouble, "unmatched": source.unmatched, "can_step": source.can_step}
        for outbox in outboxes:
            with outbox.connection.editing():
                outbox.rules.details |= details | reader.recipe.model_dump(include={"method", "parameters"})
        outbox = self._runs.oldest_open
        self._waiting.on(trouble or (outbox.waiting if outbox.connection.connected else ""))
        self._report(self._runs.counts())

    def _show(self, frame: Frame) -> None:
        if self._viewfinder and self._viewfinder.rules.watched:
            self._viewfinder.put(Task(frame, self._reader.recipe, is_continuous=True))

    def _unrecorded_settings(self) -> Table | None:
        """For the manifest of a run of files, at its start and after each change, so that --resume can check them."""
        now = self._runs.current, self._reader.recipe
        is_recorded = self._recorded and all(map(operator.is_, now, self._recorded))
        if is_recorded or self._source.endless or not self._reader.is_lossless:
            return None
        self._recorded = now
        return Work.of(self._reader.recipe, self._config).as_table()


def _stream_name(source: Source, config: Config) -> str:
    printable = "".join(filter(str.isprintable, as_text(source.name)))[:MAX_NAME]
    return new_run(config.name or printable or "stream", "live").name


def _unconfirmed(outbox: Outbox, spooled: int) -> str:
    stopped = f"Stopped while waiting for {outbox.waiting}."
    if spooled and outbox.spool is not None:
        return f"{stopped} {spooled} frames wait in {outbox.spool.folder.parent}, and are sent at the next start."
    if outbox.rules.in_flight:
        return f"{stopped} {outbox.rules.in_flight} frames are unconfirmed."
    return f"{stopped} The pages are safe; inkstream finish completes any documents."
