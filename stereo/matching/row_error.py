"""The small error between the rows of two rectified views, measured from a disparity and undone."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from stereo.jit import kernel_decorator
from stereo.matching import semi_global
from stereo.matching.semi_global import SUBPIXELS, UNKNOWN
from stereo.rig import Matrix

kernel = kernel_decorator(semi_global.__file__)

_PATCH = 10  # pixels each way
_PATCHES = 400
_FEWEST_PATCHES = 12
_LEAST_CORRELATION = 0.7
_OUTLIERS = (1.0, 0.5, 0.25, 0.15)  # pixels, in each round of the robust fit
_RIDGE = np.diag([0.1, 0.2, 0.2, 1, 1, 1])  # keeps the fit tame where there are no patches
_NEGLIGIBLE = 0.2  # pixels
_MOVED_BLOCK = 32  # pixels each way that move as one


@dataclass(frozen=True, eq=False)
class RowErrorModel:
    """How far down each part of the scene lies in the right view, as a quadratic in the place.

    Real rigs have up to a pixel of this error.
    """

    coefficients: Matrix = field(default_factory=lambda: np.zeros(6))

    def doubled(self) -> Self:
        """The same error, for views of twice the size."""
        return type(self)(2 * self.coefficients)

    def undone(self, right: Matrix) -> Matrix:
        """The right view with its rows moved to those of the left."""
        if self._is_negligible:
            return right
        down, across = ((np.arange(0, side, _MOVED_BLOCK) + _MOVED_BLOCK / 2) / side for side in right.shape)
        errors = _terms(across, down[:, None]) @ self.coefficients
        return _moved_up(right, np.rint(64 * errors).astype(np.int32))

    def refined(self, left: Matrix, right: Matrix, disparity: Matrix, cell: int) -> Self:
        """The error, corrected by what is left of it in a pair that was matched after `undone`."""
        across, down, errors, weights = _patch_errors(left, right, disparity, cell).T
        if len(errors) < _FEWEST_PATCHES:
            return self
        design = _terms(across, down)
        fitted = np.zeros(6)
        weights = np.minimum(weights / np.sort(weights)[len(weights) // 2], 1)
        for outlier in _OUTLIERS:
            weighted = design.T * weights / (1 + ((errors - design @ fitted) / outlier) ** 2)
            fitted = np.linalg.solve(weighted @ design + _RIDGE, weighted @ errors)
        return type(self)(fitted if self._is_negligible else fitted + self.coefficients)

    @property
    def usual(self) -> float:
        """Its median size over the view, in pixels."""
        return float(np.median(np.abs(_PROBES @ self.coefficients)))

    @property
    def _is_negligible(self) -> bool:
        return bool(np.abs(_PROBES @ self.coefficients).max() < _NEGLIGIBLE)


def _terms(across: Matrix, down: Matrix) -> Matrix:
    u, v = np.broadcast_arrays(across - 0.5, down - 0.5)
    return np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=-1)


_PROBES = _terms(*np.mgrid[0.2:0.8:3j, 0.2:0.8:3j])


@kernel
def _patch_errors(left: Matrix, right: Matrix, disparity: Matrix, cell: int) -> Matrix:
    """A row for each patch that shows its error: x and y in shares of the right view, that error, and a weight."""
    height, width = left.shape
    step = max(int(np.sqrt(left.size / _PATCHES)), _PATCH // 2)
    found = np.empty(((height // step + 1) * (width // step + 1), 4))
    count = 0
    side = _PATCH + 2
    first, second = np.empty((side, side), np.int32), np.empty((side, side), np.int32)
    for y in range(0, height - side, step):
        for x in range(0, width - side - 1, step):
            own = disparity[y // cell, x // cell]
            other = disparity[(y + side) // cell, (x + side) // cell]
            there = x - (own + other + SUBPIXELS) // (2 * SUBPIXELS)
            if own != UNKNOWN and abs(own - other) <= SUBPIXELS and 0 <= there < width - side - 1:
                _take_slopes(left, y, x, first)
                _take_slopes(right, y, there, second)
                error, weight = _shift_down(first, second)
                if weight > 0:
                    found[count, 0] = (there + side / 2) / width
                    found[count, 1] = (y + side / 2) / height
                    found[count, 2] = error
                    found[count, 3] = weight
                    count += 1
    return found[:count]


@kernel
def _shift_down(left: Matrix, right: Matrix) -> tuple[float, float]:
    """How far down the right patch lies, by a step of Lucas and Kanade's method, and how sure that is.

    Both patches have a border of one pixel.
    """
    count = float(_PATCH**2)
    ll = rr = lr = xx = xy = yy = lx = ly = rx = ry = 0
    for y in range(1, _PATCH + 1):
        for x in range(1, _PATCH + 1):
            # Smoothed down the column as much as its slope is, or a sharp picture's shift would come out too large.
            first = left[y - 1, x] + 4 * left[y, x] + left[y + 1, x]
            second = right[y - 1, x] + 4 * right[y, x] + right[y + 1, x]
            across = left[y, x + 1] - left[y, x - 1] + right[y, x + 1] - right[y, x - 1]
            down = left[y + 1, x] - left[y - 1, x] + right[y + 1, x] - right[y - 1, x]
            ll = ll + first * first
            rr = rr + second * second
            lr = lr + first * second
            xx = xx + across * across
            xy = xy + across * down
            yy = yy + down * down
            lx = lx + first * across
            ly = ly + first * down
            rx = rx + second * across
            ry = ry + second * down
    left_size, right_size = np.sqrt(ll), np.sqrt(rr)
    if not lr > _LEAST_CORRELATION * left_size * right_size:
        return 0.0, 0.0
    along_x, along_y = lx / left_size - rx / right_size, ly / left_size - ry / right_size
    leaning = xy / (xx + count)
    weight = yy + count - xy * leaning
    return (along_y - along_x * leaning) / weight * (left_size + right_size) / 3, weight


@kernel
def _take_slopes(view: Matrix, top: int, left: int, out: Matrix) -> None:
    """Copy a patch's slopes across. Unlike the gray, they show neither shading nor the shadows of level edges."""
    for y in range(len(out)):
        row = view[top + y, left:]
        for x in range(out.shape[1]):
            out[y, x] = np.int32(row[x + 2]) - np.int32(row[x])


@kernel
def _moved_up(view: Matrix, sixty_fourths: Matrix) -> Matrix:
    height, width = view.shape
    moved = np.empty((height, width), np.uint8)
    for y in range(height):
        errors = sixty_fourths[y // _MOVED_BLOCK]
        target = moved[y]
        for block in range(len(errors)):
            whole = errors[block] >> 6
            part = errors[block] & 63
            upper, lower = view[min(max(y + whole, 0), height - 1)], view[min(max(y + whole + 1, 0), height - 1)]
            for x in range(np.uintp(block * _MOVED_BLOCK), np.uintp(min((block + 1) * _MOVED_BLOCK, width))):
                target[x] = np.uint16(upper[x] * np.uint16(64 - part) + lower[x] * np.uint16(part) + 32) >> 6
    return moved
