"""Giving two views the same focus.

Blur of sigma σ multiplies the power at frequency f by exp(−(2πσf)²). Both views show the same scene, so the ratio of
their spectra gives σ², with no need to match them first. The spectra are taken down the columns, since a slanted page
is wider in one view than in the other, but as tall in both.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product

import cv2
import numpy as np

from stereo.rectify import scaled
from stereo.rig import Matrix

_LEAST_BLUR = 0.5  # pixels; resampling alone accounts for less
_RUN = 64  # pixels of a column that make one spectrum
_STRIP = 16  # columns that are averaged, so that blur across them hardly counts
_WINDOW_SIGMA = 0.164 * _RUN  # of the Gaussian that is most like a Blackman window
_LARGEST_BLUR = 4.5  # pixels; beyond it too few frequencies are left, so smaller copies are measured
_REGIONS = 3  # each way
_ABOVE_NOISE = 4
_FEWEST_BANDS = 3
_SIGNIFICANT = 4  # standard errors, for a slope to count
_LEAST_SLOPE = 1.0  # square pixels, from one side of the picture to the other
_TILES = 8  # each way, where the blur changes


@dataclass(frozen=True)
class FocusDifference:
    """How much blurrier the right view is than the left; negative where the left is the blurrier."""

    sigma: float = 0
    """The sigma of the extra blur in the middle of the picture, in pixels."""
    slope: tuple[float, float] = (0, 0)
    """How much the signed square of that grows from left to right, and from top to bottom."""

    def at(self, x: float, y: float) -> float:
        """The sigma at a place, given in shares of the picture."""
        return _signed_root(self.sigma * abs(self.sigma) + self.slope[0] * (x - 0.5) + self.slope[1] * (y - 0.5))


def measure(left: Matrix, right: Matrix, least: float = _LEAST_BLUR) -> FocusDifference:
    """The difference in focus of two gray views of one size. An even blur of a sigma under `least` counts as none."""
    if min(left.shape) < _RUN:
        return FocusDifference()
    powers = np.stack([_powers(left), _powers(right)])  # view × rows of regions × columns of regions × frequency
    whole = _variance_between(powers.mean(axis=(1, 2)))
    if whole is None or abs(whole[0]) > _LARGEST_BLUR**2:
        half = measure(scaled(left, 0.5), scaled(right, 0.5), least)
        return FocusDifference(2 * half.sigma, (4 * half.slope[0], 4 * half.slope[1]))
    variance, slope = _plane(powers) or (whole[0], (0.0, 0.0))
    sigma = _signed_root(variance)
    return FocusDifference(sigma if abs(sigma) >= least or any(slope) else 0, slope)


def equalize(left: Matrix, right: Matrix, difference: FocusDifference) -> tuple[Matrix, Matrix]:
    """Blur each view wherever it is the sharper one."""
    if not any(difference.slope):
        return _blurred(left, difference.sigma), _blurred(right, -difference.sigma)
    views = (left.copy(), right.copy())
    height, width = left.shape
    rows, columns = (pairwise(np.unique(np.arange(_TILES + 1) * side // _TILES)) for side in left.shape)
    for (top, bottom), (start, end) in product(rows, columns):
        sigma = difference.at((start + end) / 2 / width, (top + bottom) / 2 / height)
        reach = _kernel_side(sigma) // 2
        side = int(sigma < 0)
        above, before = min(reach, top), min(reach, start)
        sharper = right if side else left
        around = _blurred(sharper[top - above : bottom + reach, start - before : end + reach], abs(sigma))
        views[side][top:bottom, start:end] = around[above : above + bottom - top, before : before + end - start]
    return views


def _blurred(view: Matrix, sigma: float) -> Matrix:
    return cv2.GaussianBlur(view, (_kernel_side(sigma),) * 2, sigma) if sigma >= _LEAST_BLUR else view


def _kernel_side(sigma: float) -> int:
    return round(6 * abs(sigma) + 1) | 1


def _signed_root(variance: float) -> float:
    return round(float(np.copysign(np.sqrt(abs(variance)), variance)), 1)


def _powers(view: Matrix) -> Matrix:
    """The mean spectrum down the columns of each region."""
    runs = len(view) // _RUN
    strips = view.shape[1] // _STRIP
    top = (len(view) - runs * _RUN) // 2
    across = np.full(_STRIP, 1 / _STRIP, np.float32)
    bands = view[top : top + runs * _RUN, : strips * _STRIP].reshape(runs, _RUN, -1)
    columns = np.array([band.astype(np.float32).reshape(-1, _STRIP) @ across for band in bands])
    waves = _tapered_waves() @ columns.reshape(runs, _RUN, strips)
    np.square(waves, out=waves)
    by_region = waves.reshape(-1, waves.shape[2]) @ _shares(waves.shape[2])
    powers = np.tensordot(_shares(runs).T, by_region.reshape(runs, 2, _RUN // 2, _REGIONS).sum(axis=1), 1)
    return np.asarray(powers.swapaxes(1, 2), float)


@cache
def _tapered_waves() -> Matrix:
    """The cosines and then the sines of a Fourier transform, under a window that lets no low frequency leak far."""
    phases = 2 * np.pi * np.outer(np.arange(1, _RUN // 2 + 1), np.arange(_RUN)) / _RUN
    window = np.blackman(_RUN + 1)[:-1]
    waves = np.vstack([np.cos(phases), np.sin(phases)]) * window / _RUN
    return np.asarray(waves - np.outer(waves.sum(axis=1), window / window.sum()), np.float32)


@cache
def _shares(count: int) -> Matrix:
    """The weights that take the mean of each third of so many values, as count × regions."""
    edges = np.linspace(0, count, _REGIONS + 1)
    overlap = np.minimum(np.arange(count)[:, None] + 1, edges[1:]) - np.maximum(np.arange(count)[:, None], edges[:-1])
    return np.asarray(overlap.clip(0) * _REGIONS / count, np.float32)


def _variance_between(powers: Matrix) -> tuple[float, float] | None:
    """The blur's σ² and its standard error, from the two views' spectra; None if too little rises above the noise."""
    noise = powers[:, -_RUN // 16 :].mean(axis=1, keepdims=True)
    signal = powers - noise
    # The lowest bands are mostly lighting, and those past the first weak one are mostly noise.
    usable = np.logical_and.accumulate((signal > _ABOVE_NOISE * noise + 1e-6).all(axis=0))
    usable[:1] = False
    if usable.sum() < _FEWEST_BANDS:
        return None
    x = (2 * np.pi * (np.flatnonzero(usable) + 1) / _RUN) ** 2
    y = np.log(signal[0, usable] / signal[1, usable])
    x, y = x - x.mean(), y - y.mean()
    seen = x @ y / (x @ x)
    # The window smears the spectrum, which makes a blur look smaller than it is.
    variance = seen / max(1 - abs(seen) / _WINDOW_SIGMA**2, 0.5)
    return float(variance), float(np.sqrt((np.mean((y - seen * x) ** 2) + 0.01) / (x @ x)))


def _plane(powers: Matrix) -> tuple[float, tuple[float, float]] | None:
    """σ² in the middle and its slope, if the regions show one beyond doubt."""
    rows = [
        (1, (column + 0.5) / _REGIONS - 0.5, (row + 0.5) / _REGIONS - 0.5, *found)
        for row, column in product(range(_REGIONS), repeat=2)
        if (found := _variance_between(powers[:, row, column]))
    ]
    if len(rows) < 2 * _REGIONS:
        return None
    table = np.array(rows)
    design = table[:, :3]
    variances, errors = table[:, 3:].T
    weights = 1 / (errors**2 + (0.05 * variances) ** 2)
    covariance = np.linalg.inv((design.T * weights) @ design + 1e-9 * np.eye(3))
    plane = covariance @ (design.T * weights) @ variances
    misfit = max(1, weights @ (variances - design @ plane) ** 2 / (len(rows) - 3))
    standard_errors = np.sqrt(misfit * np.diag(covariance))
    is_clear = (np.abs(plane) > np.maximum(_SIGNIFICANT * standard_errors, _LEAST_SLOPE))[1:]
    across, down = (plane[1:] * is_clear).round(1).tolist()
    return (float(plane[0]), (across, down)) if is_clear.any() else None
