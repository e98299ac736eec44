"""The capture node: it reads a source at the pace that the mode allows, and sees each frame through."""

import logging
import operator
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from stream.engine.swap_check import SwapCheck
from stream.errors import BadValue
from stream.methods import make_method
from stream.nodes.outbox import Outbox, new_run
from stream.nodes.resume import Resumption, find_same_work, settings_of
from stream.nodes.runs import Runs
from stream.pipeline.config import Config
from stream.pipeline.frame import USUAL_FPS, Frame, Jpeg
from stream.pipeline.recipe import Recipe
from stream.pipeline.shaping import check_views, prepare_maps
from stream.sources.opening import arrange
from stream.sources.picking.picker import picker_for
from stream.sources.source import Source
from stream.waiting import Waiting
from stream.wire.connection import TICK_SECONDS, Hub
from stream.wire.messages import MAX_NAME, Mode, Run, Table, Tally, as_text

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 15  # how long a stopped node waits when nothing moves
_SPOOLED_PATIENCE_SECONDS = 3  # the same, where the hub is away and the frames are safe on this machine


@dataclass(frozen=True)
class Summary:
    """How a capture node's work went."""

    run: Run
    """The last one, where it rolled over."""
    tally: Tally
    fps: float
    delays: list[float]
    problem: str
    notes: list[str]


class Capture:
    """Sends one source to a hub."""

    def __init__(self, source: Source, config: Config, recipe: Recipe, stop: threading.Event) -> None:
        self._source, self._config, self._stop = source, config, stop
        usual: Mode = "live" if source.realtime else "lossless"
        self._mode: Mode = usual if config.mode == "auto" else config.mode
        printable = "".join(filter(str.isprintable, as_text(source.name)))[:MAX_NAME]
        self._name = new_run(config.name or printable or "stream", self._mode).name
        picks_pages = config.keep == "pages" and source.continuous  # each photo is a page already
        self._keeper = picker_for(source, config.fuse) if picks_pages else None
        # A page is never worth dropping, however the source is read.
        self._lossless = self._mode == "lossless" or picks_pages
        source.newest_only, source.reports_faults = self._mode == "live" or picks_pages, self._lossless
        self._viewfinder: Outbox | None = None
        self._retries: deque[int] = deque()  # the indexes of a resumed run's failures, which come first
        self._recorded: tuple[Outbox, Recipe] | None = None
        self._waiting = Waiting()
        self._looked_at = 0.0
        self._checked, self._eyes = False, SwapCheck(recipe, cannot_wait=self._mode == "live")
        self._use(recipe)

    def serve(
        self, hub: Hub, report: Callable[[Tally], None], resume: bool = False, spool: Path | None = None
    ) -> Summary:
        """Runs until the source ends or `stop` is set, and then until the frames in flight are settled.

        A camera's lossless frames wait in the folder `spool`, and any that were left there are sent.
        """
        source, self._report = self._source, report
        resumption = self._resumption(hub) if resume else Resumption()
        fps = 1 if self._keeper else min(self._config.fps or source.fps, 1000)
        run = new_run(self._name, "lossless" if self._keeper else self._mode, resumption.started, fps=fps)
        cannot_wait = self._lossless and source.realtime
        with ExitStack() as stack:
            self._runs = stack.enter_context(Runs(hub, run, self._config, spool, cannot_wait, resumption.ledger))
            if self._keeper:
                live = new_run(f"{self._name[: MAX_NAME - 7]} (live)", "live", stored=False)
                self._viewfinder = stack.enter_context(Outbox(hub, live, jpeg=self._config.jpeg))
            if source.realtime:
                prepare_maps(self._recipe)  # the steadier needs them once the scene is still
            while not (cannot_wait or self._stop.is_set() or self._runs.current.wait_for_workers()):
                self._look_up()
            began = time.perf_counter()
            frames = source.frames(resumption.wants)
            is_complete = self._send_all(frame and arrange(frame, self._config, source.channel) for frame in frames)
            source.close()
            self._eyes.finish()
            problem = self._drain() or self._runs.problem
            tally = self._runs.tally().model_copy(update={"unmatched": source.unmatched})
        rules = self._runs.current.rules
        seconds = (rules.delays[-1][0] if rules.delays else time.perf_counter()) - began
        fps = (tally.written + tally.shown - resumption.ledger.written) / max(seconds, 1e-6)
        problem = problem or self._pairless(tally) or ("" if is_complete else self._left_undone())
        return Summary(rules.run, tally, fps, [delay for _, delay in rules.delays], problem, self._runs.notes)

    def _resumption(self, hub: Hub) -> Resumption:
        if not self._can_resume:
            raise BadValue("--resume is for files in lossless mode, with --keep all and in one run folder.")
        resumption = find_same_work(hub, self._name, self._source, self._config, self._recipe, self._stop)
        self._retries = deque(sorted(resumption.failed))
        return resumption

    @property
    def _can_resume(self) -> bool:
        rolls = self._config.roll_frames or self._config.roll_minutes
        return not (self._source.realtime or self._mode == "live" or self._keeper or rolls)

    def _send_all(self, frames: Iterator[Frame | None]) -> bool:
        """Returns whether all was sent that was asked for."""
        config, source = self._config, self._source
        fps = 0 if source.realtime else config.fps or (self._mode == "live") * (source.fps or USUAL_FPS)
        due, is_complete = time.perf_counter(), False
        while not (self._stop.is_set() or self._runs.current.rules.closed or self._runs.problem or self._has_enough):
            self._look_up()
            if self._lossless and not source.realtime and not self._runs.wait_for_room():
                continue
            try:
                frame = next(frames)
            except StopIteration:
                is_complete = True
                break
            if frame is None:
                continue
            if fps:
                due = max(due + 1 / fps, time.perf_counter() - 0.25)
                self._stop.wait(due - time.perf_counter())
                frame = replace(frame, taken_at=time.perf_counter())
            if self._lossless and source.realtime and self._runs.held_bytes > config.buffer_mb << 20:
                full = f"Frames were lost from here on: the buffer of {config.buffer_mb} MB is full (--buffer-mb)."
                self._put(Frame((), frame.source, error=full))
                break
            self._send(frame)
        if not self._has_enough:
            for last in filter(None, [self._keeper.finish() if self._keeper else None, source.open_gap()]):
                self._put(last)
        return is_complete or self._has_enough or source.endless or not self._lossless

    @property
    def _has_enough(self) -> bool:
        return 0 < self._config.frames <= self._runs.captured and not self._retries

    def _send(self, frame: Frame) -> None:
        if frame.views and not self._checked:
            # What is wrong with a film's first frame is wrong with all. Photos may differ among themselves.
            shapes = [view.shape for view in frame.views]
            check_views(shapes if self._source.continuous else shapes[:1] * len(shapes), self._recipe)
            self._checked = True
        self._eyes.look([view for view in frame.views if not isinstance(view, Jpeg)])
        if not (self._keeper and frame.views):
            if frame.missed and self._lossless:
                lost = f"{frame.missed} frames are missing here: they came faster than they could be read."
                self._put(Frame((), frame.source, error=lost))
            self._put(frame, self._source.continuous)
            return
        if self._viewfinder and self._viewfinder.rules.watched:
            self._viewfinder.put(frame, self._recipe, continuous=True)
        if page := self._keeper.offer(frame):
            self._put(page)

    def _put(self, frame: Frame, continuous: bool = False) -> None:
        self._runs.roll_if_due()
        frame = replace(frame, missed=0) if self._lossless else frame
        index = self._retries.popleft() if self._retries else None
        recipe = self._recipe.replace(fuse=True) if self._keeper and self._config.fuse else self._recipe
        self._runs.current.put(frame, recipe, continuous, index, self._unrecorded_settings())

    def _unrecorded_settings(self) -> Table | None:
        """For the manifest of a run of files, at its start and after each change, so that --resume can check them."""
        now = self._runs.current, self._recipe
        if (
            self._source.endless
            or not self._lossless
            or (self._recorded and all(map(operator.is_, now, self._recorded)))
        ):
            return None
        self._recorded = now
        return settings_of(self._config, self._recipe)

    def _drain(self) -> str:
        """Wait for the frames in flight, and for their documents. Returns what went wrong, if anything."""
        moved_at, seen = time.perf_counter(), None
        while not self._runs.wait_for_end():
            self._look_up()
            holdup = self._runs.holdup
            state = holdup.rules.ledger, holdup.waiting
            is_binding = holdup.rules.binding and holdup.connection.connected
            if state != seen or is_binding or not (self._stop.is_set() and holdup.waiting):
                moved_at, seen = time.perf_counter(), state
                continue
            spooled = self._runs.spooled
            is_safe = spooled and not holdup.connection.connected
            if time.perf_counter() - moved_at > (_SPOOLED_PATIENCE_SECONDS if is_safe else _PATIENCE_SECONDS):
                return _unconfirmed(holdup, spooled)
        return ""

    def _pairless(self, tally: Tally) -> str:
        if tally.unmatched and not tally.captured:
            return f"No two frames made a pair: {self._source.why_no_pairs}."
        return ""

    def _left_undone(self) -> str:
        return f"Stopped before the end of {self._name}." + " Add --resume to carry on." * self._can_resume

    def _look_up(self) -> None:
        """Between frames: take a viewer's new settings, and tell the user and the hub how it is going."""
        outboxes = [outbox for outbox in (self._runs.current, self._viewfinder) if outbox]
        for outbox in outboxes:
            if (recipe := outbox.adjusted(self._recipe)) is not self._recipe:
                self._use(recipe)
                with outbox.connection.editing():
                    step, outbox.rules.step = outbox.rules.step, 0
                self._source.adjusted(step)
        self._source.is_watched = any(outbox.rules.watched for outbox in outboxes)
        if time.perf_counter() - self._looked_at < TICK_SECONDS:
            return
        self._looked_at = time.perf_counter()
        self._runs.tend()
        trouble = as_text(self._source.trouble)
        details = {"trouble": trouble, "unmatched": self._source.unmatched, "method": self._recipe.method}
        for outbox in outboxes:
            with outbox.connection.editing():
                outbox.rules.details |= details | {
                    "parameters": self._recipe.parameters,
                    "can_step": self._source.can_step,
                }
        holdup = self._runs.holdup
        self._waiting.on(trouble or (holdup.waiting if holdup.connection.connected else ""))
        self._report(self._runs.tally())

    def _use(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._source.channel = make_method(recipe.method, recipe.parameters).gray


def _unconfirmed(holdup: Outbox, spooled: int) -> str:
    stopped = f"Stopped while waiting for {holdup.waiting}."
    if spooled and holdup.spool is not None:
        return f"{stopped} {spooled} frames wait in {holdup.spool.folder.parent}, and are sent at the next start."
    if holdup.rules.in_flight:
        return f"{stopped} {holdup.rules.in_flight} frames are unconfirmed."
    return f"{stopped} The pages are safe; inkstream finish completes any documents."
