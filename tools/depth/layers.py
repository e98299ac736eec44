"""Generated stereo pairs with a known disparity: leaning planes of any shape and texture, one before the other."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Floats, Gray
from tools.noise import Shape, clouds, log_uniform, pick
from tools.scenes import Scene

_BEYOND = 160  # pixels that a layer reaches past the left view, for the right one


def generated(random: Generator, photos: Sequence[Gray]) -> Scene:
    """A scene whose textures are partly cut from those photos. What only the left camera sees has no truth."""
    height, width = int(random.integers(300, 420)), int(random.integers(440, 640))
    nearest = log_uniform(random, 16, 130)
    shape = height, width + _BEYOND
    y, x = np.indices(shape, np.float32)
    views = np.zeros((2, *shape), np.float32)
    disparities = np.full((2, *shape), -np.inf, np.float32)
    shares = np.sort(random.uniform(0.1, 1, random.integers(2, 10)))
    for number, share in enumerate([random.uniform(0, 0.3), *shares]):
        is_ground = number == 1 and random.random() < 0.6
        across, down = random.normal(0, nearest / 1500, 2) * (random.random(2) < 0.7)
        down = log_uniform(random, 0.05, 0.4) if is_ground else down
        offset = share * nearest - across * width / 2 - down * height * (random.uniform(0.5, 0.9) if is_ground else 0.5)
        cover = np.ones(shape, np.float32) if is_ground or not number else _outline(random, shape)
        texture = _texture(random, shape, photos, is_plain=not number and random.random() < 0.25)
        for side, own_x in enumerate([x, (x + np.float32(offset) + np.float32(down) * y) / np.float32(1 - across)]):
            disparity = (offset + across * own_x + down * y).astype(np.float32)
            seen, levels = (
                cv2.remap(each, np.asarray(own_x), y, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT)
                for each in (cover, texture)
            )
            seen *= disparity > disparities[side]
            views[side] += seen * (levels - views[side])
            np.copyto(disparities[side], disparity, where=seen > 0.5)
    truth = disparities[0]
    behind = cv2.remap(disparities[1], x - truth, y, cv2.INTER_NEAREST, None, cv2.BORDER_CONSTANT, (np.inf,))
    truth = np.where((np.abs(behind - truth) < 1.5) & (x - truth < width), truth, np.nan)[:, :width]
    return filmed(random, Scene(views[0, :, :width], views[1, :, :width], truth, 0))


def filmed(random: Generator, scene: Scene) -> Scene:
    """The scene through two cameras that differ a little in focus, exposure and row, with noise."""
    blur, noise, brightness = log_uniform(random, 0.3, 1.1), log_uniform(random, 0.15, 3), log_uniform(random, 0.4, 1.2)
    quality = int(random.integers(60, 96)) if random.random() < 0.2 else None
    views = []
    for view in (scene.left, scene.right):
        lower = np.array([[1, 0, 0], [0, 1, random.normal(0, 0.15)]])
        levels = cv2.warpAffine(view.astype(np.float32), lower, view.shape[::-1], borderMode=cv2.BORDER_REPLICATE)
        levels = cv2.GaussianBlur(levels, (0, 0), blur * random.uniform(0.8, 1.25))
        light = np.exp(random.normal(0, 0.08) + log_uniform(random, 0.003, 0.15) * clouds(random, view.shape, 150))
        levels = levels * brightness * light + noise * random.standard_normal(view.shape, np.float32)
        gray = cv2.convertScaleAbs(levels.clip(0))
        if quality:
            gray = np.asarray(cv2.imdecode(cv2.imencode(".jpg", gray, [cv2.IMWRITE_JPEG_QUALITY, quality])[1], 0))
        views.append(gray)
    return scene._replace(left=views[0], right=views[1])


def _outline(random: Generator, shape: Shape) -> Floats:
    cover = np.zeros(shape, np.uint8)
    middle = random.uniform(0, shape[1] - _BEYOND), random.uniform(0, shape[0])
    kind = pick(random, {"box": 5, "pole": 2, "railing": 0.7, "leaves": 1.5})
    sides = (log_uniform(random, 3, 25), 600.0) if kind == "pole" else [log_uniform(random, 30, 330) for _ in range(2)]
    angle = random.normal(0, 4) if random.random() < 0.6 else random.uniform(0, 180)
    cv2.fillConvexPoly(cover, np.rint(cv2.boxPoints((middle, sides, angle))).astype(np.int32), (255,), cv2.LINE_AA)
    if kind == "railing":
        return np.asarray(cover / np.float32(255) * _stripes(random, shape), np.float32)
    holes = (6 * clouds(random, shape, log_uniform(random, 8, 40))).clip(0, 1) if kind == "leaves" else 1
    return np.asarray(cover / np.float32(255) * holes, np.float32)


def _stripes(random: Generator, shape: Shape) -> Floats:
    period = log_uniform(random, 8, 50)
    waves = np.sin(2 * np.pi * (np.arange(shape[1]) / period + random.random())) - random.uniform(0, 0.7)
    return np.tile((0.5 + waves * period / 6).clip(0, 1).astype(np.float32), (shape[0], 1))


def _texture(random: Generator, shape: Shape, photos: Sequence[Gray], is_plain: bool) -> Floats:
    kind = "plain" if is_plain else pick(random, {"photo": 6, "grain": 2, "plain": 2, "slats": 0.5})
    if kind == "photo":
        photo = np.rot90(photos[int(random.integers(len(photos)))], int(random.integers(4)))
        zoom = max(np.divide(shape, photo.shape)) * random.uniform(1.01, 1.5)
        marks = cv2.resize(photo, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)[: shape[0], : shape[1]]
        marks = (marks - marks.mean()) * log_uniform(random, 0.1, 1.2)
    elif kind == "slats":
        marks = random.uniform(20, 90) * (_stripes(random, shape) - 0.5) + random.uniform(0, 1) * clouds(
            random, shape, 3
        )
    else:
        grains = np.sum([clouds(random, shape, grain) for grain in (2, 5, 14)], axis=0)
        marks = grains * (log_uniform(random, 1, 20) if kind == "grain" else log_uniform(random, 0.02, 0.6))
    shading = log_uniform(random, 0.01, 0.2) * clouds(random, shape, 200)
    return np.asarray((random.uniform(30, 220) + marks) * (1 + shading), np.float32).clip(0, 255)
