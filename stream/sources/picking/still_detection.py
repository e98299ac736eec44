"""Finding the moments at which the scene holds still. The camera itself may shake."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stream.image.pixels import Floats, Gray, to_gray
from stream.page.frame import Frame
from stream.page.geometry.fusion import Thumbnail, pulled_back
from stream.sources.picking.similarity import Similarity, detail_of, detail_strength

_CELL = 8
_MOST_SHOTS = 12  # beside the first, since a large camera's frames soon fill the memory
_STRAY_CELLS = 4


@dataclass(frozen=True, eq=False)
class Shot:
    """A frame, and the second at which it was taken."""

    frame: Frame
    time: float

    @cached_property
    def gray(self) -> Gray:
        return to_gray(np.asarray(self.frame.views[0]))

    @cached_property
    def thumbnail(self) -> Thumbnail:
        return Thumbnail.of(self.gray)

    @cached_property
    def sharpness(self) -> float:
        """It compares only shots of one page."""
        return min(map(detail_strength, [self.gray, *(to_gray(np.asarray(view)) for view in self.frame.views[1:])]))

    def change_to(self, other: "Shot") -> float:
        """The share of the detail that differs between their thumbnails."""
        if other.gray.shape != self.gray.shape:
            return 1
        aligned = pulled_back(other.thumbnail.pixels, self.thumbnail.motion_to(other.thumbnail))
        similarity = Similarity(self._detail, detail_of(aligned), _CELL)
        changed, detailed = (int(cells[1:-1, 1:-1].sum()) for cells in (similarity.changed, similarity.has_detail))
        return max(changed - _STRAY_CELLS, 0) / max(detailed, 1)

    @cached_property
    def _detail(self) -> Floats:
        return detail_of(self.thumbnail.pixels)


class StillDetector:
    """Collects the shots since the scene last changed by more than a share of its detail."""

    def __init__(self, tolerance: float, seconds: float) -> None:
        self._tolerance, self._seconds = tolerance, seconds
        self._shots: list[Shot] = []

    def add(self, shot: Shot) -> list[Shot]:
        """Once they span its time, the shots so far. The next span then starts."""
        if self._shots and self._shots[0].change_to(shot) > self._tolerance:
            self._shots = []
        self._shots.append(shot)
        del self._shots[1:-_MOST_SHOTS]
        if shot.time - self._shots[0].time < self._seconds:
            return []
        shots, self._shots = self._shots, [shot]
        return shots

    @property
    def has_just_begun(self) -> bool:
        return len(self._shots) == 1

    def reset(self) -> None:
        self._shots = []
