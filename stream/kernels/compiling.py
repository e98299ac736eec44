"""Whether numba is at work. It is a file of its own, so that asking doesn't load numba."""

import logging
from functools import cache

_depth = 0  # numba compiles under one lock, and a kernel's helpers within the kernel


def is_compiling() -> bool:
    """At this moment, in this process."""
    return _depth > 0


def note(started: bool) -> None:
    """For the start and the end of each kernel's compiling."""
    global _depth
    _depth += 1 if started else -1
    _announce()


@cache
def _announce() -> None:
    logging.getLogger(__name__).info("Compiling for your processor. That happens once for each kind of work.")
