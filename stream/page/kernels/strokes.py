"""The stroke width transform, and Sauvola's threshold with a window for each pixel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stereo.jit import kernel, over_bands, read_only
from stream.image.pixels import Binary, Gray
from stream.page.kernels import Mask, Widths

_OPPOSITE = -0.5  # the cosine between the gradients at a ray's two ends must be below this
_RING = 256  # rows of the integral image that are kept; a window spans at most that many


def widths(edges: Mask, across: NDArray[Any], down: NDArray[Any], widest: int) -> Widths:
    """Each pixel's least length of the rays that cross it from one edge of a stroke to the other."""
    out = np.zeros_like(edges)
    rays = np.empty((np.count_nonzero(edges), 3), np.int32)
    _cast_rays(read_only(edges), read_only(across), read_only(down), widest, out, rays)
    return out


def redo_wide(gray: Gray, binary: Binary, widths: Widths, usual: int, k: float) -> None:
    """Decide again each pixel on a stroke wider than `usual`, in a window of `4 × width + 1`, up to 255."""
    farthest = min(2 * int(widths.max()), _RING // 2 - 1)
    if farthest > 2 * usual:
        padded = read_only(np.pad(gray, farthest, "reflect"))
        over_bands(_wide_rows, widths, binary, padded, farthest, usual, k)


@kernel
def _cast_rays(edges: Mask, across: Any, down: Any, widest: int, out: Widths, rays: NDArray[np.int32]) -> None:
    height, width = edges.shape
    count = 0
    for y in range(height):
        for x in range(width):
            length = _ray_length(edges, across, down, y, x, widest) if edges[y, x] else 0
            if length > 0:
                rays[count, 0] = y
                rays[count, 1] = x
                rays[count, 2] = length
                count += 1
                _lower_along(across, down, y, x, length, length, out)
    # A ray into a corner is too long. The median along it is the stroke's real width.
    counts = np.zeros(256, np.int32)
    for ray in range(count):
        y = rays[ray, 0]
        x = rays[ray, 1]
        length = rays[ray, 2]
        dy, dx = _direction(across, down, y, x)
        counts[: length + 1] = 0
        for step in range(length + 1):
            counts[out[_along(y, dy, step), _along(x, dx, step)]] += 1
        median = 0
        seen = 0
        while 2 * seen <= length:
            median += 1
            seen += counts[median]
        if median < length:
            _lower_along(across, down, y, x, length, median, out)


@kernel
def _direction(across: Any, down: Any, y: Any, x: Any) -> tuple[float, float]:
    """The unit step (y, x) that leads downhill, into the ink."""
    dy, dx = float(down[y, x]), float(across[y, x])
    length = max(np.sqrt(dy * dy + dx * dx), 1.0)
    return -dy / length, -dx / length


@kernel
def _along(start: int, slope: float, step: int) -> Any:
    return np.uintp(np.intp(np.floor(start + slope * step + 0.5)))


@kernel
def _ray_length(edges: Mask, across: Any, down: Any, y: int, x: int, widest: int) -> int:
    dy, dx = _direction(across, down, y, x)
    last_x = np.uintp(x)
    for step in range(1, widest + 1):
        at_y, at_x = _along(y, dy, step), _along(x, dx, step)
        if at_y >= np.uintp(edges.shape[0]) or at_x >= np.uintp(edges.shape[1]):
            return 0
        # An edge is one pixel thin, so a diagonal step could slip between two of its pixels.
        for hit_x in (at_x, last_x):
            if edges[at_y, hit_x]:
                other_dy, other_dx = _direction(across, down, at_y, hit_x)
                cosine = dy * other_dy + dx * other_dx
                if cosine < _OPPOSITE:
                    return step
                if step > 1:
                    return 0
        last_x = at_x
    return 0


@kernel
def _lower_along(across: Any, down: Any, y: int, x: int, length: int, width: int, out: Widths) -> None:
    dy, dx = _direction(across, down, y, x)
    for step in range(length + 1):
        at_y, at_x = _along(y, dy, step), _along(x, dx, step)
        if out[at_y, at_x] == 0 or out[at_y, at_x] > width:
            out[at_y, at_x] = width


@kernel
def _wide_rows(
    widths: Widths, out: Binary, padded: Gray, farthest: int, usual: int, k: float, top: int, bottom: int
) -> None:
    # Squares count in the upper half of each number and levels in the lower. Both wrap, but a window's own fit.
    integral = np.zeros((_RING, padded.shape[1] + 1), np.uint64)
    summed = top
    for y in range(top, bottom):
        while summed <= y + 2 * farthest:
            pixels = padded[summed]
            above = integral[summed % _RING, 1:]
            below = integral[(summed + 1) % _RING, 1:]
            running = np.uint64(0)
            for x in range(len(pixels)):
                level = np.uint64(pixels[x])
                running += (level * level << np.uint64(32)) + level
                below[x] = above[x] + running
            summed += 1
        row = widths[y]
        for x in range(len(row)):
            if row[x] > usual:
                reach = min(2 * int(row[x]), farthest)
                at_y = y + farthest
                at_x = x + farthest
                upper, lower = (at_y - reach) % _RING, (at_y + reach + 1) % _RING
                left, right = at_x - reach, at_x + reach + 1
                both = integral[lower, right] - integral[lower, left] - integral[upper, right] + integral[upper, left]
                mean = (both & np.uint64(0xFFFFFFFF)) / (2 * reach + 1) ** 2
                variance = max((both >> np.uint64(32)) / (2 * reach + 1) ** 2 - mean * mean, 0.0)
                out[y, x] = 0 if padded[at_y, at_x] <= mean * (1 + k * (np.sqrt(variance) / 128 - 1)) else 255
