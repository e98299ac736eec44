"""Random numbers and textures for the training pages."""

import math

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Floats
from tools.noise import clouds, log_uniform

SIDE = 512
"""The side of a generated page, in pixels."""


def mottle(random: Generator, grain: float, shape: tuple[int, ...] = (SIDE, SIDE)) -> Floats:
    """Smooth noise of about unit strength, with blobs `grain` pixels wide."""
    return clouds(random, shape, grain)


def stains(random: Generator, shape: tuple[int, ...] = (SIDE, SIDE)) -> Floats:
    """A factor on the paper: blots of water or grease, darkest along their rims."""
    blot = (
        mottle(random, log_uniform(random, 30, 200), shape)
        + 0.15 * mottle(random, 10, shape)
        - random.uniform(0.5, 1.5)
    )
    edge = (blot * log_uniform(random, 1, 20)).clip(0, 1)
    return np.asarray(1 - random.uniform(0.1, 0.45) * edge * (1 + random.uniform(0, 0.5) * np.exp(-6 * blot.clip(0))))


def creases(random: Generator, shape: tuple[int, ...] = (SIDE, SIDE)) -> Floats:
    """A factor on the light: folds that are lit on one side and shaded on the other, and fade along their length."""
    y, x = np.indices(shape, np.float32)
    shading = np.zeros(shape, np.float32)
    for _ in range(random.integers(1, 7)):
        angle = random.uniform(0, 2 * math.pi)
        right = x - random.uniform(0, SIDE)
        down = y - random.uniform(0, SIDE)
        across = right * math.cos(angle) + down * math.sin(angle) + random.uniform(0, 5) * mottle(random, 70, shape)
        along = (down * math.cos(angle) - right * math.sin(angle)) / log_uniform(random, 40, 900)
        fold = (across / log_uniform(random, 0.7, 6)).clip(-1, 1) / (1 + (across / log_uniform(random, 5, 120)) ** 2)
        shading += random.uniform(0.02, 0.2) * fold / (1 + along**2) ** 2
    return np.exp(shading)


def sheet(random: Generator, shape: tuple[int, ...] = (SIDE, SIDE)) -> Floats:
    """A mask that is 1 on a sheet and 0 beside it, with one or two of its edges in view."""
    y, x = np.indices(shape, np.float32)
    inside = np.ones(shape, np.float32)
    for _ in range(random.integers(1, 3)):
        angle = int(random.integers(4)) * math.pi / 2 + random.normal(0, 0.12)
        along = (x - shape[1] / 2) * math.cos(angle) + (y - shape[0] / 2) * math.sin(angle)
        edge = random.uniform(0, 0.49) * min(shape) + random.uniform(0, 2) * mottle(random, 30, shape)
        inside *= (edge - along).clip(0, 1)
    return inside


def desk(random: Generator, shape: tuple[int, ...] = (SIDE, SIDE)) -> Floats:
    """The brightness of a grained surface, as a share of the paper's."""
    streaks = random.standard_normal(random.permutation([random.integers(3, 30), random.integers(30, 250)]), np.float32)
    grain = cv2.resize(streaks, shape[::-1], interpolation=cv2.INTER_CUBIC)
    grain += mottle(random, log_uniform(random, 2, 40), shape)
    if random.random() < 0.3:  # a scanner's lid, nearly black and noisy
        return random.uniform(0.02, 0.12) + random.uniform(0, 0.035) * random.standard_normal(shape, np.float32)
    return np.asarray(random.uniform(0.04, 0.8) * (1 + random.uniform(0, 0.08) * grain), np.float32)
