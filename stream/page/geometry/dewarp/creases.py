"""What no cylinder explains: slanting folds, a lifted corner, crumpling. A smooth shift of the flat page mends it."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy import linalg, sparse

from stream.page.geometry.dewarp.segments import ACROSS, DOWN, Segments
from stream.page.geometry.points import Numbers, Points, lengths

_KNOTS = 17  # each way
_BENDING, _SHEARING, _STRETCHING = 0.03, 0.004, 0.03  # what each costs, against a line's slant
_USUAL_SLANT = math.radians(1.5)
_ROUNDS = 3


@dataclass(frozen=True)
class Creases:
    origin: Points
    extent: Points
    shifts: Points
    """At each knot of a lattice over the page, row by row."""

    @classmethod
    def fitted(cls, segments: Segments, ends: Points, rim: Points) -> Self:
        """The shift that makes the segments level and upright. `ends` are theirs on the flat page, inside `rim`."""
        origin, extent = rim.min(axis=0), np.ptp(rim, axis=0)
        shifts = np.zeros((_KNOTS**2, 2))
        for axis in (ACROSS, DOWN):
            own = segments.axes == axis
            if own.any():
                start, end = ends[own].swapaxes(0, 1)
                slopes = sparse.diags(1 / np.maximum(lengths(end - start), 1e-6))
                change = slopes @ (_bilinear((end - origin) / extent) - _bilinear((start - origin) / extent))
                weights = segments.weights[own] / math.sqrt(extent.prod())
                stiffness = _stiffness(axis) * (_KNOTS / extent[axis]) ** 2 / _KNOTS
                shifts[:, 1 - axis] = _solved(change, slopes @ (start - end)[:, 1 - axis], weights, stiffness)
        return cls(origin, extent, shifts)

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(2), np.ones(2), np.zeros((_KNOTS**2, 2)))

    def corrected(self, points: Points) -> Points:
        return np.asarray(points + self._shift(points))

    def uncorrected(self, points: Points) -> Points:
        """The inverse of `corrected`, by fixed-point iteration."""
        found = points
        for _ in range(5):
            found = points - self._shift(found)
        return found

    def _shift(self, points: Points) -> Points:
        places = (points.reshape(-1, 2) - self.origin) / self.extent
        return np.asarray(_bilinear(places) @ self.shifts).reshape(points.shape)


def _solved(change: sparse.csr_matrix, wanted: Numbers, weights: Numbers, stiffness: Numbers) -> Numbers:
    """Iteratively reweighted least squares with Cauchy's weights, so that a segment that no other bears out is lost."""
    shifts = np.zeros(_KNOTS**2)
    for tolerance in _USUAL_SLANT * 2.0 ** np.arange(_ROUNDS)[::-1]:
        weighted = change.T @ sparse.diags(weights / (1 + ((change @ shifts - wanted) / tolerance) ** 2))
        shifts = linalg.cho_solve(linalg.cho_factor((weighted @ change).toarray() + stiffness), weighted @ wanted)
    return shifts


def _bilinear(places: Points) -> sparse.csr_matrix:
    """The matrix that interpolates the knots' values at places in the unit square."""
    places = places.clip(0, 1 - 1e-9) * (_KNOTS - 1)
    (column, row), (right, down) = places.astype(int).T, (places % 1).T
    shares = np.stack([(1 - right) * (1 - down), right * (1 - down), (1 - right) * down, right * down], axis=1)
    knots = (row * _KNOTS + column)[:, None] + (0, 1, _KNOTS, _KNOTS + 1)
    return sparse.csr_matrix((shares.ravel(), knots.ravel(), 4 * np.arange(len(places) + 1)), (len(places), _KNOTS**2))


@cache
def _stiffness(axis: int) -> Numbers:
    """The quadratic form of what it costs to shift the lines that run along `axis`."""
    same, slope, curvature = (np.diff(np.eye(_KNOTS), order, axis=0) for order in range(3))

    def cost(along: Numbers, aside: Numbers) -> Numbers:
        rows, columns = (aside, along) if axis == ACROSS else (along, aside)
        return np.kron(rows.T @ rows, columns.T @ columns)

    bending = cost(curvature, same) + 8 * cost(slope, slope) + cost(same, curvature)
    holding = 1e-6 * cost(same, same)
    return np.asarray(_BENDING * bending + _SHEARING * cost(slope, same) + _STRETCHING * cost(same, slope) + holding)
