"""A blur's point spread: finding it from a sharp and a blurred picture, and undoing it. All is in linear light."""

import math
from functools import cache
from typing import Any

import cv2
import numpy as np
from numpy import fft
from numpy.typing import NDArray

from stream.image.pixels import Floats, Gray

REACH = 12
"""How far a point spread reaches from its middle, in pixels."""
GAMMA = 2.2

_LINEAR = ((np.arange(256, dtype=np.float32) + 0.5) / 255) ** GAMMA
_PAPER_CELL = 8  # pixels
_DIMMEST_PAPER = 0.01  # in linear light; the noise of anything darker isn't enlarged further
_SMOOTHNESSES = 0.004, 0.04, 0.0006  # for usual pictures; for noisy ones or a rough spread; and for very clean ones
_USUAL_NOISE = 0.012  # as a share of the paper's light
_CLEANEST = 0.06
_TAPER = 12  # pixels
_LAGS = 64  # the side of the correlations, which holds a spread's offsets from each of its own points
_FURTHEST_ECHO = 18  # pixels
_RADII = 2.4, 3, 3.8, 4.7, 5.9
_RIDGE = 0.003
_SOLVER_STEPS = 12
_FAINTEST_TAP = 0.015  # of the strongest


def in_linear_light(gray: Gray) -> tuple[Floats, Floats]:
    """Each pixel's light as a share of the paper's nearby, and that paper's light."""
    size = [-(-side // _PAPER_CELL) for side in gray.shape[::-1]]
    cells = cv2.resize(cv2.dilate(cv2.blur(gray, (3, 3)), np.ones((_PAPER_CELL,) * 2, np.uint8)), size)
    smooth = cv2.GaussianBlur(cv2.LUT(cv2.dilate(cells, np.ones((5, 5), np.uint8)), _LINEAR), (0, 0), 2)
    paper = cv2.resize(np.maximum(smooth, _DIMMEST_PAPER), gray.shape[::-1])
    return np.asarray(cv2.LUT(gray, _LINEAR) / paper, np.float32), np.asarray(paper, np.float32)


def in_levels(light: Floats) -> Gray:
    """The gray levels of linear light."""
    return cv2.convertScaleAbs(cv2.pow(light.clip(0), 1 / GAMMA), alpha=255)


def planes(light: Floats, spread: Floats | None) -> Floats:
    """The network's inputs: the picture, and what three Wiener filters add to it. With no spread, they add nothing."""
    result = np.zeros((1 + len(_SMOOTHNESSES), *light.shape), np.float32)
    result[0] = 1 - light
    if spread is not None:
        spectrum = fft.rfft2((result[0] - result[0].mean()) * _window(light.shape))
        transfer = _transfer(spread, light.shape)
        power = transfer.real**2 + transfer.imag**2
        roughness = _roughness(light.shape) * _noisiness(spectrum, light.shape)
        for plane, smoothness in zip(result[1:], _SMOOTHNESSES, strict=True):
            gain = transfer.conj() / (power + smoothness * roughness)
            plane[:] = fft.irfft2(spectrum * (gain - 1), light.shape)
    return result


def _noisiness(spectrum: NDArray[Any], shape: tuple[int, ...]) -> float:
    """The power of the finest stripes, as a share of a camera's usual noise. A cleaner picture bears bolder filters."""
    finest = np.abs(spectrum[(_roughness(shape) > 1.5) & (_roughness(shape) < 3)])
    return float(np.clip(np.median(finest) ** 2 / math.prod(shape) / _USUAL_NOISE**2, _CLEANEST, 1))


def correlations(sharp: Floats, blurred: Floats) -> Floats:
    """The sharp picture's edges correlated with themselves and with the blurred one's. Several tiles' add up."""
    own, other = (fft.rfft2((each - cv2.blur(each, (25, 25))) * _window(each.shape)) for each in (sharp, blurred))
    both = fft.irfft2(own.conj() * _roughness(sharp.shape) * np.stack([own, other]), sharp.shape)
    lags = np.r_[: _LAGS // 2, -_LAGS // 2 : 0]
    return np.asarray(both[:, lags[:, None], lags], np.float32)


def spread_of(correlated: Floats) -> Floats:
    """The point spread that best turns the sharp picture into the blurred one, by conjugate gradients."""
    own, other = correlated
    system = fft.rfft2(own).real + _RIDGE * own[0, 0] + 1e-6
    offsets = np.r_[-REACH : REACH + 1]
    support = np.zeros_like(own)
    support[offsets[:, None], offsets] = 1
    spread = np.zeros_like(own)
    direction = residual = other * support
    for _ in range(_SOLVER_STEPS):
        effect = fft.irfft2(fft.rfft2(direction) * system) * support
        before = np.vdot(residual, residual) + 1e-12
        step = before / (np.vdot(direction, effect) + 1e-12)
        spread += step * direction
        residual = residual - step * effect
        direction = residual + np.vdot(residual, residual) / before * direction
    spread = spread[offsets[:, None], offsets]
    floor = _FAINTEST_TAP * spread.max()
    spread -= spread.clip(-floor, floor)
    # Edges say little of the spread's sum. What it lacks is added so widely that it changes no detail.
    wide = cv2.getGaussianKernel(2 * REACH + 1, 5, cv2.CV_32F)
    return np.asarray(spread + (1 - spread.sum()) * wide @ wide.T, np.float32)


def discs() -> list[Floats]:
    """The spreads of a lens that is out of focus, by steps of a quarter in the radius."""
    distance = np.hypot(*np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]).astype(np.float32)
    spreads = (cv2.GaussianBlur((radius + 0.5 - distance).clip(0, 1), (0, 0), 0.7) for radius in _RADII)
    return [np.asarray(spread / spread.sum(), np.float32) for spread in spreads]


def echoes(light: Floats) -> list[Floats]:
    """The spreads of a doubled image, with either copy the stronger. Its offset is the peak of the cepstrum."""
    power = np.abs(fft.rfft2((light - light.mean()) * _window(light.shape))) ** 2
    offsets = np.r_[-_FURTHEST_ECHO : _FURTHEST_ECHO + 1]
    cepstrum = fft.irfft2(np.log(power + 0.01 * power.mean() + 1e-9), light.shape)[offsets[:, None], offsets]
    cepstrum[np.hypot(offsets[:, None], offsets) < 3] = 0
    offset = offsets[list(np.unravel_index(cepstrum.argmax(), cepstrum.shape))]
    spreads = np.zeros((2, 2 * REACH + 1, 2 * REACH + 1), np.float32)
    first = REACH - np.rint(0.4 * offset).astype(int)
    spreads[0, *first], spreads[0, *(first + offset)] = 0.6, 0.4
    spreads[1] = spreads[0, ::-1, ::-1]
    return [cv2.GaussianBlur(spread, (3, 3), 0.6) for spread in spreads]


def contrast_left(spread: Floats, pitch: float) -> float:
    """The least share of their contrast that the spread leaves to stripes, in any direction, down to that pitch."""
    shape = _LAGS, _LAGS
    frequencies = np.hypot(*np.meshgrid(fft.rfftfreq(_LAGS), fft.fftfreq(_LAGS)))
    return float(np.abs(_transfer(spread, shape))[frequencies <= 1 / pitch].min())


def _transfer(spread: Floats, shape: tuple[int, ...]) -> Floats:
    offsets = np.r_[-REACH : REACH + 1]
    wrapped = np.zeros(shape, np.float32)
    wrapped[offsets[:, None], offsets] = spread
    return np.asarray(fft.rfft2(wrapped))


@cache
def _window(shape: tuple[int, ...]) -> Floats:
    """A weight that falls to nothing at the borders, where a Fourier transform would see an edge."""
    down, across = (np.minimum(np.arange(side) + 1, side - np.arange(side)).clip(0, _TAPER) / _TAPER for side in shape)
    return np.asarray(np.outer(np.sin(down * np.pi / 2), np.sin(across * np.pi / 2)) ** 2, np.float32)


@cache
def _roughness(shape: tuple[int, ...]) -> Floats:
    """The power of the gradient at each frequency."""
    down, across = (4 * np.sin(np.pi * each) ** 2 for each in (fft.fftfreq(shape[0]), fft.rfftfreq(shape[1])))
    return np.asarray(np.add.outer(down, across) + 1e-6, np.float32)
