"""Random numbers and random fields, which all the generated pictures are made of."""

import math
from collections.abc import Mapping
from typing import TypeVar

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Floats, Gray

Choice = TypeVar("Choice")
Shape = tuple[int, ...]


def pick(random: Generator, odds: Mapping[Choice, float]) -> Choice:
    """One of the keys, each as often as its value says."""
    shares = np.array(list(odds.values()), float)
    return list(odds)[random.choice(len(odds), p=shares / shares.sum())]


def log_uniform(random: Generator, low: float, high: float) -> float:
    """A number that is as likely to be in any one octave as in another."""
    return low * math.pow(high / low, random.random())


def clouds(random: Generator, shape: Shape, grain: float, stretch: float = 1) -> Floats:
    """Smooth noise of about unit spread, whose blobs are `grain` pixels high and `stretch` times as wide."""
    knots = random.standard_normal((2 + int(shape[0] / grain), 2 + int(shape[1] / grain / stretch)), np.float32)
    return cv2.resize(knots, shape[::-1], interpolation=cv2.INTER_CUBIC)


def creases(random: Generator, shape: Shape) -> Floats:
    """The shading of crumpled paper or cloth, of about unit spread: facets that meet in sharp ridges."""
    y, x = np.ogrid[: shape[0], : shape[1]]
    shading = 0.5 * clouds(random, shape, log_uniform(random, 15, 80))
    for _ in range(round(log_uniform(random, 3, 40))):
        reach = log_uniform(random, 0.06, 0.7) * max(shape)
        middle, angle = random.uniform(0, shape), random.uniform(0, 2 * math.pi)
        rows, columns = (slice(max(0, int(at - reach)), int(at + reach) + 1) for at in middle)
        down, right = ((y[rows] - middle[0]) / reach).astype("f"), ((x[:, columns] - middle[1]) / reach).astype("f")
        across = right * math.cos(angle) + down * math.sin(angle)
        ridge = (across * (reach / log_uniform(random, 0.7, 5))).clip(-1, random.uniform(0, 1))
        fading = (1 - right**2 - down**2).clip(0) / (1 + (across / log_uniform(random, 0.03, 0.5)) ** 2)
        shading[rows, columns] += random.normal(0, 1.8) * ridge * fading
    return shading


def photographed(random: Generator, scene: Floats, most_blur: float) -> Gray:
    """The scene, whose white is 1, with a camera's blur, noise, sharpening and compression."""
    scene = np.asarray(cv2.GaussianBlur(scene, (0, 0), log_uniform(random, 0.3, most_blur)), np.float32)
    scene += log_uniform(random, 0.001, 0.02) * random.standard_normal(scene.shape, np.float32)
    if random.random() < 0.25:
        scene += random.uniform(0.2, 1) * (scene - cv2.GaussianBlur(scene, (0, 0), 1.2))
    gray = cv2.convertScaleAbs(scene.clip(0), alpha=255)
    if random.random() < 0.3:
        _, packed = cv2.imencode(".jpg", gray, [cv2.IMWRITE_JPEG_QUALITY, int(random.integers(50, 95))])
        return np.asarray(cv2.imdecode(packed, cv2.IMREAD_GRAYSCALE))
    return gray
