"""Which of a cloud's points lie on pages, which way those bend, and where a book's spine parts them."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial
from scipy import ndimage
from scipy.optimize import minimize
from scipy.spatial import KDTree

from stream.page.geometry.depth.cloud import Cloud
from stream.page.geometry.depth.surface import across, turn_for
from stream.page.geometry.points import Flags, Numbers, Points

FEWEST_POINTS = 40

_STRIPS = 48
_DIRECTIONS = 60
_AXIS_STEP = 0.04  # radians
_TOLERANCE = 0.004  # of the nearness
_LEAST_TOLERANCE = 1.0  # pixels of disparity
_SEED_SHARE = 0.1  # of the points, which give the first plane
_LEAST_SUPPORT = 0.1  # of a well-filled strip's points
_WIDEST_GAP = 0.2  # of all strips
_LEAST_VALLEY = math.radians(14)
_FLANK = 4  # the fewest strips on each side of a valley


@dataclass(frozen=True, eq=False)
class Spread:
    """A sheet, or both pages of a book, which bend around the same axis."""

    cloud: Cloud
    axis: Points

    @classmethod
    def within(cls, cloud: Cloud) -> Self | None:
        """The surface that holds the most points; None if it holds too few."""
        if len(cloud) < FEWEST_POINTS:
            return None
        normal = _densest_plane(cloud)
        first = np.cross(normal, (1, 0, 0))
        first = first / np.linalg.norm(first)
        angles = np.linspace(-math.pi / 2, math.pi / 2, _DIRECTIONS, endpoint=False)
        axes = np.outer(np.cos(angles), first) + np.outer(np.sin(angles), np.cross(first, normal))
        axis = max(axes, key=lambda each: _closeness(cloud, each).sum())
        steps = _AXIS_STEP * np.array([normal, np.cross(axis, normal)])
        best = minimize(
            lambda shift: -_closeness(cloud, axis + shift @ steps).sum(),
            np.zeros(2),
            method="Nelder-Mead",
            options={"initial_simplex": np.eye(3, 2), "maxfev": 60},
        )
        axis = axis + best.x @ steps
        cloud = cloud[_closeness(cloud, axis) > 0.2]
        cloud = cloud[_in_main_run(across(cloud, axis)[0])] if len(cloud) else cloud
        return cls(cloud, axis / np.linalg.norm(axis)) if len(cloud) >= FEWEST_POINTS else None

    def valley(self) -> Points | None:
        """Two points of the left view on the line where the surface has a sharp fold away from the camera."""
        slopes, nearness = _medians(*across(self.cloud, self.axis))
        splits = range(_FLANK, len(slopes) - _FLANK + 1)
        fits = [(_curve(slopes[:at], nearness[:at]), _curve(slopes[at:], nearness[at:]), at) for at in splits]
        if not fits:
            return None
        (before, _), (after, _), at = min(fits, key=lambda fit: fit[0][1] + fit[1][1])
        gap = np.linspace(slopes[at - 1], slopes[at], 50)
        slope = gap[np.abs(before(gap) - after(gap)).argmin()]
        if _heading(before, slopes[at - 1]) - _heading(after, slopes[at]) < _LEAST_VALLEY:
            return None
        turn = turn_for(self.axis)
        middle = np.median(self.cloud.rays @ turn[1] / (self.cloud.rays @ turn[2]))
        rays = np.array([(slope, middle - 0.05, 1), (slope, middle + 0.05, 1)]) @ turn
        seen = rays @ self.cloud.rig.left.projection[:, :3].T
        return np.asarray(seen[:, :2] / seen[:, 2:])


def _curve(slopes: Numbers, nearness: Numbers) -> tuple[Polynomial, float]:
    """A smooth page through them, and how badly that fits."""
    curve = Polynomial.fit(slopes, nearness, 2 if len(slopes) < 2 * _FLANK else 3)
    return curve, float(np.abs(curve(slopes) - nearness).sum())


def _heading(curve: Polynomial, slope: float) -> float:
    """The angle at which the surface runs away from the camera there."""
    return math.atan2(-curve.deriv()(slope), curve(slope) - slope * curve.deriv()(slope))


def _densest_plane(cloud: Cloud) -> Points:
    """The normal of the plane where the points are densest. A page's axis lies in any plane that touches it."""
    count = max(FEWEST_POINTS // 2, round(_SEED_SHARE * len(cloud)))
    places = np.column_stack([cloud.points, cloud.disparities])
    distances, neighbours = KDTree(places).query(places[:: len(cloud) // 200 + 1], count)
    near = neighbours[distances[:, -1].argmin()]
    rays, nearness, weights = cloud.rays[near], cloud.nearness[near], np.ones(count)
    for _ in range(5):
        normal = np.linalg.lstsq(rays * weights[:, None], nearness * weights, rcond=None)[0]
        weights = 1 / (1 + np.abs(rays @ normal - nearness) / cloud.pixel)
    return np.asarray(normal / np.linalg.norm(normal))


def _closeness(cloud: Cloud, axis: Points) -> Numbers:
    """For each point, from 1 on the surface that most points make around this axis, to 0 far from it."""
    slopes, nearness = across(cloud, axis)
    tolerance = max(_TOLERANCE * float(np.median(nearness)), _LEAST_TOLERANCE * cloud.pixel)
    return np.asarray(1 / (1 + ((nearness - np.interp(slopes, *_medians(slopes, nearness))) / tolerance) ** 2))


def _strips(slopes: Numbers) -> Numbers:
    return np.asarray((slopes - slopes.min()) / (np.ptp(slopes) + 1e-9) * _STRIPS, int)


def _medians(slopes: Numbers, nearness: Numbers) -> tuple[Numbers, Numbers]:
    """The slope and the nearness of each strip that has a few points."""
    strips = _strips(slopes)
    counts = np.bincount(strips)
    middles = (counts.cumsum() - (counts + 1) // 2)[counts >= min(3, int(counts.max()))]
    return np.sort(slopes)[middles], nearness[np.lexsort((nearness, strips))][middles]


def _in_main_run(slopes: Numbers) -> Flags:
    """Whether each point is in the largest run of well-filled strips. Things beside the book make thin ones."""
    strips = _strips(slopes)
    counts = np.bincount(strips)
    is_filled = counts >= _LEAST_SUPPORT * np.percentile(counts[counts > 0], 75)
    runs, _ = ndimage.label(ndimage.maximum_filter1d(is_filled, round(_WIDEST_GAP * _STRIPS)))
    largest = np.bincount(runs, np.where(is_filled, counts, 0)).argmax()
    return np.asarray(((runs == largest) & is_filled)[strips])
