"""The runs that a capture node has open: the current one, and earlier ones whose frames are still on their way."""

import logging
import time
from collections import Counter
from pathlib import Path
from typing import Self

from stream.nodes.outbox import Outbox, new_owner, new_run
from stream.nodes.spool import Spool
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.messages import Counts, Run, Totals
from stream.settings.groups import SourceSettings
from stream.waiting import TICK_SECONDS

log = logging.getLogger(__name__)

_COUNTS = ("captured", "written", "shown", "dropped", "failed")


class Runs:
    """One stream's runs.

    What an earlier capture node left in the folder `spool` is sent too. With `spools`, new frames wait there.
    """

    def __init__(
        self,
        hub: Hub,
        run: Run,
        settings: SourceSettings,
        spool: Path | None,
        *,
        spools: bool,
        can_wait: bool,
        earlier: Totals | None = None,
    ) -> None:
        self._hub, self._run, self._settings, self._earlier = hub, run, settings, earlier
        self._spool, self._spools, self._can_wait = spool, spools, can_wait
        self._ending: list[Outbox] = []
        self._inherited: dict[Outbox, int] = {}  # each with the number of frames that it came with
        self._of_closed_runs: Counter[str] = Counter()
        self._lost: Counter[str] = Counter()  # of the inherited frames
        self.problem = ""
        """The first thing that went wrong with any of the runs, beyond this node's own failed frames."""
        self.notes: list[str] = []

    def __enter__(self) -> Self:
        for spool in Spool.left_in(self._spool) if self._spool else ():
            outbox = Outbox(self._hub, spool.run, spool=spool).__enter__()
            self._inherited[outbox] = len(spool)
            self._ending.append(outbox)
            if len(spool):
                log.info("Sending %d frames that were left from %s.", len(spool), spool.run.folder)
        self._start(self._run, self._earlier)
        return self

    def __exit__(self, *_: object) -> None:
        for outbox in (*self._ending, self.current):
            outbox.__exit__()

    @property
    def captured(self) -> int:
        """Over all of this node's runs."""
        return self._of_closed_runs["captured"] + sum(outbox.rules.captured for outbox in self._own)

    @property
    def held_bytes(self) -> int:
        return sum(outbox.held_bytes for outbox in self._own)

    @property
    def oldest_open(self) -> Outbox:
        """The oldest run that isn't over."""
        return self._ending[0] if self._ending else self.current

    @property
    def spooled(self) -> int:
        """How many frames wait on this machine's disk."""
        return sum(len(outbox.spool or ()) for outbox in (*self._ending, self.current))

    def counts(self) -> Counts:
        """The current run's, with the counts of all of this node's runs."""
        of_open_runs = [outbox.counts() for outbox in self._own]
        past = self._of_closed_runs + self._lost
        sums = {name: past[name] + sum(getattr(run, name) for run in of_open_runs) for name in _COUNTS}
        return of_open_runs[-1].model_copy(update=sums)

    def roll_if_due(self) -> None:
        """Start a new run, if the current one is as long as it may be."""
        minutes, frames = (time.perf_counter() - self._began_at) / 60, self.current.rules.captured
        if frames and (0 < self._settings.roll_frames <= frames or 0 < self._settings.roll_minutes <= minutes):
            self._ending.append(self.current)
            run = new_run(self._run.name, self._run.mode, fps=self._run.fps)
            while run.started == self.current.rules.run.started:  # a coarse clock
                run = new_run(run.name, run.mode, fps=run.fps)
            self._start(run, None)

    def tend(self) -> None:
        """Between frames: clear the spools, and close the earlier runs that are over."""
        self.current.tidy()
        for outbox in list(self._ending):
            outbox.tidy()
            if outbox.wait_for_end(0):
                self._ending.remove(outbox)
                self._account_for(outbox)
                outbox.__exit__()

    def wait_for_room(self) -> bool:
        """For a source that can wait. It gets no further ahead of the sink than one run."""
        if len(own := self._own) > 2:
            own[0].wait_for_end()
            self.tend()
            return False
        return self.current.wait_for_room()

    def wait_for_end(self) -> bool:
        """Say that no frame will follow, and wait a moment for every run to be over."""
        is_over = self.current.rules.captured == 0 or self.current.wait_for_end()
        if is_over and self._ending:
            self._ending[0].wait_for_end(TICK_SECONDS)
        self.tend()
        if is_over and not self._ending:
            self._hear(self.current)
        return is_over and not self._ending

    @property
    def _own(self) -> list[Outbox]:
        return [*(outbox for outbox in self._ending if outbox not in self._inherited), self.current]

    def _start(self, run: Run, earlier: Totals | None) -> None:
        spool = Spool.create(self._spool, run, new_owner()) if self._spool and self._spools else None
        outbox = Outbox(self._hub, run, jpeg=self._settings.jpeg, earlier=earlier, spool=spool, can_wait=self._can_wait)
        self.current = outbox.__enter__()
        self._began_at = time.perf_counter()

    def _account_for(self, outbox: Outbox) -> None:
        self._hear(outbox)
        if outbox not in self._inherited:
            self._of_closed_runs.update(outbox.counts().model_dump(include=set(_COUNTS)))
            return
        self.problem = self.problem or outbox.rules.first_failure
        lost = outbox.spool.lost if outbox.spool is not None else 0
        self._lost.update(captured=lost, failed=lost)
        if (frames := self._inherited.pop(outbox)) and not outbox.rules.problem:
            note = f"{frames} frames that were left from {outbox.rules.run.folder} are now in that folder"
            self.notes.append(f"{note}, but for {lost} that are lost." if lost else f"{note}.")

    def _hear(self, outbox: Outbox) -> None:
        self.problem = self.problem or outbox.rules.problem
        if outbox.rules.note:
            self.notes = [*self.notes[-9:], outbox.rules.note]
