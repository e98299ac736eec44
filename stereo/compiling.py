"""Whether numba is compiling a kernel. This is a file of its own, so that asking doesn't load numba."""

import logging
from collections.abc import Callable
from functools import cache

log = logging.getLogger(__name__)

_depth = 0  # numba compiles under one lock, and a kernel's callees within the kernel
_first_actions: list[Callable[[], None]] = []


def is_compiling() -> bool:
    """Whether this process is compiling a kernel at this moment."""
    return _depth > 0


def at_first_compiling(action: Callable[[], None]) -> None:
    """Run the action when a kernel first turns out not to be in the cache. It replaces any earlier action."""
    _first_actions[:] = [action]


def note(started: bool) -> None:
    """Record that the compiling of a kernel has started or ended."""
    global _depth
    _depth += 1 if started else -1
    _announce_once()


@cache
def _announce_once() -> None:
    for action in _first_actions:
        action()
    log.info("Compiling for your processor. That happens once for each kind of work.")
