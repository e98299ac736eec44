"""A measured page: straight along one axis and bent in any way across it, so that it unrolls with no stretching.

With the camera turned so that the axis is its y axis, the surface is one function: the nearness at each slope x / z.
For a given axis, fitting that function is linear.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import least_squares

from stereo.grid import Grid
from stereo.rig import Rig
from stream.image.pixels import Gray
from stream.page.geometry.points import Excerpt, Flags, Numbers, Points
from stream.page.geometry.tracking import contrast, corners


@dataclass(frozen=True, eq=False)
class MatchedPair:
    """Two rectified views, and the disparity between them."""

    views: Sequence[Gray]
    softened: Sequence[Gray]
    """The views in equal focus. A blur in one view alone would shift what is measured."""
    disparity: Grid
    rig: Rig


_WORKING_PIXELS = 2_000_000
_MOST_CORNERS = 3000


@dataclass(frozen=True, eq=False)
class Cloud:
    """The points of print that both cameras see, in the axes of the rectified left camera."""

    rig: Rig
    points: Points
    """Their positions in the rectified left view."""
    disparities: Numbers

    @classmethod
    def of(cls, pair: MatchedPair, within: Points) -> Self:
        """The corners of the print inside a polygon. An edge or a shadow has no corners, so it adds no point."""
        excerpt = Excerpt.of(pair.views[0], within, 0, _WORKING_PIXELS)
        points = excerpt.to_picture(corners(contrast(excerpt.pixels), excerpt.mask(within), _MOST_CORNERS))
        cloud = cls(pair.rig, points, pair.disparity.at(points))
        return cloud[cloud.nearness > 0]

    def __len__(self) -> int:
        return len(self.points)

    def __add__(self, other: Self) -> Self:
        points = np.vstack([self.points, other.points])
        disparities = np.append(self.disparities, other.disparities)
        return type(self)(self.rig, points, disparities)

    def __getitem__(self, chosen: Flags) -> Self:
        return type(self)(self.rig, self.points[chosen], self.disparities[chosen])

    @property
    def rays(self) -> Points:
        """The direction of each point, with a z of 1."""
        return rays_of(self.rig, self.points)

    @property
    def nearness(self) -> Numbers:
        """The inverse depth of each point. Matching errs by as much in this, whether a point is near or far."""
        to_space = self.rig.reprojection
        return np.asarray((self.disparities * to_space[3, 2] + to_space[3, 3]) / to_space[2, 3])

    @property
    def nearness_step(self) -> float:
        """The change in nearness that one pixel of disparity makes."""
        to_space = self.rig.reprojection
        return float(abs(to_space[3, 2] / to_space[2, 3]))


def rays_of(rig: Rig, points: Points) -> Points:
    """The directions in which the rectified left camera sees those points."""
    to_ray = np.linalg.inv(rig.left.projection[:, :3])
    return np.asarray(points @ to_ray[:, :2].T + to_ray[:, 2])


FEWEST_POINTS = 40  # to fit a surface to

_SPANS = 14  # of the spline
_FIRST_CHANGE = 5e-4  # of the spline's curvature from span to span, as a share of the nearness
_LEAST_CHANGE = 3e-5  # of that curvature, once the points have been seen
_RELATIVE_CHANGE = 0.3  # the further change to expect, as a share of the curvature there
_USUAL_CURVATURE = 0.05  # as a share of the nearness; so large that it only settles what the points leave open
_TOLERANCES = (8, 4, 2, 1, 1)  # in each round of a robust fit, in usual errors
_LEAST_ERROR = 0.04  # pixels of disparity
_OUTLIER = 4  # usual errors
_EXTRAPOLATION = 2.0  # how far beyond its points the surface is unrolled, in their widths
_CURVED_EXTRAPOLATION = 0.12  # so far it keeps its curvature, as a page does in its margins; then it runs straight
_FURTHEST = 0.2  # the least nearness, against that of the middle
_STEPS = 1500


@dataclass(frozen=True, eq=False)
class Surface:
    """A page's measured surface. Its flat coordinates run about as the picture's do, in the calibration's unit."""

    rig: Rig
    axis: Points
    profile: BSpline
    """The nearness at each slope."""
    error: float
    """The usual distance of the cloud's points from the surface, in pixels of disparity."""

    @classmethod
    def fitted(cls, cloud: Cloud, axis: Points) -> Self:
        """The surface that fits the cloud best, with an axis near the given one. Outliers count for little."""
        profile, weights, error = _robust_profile(cloud, axis)
        aside = rotation_to_axis(axis)[::2]

        def residuals(shift: Numbers) -> Numbers:
            _, misses = _fit_profile(cloud, axis + shift @ aside, weights, error, _usual_changes(profile))
            return np.append(np.sqrt(weights) * misses / error, 3 * shift)  # any axis would do for a plane

        for _ in range(2):
            axis = axis + least_squares(residuals, np.zeros(2), diff_step=1e-4, max_nfev=8).x @ aside
            profile, weights, error = _robust_profile(cloud, axis)
        return cls(cloud.rig, axis / np.linalg.norm(axis), profile, error)

    def inliers(self, cloud: Cloud) -> Flags:
        """Whether each point of the cloud lies on the surface."""
        slopes, nearness = slopes_and_nearness(cloud, self.axis)
        return np.asarray(np.abs(nearness - self.nearness_at(slopes)) < _OUTLIER * self.error * cloud.nearness_step)

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last slope at which the surface was measured."""
        return self.profile.t[3], self.profile.t[-4]

    def nearness_at(self, slopes: Numbers) -> Numbers:
        first, last = self.span
        measured = slopes.clip(first, last)
        beyond = slopes - measured
        reach = _CURVED_EXTRAPOLATION * (last - first)
        curved = beyond.clip(-reach, reach)
        value, incline, curvature = (self.profile(measured, order) for order in range(3))
        nearness = value + incline * beyond + curvature * curved * (beyond - curved / 2)
        return np.asarray(np.maximum(nearness, _FURTHEST * self.profile((first + last) / 2)))

    def to_flat(self, points: Points) -> Points:
        """Where points of the rectified left view are on the flat page."""
        rays = rays_of(self.rig, points) @ rotation_to_axis(self.axis).T
        slopes, nearness, arcs = self._unrolled
        slope = rays[..., 0] / rays[..., 2]
        down = rays[..., 1] / rays[..., 2] / np.interp(slope, slopes, nearness)
        return np.asarray(np.stack([np.interp(slope, slopes, arcs), down], axis=-1) @ self._roll)

    def to_view(self, flat: Points, side: int) -> Points:
        """Where places of the flat page are in the rectified left view (0) or right view (1)."""
        slopes, nearness, arcs = self._unrolled
        arc, down = np.moveaxis(flat @ self._roll.T, -1, 0)
        depth = 1 / np.interp(arc, arcs, nearness)
        space = np.stack([np.interp(arc, arcs, slopes) * depth, down, depth], axis=-1) @ rotation_to_axis(self.axis)
        projection = (self.rig.left, self.rig.right)[side].projection
        seen = space @ projection[:, :3].T + projection[:, 3]
        return np.asarray(seen[..., :2] / np.maximum(seen[..., 2:], _FURTHEST / nearness.max()))

    @property
    def _roll(self) -> Numbers:
        x, y = self.axis[:2] / math.hypot(*self.axis[:2])
        return np.array([[y, -x], [x, y]])

    @cached_property
    def _unrolled(self) -> tuple[Numbers, Numbers, Numbers]:
        """A table of slope, nearness and length along the surface."""
        first, last = self.span
        reach = max(_EXTRAPOLATION * (last - first), 1)
        slopes = np.union1d(np.linspace(first, last, _STEPS), np.linspace(first - reach, last + reach, _STEPS))
        nearness = self.nearness_at(slopes)
        arcs = np.append(0, np.hypot(np.diff(slopes / nearness), np.diff(1 / nearness)).cumsum())
        return slopes, nearness, arcs - np.interp((first + last) / 2, slopes, arcs)


def rotation_to_axis(axis: Points) -> Numbers:
    """The rotation that makes the axis the camera's y axis, and turns its z axis the least."""
    down = axis / np.linalg.norm(axis)
    right = np.array([down[1], -down[0], 0]) / math.hypot(*down[:2])
    return np.array([right, down, np.cross(right, down)])


def slopes_and_nearness(cloud: Cloud, axis: Points) -> tuple[Numbers, Numbers]:
    """Each point's slope and nearness for a camera that is turned to the axis."""
    x, _, z = rotation_to_axis(axis) @ cloud.rays.T
    z = np.maximum(z, _FURTHEST)
    return x / z, cloud.nearness / z


def _robust_profile(cloud: Cloud, axis: Points) -> tuple[BSpline, Numbers, float]:
    """The spline by iteratively reweighted least squares, each point's weight, and the usual error."""
    weights = np.ones(len(cloud))
    error = 1.0
    changes = np.full(_SPANS, _FIRST_CHANGE)
    for tolerance in _TOLERANCES:
        profile, misses = _fit_profile(cloud, axis, weights, error, changes)
        error = max(1.5 * float(np.median(np.abs(misses))), _LEAST_ERROR)
        weights = 1 / (1 + (misses / (2 * tolerance * error)) ** 2) ** 2
        changes = _usual_changes(profile)
    return profile, weights, error


def _usual_changes(profile: BSpline) -> Numbers:
    """The change of curvature to expect in each span: a lot in a bend, and little where the page is flat.

    One stiffness for all would cut the corner at the spine, and yet let the noise of the last few points bend the
    flat outer end, which sets the course of the whole margin beyond it.
    """
    curvatures = np.abs(np.diff(profile.c, 2) / np.median(profile.c))
    return np.asarray(_LEAST_CHANGE + _RELATIVE_CHANGE * (curvatures[:-1] + curvatures[1:]) / 2)


def _fit_profile(
    cloud: Cloud, axis: Points, weights: Numbers, error: float, changes: Numbers
) -> tuple[BSpline, Numbers]:
    """The smoothing spline, and by how many pixels of disparity it misses each point."""
    slopes, nearness = slopes_and_nearness(cloud, axis)
    knots = slopes.min() - 1e-9 + (np.ptp(slopes) + 2e-9) * np.arange(-3, _SPANS + 4) / _SPANS
    design = BSpline.design_matrix(slopes, knots, 3).toarray()
    curvature, change = (np.diff(np.eye(_SPANS + 3), order, axis=0) for order in (2, 3))
    prior = np.vstack([change / changes[:, None], curvature / _USUAL_CURVATURE])
    penalty = (error * cloud.nearness_step / np.median(nearness)) ** 2 * prior.T @ prior
    coefficients = np.linalg.solve((design.T * weights) @ design + penalty, (design.T * weights) @ nearness)
    return BSpline(knots, coefficients, 3), (nearness - design @ coefficients) / cloud.nearness_step
