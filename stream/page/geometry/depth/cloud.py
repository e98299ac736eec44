"""Points of print that both cameras see, and so know the place of."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stereo.rig import Rig
from stream.page.geometry.depth.pair import MatchedPair
from stream.page.geometry.points import Excerpt, Flags, Numbers, Points
from stream.page.geometry.tracking import contrast, corners

_WORKING_PIXELS = 2_000_000
_MOST_CORNERS = 3000


@dataclass(frozen=True, eq=False)
class Cloud:
    """In the axes of the rectified left camera."""

    rig: Rig
    points: Points
    """In the rectified left view."""
    disparities: Numbers

    @classmethod
    def of(cls, pair: MatchedPair, within: Points) -> Self:
        """From the corners of the print inside a polygon. An edge or a shadow has none, so it says nothing."""
        excerpt = Excerpt.of(pair.views[0], within, 0, _WORKING_PIXELS)
        points = excerpt.to_picture(corners(contrast(excerpt.pixels), excerpt.mask(within), _MOST_CORNERS))
        cloud = cls(pair.rig, points, pair.disparity.at(points))
        return cloud[cloud.nearness > 0]

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: Self) -> Self:
        points, disparities = np.vstack([self.points, other.points]), np.append(self.disparities, other.disparities)
        return type(self)(self.rig, points, disparities)

    def __getitem__(self, chosen: Flags) -> Self:
        return type(self)(self.rig, self.points[chosen], self.disparities[chosen])

    @property
    def rays(self) -> Points:
        """The direction of each point, with a z of 1."""
        return rays_of(self.rig, self.points)

    @property
    def nearness(self) -> Numbers:
        """One over each point's depth. Matching errs by as much in this, whether a point is near or far."""
        to_space = self.rig.reprojection
        return np.asarray((self.disparities * to_space[3, 2] + to_space[3, 3]) / to_space[2, 3])

    @property
    def pixel(self) -> float:
        """The nearness that a pixel of disparity makes."""
        to_space = self.rig.reprojection
        return float(abs(to_space[3, 2] / to_space[2, 3]))


def rays_of(rig: Rig, points: Points) -> Points:
    """The directions in which the rectified left camera sees those points."""
    to_ray = np.linalg.inv(rig.left.projection[:, :3])
    return np.asarray(points @ to_ray[:, :2].T + to_ray[:, 2])
