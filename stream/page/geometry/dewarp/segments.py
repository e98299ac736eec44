"""What is known of a page's shape: short pieces of line that are level or upright on the flat page."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from stream.page.geometry.points import Flags, Numbers, Points

ACROSS, DOWN = 0, 1  # the axes of the flat page


@dataclass(frozen=True)
class Segments:
    ends: Points
    """Count × 2 points of the picture."""
    axes: Numbers
    """For each, the axis that it runs along."""
    weights: Numbers
    """Its length in the picture, times how far it is trusted."""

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
        """With the weights multiplied."""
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
