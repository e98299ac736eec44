"""Stereo matching beside OpenCV's matchers, and depth on its way to a subscriber and to disk."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import cv2
import numpy as np

import stereo
import stream
from stereo.rig import Rig
from stream.cli.config import CaptureSettings
from stream.image.pixels import Floats, Gray
from stream.nodes.local import LocalNodes
from stream.nodes.wire.connection import Hub
from stream.page.frame import Frame
from stream.page.making import make_pages
from stream.page.recipe import Recipe
from tools.benchmark.kernels import HELD_TO_AVX2
from tools.benchmark.live import Replay
from tools.measure_stereo import warped_pair
from tools.samples import frames
from tools.scenes import ROOMS, Scene, right_and_wrong, sgbm

_DISPARITIES = 64
_ROUNDS = 5
_LIVE_FRAMES = 450


def pages() -> None:
    """At 1080p on one thread. The share that is right is that of the ink."""

    def by_the_engine(scene: Scene, matcher: Any) -> Floats:
        recipe = Recipe(disparity=True, match_focus=True, matcher=matcher)
        (page,) = make_pages(Frame((scene.left, scene.right)), recipe)
        assert page.disparity is not None
        return page.disparity

    gray, binarized = [], []
    for left, right, truth in (warped_pair(photo, 1.2) for photo in frames()):
        binaries = stream.binarize_pair(left, right, match_focus=True)
        of_ink = np.where((binaries[0] == 0) & (np.arange(left.shape[1]) >= truth), truth, np.nan)
        gray.append(Scene(left, right, of_ink, _DISPARITIES))
        binarized.append(Scene(*binaries, of_ink, _DISPARITIES))
    block_matcher = cv2.StereoBM.create(_DISPARITIES, 21)
    _compare(
        binarized,
        {
            "cv2.StereoBM": lambda scene: block_matcher.compute(scene.left, scene.right) * np.float32(1 / 16),
            "stereo.match": lambda scene: stereo.match(scene.left, scene.right, _DISPARITIES),
            "the same, finding the range": lambda scene: stereo.match(scene.left, scene.right),
        },
    )
    _compare(gray, {f"all of --disparity, {name}": partial(by_the_engine, matcher=name) for name in ("ink", "gray")})


def scenes() -> None:
    """On one thread: as this processor allows, and then with both contenders held to AVX2."""
    _rooms()
    print("Held to AVX2:", flush=True)
    code = "from stream.machine import claim_process as c; c(); from tools.benchmark.stereo import _rooms; _rooms()"
    subprocess.run([sys.executable, "-c", code], env=os.environ | HELD_TO_AVX2, check=True)


def _rooms() -> None:
    rooms = [Scene.named(name) for name in ROOMS]
    for name, sized in (("Rooms", rooms), ("At 1080p", [room.resized((1920, 1080), 256) for room in rooms])):
        print(name)
        _compare(
            sized,
            {
                "SGBM": lambda scene: sgbm(scene.left, scene.right, scene.disparities),
                "stereo.match": lambda scene: stereo.match(scene.left, scene.right, scene.disparities),
                "the same, finding the range": lambda scene: stereo.match(scene.left, scene.right),
            },
        )


def _compare(pairs: Sequence[Scene], contenders: Mapping[str, Callable[[Scene], Any]]) -> None:
    """They take turns, and each pair's best time counts."""
    cv2.setNumThreads(1)
    seconds = np.empty((_ROUNDS, len(pairs), len(contenders)))
    for turn, number, which in np.ndindex(seconds.shape):
        began = time.perf_counter()
        list(contenders.values())[which](pairs[number])
        seconds[turn, number, which] = time.perf_counter() - began
    means = seconds.min(axis=0).mean(axis=0)
    for (name, match), mean in zip(contenders.items(), means, strict=True):
        right, wrong = np.mean([right_and_wrong(match(pair), pair.truth) for pair in pairs], axis=0)
        print(
            f"  {name}: {1000 * mean:.1f} ms, {means[0] / mean:.1f}×; {right:.1f} right, {wrong:.1f} wrong", flush=True
        )


def live_depth() -> None:
    """30 pairs a second are offered. Each differs from the last, so nothing that was worked out is used twice."""
    printed = [warped_pair(photo, 1.2)[:2] for photo in frames()]
    rooms = [Scene.named(name).resized((1280, 720), 0)[:2] for name in ROOMS]
    for name, pairs, matcher in (
        ("1080p pages", printed, "gray"),
        ("1080p pages", printed, "ink"),
        ("720p rooms", rooms, "gray"),
    ):
        height, width = pairs[0][0].shape
        lens = [
            np.array([[0.8 * width, 0, width / 2], [0, 0.8 * width, height / 2], [0, 0, 1]]),
            np.array([-0.01, 0, 0, 0]),
        ]
        rig = Rig.from_pose(lens * 2, np.eye(3), np.array([-60.0, 0, 0]), (width, height))
        recipe = Recipe.of(CaptureSettings(disparity=True), stills=False).replace(
            calibration=[rig.plain()], matcher=matcher
        )
        print(f"{name}, {matcher}, to be rectified: {_streamed(pairs, recipe)}", flush=True)


def _streamed(pairs: Sequence[tuple[Gray, Gray]], recipe: Recipe) -> str:
    """To a subscriber, and at the same time to disk as 16-bit PNG."""
    with (
        tempfile.TemporaryDirectory() as out,
        LocalNodes(2, [recipe.model_dump()], {"out": out, "depth_files": "kitti"}, show=False) as nodes,
        ThreadPoolExecutor(1) as sender,
    ):
        nodes.wait_until_ready(threading.Event())
        with stream.subscribe(nodes.address, timeout=3) as results:
            sending = sender.submit(Replay(pairs).send_live, Hub.at(nodes.address), recipe, 30, _LIVE_FRAMES)
            arrivals = [time.perf_counter() for result in results if result.disparity is not None]
        summary = sending.result()
    rate = (len(arrivals) - 1) / (arrivals[-1] - arrivals[0])
    median, late = 1000 * np.percentile(summary.delays, [50, 99])
    written = f"{summary.tally.written} of {_LIVE_FRAMES} reach the disk"
    return f"{rate:.1f} a second reach a subscriber; {written}, after {median:.0f} ms, 99% within {late:.0f}"
