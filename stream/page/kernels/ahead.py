"""At a method's first use, a second process compiles its later kernels while the first compiles the earlier ones.

They meet only in the cache on disk, and neither waits for the other. So each list has what is ready in time.
"""

import atexit
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from stream.machine import claim_process, collect_garbage_seldom
from stream.page import kernels

_GRAY, _CELL = np.zeros((8, 8), np.uint8), 8


def _comparison() -> None:
    kernels.background.darker_than(_GRAY, _GRAY[:1, :1], _CELL, share=1)


def _sauvola() -> None:
    kernels.sauvola.with_one_k(_GRAY, window=3, k=0.2)


def _solids() -> None:
    kernels.solids.measure(_GRAY, 1, _GRAY.astype(np.int32), 1, _GRAY, _GRAY, _GRAY)


def _wide_rank() -> None:
    kernels.rank.percentile(_GRAY, percent=50, window=31)


def _slopes() -> None:
    kernels.cells.steepest(_GRAY, _CELL)


LATER_STEPS: dict[str, tuple[Callable[[], None], ...]] = {
    "percentile": (_comparison,),
    "guided-sauvola": (_sauvola, _solids, _comparison),
    "learned": (_wide_rank, _slopes),
}


def compile_later_steps(method: str) -> None:
    """In this process."""
    for step in LATER_STEPS.get(method, ()):
        step()


def start_for(method: str) -> None:
    """In a process of its own, which ends with this one. If it fails, it has only been no help."""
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
