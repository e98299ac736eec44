"""What the deblurring network learns from: sharp pages, the ways in which cameras blur them, and shots of both."""

import math

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Floats, Gray
from stream.page.restore.spread import GAMMA
from tools.geometry.surroundings import ground, photo
from tools.learned import printing, shots
from tools.learned.textures import SIDE, creases, mottle
from tools.noise import log_uniform, pick

TYPE_SIZES = [*np.geomspace(15, 36, 12).tolist(), 20, 24, 52]
"""The pages take these heights of type in turn, in pixels."""

_FINER = 3  # a spread is drawn at so many times its size
_SPREAD_SIDE = 27


def sharp_page(random: Generator, size: float) -> Gray:
    """A page's share of the light, from 0 to 255. A few have no print, so that the network spares what isn't any."""
    kind = pick(random, {"prose": 56, "form": 31, "till roll": 3, "note": 5, "picture": 3, "desk": 2})
    if kind == "prose":
        tone = 1 - printing.prose(random, size).cover * (1 - random.uniform(0.1, 0.6) ** GAMMA)
    elif kind == "form":
        tone = printing.form(random, size).tone ** 1.6
    elif kind == "till roll":
        tone = printing.till_roll(random, size).tone ** 1.6
    elif kind == "note":
        tone = shots.handwritten(random)[0].tone ** 1.6
    else:
        scene = photo(random, (SIDE, SIDE)) if kind == "picture" else ground(random, (SIDE, SIDE), 0.8)
        tone = scene.clip(0, 1).astype(np.float32) ** GAMMA
    return shots.to_levels(tone)


def lighting(random: Generator) -> Gray:
    """The light on a page, with its shadows and creases, from 0 to 255."""
    light = np.exp(random.uniform(0, 0.15) * mottle(random, 300) + random.uniform(0, 0.01) * mottle(random, 3))
    if random.random() < 0.3:
        shadow = (mottle(random, log_uniform(random, 120, 400)) > 0.3).astype(np.float32)
        light *= 1 - random.uniform(0.3, 0.85) * cv2.GaussianBlur(shadow, (0, 0), log_uniform(random, 2, 15))
    if random.random() < 0.25:
        light *= creases(random) ** 2
    if random.random() < 0.15:
        light *= 1 - random.uniform(0.05, 0.25) * shots.other_side(random, 24, is_printed=True)
    return shots.to_levels(light / light.max())


def point_spread(random: Generator, size: float) -> Floats:
    """A blur whose weight lies around its middle, for type of that size. A few are too wide to be undone."""
    kind = pick(random, {"none": 6, "soft": 20, "defocus": 34, "shake": 21, "both": 12, "double": 7})
    size *= 1.6 if random.random() < 0.04 else 1
    drawn: Floats = np.zeros((_FINER * _SPREAD_SIDE,) * 2, np.float32)
    drawn[len(drawn) // 2, len(drawn) // 2] = 1
    if kind in ("shake", "both"):
        drawn = _shake(random, min(size * random.uniform(0.12, 0.6 if kind == "shake" else 0.45), 19))
    elif kind == "double":
        drawn = _double(random, min(size * random.uniform(0.12, 0.55), 14))
    if kind == "defocus":
        drawn = _disc(random, min(size * random.uniform(0.06, 0.26), 9))
    elif kind == "both":
        drawn = cv2.filter2D(drawn, -1, _disc(random, size * random.uniform(0.04, 0.13)))
    softness = min(size * random.uniform(0.04, 0.16), 3.5) if kind == "soft" else log_uniform(random, 0.3, 1.1)
    drawn = cv2.GaussianBlur(drawn, (0, 0), _FINER * softness)[_FINER // 2 :: _FINER, _FINER // 2 :: _FINER]
    return np.asarray(drawn / drawn.sum(), np.float32)


def _disc(random: Generator, radius: float) -> Floats:
    """A lens's aperture, which may be seen at a slant, and be lighter or darker at its rim."""
    y, x = np.indices((_FINER * _SPREAD_SIDE,) * 2, np.float32) / _FINER - (_SPREAD_SIDE - 1 / _FINER) / 2
    is_ideal = random.random() < 0.5
    angle = random.uniform(0, math.pi)
    along = (x * math.cos(angle) + y * math.sin(angle)) * (1 if is_ideal else random.uniform(1, 1.35))
    distance = np.hypot(along, y * math.cos(angle) - x * math.sin(angle)) / radius
    rim = 0 if is_ideal else random.uniform(-0.7, 0.6)
    return np.asarray(((1 - distance) * radius * _FINER + 0.5).clip(0, 1) * (1 + rim * distance**2), np.float32)


def _shake(random: Generator, length: float) -> Floats:
    """Where a hand takes each point while the shutter is open. Its path may bend, and its pace change."""
    time = np.linspace(-1, 1, 200)
    bend, swing, speeding, resting = random.normal(0, (0.6, 0.4, 0.5, 0.6)) * (random.random() < 0.6)
    direction = random.uniform(0, 2 * np.pi) + bend * time + swing * time**2
    pace = np.exp(speeding * time + resting * time**2)
    return _visits(np.cumsum(pace * np.array([np.cos(direction), np.sin(direction)]), axis=1) * length / pace.sum())


def _double(random: Generator, distance: float) -> Floats:
    angle = random.uniform(0, 2 * np.pi)
    has_moved = np.arange(200) > random.uniform(90, 140)
    return _visits(np.outer([np.cos(angle), np.sin(angle)], has_moved) * distance)


def _visits(path: Floats) -> Floats:
    edges = np.linspace(-_SPREAD_SIDE / 2, _SPREAD_SIDE / 2, _FINER * _SPREAD_SIDE + 1)
    x, y = path - path.mean(axis=1, keepdims=True)
    return np.asarray(np.histogram2d(y, x, (edges, edges))[0], np.float32)


def shot(random: Generator, scene: Floats, spread: Floats) -> tuple[Gray, Floats]:
    """A camera's picture of a scene in linear light, and the light that a perfect lens would have given it."""
    gamma = pick(random, {GAMMA: 6, random.uniform(1.5, 2.6): 3, 1.0: 1})
    exposure = random.uniform(0.3, 0.9)
    scene = (scene / scene.max()).clip(1e-3) ** (gamma / GAMMA if gamma < 1.5 else 1)
    levels = exposure * cv2.filter2D(scene, -1, spread).clip(0) ** (1 / gamma)
    is_clean = random.random() < 0.2  # as a large photo is, once it has been shrunk
    strength = log_uniform(random, 0.1, 0.7) if is_clean else log_uniform(random, 0.5, 3.5)
    noise = random.standard_normal(scene.shape, np.float32) * strength / 255
    sharp = exposure * cv2.GaussianBlur(scene, (3, 3), 0.45) ** (1 / gamma)
    if random.random() < 0.45:
        levels += noise
    else:
        black = random.uniform(0, 0.45) * (random.random() < 0.7)  # a phone's tone curve clips what is darker
        floor, levels = black * np.percentile(levels, 90), _sharpened(random, levels, noise)
        levels, sharp = (((each - floor) / (1 - black)).clip(0.02) for each in (levels, sharp))
    gray = shots.to_levels(levels)
    if not is_clean and random.random() < 0.85:
        quality = int(random.triangular(60, 92, 97))
        gray = np.asarray(cv2.imdecode(cv2.imencode(".jpg", gray, [cv2.IMWRITE_JPEG_QUALITY, quality])[1], 0))
    return gray, np.asarray(sharp**GAMMA, np.float32)


def _sharpened(random: Generator, levels: Floats, noise: Floats) -> Floats:
    """A phone smooths its noise, and sharpens what is left, with weaker halos on the light side."""
    levels = levels + 2 * cv2.GaussianBlur(noise, (0, 0), random.uniform(0.4, 1))
    if random.random() < 0.6:
        levels = cv2.bilateralFilter(levels, 5, random.uniform(0.01, 0.05), 2)
    for most, widths in ((1, (0.7, 1.4)), (1.5, (1.6, 4.5))):
        detail = random.uniform(0, most) * (levels - cv2.GaussianBlur(levels, (0, 0), random.uniform(*widths)))
        levels = levels + np.minimum(detail, random.uniform(0.4, 1) * detail)
    return levels
