"""The public functions beside their peers, on real photos, taken in turns."""

import hashlib
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import cv2
import numpy as np
from skimage.filters import threshold_sauvola

import stream
from stream import METHODS
from stream.image.pixels import Gray
from tools.peers import doxa
from tools.samples import frames

Job = Callable[[Gray], Any]

_TWINS = {name: name.upper() for name in "otsu sauvola niblack bernsen wellner wolf bradley nick isauvola su".split()}
_TWINS |= {"singh": "TRSINGH", "learned": "GATOS"}
_MAIN: tuple[stream.MethodName, ...] = "sauvola", "percentile", "guided-sauvola", "learned"
_PROCESSOR_CLOCK = time.perf_counter if sys.platform == "win32" else time.process_time  # Windows' own is coarse
_AVX2 = "+sse3,+ssse3,+sse4.1,+sse4.2,+popcnt,+avx,+avx2,+fma,+bmi,+bmi2,+lzcnt,+f16c"
HELD_TO_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": _AVX2, "OPENCV_CPU_DISABLE": "AVX512-SKX"}


def ours(method: stream.MethodName, **parameters: Any) -> Job:
    """One of our methods as a job."""
    return partial(stream.binarize, method=method, **parameters)


def in_turns(
    jobs: Mapping[str, Job], images: Sequence[Gray], rounds: int = 7, clock: Callable[[], float] = _PROCESSOR_CLOCK
) -> dict[str, float]:
    """Milliseconds on one thread: the mean over the images of each one's median time."""
    cv2.setNumThreads(1)
    for job in jobs.values():
        job(images[0])
    seconds = np.empty((len(jobs), len(images), rounds))
    for place, image in enumerate(images):
        for turn in range(rounds):
            for number, job in enumerate(jobs.values()):
                began = clock()
                job(image)
                seconds[number, place, turn] = clock() - began
    return dict(zip(jobs, 1000 * np.median(seconds, axis=2).mean(axis=1), strict=True))


def methods() -> None:
    images, yardstick = frames(), doxa("SAUVOLA", window=31, k=0.2)
    jobs = {"sauvola, window 31": ours("sauvola", window=31)} | {str(name): ours(name) for name in METHODS}
    jobs["learned, large"] = ours("learned", size="large")
    for name, job in jobs.items():
        twin = {"twin": doxa(_TWINS[name])} if name in _TWINS else {}
        ms = in_turns({"ours": job, "doxa": yardstick, **twin}, images)
        beside = f"; {ms['twin'] / ms['ours']:.2f}× Doxa's {_TWINS[name]}" if twin else ""
        print(
            f"{name}: {ms['ours']:.2f} ms, {ms['doxa'] / ms['ours']:.2f}× Doxa's Sauvola ({ms['doxa']:.2f} ms){beside}"
        )
    others: dict[str, Job] = {
        "ours": jobs["sauvola, window 31"],
        "scikit-image's Sauvola": lambda gray: gray > threshold_sauvola(gray, 31),
        "cv2.adaptiveThreshold": lambda gray: cv2.adaptiveThreshold(gray, 255, cv2.ADAPTIVE_THRESH_MEAN_C, 0, 31, 10),
    }
    print({name: round(float(ms), 2) for name, ms in in_turns(others, images, rounds=3).items()})


def rank_filter() -> None:
    for window in (11, 31, 75):
        jobs: dict[str, Job] = {
            "ours": partial(stream.percentile_filter, percentile=50, window=window),
            "opencv": partial(cv2.medianBlur, ksize=window),
        }
        ms = in_turns(jobs, frames(), rounds=3)
        print(f"window {window}: {ms['ours']:.1f} ms, {ms['opencv'] / ms['ours']:.2f}× cv2.medianBlur")


def two_threads() -> None:
    """Beside each ratio stands the machine's own: two pictures at once, on a thread each."""
    large = frames(4000, 3000)[:3]
    with ThreadPoolExecutor(2) as pool:
        for name in _MAIN:
            job = ours(name)
            jobs: dict[str, Job] = {
                "one": partial(_on_threads, 1, job),
                "two": partial(_on_threads, 2, job),
                "twice": partial(_on_threads, 1, partial(_twice, pool, job)),
            }
            one, two, twice = in_turns(jobs, large, rounds=11, clock=time.perf_counter).values()
            print(
                f"{name} at 12 MP: {one:.1f} ms, {one / two:.2f}× on two threads; two pictures {2 * one / twice:.2f}×"
            )


def _twice(pool: ThreadPoolExecutor, job: Job, gray: Gray) -> None:
    list(pool.map(job, [gray, gray]))


def _on_threads(count: int, job: Job, gray: Gray) -> None:
    cv2.setNumThreads(count)
    job(gray)


def scaling() -> None:
    # One photo repeated, so that the text keeps its size and only the pixel count changes.
    photo = frames()[3]
    for name in _MAIN:
        costs = []
        for width, height in ((640, 480), (1920, 1080), (4000, 3000), (8192, 6144)):
            image = np.ascontiguousarray(np.tile(photo, (6, 5))[:height, :width])
            costs.append(in_turns({name: ours(name)}, [image], 5)[name] / image.size * 1e6)
        print(f"{name}, ns a pixel at 0.3, 2, 12 and 50 MP:", *(f"{cost:.2f}" for cost in costs))
    for name in _MAIN[:3]:
        jobs = {str(window): ours(name, window=window) for window in (11, 31, 75, 201)}
        print(
            f"{name}, ms at windows 11, 31, 75 and 201:", *(f"{ms:.2f}" for ms in in_turns(jobs, frames(), 3).values())
        )


def other_processors() -> None:
    """The kernels compiled again for lesser processors. OpenCV's share of the work is limited too."""
    limited = {"generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}}
    if platform.machine() in ("x86_64", "AMD64"):
        limited["AVX2"] = HELD_TO_AVX2
    expected = digest()
    for name, settings in limited.items():
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | settings | {"NUMBA_CACHE_DIR": cache}
            printed = subprocess.check_output([sys.executable, "-m", __name__], env=environment, text=True).splitlines()
        print(f"{name}: {'the same' if printed[0] == expected else 'OTHER'} bytes from every method; {printed[1]}")


def digest() -> str:
    results = (stream.binarize(image, name) for name in METHODS for image in frames()[:3])
    exact = (stream.percentile_filter(frames()[0], 70, window) for window in (5, 31))
    return hashlib.sha256(b"".join(result.tobytes() for result in (*results, *exact))).hexdigest()


if __name__ == "__main__":
    print(digest())
    timed = {"sauvola": ours("sauvola", window=31)} | {str(name): ours(name) for name in _MAIN[1:]}
    taken = in_turns({**timed, "doxa": doxa("SAUVOLA", window=31, k=0.2), "gatos": doxa("GATOS")}, frames(), 5)
    ratios = ", ".join(f"{name} {taken['doxa'] / taken[name]:.2f}×" for name in timed)
    print(f"{ratios} Doxa's Sauvola; learned {taken['gatos'] / taken['learned']:.2f}× Doxa's Gatos")
