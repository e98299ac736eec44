"""Holding what `auto` resolves to while the scene is still.

Workers resolve each frame on its own, and noise can tip a value that lies between two steps. So once two
frames show the same scene, the capture node resolves the first of them and sends those values along.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import cv2
import numpy as np

from stereo.layout import turn
from stream.geometry.landmarks import Landmarks
from stream.image.pixels import Gray
from stream.pipeline.process import pin
from stream.pipeline.recipe import Recipe

Recall: TypeAlias = Callable[[], Sequence[Gray]]

_SAMPLES = 160  # along the longer side
_CHANGED_SHARE = 0.002
_FRAMES_A_SEARCH = 30  # in a moving scene; in between, the workers search


class ParameterLock:
    """Writes into each frame's recipe what an earlier frame of the same scene came to."""

    def __init__(self) -> None:
        self._anchor: Recall = tuple
        self._samples: Gray | None = None
        self._recipe: Recipe | None = None
        self._pinned: Recipe | None = None
        self._landmarks: Landmarks | None = None
        self._frames_without_sheet = _FRAMES_A_SEARCH

    def steady(self, views: Sequence[Gray], recipe: Recipe, recall: Recall | None = None) -> Recipe:
        """The recipe for the next frame of a stream. `recall` gives the views again, if their memory is reused."""
        step = max(1, max(views[0].shape) // _SAMPLES)
        samples = views[0][::step, ::step].copy()
        if recipe is not self._recipe or self._samples is None or _differ(samples, self._samples):
            self._anchor = recall or (lambda: views)
            self._samples, self._recipe, self._pinned = samples, recipe, None
            if not recipe.crop:
                return recipe
            if self._landmarks and self._landmarks.are_in(turn(views[0], recipe.rotate)):
                return recipe.replace(sheets=self._landmarks.sheets)
            self._landmarks = None
            self._frames_without_sheet += 1
            if self._frames_without_sheet < _FRAMES_A_SEARCH:
                return recipe
        if self._pinned is None:
            self._pinned = self._pin(recipe)
        return self._pinned

    def _pin(self, recipe: Recipe) -> Recipe:
        anchor = self._anchor()
        try:
            pinned = pin(anchor, recipe.replace(sheets=self._landmarks and self._landmarks.sheets))
        except ValueError:
            return recipe  # the worker will report it, with the frame
        if pinned.sheets and not self._landmarks:
            self._landmarks = Landmarks(pinned.sheets, turn(anchor[0], recipe.rotate))
            self._frames_without_sheet = 0
        return pinned


def _differ(samples: Gray, earlier: Gray) -> bool:
    """Single pixels are compared, so that text which moves by one pixel counts as a change."""
    if samples.shape != earlier.shape:
        return True
    counts = np.bincount(cv2.absdiff(samples, earlier).ravel(), minlength=256).cumsum()
    median = int(np.searchsorted(counts, samples.size / 2))
    beyond_noise = min(max(12, 7 * median + 3), 80)
    return bool(samples.size - counts[beyond_noise] > _CHANGED_SHARE * samples.size)
