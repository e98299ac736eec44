"""A look at a stream's first pairs, so that a rig that doesn't fit them is named before any distance is given."""

import logging
import time

from stereo.errors import StereoError
from stereo.features import Matches
from stereo.rectify import turn
from stereo.rig_check import EXCHANGED, Verdict, are_negative, verdict_on
from stream.image.pixels import Pixels, has_colour, to_gray
from stream.page.frame import Frame, ImageFile
from stream.page.recipe import Recipe
from stream.page.shaping import rig_for, stated_rig

log = logging.getLogger(__name__)

_MOST_LOOKS = 5  # in a row. A look takes several frames' time, so after that there is one a second.


class RigCheck:
    """Looks at pairs until one shows enough. With `keeps_looking` it goes on, for pairs that may be any rig's."""

    def __init__(self, recipe: Recipe, keeps_looking: bool = False) -> None:
        self._recipe = recipe
        self._keeps_looking = keeps_looking
        self._is_due = bool(recipe.calibration or (recipe.max_disparity and recipe.disparity))
        self._looks_left: float = _MOST_LOOKS
        self._counted_at = time.perf_counter()
        self._doubt = ""

    def look(self, frame: Frame) -> None:
        """Raise if the calibration doesn't fit the frame's views. If they only seem exchanged, it warns."""
        views = [view for view in frame.views if not isinstance(view, ImageFile)]
        if not (self._is_due and len(views) == 2 and views[0].shape[:2] == views[1].shape[:2]):
            return
        now = time.perf_counter()
        self._looks_left = min(self._looks_left + now - self._counted_at, _MOST_LOOKS)
        self._counted_at = now
        if self._looks_left < 1:
            return
        verdict = self._verdict_on(*views)
        if verdict and verdict.fault:
            raise StereoError(verdict.fault)
        self._looks_left -= 1
        self._is_due = self._keeps_looking or verdict is None
        if verdict and verdict.doubt and not self._doubt:
            self._doubt = verdict.doubt
            log.warning(verdict.doubt)

    def _verdict_on(self, *views: Pixels) -> Verdict | None:
        left, right = (turn(to_gray(view), self._recipe.rotate) for view in views)
        if not self._recipe.calibration:  # then its range says that no disparity is negative
            seem_exchanged = are_negative(Matches.of(left, right))
            return None if seem_exchanged is None else Verdict(doubt=EXCHANGED if seem_exchanged else "")
        suited = self._recipe, (left.shape[1], len(left)), has_colour(views[0])
        return verdict_on(left, right, rig_for(*suited), stated_rig(*suited))
