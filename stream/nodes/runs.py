"""The runs that a capture node has open: the current one, and earlier ones whose frames are still on their way."""

import logging
import time
from collections import Counter
from pathlib import Path

from stream.nodes.hub import least_busy_first
from stream.nodes.outbox import Outbox
from stream.nodes.spool import Spool
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.messages import Audience, Tally
from stream.records import Ledger, Origin, Run
from stream.settings.groups import StreamSettings

log = logging.getLogger(__name__)

_COUNTS = ("captured", "written", "shown", "dropped", "failed")


class OpenRuns:
    """One stream's runs, which must be closed. A stream that `can_wait` is held back, and not dropped or buffered.

    What an earlier capture node left in the folder `spool` is sent too. With `spools`, new frames wait there.
    """

    def __init__(
        self,
        hub: Hub,
        run: Run,
        settings: StreamSettings,
        spool: Path | None,
        *,
        spools: bool,
        can_wait: bool,
        earlier: Ledger | None = None,
    ) -> None:
        self._hub = least_busy_first(hub, run.name)
        self._settings = settings
        self._new_spools = spool if spools else None
        self._can_wait = can_wait
        self._ending: list[Outbox] = []
        self._inherited: dict[Outbox, int] = {}  # each with the number of frames that it came with
        self._of_closed_runs: Counter[str] = Counter()
        self._lost: Counter[str] = Counter()  # of the inherited frames
        self.problem = ""
        """The first thing that went wrong with any of the runs, beyond this node's own failed frames."""
        self.notes: list[str] = []
        self.unread = 0
        """How many pages OCR has had no time for."""
        self.left_over: list[Origin] = []
        """The frames that an earlier capture node had taken on, and that are now sent."""
        self._sinks_roll_frames = 0
        for left in Spool.left_in(spool) if spool else ():
            self._inherit(left)
        self._start(run, earlier)

    def close(self) -> None:
        for outbox in (*self._ending, self.current):
            outbox.close()

    @property
    def captured(self) -> int:
        """How many frames all of this node's runs have."""
        return self._of_closed_runs["captured"] + sum(outbox.state.captured for outbox in self._own)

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

    def tally(self) -> Tally:
        """The current run's counts, with the frames of all of this node's runs added in."""
        of_open_runs = [outbox.tally() for outbox in self._own]
        past = self._of_closed_runs + self._lost
        sums = {name: past[name] + sum(getattr(run, name) for run in of_open_runs) for name in _COUNTS}
        return of_open_runs[-1].model_copy(update=sums)

    def roll_if_due(self) -> None:
        """Start a new run, if the current one is as long as the settings or the sink's --keep-gb allow."""
        for outbox in self._own:
            self._sinks_roll_frames = outbox.state.roll_frames or self._sinks_roll_frames
        frames = self.current.state.captured
        minutes = (time.perf_counter() - self._began_at) / 60
        is_full = any(0 < most <= frames for most in (self._settings.roll_frames, self._sinks_roll_frames))
        if is_full or (frames and 0 < self._settings.roll_minutes <= minutes):
            self._ending.append(self.current)
            run = last = self.current.run
            while run.started == last.started:  # a coarse clock
                run = Run.begin(last.name, last.mode, fps=last.fps)
            self._start(run, None, self.current.state.audience)

    def clear_up(self) -> None:
        """Empty the spools of what is confirmed, and close the earlier runs that are over."""
        self.current.discard_confirmed()
        for outbox in list(self._ending):
            outbox.discard_confirmed()
            if outbox.wait_for_end(0):
                self._ending.remove(outbox)
                self._account_for(outbox)
                outbox.close()

    def wait_for_room(self) -> bool:
        """Wait a moment, and return whether there is room. A source gets no further ahead of the sink than one run."""
        if len(own := self._own) > 2:
            own[0].wait_for_end()
            self.clear_up()
            return False
        return self.current.wait_for_room()

    def wait_for_end(self) -> bool:
        """Say that no frame will follow, and wait a moment for every run to be over."""
        is_over = self.current.state.captured == 0 or self.current.wait_for_end()
        if is_over and self._ending:
            self._ending[0].wait_for_end()
        self.clear_up()
        if is_over and not self._ending:
            self._keep_remarks(self.current)
        return is_over and not self._ending

    @property
    def _own(self) -> list[Outbox]:
        return [*(outbox for outbox in self._ending if outbox not in self._inherited), self.current]

    def _inherit(self, spool: Spool) -> None:
        outbox = Outbox(self._hub, spool.run, spool=spool)
        self._inherited[outbox] = len(spool)
        self.left_over += outbox.spooled_before
        self._ending.append(outbox)
        if len(spool):
            log.info("Sending %d frames that were left from %s.", len(spool), spool.run.folder)

    def _start(self, run: Run, earlier: Ledger | None, audience: Audience | None = None) -> None:
        spool = Spool.create(self._new_spools, run) if self._new_spools else None
        jpeg = self._settings.jpeg
        self.current = Outbox(
            self._hub, run, jpeg=jpeg, earlier=earlier, spool=spool, can_wait=self._can_wait, audience=audience
        )
        self._began_at = time.perf_counter()

    def _account_for(self, outbox: Outbox) -> None:
        self._keep_remarks(outbox)
        if outbox not in self._inherited:
            self._of_closed_runs.update(outbox.tally().model_dump(include=set(_COUNTS)))
            return
        self.problem = self.problem or outbox.state.first_failure
        lost = outbox.spool.lost if outbox.spool is not None else 0
        self._lost.update(captured=lost, failed=lost)
        if (frames := self._inherited.pop(outbox)) and not outbox.state.problem:
            note = f"{frames} frames that were left from {outbox.run.folder} are now in that folder"
            self.notes.append(f"{note}, but for {lost} that are lost." if lost else f"{note}.")

    def _keep_remarks(self, outbox: Outbox) -> None:
        state = outbox.state
        self.problem = self.problem or state.problem
        self.unread += state.unread
        if state.note:
            self.notes = [*self.notes[-9:], state.note]
