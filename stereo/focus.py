"""Giving two views the same focus.

Blur of sigma σ multiplies the power at frequency f by exp(−(2πσf)²). Both views show the same scene, so
the ratio of their spectra gives σ, with no need to match them first.
"""

from functools import lru_cache

import cv2
import numpy as np

from stereo.rig import Matrix

_LEAST_BLUR = 0.5  # pixels; resampling alone accounts for less
_LARGEST_SIDE = 2048
_BANDS = 64
_ABOVE_NOISE = 4


def extra_blur(left: Matrix, right: Matrix) -> float:
    """The sigma that makes the left view as blurred as the right; negative if the left is the blurrier."""
    if min(left.shape) < 32:
        return 0.0
    powers = np.array([_band_powers(left), _band_powers(right)])
    noise = powers[:, -_BANDS // 8 :].mean(axis=1, keepdims=True)
    signal = powers - noise
    # The lowest bands are mostly lighting, and those past the first weak one are mostly noise.
    usable = np.logical_and.accumulate((signal > _ABOVE_NOISE * noise + 1e-9).all(axis=0))
    usable[:2] = False
    if usable.sum() < 3:
        return 0.0
    frequency = (np.arange(_BANDS) + 0.5)[usable] / (2 * _BANDS)
    variance = np.polyfit((2 * np.pi * frequency) ** 2, np.log(signal[0, usable] / signal[1, usable]), 1)[0]
    sigma = round(float(np.sqrt(abs(variance))), 1)
    return float(np.copysign(sigma, variance)) if sigma >= _LEAST_BLUR else 0.0


def equalize(left: Matrix, right: Matrix, blur: float) -> tuple[Matrix, Matrix]:
    """Blur the sharper view by what `extra_blur` found."""
    if blur > 0:
        return cv2.GaussianBlur(left, (0, 0), blur), right
    return left, cv2.GaussianBlur(right, (0, 0), -blur) if blur else right


def _band_powers(view: Matrix) -> Matrix:
    height, width = (min(side, _LARGEST_SIDE) // 32 * 32 for side in view.shape)
    top, left = (view.shape[0] - height) // 2, (view.shape[1] - width) // 2
    middle = view[top : top + height, left : left + width].astype(np.float32)
    taper, bands = _frame(height, width)
    spectrum = np.fft.rfft2((middle - middle.mean()) * taper)
    powers: Matrix = np.bincount(bands, (spectrum.real**2 + spectrum.imag**2).ravel()) / np.bincount(bands).clip(1)
    return powers[:_BANDS] / middle.size


@lru_cache(maxsize=2)
def _frame(height: int, width: int) -> tuple[Matrix, Matrix]:
    """A taper that is flat in the middle, so that a shift changes little, and each frequency's band."""
    down, across = (
        np.sin(np.pi / 2 * (5 - np.abs(np.linspace(-5, 5, side))).clip(0, 1)) ** 2 for side in (height, width)
    )
    radius = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.rfftfreq(width))
    return np.outer(down, across).astype(np.float32), (radius * 2 * _BANDS).astype(np.intp).ravel()
