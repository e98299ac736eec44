"""`--out -`: standard output belongs to the video, and all else goes to standard error."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

from stream.errors import BadValue
from stream.nodes import pipe
from stream.nodes.wire.connection import HANDSHAKE_SECONDS, Hub
from stream.settings.groups import OutputSettings
from stream.waiting import TICK_SECONDS, in_background

PIPE = "-"


class _ReaderLeft(BaseException):
    """That ends the command, and is no fault."""


@dataclass(frozen=True)
class Pipe:
    file: BinaryIO

    @contextmanager
    def serving(self, hub: Hub, in_colour: bool = False) -> Iterator[Callable[[], None]]:
        """Be the hub's sink, on a thread. What is given out must be called now and then, and raises once that ends."""
        done, joined = threading.Event(), threading.Event()
        outcome = in_background(partial(pipe.serve, hub, self.file, done, joined, in_colour))

        def check() -> None:
            if outcome.done() and not outcome.result():
                raise _ReaderLeft

        joined.wait(HANDSHAKE_SECONDS)  # a live stream wouldn't wait for it
        try:
            yield check
        finally:
            done.set()
            wait([outcome], 5 * TICK_SECONDS)  # it may be held up by a reader that takes nothing


@contextmanager
def output_of(settings: OutputSettings) -> Iterator[Pipe | None]:
    """None unless the output is a pipe. When its reader leaves, the block ends quietly."""
    if settings.out != PIPE:
        yield None
        return
    if sys.stdout.isatty():
        raise BadValue("--out - writes video, so pipe it on: inkstream run 0 --out - | ffplay -")
    # A file of our own, since Python would flush its own again at the end, and complain.
    file = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    with redirect_stdout(sys.stderr), suppress(_ReaderLeft):
        yield Pipe(file)
