"""Compiling ahead: a second process compiles a method's later kernels while the first compiles the earlier ones.

They meet only in the cache on disk, and neither waits for the other. So each list has what is ready in time.
That makes a first use about a third quicker.
"""

import atexit
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from stream.machine import claim_process, collect_garbage_seldom
from stream.page import kernels

_GRAY = np.zeros((8, 8), np.uint8)
_CELL = 8


def _local_ink() -> None:
    _gaps()
    kernels.ink.measure(_GRAY, _GRAY, _GRAY, _GRAY, surely_ink=0.2)


def _gaps() -> None:
    kernels.gaps.marks(_GRAY, _GRAY, _GRAY, _GRAY, wide=False)


def _grounds() -> None:
    kernels.grounds.marks(_GRAY, _GRAY, _GRAY)
    kernels.grounds.sums_by_area(np.zeros(_GRAY.shape, np.int32), 1, _GRAY)
    kernels.solids.shapes(_GRAY, 1, *[_GRAY] * 5)


LATER_STEPS: dict[str, list[Callable[[], object]]] = {
    "percentile": [_local_ink, _grounds],
    "guided-sauvola": [_local_ink, lambda: kernels.cells.ranks_of_nine(_GRAY, step=2), _grounds],
    "learned": [
        _gaps,
        lambda: kernels.cells.steepest(_GRAY, _CELL),
        lambda: kernels.blocks.inputs(_GRAY, np.zeros((5, 1, 1), np.float32), limit=1, tints=None),
        lambda: kernels.blocks.decided(np.zeros((1, 1, 4), np.int16), least=0),
        _grounds,
    ],
}


def compile_later_steps(method: str) -> None:
    """Compile the method's later kernels in this process, or load them from the cache."""
    for step in LATER_STEPS.get(method, ()):
        step()


def start_for(method: str) -> None:
    """Compile the method's later kernels in a second process, which ends with this one. It may fail unnoticed."""
    if method in LATER_STEPS:
        with suppress(OSError):
            nowhere = subprocess.DEVNULL
            command = [sys.executable, "-P", "-m", __name__, method]
            atexit.register(_end, subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere))


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


if __name__ == "__main__":
    claim_process()
    collect_garbage_seldom()
    compile_later_steps(sys.argv[1])
