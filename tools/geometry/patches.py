"""Patches of upright text as a camera gives them, to learn which way is up from."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Floats, Gray
from stream.page.geometry.networks import PATCH_SIDE
from tools.geometry.grounds import ground, photo
from tools.noise import clouds, log_uniform, photographed

TYPE_SIZE = 26
_PATCHES_A_SIDE = 3  # several are made at once, which is faster
_LEAST_INK = 0.015


def text_patches(random: Generator, texts: Sequence[Gray]) -> list[Gray]:
    """A few patches of one text, whose type is 9 to 28 pixels high."""
    side, text = _PATCHES_A_SIDE * PATCH_SIDE, texts[int(random.integers(len(texts)))]
    scale = log_uniform(random, 9, 28) / TYPE_SIZE
    warp = cv2.getRotationMatrix2D((0, 0), random.normal(0, 2.5), 2 * scale)
    warp[0] = warp[0] * log_uniform(random, 0.75, 1.25) + random.normal(0, 0.05) * warp[1]
    warp[:, 2] = -random.uniform(0, 2 * scale * len(text), 2)
    doubled = cv2.warpAffine(text, warp, (2 * side, 2 * side), borderMode=cv2.BORDER_WRAP)
    halved = cv2.resize(doubled, (side, side), interpolation=cv2.INTER_AREA)
    cover = (halved / np.float32(255)) ** log_uniform(random, 0.5, 1.5)
    ruled, rules = cover.copy(), random.integers(1, 5)
    for _ in range(rules if random.random() < 0.25 else 0):
        (ruled if random.random() < 0.7 else ruled.T)[random.integers(side)] = random.uniform(0.3, 1)
    scene = 1 - random.uniform(0.25, 0.95) * (ruled if random.random() < 0.93 else 1 - ruled)
    scene *= random.uniform(0.3, 0.95) * (1 + random.uniform(0, 0.08) * clouds(random, scene.shape, 50))
    patches = _tiles(photographed(random, scene, 0.4 + 1.3 * scale))
    return [patch for patch, ink in zip(patches, _tiles(cover), strict=True) if ink.mean() > _LEAST_INK]


def other_patches(random: Generator) -> list[Gray]:
    """A few patches of pictures, drawings or floors, which say nothing of the turn."""
    shape = (_PATCHES_A_SIDE * PATCH_SIDE,) * 2
    scene = photo(random, shape) if random.random() < 0.5 else ground(random, shape, 0.8).astype(np.float32)
    if random.random() < 0.4:
        scene[:] = 0.9
        for _ in range(random.integers(5, 40)):
            path = random.uniform(0, shape) + np.cumsum(random.normal(0, log_uniform(random, 2, 40), (4, 2)), axis=0)
            cv2.polylines(scene, [path.astype(np.int32)], False, (0.2,), int(random.integers(1, 3)))
    return _tiles(photographed(random, scene, 1))


def _tiles(picture: Floats) -> list[Floats]:
    return [tile for row in np.split(picture, _PATCHES_A_SIDE) for tile in np.split(row, _PATCHES_A_SIDE, axis=1)]
