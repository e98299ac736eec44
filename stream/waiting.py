"""Waiting: the token that ends work, and telling the user what is being waited for."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

log = logging.getLogger(__name__)

Result = TypeVar("Result")

TICK_SECONDS = 0.2
"""The longest that a thread waits before it looks up."""

_QUIET_SECONDS = 2  # before the first line, and between two


class Cancelled(BaseException):
    """The work was ended before its time, so it has no result."""


class StopToken(threading.Event):
    """Ends work in two steps. Once it is set, no more is begun; once it is cancelled, what is begun is dropped."""

    is_cancelled = False

    def cancel(self) -> None:
        self.is_cancelled = True
        self.set()

    def check(self) -> None:
        """Raise `Cancelled` if it is. Long work calls this now and then."""
        if self.is_cancelled:
            raise Cancelled


class Waiting:
    """Logs a reason once, if it lasts."""

    def __init__(self) -> None:
        self._reason = self._said = ""
        self._since = 0.0

    def on(self, reason: str) -> None:
        """Call it often, with an empty reason when there is nothing to wait for."""
        now = time.perf_counter()
        if bool(reason) != bool(self._reason):
            self._since = now
        self._reason = reason
        if reason and reason != self._said and now - self._since > _QUIET_SECONDS:
            log.warning("Waiting for %s.", reason)
            self._said, self._since = reason, now
        elif self._said and not reason:
            log.info("Carrying on.")
            self._said = ""


def in_background(call: Callable[[], Result]) -> Future[Result]:
    """Make a call on a thread that doesn't keep the process from ending.

    OpenCV aborts if the interpreter ends a thread that is in it. So wait for such work, or leave by `os._exit`.
    """
    future = Future[Result]()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def waited_for(call: Callable[[], Result], reason: str) -> Result:
    """The result of a call that may wait long in a library, where Ctrl-C can't reach it."""
    future, waiting = in_background(call), Waiting()
    while not wait([future], TICK_SECONDS).done:
        waiting.on(reason)
    return future.result()
