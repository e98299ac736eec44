"""Ctrl-C for work that is safe on disk at every moment. It is answered at once, whatever that work is stuck in."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from stream.cli.console import stop_on_signal
from stream.waiting import in_background

Result = TypeVar("Result")

_GRACE_SECONDS = 0.8


def interruptible(work: Callable[[], Result], finish: Callable[[], bool], stop: threading.Event, advice: str) -> Result:
    """Do the work on a thread. The first Ctrl-C calls `finish`. If that declines, or at the second, `stop` is set."""
    result: Future[Result] = Future()  # until the work has begun
    try:
        with stop_on_signal() as signalled:
            result, is_finishing = in_background(work), False
            while not wait([result], 0.05).done:
                if signalled.is_set() and not is_finishing:
                    if not (is_finishing := finish()):
                        raise KeyboardInterrupt
                    print("Finishing. Ctrl-C again stops at once.", file=sys.stderr)
            return result.result()
    except KeyboardInterrupt:
        stop.set()
        finish()
        _end_programs()
        if wait([result], _GRACE_SECONDS).done:
            raise KeyboardInterrupt(advice) from None
        _end_programs()
        print(f"error: Interrupted. {advice}", file=sys.stderr, flush=True)
        os._exit(1)  # an orderly exit would wait for the threads


def _end_programs() -> None:
    if tesseract := sys.modules.get("stream.page.ocr.tesseract_program"):
        tesseract.end_all()
