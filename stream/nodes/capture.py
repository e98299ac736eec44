"""The capture node: it reads a source at the pace that the mode allows, and sees each frame through."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from stream.config import Config
from stream.errors import BadValue, InkstreamError
from stream.frame import Shot
from stream.methods import make_method
from stream.nodes.outbox import Outbox, new_run
from stream.nodes.questions import find_run
from stream.waiting import Waiting
from stream.sources.opening import arrange
from stream.sources.source import Shots, Source
from stream.sources.stillness import Steadier
from stream.recipe import Recipe
from stream.steps import check_views
from stream.wire.connection import TICK_SECONDS, Hub
from stream.wire.messages import MAX_NAME, Found, Mode, Run, Tally, as_text

log = logging.getLogger(__name__)

_USUAL_FPS = 30  # for files that are played live and state no rate
_PATIENCE_SECONDS = 15  # how long a stopped node waits when nothing moves


@dataclass(frozen=True)
class Summary:
    run: Run
    tally: Tally
    fps: float
    delays: list[float]
    unconfirmed: bool
    """The node gave up on frames that were still on their way."""


class Capture:
    def __init__(self, source: Source, config: Config, recipe: Recipe, stop: threading.Event) -> None:
        self._source, self._config, self._stop = source, config, stop
        usual: Mode = "live" if source.realtime else "lossless"
        name = "".join(filter(str.isprintable, as_text(source.name)))[:MAX_NAME] or "stream"
        self._run = new_run(config.name or name, usual if config.mode == "auto" else config.mode)
        self._steadier, self._waiting = Steadier(), Waiting()
        self._looked_at = 0.0
        self._checked = False
        self._use(recipe)

    def serve(self, hub: Hub, report: Callable[[Tally], None], resume: bool = False) -> Summary:
        """Runs until the source ends or `stop` is set, and then until the frames in flight are settled."""
        found = self._find_earlier(hub) if resume else Found(name=self._run.name)
        run = new_run(self._run.name, self._run.mode, found.started)
        shots = self._shots_after(found)
        self._report = report
        with Outbox(hub, run, jpeg=self._config.jpeg, earlier=found.ledger) as self._outbox:
            while not (self._stop.is_set() or self._outbox.wait_for_workers()):
                self._look_up()
            began = time.perf_counter()
            self._send_all(shots)
            self._source.close()
            settled = self._drain()
            tally = self._outbox.tally().model_copy(update={"unmatched": self._source.unmatched})
        delays = self._outbox.rules.delays
        seconds = (delays[-1][0] if delays else time.perf_counter()) - began
        fps = (tally.written + tally.shown - found.ledger.written) / seconds
        return Summary(run, tally, fps, [delay for _, delay in delays], unconfirmed=not settled)

    def _send_all(self, shots: Iterator[Shot | None]) -> None:
        config, rules = self._config, self._outbox.rules
        lossless = self._run.mode == "lossless"
        fps = (
            0 if self._source.realtime else config.fps or (0 if lossless else self._source.fps or _USUAL_FPS)
        )
        due = time.perf_counter()
        while not (self._stop.is_set() or 0 < config.frames <= rules.captured):
            self._look_up()
            if lossless and not self._source.realtime and not self._outbox.wait_for_room():
                continue
            try:
                shot = next(shots)
            except StopIteration:
                return
            if shot is None:
                continue
            if fps:
                due = max(due + 1 / fps, time.perf_counter() - 0.25)
                self._stop.wait(due - time.perf_counter())
                shot = replace(shot, taken_at=time.perf_counter())
            if lossless and self._source.realtime and (gap := self._gap(shot)):
                log.error(gap)
                self._outbox.put(Shot((), shot.source, error=gap), self._recipe)
                return
            self._send(shot)

    def _send(self, shot: Shot) -> None:
        if shot.skew is not None:
            self._outbox.rules.details["skew_ms"] = 1000 * shot.skew
        views = [view for view in shot.views if isinstance(view, np.ndarray)]
        if shot.views and not self._checked:
            # What is wrong with a film's first frame is wrong with all. Photos may differ among themselves.
            shapes = [view.shape for view in shot.views]
            check_views(shapes if self._source.continuous else shapes[:1] * len(shapes), self._recipe)
            self._checked = True
        still = self._source.continuous and views
        self._outbox.put(shot, self._steadier.steady(views, self._recipe) if still else self._recipe)

    def _gap(self, shot: Shot) -> str:
        """Why a camera, which can't wait, is losing frames in lossless mode."""
        if shot.missed:
            return "Frames were lost from here on: they came faster than they could be read."
        if (
            self._outbox.connection.wait_for(lambda: self._outbox.rules.held_bytes, 0)
            > self._config.buffer_mb << 20
        ):
            return f"Frames were lost from here on: the buffer of {self._config.buffer_mb} MB is full (--buffer-mb)."
        return ""

    def _drain(self) -> bool:
        moved_at, seen = time.perf_counter(), None
        while not self._outbox.wait_for_end():
            self._look_up()
            state = self._outbox.rules.ledger, self._outbox.waiting
            if state != seen or not (self._stop.is_set() and self._outbox.waiting):
                moved_at, seen = time.perf_counter(), state
            elif time.perf_counter() - moved_at > _PATIENCE_SECONDS:
                return False
        return True

    def _look_up(self) -> None:
        """Between frames: take a viewer's new settings, and tell the user and the hub how it is going."""
        rules = self._outbox.rules
        if rules.adjustment:
            with self._outbox.connection.editing():
                change, rules.adjustment = rules.adjustment, None
            try:
                self._use(self._recipe.with_method(change.method, change.parameters))
            except BadValue as error:
                log.warning("Ignored a viewer's settings. %s", error)
        if time.perf_counter() - self._looked_at >= TICK_SECONDS:
            self._looked_at = time.perf_counter()
            trouble = as_text(self._source.trouble)
            with self._outbox.connection.editing():
                rules.details |= {"trouble": trouble, "unmatched": self._source.unmatched}
                rules.details |= {"method": self._recipe.method, "parameters": self._recipe.parameters}
            self._waiting.on(trouble or (self._outbox.waiting if self._outbox.connection.connected else ""))
            self._report(self._outbox.tally())

    def _use(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._source.channel = make_method(recipe.method, recipe.parameters).gray

    def _find_earlier(self, hub: Hub) -> Found:
        if self._source.realtime or self._run.mode == "live":
            raise BadValue("--resume is for files in lossless mode; a camera has no past to go back to.")
        found = find_run(hub, self._run.name, self._stop)
        if found.started:
            log.info("Resuming %s at frame %d.", self._run.name, found.ledger.last + 1)
        elif not self._stop.is_set():
            log.info(
                "The sink has no earlier run of %s, so this one starts at the beginning.", self._run.name
            )
        return found

    def _shots_after(self, found: Found) -> Iterator[Shot | None]:
        shots = self._arranged(max(found.ledger.last, 0))
        if found.ledger.last >= 0:
            last = next(filter(None, shots), None)
            if last is None or PurePath(as_text(last.source)).name != PurePath(found.last_source).name:
                now = f"is now {last.source}" if last else "is gone"
                raise InkstreamError(
                    f"Can't resume: frame {found.ledger.last} was {found.last_source}, and {now}."
                )
        return shots

    def _arranged(self, start: int) -> Shots:
        return (
            shot and arrange(shot, self._config, self._source.channel) for shot in self._source.shots(start)
        )
