"""A page as a general cylinder seen by a pinhole camera: straight along one axis, bent in any way across it.

That covers perspective, curl, a book's page and parallel folds. With the camera turned so that the cylinder's axis is
its y axis, the surface is one function: the nearness (1 / depth) at each x / z. Unrolling it by arc length gives the
page its true proportions, and undoes the squeezing near a spine.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from stream.page.geometry.points import Flags, Numbers, Points, area, lengths, points_around

ACROSS = 0  # the axes of the flat page
DOWN = 1


@dataclass(frozen=True)
class Segments:
    """What is known of a page's shape: short pieces of line that are level or upright on the flat page."""

    ends: Points
    """The two ends of each segment in the picture."""
    axes: Numbers
    """The axis that each segment runs along."""
    weights: Numbers
    """Each segment's length in the picture, times how far it is trusted."""

    @classmethod
    def along(cls, axis: int, ends: Points, weights: Numbers) -> Self:
        return cls(ends, np.full(len(ends), axis), weights)

    @classmethod
    def none(cls) -> Self:
        return cls.along(ACROSS, np.zeros((0, 2, 2)), np.zeros(0))

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        return sum(parts, cls.none())

    def __len__(self) -> int:
        return len(self.ends)

    def __add__(self, other: Self) -> Self:
        pairs = (self.ends, other.ends), (self.axes, other.axes), (self.weights, other.weights)
        return type(self)(*map(np.concatenate, pairs))

    def __getitem__(self, chosen: Flags | Numbers) -> Self:
        return type(self)(self.ends[chosen], self.axes[chosen], self.weights[chosen])

    def weighted(self, factors: Numbers | float) -> Self:
        """The segments with their weights multiplied by the factors."""
        return type(self)(self.ends, self.axes, self.weights * factors)

    def thinned(self, most: int) -> Self:
        """An even choice of at most so many, of the same weight in all. The heaviest are always among them."""
        if len(self) <= most:
            return self
        share = self.weights.sum() / most
        counts = np.diff(np.floor(self.weights.cumsum() / share + 0.5), prepend=0)
        return type(self)(self.ends, self.axes, counts * share)[counts > 0]

    def slants(self, steps: Points) -> Numbers:
        """The angle by which each misses its axis, given the step from its one end to the other on the flat page."""
        across, down = steps[..., 0], steps[..., 1]
        along, aside = np.where(self.axes == ACROSS, (across, down), (down, across))
        return np.asarray(np.arctan2(aside * np.sign(along), np.abs(along)))


_KNOTS = 19
_POSE = 4  # the parameters are roll, pitch, yaw and zoom, and then the angle of bending at each inner knot
_USUAL_FOCAL_LENGTH = 0.7  # times the picture's diagonal
_POSE_SPREADS = np.array([0.5, 0.35, 0.35, 0.12])  # of the prior
_BEND_SPREAD = 0.09
_BEND_CHANGE_SPREAD = 0.05
_SLANT_SPREAD = math.radians(0.7)
_MEASUREMENTS_A_LINE = 5  # a line as long as the page counts as so many independent segments
_MOST_SEGMENTS = 450
_SEGMENTS_A_SEARCH = 80
_ROLLS = (-0.25, 0, 0.25)
_LEANS = (-0.8, -0.45, -0.15, 0.15, 0.45, 0.8)
_MOST_STEPS = 12
_UNUSUAL_LEAN = 1.1  # of pitch and yaw together
_MOST_STRETCH = 4
_NUDGE = 1e-5
_FURTHEST = 0.25  # the least nearness; the middle of the page has 1
_EXTRAPOLATION = 0.3  # how far beyond the outline the surface is unrolled, as a share of its width


@dataclass(frozen=True)
class Cylinder:
    """A page's surface. Flat coordinates have their origin in the page's middle, where their unit is about a pixel."""

    frame: Points
    """The picture's corners."""
    rim: Points
    """Some points around the page."""
    angle: float
    """The rough direction of the flat page's x axis in the picture."""
    straight: int
    """The axis of the flat page that doesn't bend."""
    parameters: Numbers
    misfit: float = 0

    @classmethod
    def facing(cls, frame: Points, polygon: Points, angle: float) -> Self:
        """A plane that faces the camera, turned by `angle`."""
        return cls(frame, points_around(polygon, 40), angle, DOWN, np.zeros(_POSE + _KNOTS - 2))

    @cached_property
    def size(self) -> float:
        """The side of a square as large as the page, in pixels."""
        return math.sqrt(area(self.rim))

    @property
    def is_bent(self) -> bool:
        return bool(self.parameters[_POSE:].any())

    @property
    def is_too_steep(self) -> bool:
        """Whether the page leans further than pages in photos do."""
        return bool(np.linalg.norm(self.parameters[1:3]) > _UNUSUAL_LEAN)

    @property
    def is_plausible(self) -> bool:
        """Whether the whole page keeps clear of the horizon. One that doesn't is more likely a bad fit than a photo."""
        flat = self.to_flat(self.rim)
        stretches = lengths(np.diff(flat, axis=0)) / np.maximum(lengths(np.diff(self.rim, axis=0)), 1e-6)
        is_invertible = lengths(self.to_picture(flat) - self.rim).max() < self.size / 100
        return bool(is_invertible and stretches.max() < _MOST_STRETCH * np.median(stretches))

    def crosswise(self) -> Self:
        """A plane in about the same pose, which may bend along the other axis."""
        roll, pitch, yaw, zoom = self.parameters[:_POSE]
        pose = (roll, -yaw, pitch, zoom) if self.straight == DOWN else (roll, yaw, -pitch, zoom)
        return replace(self._with(np.array(pose)), straight=1 - self.straight)

    def best_plane(self, segments: Segments) -> Self:
        """The plane that fits best. A sheet that leans one way looks much like one that leans the other."""
        poses = np.array([(roll, pitch, yaw, 0) for roll in _ROLLS for pitch in _LEANS for yaw in _LEANS])
        misfits = (self._residuals(segments.thinned(_SEGMENTS_A_SEARCH), poses) ** 2).sum(axis=1)
        starts = (poses[np.where(way * poses[:, 2] > 0, misfits, np.inf).argmin()] for way in (1, -1))
        planes = (self._with(start).fitted(segments, may_bend=False) for start in starts)
        return min(planes, key=lambda plane: plane.misfit)

    def fitted(self, segments: Segments, may_bend: bool) -> Self:
        """The cylinder near this one on which the segments are most nearly level and upright."""
        start = self.parameters if may_bend else self.parameters[:_POSE]
        residuals = partial(self._residuals, segments.thinned(_MOST_SEGMENTS))

        def jacobian(at: Numbers) -> Numbers:
            nudged = residuals(at + _NUDGE * np.eye(len(at) + 1, len(at)))
            return np.asarray((nudged[:-1] - nudged[-1]).T / _NUDGE)

        best = least_squares(
            lambda at: residuals(at[None])[0],
            start,
            jacobian,
            method="lm",
            x_scale=1.0,
            ftol=3e-3,
            max_nfev=_MOST_STEPS,
        )
        return replace(self._with(best.x), misfit=best.cost)

    def to_flat(self, points: Points) -> Points:
        """Where points of the picture are on the unrolled page."""
        slopes, nearness, arcs = self._unrolled
        cameras = self._cameras(self.parameters[None])
        (across,), (along,) = self._slopes(cameras, points.reshape(-1, 2))
        arc = np.interp(across, slopes, arcs)
        height = along / np.interp(across, slopes, nearness)
        flat = np.stack([arc, height] if self.straight == DOWN else [-height, arc], axis=-1)
        return np.asarray(flat.reshape(points.shape) * self._focal_lengths(self.parameters))

    def to_picture(self, flat: Points) -> Points:
        """The inverse of `to_flat`."""
        slopes, nearness, arcs = self._unrolled
        x, y = np.moveaxis(flat / self._focal_lengths(self.parameters), -1, 0)
        arc, height = (x, y) if self.straight == DOWN else (y, -x)
        rays = np.stack([np.interp(arc, arcs, slopes), height * np.interp(arc, arcs, nearness), np.ones_like(x)], -1)
        seen = rays @ np.linalg.inv(self._cameras(self.parameters[None])[0]).T
        return np.asarray(seen[..., :2] / np.maximum(seen[..., 2:], _FURTHEST))

    def _with(self, leading: Numbers) -> Self:
        return replace(self, parameters=np.pad(leading, (0, len(self.parameters) - len(leading))))

    def _focal_lengths(self, trials: Numbers) -> Numbers:
        diagonal = lengths(self.frame[2] - self.frame[0])
        return np.asarray(_USUAL_FOCAL_LENGTH * diagonal * np.exp(trials[..., 3].clip(-1, 1)))

    def _cameras(self, trials: Numbers) -> Numbers:
        """Each trial's matrix from a point of the picture to its ray, with the cylinder's axis as y."""
        rays = np.eye(3)[None].repeat(len(trials), axis=0)
        rays[:, :2, 2] = -self.frame.mean(axis=0)
        rays[:, :2] /= self._focal_lengths(trials)[:, None, None]
        roll = self.angle + trials[:, 0] + (math.pi / 2 if self.straight == ACROSS else 0)
        return np.asarray(_rotations(trials[:, 1], 1, 2) @ _rotations(roll, 0, 1) @ rays)

    @staticmethod
    def _slopes(cameras: Numbers, points: Points) -> tuple[Numbers, Numbers]:
        """The x / z and the y / z of each point's ray, in a row for each camera."""
        rays = cameras[:, :, :2] @ points.T + cameras[:, :, 2:]
        depths = np.maximum(rays[:, 2], _FURTHEST)
        return rays[:, 0] / depths, rays[:, 1] / depths

    def _profiles(self, trials: Numbers, cameras: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """Each trial's x / z at the first knot, its step to the next knot, and its nearness at every knot."""
        across, _ = self._slopes(cameras, self.rim)
        first = across.min(axis=1, keepdims=True)
        step = np.ptp(across, axis=1, keepdims=True) / (_KNOTS - 1)
        inclines = _running_sums(trials[:, _POSE:])
        inclines += trials[:, 2:3] - inclines.mean(axis=1, keepdims=True)
        nearness = _running_sums(step * inclines)
        return first, step, 1 + nearness - nearness.mean(axis=1, keepdims=True)

    def _residuals(self, segments: Segments, trials: Numbers) -> Numbers:
        """A row for each trial: the segments' slants and the parameters themselves, each over its usual spread."""
        trials = np.hstack([trials, np.zeros((len(trials), len(self.parameters) - trials.shape[1]))])
        weights = np.sqrt(_MEASUREMENTS_A_LINE * segments.weights / self.size)
        pose = trials[:, :_POSE]
        bends = trials[:, _POSE:]
        priors = pose / _POSE_SPREADS, bends / _BEND_SPREAD, _pseudo_huber(np.diff(bends) / _BEND_CHANGE_SPREAD)
        return np.hstack([weights * _pseudo_huber(self._slants(segments, trials) / _SLANT_SPREAD), *priors])

    def _slants(self, segments: Segments, trials: Numbers) -> Numbers:
        """Each trial's angles in the picture between the segments and the page's lines through their starts.

        On the flat page, any angle could be made small by stretching the page.
        """
        start, end = segments.ends.swapaxes(0, 1)
        cameras = self._cameras(trials)
        aside = start + (end - start)[:, ::-1] * (-1, 1)
        first, step, profiles = self._profiles(trials, cameras)
        across, along = self._slopes(cameras, np.concatenate([start, end, aside]))
        height = along / _interpolated(profiles, (across - first) / step)
        # What should stay the same along a segment.
        level = np.where(np.tile(segments.axes == self.straight, 3), across, height).reshape(len(trials), 3, -1)
        drift = level[:, 1] - level[:, 0]
        unit = level[:, 2] - level[:, 0]
        return np.asarray(np.arctan2(drift * np.sign(unit), np.abs(unit)))

    @cached_property
    def _unrolled(self) -> tuple[Numbers, Numbers, Numbers]:
        """A table of x / z, nearness and arc length."""
        trial = self.parameters[None]
        first, step, profiles = self._profiles(trial, self._cameras(trial))
        knots = np.linspace(-_EXTRAPOLATION, 1 + _EXTRAPOLATION, 200) * (_KNOTS - 1)
        slopes = (first + step * knots)[0]
        nearness = _interpolated(profiles, knots[None])[0]
        arcs = np.append(0, np.hypot(np.diff(slopes / nearness), np.diff(1 / nearness)).cumsum())
        return slopes, nearness, arcs - arcs[len(arcs) // 2]


def _interpolated(profiles: Numbers, knots: Numbers) -> Numbers:
    """Each row's nearness at its fractional knots. Beyond its ends the surface runs on flat."""
    before = knots.astype(int).clip(0, _KNOTS - 2)
    index = before + _KNOTS * np.arange(len(profiles))[:, None]
    low = profiles.take(index)
    return np.asarray(np.maximum(low + (knots - before) * (profiles.take(index + 1) - low), _FURTHEST))


def _running_sums(rows: Numbers) -> Numbers:
    """The cumulative sums along each row, starting with 0."""
    return np.hstack([np.zeros((len(rows), 1)), rows.cumsum(axis=1)])


def _rotations(angles: Numbers, first: int, second: int) -> Numbers:
    turns = np.eye(3)[None].repeat(len(angles), axis=0)
    turns[:, first, first] = turns[:, second, second] = np.cos(angles)
    turns[:, first, second] = np.sin(angles)
    turns[:, second, first] = -np.sin(angles)
    return turns


def _pseudo_huber(residuals: Numbers) -> Numbers:
    """Residuals whose squares are the pseudo-Huber loss, so that a few wrong segments don't bend the page."""
    return np.asarray(residuals * np.sqrt(2 / (1 + np.sqrt(1 + residuals * residuals))))
