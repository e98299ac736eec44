"""A measured page: straight along one axis and bent in any way across it, so that it unrolls with no stretching.

With the camera turned so that the axis is its y axis, the surface is one function: the nearness at each slope x / z.
For a given axis, fitting that function is linear.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import least_squares

from stereo.rig import Rig
from stream.page.geometry.depth.cloud import Cloud, rays_of
from stream.page.geometry.points import Flags, Numbers, Points

_SPANS = 14  # of the spline
_FIRST_CHANGE, _LEAST_CHANGE = 5e-4, 3e-5  # of its curvature from span to span, as a share of the nearness
_RELATIVE_CHANGE = 0.3  # the same, as a share of the curvature there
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
    """Flat coordinates run about as the picture's do, in the calibration's unit."""

    rig: Rig
    axis: Points
    profile: BSpline
    """The nearness at each slope."""
    error: float
    """How far its points usually are from it, in pixels of disparity."""

    @classmethod
    def fitted(cls, cloud: Cloud, axis: Points) -> Self:
        """With an axis near that one. Points that are far off count for little."""
        profile, weights, error = _robust_profile(cloud, axis)
        aside = turn_for(axis)[::2]

        def residuals(shift: Numbers) -> Numbers:
            _, misses = _profile(cloud, axis + shift @ aside, weights, error, _usual_changes(profile))
            return np.append(np.sqrt(weights) * misses / error, 3 * shift)  # any axis would do for a plane

        for _ in range(2):
            axis = axis + least_squares(residuals, np.zeros(2), diff_step=1e-4, max_nfev=8).x @ aside
            profile, weights, error = _robust_profile(cloud, axis)
        return cls(cloud.rig, axis / np.linalg.norm(axis), profile, error)

    def holds(self, cloud: Cloud) -> Flags:
        """For each point, whether it lies on the surface."""
        slopes, nearness = across(cloud, self.axis)
        return np.asarray(np.abs(nearness - self.nearness_at(slopes)) < _OUTLIER * self.error * cloud.pixel)

    @property
    def span(self) -> tuple[float, float]:
        """The slopes between which it was measured."""
        return self.profile.t[3], self.profile.t[-4]

    def nearness_at(self, slopes: Numbers) -> Numbers:
        first, last = self.span
        measured = slopes.clip(first, last)
        beyond, reach = slopes - measured, _CURVED_EXTRAPOLATION * (last - first)
        curved = beyond.clip(-reach, reach)
        value, incline, curvature = (self.profile(measured, order) for order in range(3))
        nearness = value + incline * beyond + curvature * curved * (beyond - curved / 2)
        return np.asarray(np.maximum(nearness, _FURTHEST * self.profile((first + last) / 2)))

    def to_flat(self, points: Points) -> Points:
        """From the rectified left view."""
        rays = rays_of(self.rig, points) @ turn_for(self.axis).T
        slopes, nearness, arcs = self._unrolled
        slope = rays[..., 0] / rays[..., 2]
        down = rays[..., 1] / rays[..., 2] / np.interp(slope, slopes, nearness)
        return np.asarray(np.stack([np.interp(slope, slopes, arcs), down], axis=-1) @ self._roll)

    def to_view(self, flat: Points, side: int) -> Points:
        """Where places of the flat page are in the rectified left view (0) or right view (1)."""
        slopes, nearness, arcs = self._unrolled
        arc, down = np.moveaxis(flat @ self._roll.T, -1, 0)
        depth = 1 / np.interp(arc, arcs, nearness)
        space = np.stack([np.interp(arc, arcs, slopes) * depth, down, depth], axis=-1) @ turn_for(self.axis)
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


def turn_for(axis: Points) -> Numbers:
    """The rotation that makes the axis the camera's y axis, and turns its z axis the least."""
    down = axis / np.linalg.norm(axis)
    right = np.array([down[1], -down[0], 0]) / math.hypot(*down[:2])
    return np.array([right, down, np.cross(right, down)])


def across(cloud: Cloud, axis: Points) -> tuple[Numbers, Numbers]:
    """Each point's slope and nearness for a camera that is turned to the axis."""
    x, _, z = turn_for(axis) @ cloud.rays.T
    z = np.maximum(z, _FURTHEST)
    return x / z, cloud.nearness / z


def _robust_profile(cloud: Cloud, axis: Points) -> tuple[BSpline, Numbers, float]:
    """With each point's weight, and the usual error."""
    weights, error, changes = np.ones(len(cloud)), 1.0, np.full(_SPANS, _FIRST_CHANGE)
    for tolerance in _TOLERANCES:
        profile, misses = _profile(cloud, axis, weights, error, changes)
        error = max(1.5 * float(np.median(np.abs(misses))), _LEAST_ERROR)
        weights = 1 / (1 + (misses / (2 * tolerance * error)) ** 2) ** 2
        changes = _usual_changes(profile)
    return profile, weights, error


def _usual_changes(profile: BSpline) -> Numbers:
    """For each span, by how much the curvature may be expected to change: a lot in a bend, little where it is flat.

    One stiffness for all would cut the corner at the spine, and yet let the noise of the last few points bend the
    flat outer end, which sets the course of the whole margin beyond it.
    """
    curvatures = np.abs(np.diff(profile.c, 2) / np.median(profile.c))
    return np.asarray(_LEAST_CHANGE + _RELATIVE_CHANGE * (curvatures[:-1] + curvatures[1:]) / 2)


def _profile(cloud: Cloud, axis: Points, weights: Numbers, error: float, changes: Numbers) -> tuple[BSpline, Numbers]:
    """The smoothing spline, and by how many pixels of disparity it misses each point."""
    slopes, nearness = across(cloud, axis)
    knots = slopes.min() - 1e-9 + (np.ptp(slopes) + 2e-9) * np.arange(-3, _SPANS + 4) / _SPANS
    design = BSpline.design_matrix(slopes, knots, 3).toarray()
    curvature, change = (np.diff(np.eye(_SPANS + 3), order, axis=0) for order in (2, 3))
    prior = np.vstack([change / changes[:, None], curvature / _USUAL_CURVATURE])
    penalty = (error * cloud.pixel / np.median(nearness)) ** 2 * prior.T @ prior
    coefficients = np.linalg.solve((design.T * weights) @ design + penalty, (design.T * weights) @ nearness)
    return BSpline(knots, coefficients, 3), (nearness - design @ coefficients) / cloud.pixel
