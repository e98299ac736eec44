"""A look at a stream's first pairs, so that swapped cameras are named before much work is done on them."""

import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from stereo import features
from stereo.errors import StereoError
from stereo.rectify import turn
from stream.image.pixels import Gray, to_gray
from stream.machine import lower_thread_priority
from stream.page.frame import Frame, ImageFile
from stream.page.recipe import Recipe
from stream.page.shaping import rig_for

log = logging.getLogger(__name__)

_MOST_LOOKS = 5
_SECONDS_BETWEEN_LOOKS = 1.0


class _Verdict(NamedTuple):
    are_exchanged: bool | None
    is_sure: bool
    """The calibration says so. Otherwise it is only that disparities are seldom negative."""


class SwapCheck:
    """Looks at pairs until one tells whether the cameras are swapped, which a blank one doesn't.

    A look takes several frames' time. If the frames `cannot_wait`, a thread takes it, and a later call has the verdict.
    """

    def __init__(self, recipe: Recipe, cannot_wait: bool = False) -> None:
        self._recipe = recipe
        self._cannot_wait = cannot_wait
        self._looks_left = _MOST_LOOKS if recipe.calibration or (recipe.max_disparity and recipe.disparity) else 0
        self._verdict: Future[_Verdict] | None = None
        self._next_look_at = 0.0

    def look(self, frame: Frame) -> None:
        """Raise if depth is asked of a calibrated pair whose cameras are swapped. In any other case it only warns."""
        if self._verdict and self._verdict.done():
            self.finish()
        views = [view for view in frame.views if not isinstance(view, ImageFile)]
        is_pair = len(views) == 2 and views[0].shape == views[1].shape
        if self._verdict or not (self._looks_left and is_pair) or time.perf_counter() < self._next_look_at:
            return
        if not self._cannot_wait:
            self._act_on(self._judged(*views))
            return
        thread = ThreadPoolExecutor(1, initializer=lower_thread_priority)
        self._verdict = thread.submit(self._judged, *(view.copy() for view in views))
        thread.shutdown(wait=False)
        self._next_look_at = time.perf_counter() + _SECONDS_BETWEEN_LOOKS

    def finish(self) -> None:
        """Wait for the look that is under way, if there is one, and raise or warn as `look` does."""
        verdict, self._verdict = self._verdict, None
        if verdict:
            self._act_on(verdict.result())

    def _act_on(self, verdict: _Verdict) -> None:
        if verdict.are_exchanged and verdict.is_sure and (self._recipe.disparity or self._recipe.flatten):
            raise StereoError(features.EXCHANGED)
        if verdict.are_exchanged:
            log.warning(features.EXCHANGED)
        self._looks_left = self._looks_left - 1 if verdict.are_exchanged is None else 0

    def _judged(self, *views: Gray) -> _Verdict:
        left, right = (turn(to_gray(view), self._recipe.rotate) for view in views)
        rig = rig_for(self._recipe, (left.shape[1], left.shape[0])) if self._recipe.calibration else None
        are_exchanged = features.are_exchanged(left, right, rig)
        if are_exchanged is None and rig and rig.left.is_ideal and rig.right.is_ideal:
            # Rectified views that were cut at different places, as Middlebury's are, fit their rig either way round.
            return _Verdict(features.are_exchanged(left, right, None), is_sure=False)
        return _Verdict(are_exchanged, is_sure=rig is not None)
