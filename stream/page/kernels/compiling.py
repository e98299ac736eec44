"""Loading numba, and whether it is at work. It is a file of its own, so that asking doesn't load numba."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module

_depth = 0  # numba compiles under one lock, and a kernel's helpers within the kernel
_at_first: list[Callable[[], None]] = []


@contextmanager
def loading_meanwhile() -> Iterator[None]:
    """Import numba during work that releases the GIL. It ends with that work, since imports can block each other."""
    loader = _loader()
    yield
    loader.join()


@cache
def _loader() -> threading.Thread:
    thread = threading.Thread(target=_load)
    thread.start()
    return thread


def _load() -> None:
    with suppress(Exception):  # the first kernel meets the same fault, and reports it
        import_module("stream.page.kernels.jit")


def is_compiling() -> bool:
    """At this moment, in this process."""
    return _depth > 0


def at_first_compiling(action: Callable[[], None]) -> None:
    """Do that if a kernel turns out not to be in the cache. It takes the place of any earlier action."""
    _at_first[:] = [action]


def note(started: bool) -> None:
    """For the start and the end of each kernel's compiling."""
    global _depth
    _depth += 1 if started else -1
    _begin()


@cache
def _begin() -> None:
    for action in _at_first:
        action()
    logging.getLogger(__name__).info("Compiling for your processor. That happens once for each kind of work.")
