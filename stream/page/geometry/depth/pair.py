"""What flattening starts from."""

from collections.abc import Sequence
from dataclasses import dataclass

from stereo.grid import Grid
from stereo.rig import Rig
from stream.image.pixels import Gray


@dataclass(frozen=True, eq=False)
class MatchedPair:
    """Two rectified views, and the disparity between them."""

    views: Sequence[Gray]
    softened: Sequence[Gray]
    """The same in equal focus. A blur in one view alone would shift what is measured."""
    disparity: Grid
    rig: Rig
