"""Colours for a gray training page. All the labelled sets are gray, so their colours have to be made up too."""

from typing import Any

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Floats, Gray, Pixels, to_gray
from tools.noise import clouds, log_uniform

_LUMA = np.array([0.114, 0.587, 0.299], np.float32)
_HIGHLIGHTERS = (0.2, 0.95, 1), (0.3, 0.95, 0.5), (0.75, 0.45, 1), (0.25, 0.62, 1), (1, 0.8, 0.35), (0.9, 0.5, 0.75)


def coloured(random: Generator, gray: Gray, truth: Floats) -> tuple[Gray, Pixels | None]:
    """The page, perhaps with a highlighter's stripes; and at half its size in colour, unless it stays gray."""
    is_gray = random.random() < 0.45
    page = gray[..., None] * np.ones(3, np.float32)
    if not is_gray:
        paper = cv2.blur(cv2.dilate(gray, np.ones((41, 41), np.uint8)), (41, 41)).astype(np.float32)
        page += (paper - gray).clip(0)[..., None] * _hues_of_marks(random, truth)
    if random.random() < 0.14:
        page *= _stripes(random, gray.shape)
    gray = to_gray(cv2.convertScaleAbs(page.clip(0)))
    if is_gray:
        return gray, None
    half = cv2.resize(page, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    luma = (half @ _LUMA)[..., None]
    shape = half.shape[:2]
    noise = np.dstack([clouds(random, shape, log_uniform(random, 1.5, 8)) for _ in range(3)])
    chroma = cv2.GaussianBlur(half - luma, (0, 0), log_uniform(random, 0.4, 2)) + log_uniform(random, 0.2, 4) * noise
    light = np.exp(random.normal(0, 0.12 if random.random() < 0.85 else 0.6, 3))
    return gray, cv2.convertScaleAbs(((luma + chroma) * (light / light.max())).clip(0))


def _hues_of_marks(random: Generator, truth: Floats) -> Floats:
    """A hue for each pixel's darkness: one ink or two, and another or the same for stains, rules and show-through."""
    inks = [_hue(random) for _ in range(2)]
    is_second = (clouds(random, truth.shape, 60, stretch=5) * 8 - random.uniform(0, 16)).clip(0, 1)[..., None]
    ink = inks[0] + is_second * (inks[1] - inks[0])
    if random.random() < 0.5:
        return np.asarray(ink)
    # Blurred, so that the colour doesn't give the strokes' outlines away.
    is_ink = (3 * cv2.GaussianBlur(truth.astype(np.float32), (0, 0), 3)).clip(0, 1)[..., None]
    return np.asarray(is_ink * ink + (1 - is_ink) * _hue(random))


def _hue(random: Generator) -> Floats:
    """What a mark adds to each channel for each level that it darkens. That leaves its luma as it is."""
    hue = random.normal(0, 0.04 if random.random() < 0.5 else log_uniform(random, 0.1, 0.7), 3)
    return np.asarray(hue - hue @ _LUMA, np.float32)


def _stripes(random: Generator, shape: tuple[int, ...]) -> Floats:
    """How much of each channel a highlighter lets through."""
    cover: Any = np.zeros(shape, np.float32)
    height = log_uniform(random, 18, 90)
    for _ in range(random.integers(1, 5)):
        left, top = random.uniform(-0.3, 0.6) * shape[1], random.uniform(0, shape[0])
        box = (left + shape[1] / 3, top), (random.uniform(0.2, 1.2) * shape[1], height), random.normal(0, 1.5)
        cv2.fillConvexPoly(cover, np.rint(cv2.boxPoints(box)).astype(np.int32), (1,))
    cover = cv2.GaussianBlur(cover, (0, 0), random.uniform(0.6, 2)) * (1 + 0.05 * clouds(random, shape, 6, stretch=8))
    colour = np.array(_HIGHLIGHTERS[random.integers(len(_HIGHLIGHTERS))], np.float32) ** random.uniform(0.6, 1.3)
    return np.asarray(1 - cover[..., None] * (1 - colour))
