"""Stereo matching beside OpenCV's fastest matcher, and depth on its way to a subscriber."""

import threading
import time
from collections.abc import Callable

import cv2
import numpy as np

import stereo
import stream
from stereo.rig import Rig
from stream.image.pixels import Gray
from stream.nodes.capture import capture
from stream.nodes.local import LocalNodes
from stream.pipeline.config import Config
from stream.pipeline.recipe import Recipe
from stream.wire.connection import Hub
from tools.benchmark.live import Replay
from tools.measure_stereo import warped_pair
from tools.samples import frames

_DISPARITIES = 64
_ROUNDS = 5
_LIVE_FRAMES = 450


def _pairs() -> list[tuple[Gray, Gray]]:
    return [warped_pair(photo, 1.2)[:2] for photo in frames()]


def matching() -> None:
    """At 1080p on one thread. The contenders take turns, and each pair's best time counts."""
    cv2.setNumThreads(1)
    block_matcher = cv2.StereoBM.create(_DISPARITIES, 21)
    contenders: dict[str, Callable[[tuple[Gray, Gray], tuple[Gray, Gray]], object]] = {
        "cv2.StereoBM": lambda _, binaries: block_matcher.compute(*binaries),
        "stereo.match": lambda _, binaries: stereo.match(*binaries, _DISPARITIES),
        "the same, finding the range": lambda _, binaries: stereo.match(*binaries),
        "focus, binarizing and matching": lambda views, _: stereo.match(
            *stream.binarize_pair(*views, match_focus=True), _DISPARITIES
        ),
    }
    pairs = [(views, stream.binarize_pair(*views, match_focus=True)) for views in _pairs()]
    seconds = np.empty((_ROUNDS, len(pairs), len(contenders)))
    for turn, number, which in np.ndindex(seconds.shape):
        began = time.perf_counter()
        list(contenders.values())[which](*pairs[number])
        seconds[turn, number, which] = time.perf_counter() - began
    means = seconds.min(axis=0).mean(axis=0)
    for name, mean in zip(contenders, means, strict=True):
        print(f"{name}: {1000 * mean:.1f} ms, {means[0] / mean:.1f}× StereoBM")


def live_depth() -> None:
    """Every pair differs from the last, so nothing that was worked out is used twice."""
    lens = [np.array([[1500.0, 0, 960], [0, 1500, 540], [0, 0, 1]]), np.array([-0.01, 0, 0, 0, 0])]
    rig = Rig.from_pose(lens * 2, np.eye(3), np.array([-60.0, 0, 0]), (1920, 1080))
    plain = Recipe.of(Config(disparity=True), stills=False)
    for name, recipe in (
        ("rectified already", plain),
        ("with a calibration", plain.replace(calibration=[rig.plain()])),
    ):
        print(f"{name}, 30 pairs a second offered: {_pairs_received_a_second(recipe):.1f} reach a subscriber")


def _pairs_received_a_second(recipe: Recipe) -> float:
    config, stop = Config(mode="live", fps=30, frames=_LIVE_FRAMES), threading.Event()
    with LocalNodes(2, recipe.model_dump(), None, 0, False) as nodes:
        nodes.wait_until_ready(stop)
        arguments = Replay(_pairs()), config, recipe, Hub.at(nodes.address), stop
        with stream.subscribe(str(nodes.address), timeout=3) as results:
            sending = threading.Thread(target=capture, args=arguments)
            sending.start()
            arrivals = [time.perf_counter() for result in results if result.disparity is not None]
        sending.join()
    return (len(arrivals) - 1) / (arrivals[-1] - arrivals[0])
