"""One picture's work on several threads: as many as OpenCV uses. NumPy, OpenCV and the kernels all release the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import pairwise
from typing import Any, TypeVar

import cv2
from numpy.typing import NDArray

Result = TypeVar("Result")
Other = TypeVar("Other")

# Below these, waking a thread costs more than it saves.
_LEAST_BAND_BYTES, _LEAST_EXTRA_BAND_BYTES = 400_000, 1_000_000
_LEAST_STAGE_PIXELS = 3_000_000

_MOST_BANDS_A_THREAD, _ROWS_A_LEAD_IN = 6, 8


def in_bands(job: Callable[[int, int], object], image: NDArray[Any], lead_in: int = 0) -> None:
    """`job(top, bottom)` for bands of the image's rows. `lead_in` is how many more rows a band must read first.

    Cores are seldom equally fast. So a large image has several bands for each thread, and a fast one takes more.
    """
    height, threads = len(image), min(cv2.getNumThreads(), image.nbytes // _LEAST_BAND_BYTES, len(image))
    if threads < 2:
        job(0, height)
        return
    affordable = min(image.nbytes // _LEAST_EXTRA_BAND_BYTES, height // (_ROWS_A_LEAD_IN * lead_in + 1))
    count = threads * min(max(affordable // threads, 1), _MOST_BANDS_A_THREAD)
    _together([partial(job, *band) for band in pairwise(height * band // count for band in range(count + 1))])


def both(first: Callable[[], Result], second: Callable[[], Other], image: NDArray[Any]) -> tuple[Result, Other]:
    """Two stages of the work on an image that don't depend on each other."""
    if image.size < _LEAST_STAGE_PIXELS or cv2.getNumThreads() < 2:
        return first(), second()
    results: list[Any] = _together([first, second])
    return results[0], results[1]


def _together(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """The caller takes back each job that no thread has begun. So jobs can hold jobs, and none waits for a thread."""
    offered = [_pool(os.getpid(), cv2.getNumThreads()).submit(job) for job in jobs[1:]]
    first = jobs[0]()
    taken_back = {number: job() for number, job in enumerate(jobs[1:]) if offered[number].cancel()}
    return [first, *(taken_back[n] if n in taken_back else future.result() for n, future in enumerate(offered))]


@cache
def _pool(_process: int, threads: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(max(1, threads - 1), "kernel")
