"""Holding what `auto` resolves to, and a page's geometry, while the scene is still.

Workers resolve each frame on its own, and noise can tip a value that lies between two steps. So once two frames show
the same scene, the capture node takes what a worker has reported of that scene, and sends it along with the next.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import cv2
import numpy as np

from stereo.rectify import turn
from stream.image.pixels import Gray, Pixels, to_gray
from stream.nodes.wire.messages import Outcome
from stream.page.geometry.tracking import Landmarks
from stream.page.recipe import Findings, Recipe

_SAMPLES = 160  # along the longer side
_CHANGED_SHARE = 0.002
# Waiting for a report leaves the other workers idle, so it is rationed.
_FRAMES_A_WAIT = 30
_MOST_WAITS = 4


class Report(NamedTuple):
    """What a worker made of an earlier frame."""

    number: int
    outcome: Outcome
    view: Callable[[], Pixels]
    """Gives that frame's first view again."""


class ParameterLock:
    """Pins a still scene's values. If the stream `can_wait`, so does `newest_report`, which makes runs repeatable."""

    def __init__(self, newest_report: Callable[[], Report | None], can_wait: bool) -> None:
        self._newest_report = newest_report
        self._can_wait = can_wait
        self._samples: Gray | None = None
        self._recipe: Recipe | None = None
        self._locked: Recipe | None = None
        self._landmarks: Landmarks | None = None
        self._still_since = self._searching_since = 0
        self._waits_left: float = _MOST_WAITS

    @property
    def is_locked(self) -> bool:
        """Whether it holds the values, and so needs no reports."""
        return self._locked is not None

    def recipe_for(self, index: int, view: Pixels, recipe: Recipe) -> Recipe:
        """The recipe for a stream's next frame, which has that first view."""
        self._waits_left = min(self._waits_left + 1 / _FRAMES_A_WAIT, _MOST_WAITS)
        step = max(1, max(view.shape) // _SAMPLES)
        samples = to_gray(view[::step, ::step].copy())
        if recipe is not self._recipe or self._samples is None or _differ(samples, self._samples):
            self._samples = samples
            self._recipe = recipe
            self._locked = None
            self._still_since = index
        if self._locked:
            return self._locked
        if self._landmarks and not self._landmarks.are_in(_turned(view, recipe)):
            self._landmarks = None
            self._searching_since = index
        is_still = index > self._still_since
        lacks_page = recipe.crop and not self._landmarks and index > self._searching_since
        # A scene that has come to rest needs its wait more than one that keeps moving.
        if (is_still or lacks_page) and (report := self._report(1 if is_still else _MOST_WAITS)):
            with suppress(ValueError):  # the sink will name a worker's nonsense, with the frame
                self._take(report, view, recipe)
        if self._locked:
            return self._locked
        return recipe.replace(sheets=self._landmarks.sheets) if self._landmarks else recipe

    def _report(self, waits_needed: int) -> Report | None:
        if self._can_wait:
            if self._waits_left < waits_needed:
                return None
            self._waits_left -= 1
        report = self._newest_report()
        return report if report and not report.outcome.error else None

    def _take(self, report: Report, view: Pixels, recipe: Recipe) -> None:
        findings = Findings.model_validate(report.outcome.findings)
        if report.number >= self._still_since:
            self._locked = recipe.pinned(report.outcome.parameters, findings)
        if findings.sheets and not self._landmarks and report.number >= self._searching_since:
            landmarks = Landmarks(findings.sheets, _turned(report.view(), recipe))
            self._landmarks = landmarks if landmarks.are_in(_turned(view, recipe)) else None


def _turned(view: Pixels, recipe: Recipe) -> Gray:
    return turn(to_gray(view), recipe.rotate)


def _differ(samples: Gray, earlier: Gray) -> bool:
    """Whether the scene has changed. Single pixels are compared, so that text which moves by one counts."""
    if samples.shape != earlier.shape:
        return True
    counts = np.bincount(cv2.absdiff(samples, earlier).ravel().astype(int), minlength=256).cumsum()
    median = int(np.searchsorted(counts, samples.size / 2))
    beyond_noise = min(max(12, 7 * median + 3), 80)
    return bool(samples.size - counts[beyond_noise] > _CHANGED_SHARE * samples.size)
