"""Smoothing along straight lines, and the ridges of the result."""

import math
from functools import lru_cache
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo.jit import kernel, over_bands, read_only
from stereo.vectors import (
    use_widest_vectors,
    zeros,
)
from stream.image.pixels import Floats
from stream.page.kernels import Mask

_DARKEST_PAPER = 16  # gray levels
_TAIL = 2.5  # sigmas
_CREST_REACH = 0.6  # pixels; a little over a half, so that a crest between two pixels isn't missed


def line_reach(sigma: float) -> int:
    """How much border `raise_to_line_blur` needs."""
    return math.ceil(_TAIL * sigma) + 1


def raise_to_line_blur(best: Floats, padded: Floats, sigma: float, degrees: float) -> None:
    """`best = max(best, blurred)`, with a Gaussian that runs along a line."""
    rows, columns, weights = _line_taps(sigma, degrees)
    border = (len(padded) - len(best)) // 2
    offsets = (rows + border) * padded.shape[1] + columns + border
    over_bands(_raise_to_taps, padded, read_only(padded).reshape(-1), best, offsets, weights)


def find(smooth: Floats, floor: float) -> Mask:
    """A mask that is 1 where the slope of the darkness across its sharpest downward bend crosses zero.

    That bend must exceed the share `floor` of the paper's brightness.
    """
    ridges = np.empty(smooth.shape, np.uint8)
    over_bands(_ridge_rows, cv2.copyMakeBorder(smooth, 1, 1, 1, 1, cv2.BORDER_REPLICATE), np.float32(floor), ridges)
    return ridges


@lru_cache(maxsize=512)
def _line_taps(sigma: float, degrees: float) -> tuple[NDArray[Any], NDArray[Any], Floats]:
    """The rows, columns and weights of a Gaussian along a line. Each step is shared by the two nearest pixels."""
    down, across = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    steep = abs(down) > abs(across)
    major, minor = (down, across) if steep else (across, down)
    count = int(_TAIL * sigma * abs(major))
    along = np.arange(-count, count + 1)
    bell = np.exp(-0.5 * (along / major / max(sigma, 1e-3)) ** 2)
    aside, part = np.divmod(np.round(along * minor / major, 6), 1)
    weights = np.concatenate([bell * (1 - part), bell * part]) / bell.sum()
    taps = np.stack([np.concatenate([aside, aside + 1]), np.tile(along, 2), weights])[:, weights > 0]
    taps = np.pad(taps, ((0, 0), (0, -taps.shape[1] % 4)))  # the kernel takes four at a time
    rows, columns = taps[:2].astype(np.intp)[:: -1 if steep else 1]
    return rows, columns, taps[2].astype(np.float32)


@kernel
def _raise_to_taps(
    padded: Floats, source: Floats, best: Floats, offsets: NDArray[np.intp], weights: Floats, top: int, bottom: int
) -> None:
    """Raise `best` to the taps' weighted sums. `source` is `padded` made flat, as `ravel` is slow to compile."""
    use_widest_vectors()
    height, width = best.shape
    pitch = padded.shape[1]
    total = zeros(width, np.float32)
    for y in range(top, min(bottom, height)):
        for tap in range(0, len(offsets), 4):
            a, b = np.uintp(y * pitch + offsets[tap]), np.uintp(y * pitch + offsets[tap + 1])
            c, d = np.uintp(y * pitch + offsets[tap + 2]), np.uintp(y * pitch + offsets[tap + 3])
            wa, wb, wc, wd = weights[tap], weights[tap + 1], weights[tap + 2], weights[tap + 3]
            for x in range(np.uintp(width)):
                total[x] += (wa * source[a + x] + wb * source[b + x]) + (wc * source[c + x] + wd * source[d + x])
        row = best[y]
        for x in range(width):
            row[x] = max(row[x], total[x])
            total[x] = 0


@kernel
def _ridge_rows(padded: Floats, floor: np.float32, ridges: Mask, top: int, bottom: int) -> None:
    use_widest_vectors()
    half = np.float32(0.5)
    quarter = np.float32(0.25)
    for y in range(top, min(bottom, len(ridges))):
        above = padded[y]
        here = padded[y + 1]
        below = padded[y + 2]
        is_ridge = ridges[y]
        for x in range(len(is_ridge)):
            centre = here[x + 1]
            dx, dy = half * (here[x + 2] - here[x]), half * (below[x + 1] - above[x + 1])
            dxx, dyy = here[x + 2] + here[x] - centre - centre, below[x + 1] + above[x + 1] - centre - centre
            dxy = quarter * (below[x + 2] - below[x] - above[x + 2] + above[x])
            bend = half * (dxx + dyy) - np.sqrt(quarter * (dxx - dyy) * (dxx - dyy) + dxy * dxy)
            # Of the two forms of the Hessian's eigenvector, take the one that can't vanish.
            nx = bend - dyy if dxx < dyy else dxy
            ny = dxy if dxx < dyy else bend - dxx
            # The crest lies slope / bend away along it, and counts if that is within this pixel.
            distance = abs(dx * nx + dy * ny) * max(abs(nx), abs(ny))
            least = max(np.float32(255) - centre, np.float32(_DARKEST_PAPER)) * floor
            is_ridge[x] = (-bend > least) & (distance <= np.float32(-_CREST_REACH) * bend * (nx * nx + ny * ny))
