"""A run's way to the hub: frames become messages, and wait here for credit and confirmation."""

import logging
import time
from typing import Any

from stream.engine.pipeline import Task
from stream.errors import BadValue
from stream.nodes.parameter_lock import ParameterLock, Report
from stream.nodes.rules.capture import CaptureRules, RunState
from stream.nodes.spool import Spool, new_owner
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.messages import Audience, FrameMessage, Part, Tally
from stream.nodes.wire.packing import pack_frame, unpack_frame
from stream.page.frame import ImageFile, picture_of
from stream.page.recipe import Recipe
from stream.records import Ledger, Origin, Run, Table, as_text
from stream.waiting import TICK_SECONDS

log = logging.getLogger(__name__)


class Outbox:
    """One run and its connection to the hub. With a spool, its frames are on this machine's disk too."""

    def __init__(
        self,
        hub: Hub,
        run: Run,
        *,
        jpeg: int = 0,
        earlier: Ledger | None = None,
        spool: Spool | None = None,
        can_wait: bool = False,
        audience: Audience | None = None,
    ) -> None:
        self.run = run
        self.spool = spool
        owner = new_owner() if spool is None else spool.owner
        self._rules = CaptureRules(run, earlier, owner, audience or (None if spool is None else spool.audience))
        self._connection = Connection(hub, self._rules)
        self._jpeg = jpeg
        self._can_wait = can_wait
        self._parameters = ParameterLock(self._newest_report, can_wait)
        self._last_page: int | None = None
        self._last_recipe: tuple[Recipe, Table] | None = None
        self.spooled_before: list[Origin] = []
        for message in spool.frames() if spool else ():
            self.spooled_before.append(message.origin)
            self._rules.offer(message, time.perf_counter())
        self._connection.open()

    def close(self) -> None:
        self._connection.close()
        if self.spool is not None:
            self.discard_confirmed()
            self.spool.close(run_is_over=self._rules.closed or self._rules.captured == 0)

    @property
    def state(self) -> RunState:
        return self._connection.read(self._rules.state)

    @property
    def is_connected(self) -> bool:
        return self._connection.connected

    @property
    def waiting(self) -> str:
        """What holds the run up, if anything."""
        return self._rules.waiting if self.is_connected else self._connection.absence

    @property
    def is_last_frame_safe(self) -> bool:
        """Whether the frame that was put last is in the spool."""
        return self.spool is not None and not self.spool.is_failing

    @property
    def held_bytes(self) -> int:
        return self._connection.read(lambda: self._rules.held_bytes)

    def tally(self) -> Tally:
        return self._connection.wait_for(lambda: self._rules.tally(time.perf_counter()))

    def delays(self) -> list[tuple[float, float]]:
        """When each recent frame was settled, and how long after it was taken."""
        return self._connection.read(lambda: list(self._rules.delays))

    def describe(self, **details: Any) -> None:
        """Set those fields of the counts that only the node knows."""
        with self._connection.editing():
            self._rules.details |= details

    def adjusted(self, recipe: Recipe) -> tuple[Recipe, int] | None:
        """The recipe with viewers' latest change, and how many photos on they want to go; None if there is none."""
        if not (change := self._connection.read(self._rules.take_adjustment)):
            return None
        try:
            return recipe.adjusted(change.method, change.parameters), change.step
        except BadValue as error:
            log.warning("Ignored a viewer's settings. %s", error)
            return None

    def discard_confirmed(self) -> None:
        """Take the frames that are confirmed off this machine's disk, and note there who the others are for."""
        if self.spool is not None:
            self.spool.note(self._rules.audience)
            self.spool.discard_through(self._rules.released)

    def wait_for_workers(self, seconds: float = TICK_SECONDS) -> bool:
        return self._connection.wait_for(lambda: self._rules.window > 0, seconds)

    def wait_for_room(self) -> bool:
        """Wait a moment, and return whether there is room. A closed run has some, since no more will be made."""
        return self._connection.wait_for(lambda: self._rules.closed or self._rules.has_room)

    def wait_for_end(self, seconds: float = TICK_SECONDS) -> bool:
        """Say that no frame will follow, and wait a moment for the last to be settled."""
        if not self._rules.ending:
            with self._connection.editing():
                self._rules.ending = True
        return self._connection.wait_for(lambda: self._rules.closed, seconds)

    def put(self, task: Task, index: int | None = None, settings: Table | None = None) -> None:
        """Send a frame. Without an index, it gets the next one."""
        frame, recipe = task.frame, task.recipe
        if index is None:
            index = self._rules.captured + frame.missed
        parts = self._packed(task)
        held_still, reports = self._held_still(task, index, parts) if task.is_continuous else (recipe, False)
        message = FrameMessage(
            origin=frame.origin(index, settings, self._last_page if frame.replaces_last else None),
            recipe=self._as_table(held_still),
            reports=reports,
            error=frame.error and as_text(frame.error),
            parts=parts,
        )
        if frame.views:
            self._last_page = index
        if self.spool is not None:
            self.spool.add(message, durable=not task.is_continuous)  # a picked page is worth the wait
        timing = frame.skew.as_table() if frame.skew else {}
        with self._connection.editing():
            self._rules.offer(message, frame.taken_at)
            self._rules.details |= {"method": recipe.method, "parameters": recipe.parameters, **timing}

    def _packed(self, task: Task) -> tuple[Part, ...]:
        # On this machine, sending a camera's pixels costs less than decoding its JPEG again.
        is_near = self._connection.hub.address.says_loopback and self.spool is None
        needs_pixels = self._jpeg or task.recipe.channel not in ("luma", "colour")
        return tuple(pack_frame(task.frame if is_near or needs_pixels else task.frame.compressed(), self._jpeg))

    def _held_still(self, task: Task, index: int, parts: tuple[Part, ...]) -> tuple[Recipe, bool]:
        """The recipe for a frame of a continuous stream, and whether its worker is to report what it works out."""
        recipe, views = task.recipe, task.frame.views
        reports = False
        if views and not isinstance(views[0], ImageFile):
            recipe = self._parameters.recipe_for(index, views[0], recipe)
            reports = not self._parameters.is_locked
        if self._rules.rows.has_moved:
            recipe = recipe.replace(is_knocked=True)
        if recipe.calibration and parts and self._rules.rows.is_due(index, parts[0].width):
            return recipe.replace(check_rows=True), True
        return recipe, reports

    def _as_table(self, recipe: Recipe) -> Table:
        if not self._last_recipe or self._last_recipe[0] is not recipe:
            self._last_recipe = recipe, recipe.model_dump(mode="json", exclude_none=True)
        return self._last_recipe[1]

    def _newest_report(self) -> Report | None:
        """The newest report. A stream that can wait does so, unless more than its workers' pace holds it up."""
        rules = self._rules
        if self._can_wait:
            with self._connection.editing():
                rules.is_awaited = True
            while not self._connection.wait_for(lambda: rules.unreported is None or rules.closed or self.waiting):
                pass
        with self._connection.editing():
            resolved, rules.resolved = rules.resolved, None
            rules.is_awaited = False
        if not resolved:
            return None
        sent, outcome = resolved
        return Report(sent.origin.index, outcome, lambda: picture_of(unpack_frame(sent.parts).views[0], "luma").pixels)
