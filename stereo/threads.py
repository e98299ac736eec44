"""One picture's work on several threads: as many as OpenCV uses. NumPy, OpenCV and the kernels all release the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import cv2
from numpy.typing import NDArray

Result = TypeVar("Result")
Other = TypeVar("Other")

_LEAST_STAGE_PIXELS = 3_000_000  # below this, waking a thread costs more than it saves


def both(first: Callable[[], Result], second: Callable[[], Other], image: NDArray[Any]) -> tuple[Result, Other]:
    """The results of two independent stages of the work on an image, run side by side if the image is large."""
    if image.size < _LEAST_STAGE_PIXELS or cv2.getNumThreads() < 2:
        return first(), second()
    results: list[Any] = together([first, second])
    return results[0], results[1]


def together(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """The results of the jobs, which run side by side.

    The caller takes back each job that no thread has begun. So jobs can hold jobs, and none waits for a thread.
    """
    offered = [_pool(os.getpid(), cv2.getNumThreads()).submit(job) for job in jobs[1:]]
    first = jobs[0]()
    taken_back = {number: job() for number, job in enumerate(jobs[1:]) if offered[number].cancel()}
    others = [taken_back[number] if number in taken_back else future.result() for number, future in enumerate(offered)]
    return [first, *others]


@cache
def _pool(_process: int, threads: int) -> ThreadPoolExecutor:
    """A pool for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(max(1, threads - 1), "kernel")
