"""A run's way into the pipeline: frames become messages, and wait here for credit and confirmation."""

import logging
import secrets
import time
from datetime import UTC, datetime, timedelta
from typing import Any, Self

from stream.engine.loop import Task
from stream.errors import BadValue, brief
from stream.nodes.parameter_lock import ParameterLock, Report
from stream.nodes.rules.capture import CaptureRules
from stream.nodes.spool import Spool
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.messages import MAX_NAME, Counts, FrameMessage, Mode, Origin, Part, Run, Table, Totals, as_text
from stream.nodes.wire.packing import pack_frame, unpack_frame
from stream.nodes.wire.parts import shared, unborrowed
from stream.nodes.wire.shared import BlockPool
from stream.page.frame import ImageFile, picture_of
from stream.page.recipe import Recipe
from stream.waiting import TICK_SECONDS

log = logging.getLogger(__name__)


def new_run(name: str, mode: Mode, started: str | None = None, **more: Any) -> Run:
    """A run that starts now, or at `started`."""
    try:
        return Run(name=name, mode=mode, started=started or f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z", **more)
    except ValueError:
        if mode not in ("live", "lossless"):
            raise BadValue(f"mode can't be {brief(mode)}. It must be live or lossless.") from None
        raise BadValue(f"A stream can't be named {brief(name)}. Use 1 to {MAX_NAME} printable characters.") from None


def new_owner() -> str:
    """A word by which the hub tells this capture node from another one of the same run."""
    return secrets.token_hex(8)


class Outbox:
    """One run and its connection to the hub. With a spool, its frames are on this machine's disk too."""

    def __init__(
        self,
        hub: Hub,
        run: Run,
        *,
        jpeg: int = 0,
        earlier: Totals | None = None,
        spool: Spool | None = None,
        can_wait: bool = False,
    ) -> None:
        self.spool = spool
        self.rules = CaptureRules(run, earlier, new_owner() if spool is None else spool.owner)
        self.connection = Connection(hub, self.rules)
        self._jpeg, self._can_wait, self._blocks = jpeg, can_wait, BlockPool()
        self._lock = ParameterLock(self._newest_report, can_wait)
        self._last_page: int | None = None
        self._last_recipe: tuple[Recipe, Table] | None = None

    def __enter__(self) -> Self:
        for message in self.spool.frames() if self.spool else ():
            self.rules.offer(message, time.perf_counter())
        self.connection.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.connection.__exit__()
        if self.spool is not None:
            self.tidy()
            self.spool.close(run_is_over=self.rules.closed or self.rules.captured == 0)

    @property
    def waiting(self) -> str:
        """What holds the run up, if anything."""
        return self.rules.waiting if self.connection.connected else self.connection.absence

    @property
    def held_bytes(self) -> int:
        return self.connection.wait_for(lambda: self.rules.held_bytes, 0)

    def counts(self) -> Counts:
        return self.connection.wait_for(lambda: self.rules.counts(time.perf_counter()))

    def adjusted(self, recipe: Recipe) -> Recipe:
        """The recipe with a viewer's latest change, if there was one."""
        if self.rules.adjustment:
            with self.connection.editing():
                change, self.rules.adjustment = self.rules.adjustment, None
            try:
                return recipe.adjusted(change.method, change.parameters)
            except BadValue as error:
                log.warning("Ignored a viewer's settings. %s", error)
        return recipe

    def tidy(self) -> None:
        """Take the frames that are confirmed off this machine's disk."""
        if self.spool:
            self.spool.discard_through(self.rules.totals.last)

    def wait_for_workers(self, seconds: float = TICK_SECONDS) -> bool:
        return self.connection.wait_for(lambda: self.rules.window > 0, seconds)

    def wait_for_room(self) -> bool:
        """Also true once the run has been closed, since nothing more will make room then."""
        return self.connection.wait_for(lambda: self.rules.closed or self.rules.has_room)

    def wait_for_end(self, seconds: float = TICK_SECONDS) -> bool:
        """Say that no frame will follow, and wait a moment for the last to be settled."""
        if not self.rules.ending:
            with self.connection.editing():
                self.rules.ending = True
        return self.connection.wait_for(lambda: self.rules.closed, seconds)

    def put(self, task: Task, index: int | None = None, settings: Table | None = None) -> None:
        """Send a frame. Without an index, it gets the next one."""
        frame, recipe = task.frame, task.recipe
        index = self.rules.captured + frame.missed if index is None else index
        # Shared memory takes pixels for less than it costs to decode them again.
        has_room = self.connection.shares_memory and self.spool is None
        sent = frame if has_room or self._jpeg or recipe.channel not in ("luma", "colour") else frame.compressed()
        parts = tuple(self._kept(part, frame.is_borrowed) for part in pack_frame(sent, self._jpeg))
        held_still, reports = recipe, False
        if task.is_continuous and frame.views and not isinstance(frame.views[0], ImageFile):
            held_still, reports = self._lock.recipe_for(index, frame.views[0], recipe), not self._lock.is_locked
        if task.is_continuous and recipe.calibration and parts and self.rules.rows.is_due(index, parts[0].width):
            held_still, reports = held_still.replace(check_rows=True), True
        captured_at = datetime.now(UTC) - timedelta(seconds=time.perf_counter() - frame.taken_at)
        timing = frame.skew.as_table() if frame.skew else {}
        origin = Origin(
            index=index,
            fingerprint=frame.fingerprint,
            settings=settings,
            replaces=self._last_page if frame.replaces_last else None,
            captured_at=captured_at.isoformat(timespec="microseconds"),
            source=as_text(frame.source),
            dpi=frame.dpi,
            **timing,
        )
        self._last_page = origin.index if frame.views else self._last_page
        message = FrameMessage(
            origin=origin,
            recipe=self._as_table(held_still),
            reports=reports,
            error=frame.error and as_text(frame.error),
            parts=parts,
        )
        if self.spool is not None:
            self.spool.add(message, sync=not task.is_continuous)  # a picked page is worth the wait
        with self.connection.editing():
            self.rules.offer(message, frame.taken_at)
            self.rules.details |= {"method": recipe.method, "parameters": recipe.parameters, **timing}

    def _as_table(self, recipe: Recipe) -> Table:
        if not self._last_recipe or self._last_recipe[0] is not recipe:
            self._last_recipe = recipe, recipe.model_dump(mode="json", exclude_none=True)
        return self._last_recipe[1]

    def _kept(self, part: Part, is_borrowed: bool) -> Part:
        """With its bytes where they stay until it is confirmed. They are copied once at most."""
        part = shared(part, self._blocks) if self.connection.shares_memory else part
        return unborrowed(part) if is_borrowed else part

    def _newest_report(self) -> Report | None:
        """A stream that can wait does, unless it is held up by something else than its workers' pace."""
        rules = self.rules
        if self._can_wait:
            with self.connection.editing():
                rules.is_awaited = True
            while not self.connection.wait_for(lambda: rules.unreported is None or rules.closed or self.waiting):
                pass
        with self.connection.editing():
            resolved, rules.resolved, rules.is_awaited = rules.resolved, None, False
        if not resolved:
            return None
        sent, outcome = resolved
        return Report(sent.origin.index, outcome, lambda: picture_of(unpack_frame(sent.parts).views[0], "luma").pixels)
