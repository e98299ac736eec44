"""What is around a page: floors, desks, cloth and clutter, and the hands that hold it."""

import math
from collections.abc import Callable
from functools import cache

import cv2
import numpy as np
from numpy.random import Generator
from skimage import data

from stream.image.pixels import Floats, to_gray
from tools.noise import Shape, clouds, creases, log_uniform, pick

# These come with scikit-image, and are in the public domain or CC0.
_PHOTOS = ("astronaut", "brick", "camera", "chelsea", "clock", "coffee", "grass", "gravel", "rocket", "retina")


def ground(random: Generator, shape: Shape, paper: float) -> Floats:
    """A surface, perhaps with other surfaces and things on it. `paper` is the level of the page that will lie there."""
    if random.random() < 0.28:  # white on white
        level = paper * random.uniform(0.86, 1.1)
        return level * (1 + log_uniform(random, 0.008, 0.09) * creases(random, shape))
    scene = _surface(random, shape)
    for _ in range(pick(random, {0: 5, 1: 3, 2: 2, 3: 1})):  # a desk's edge, a mat, a laptop
        centre = random.uniform(-0.2, 1.2, 2) * shape[::-1]
        size = random.uniform(0.3, 1.5, 2) * max(shape)
        part = np.zeros(shape, np.uint8)
        corners = cv2.boxPoints((centre.tolist(), size.tolist(), random.uniform(0, 90)))
        cv2.fillConvexPoly(part, corners.astype(np.int32), (1,))
        scene = np.where(part, _surface(random, shape), scene)
    for _ in range(pick(random, {0: 5, 2: 2, 5: 2, 12: 1})):
        _put_thing(random, scene)
    return scene


def photo(random: Generator, shape: Shape) -> Floats:
    """Some part of a photograph, from 0 to 1."""
    whole = np.rot90(_photo(str(random.choice(_PHOTOS))), int(random.integers(4)))
    height, width = (round(side * random.uniform(0.25, 1)) for side in whole.shape)
    top, left = random.integers(0, np.subtract(whole.shape, (height, width)) + 1)
    part = cv2.resize(whole[top : top + height, left : left + width], shape[::-1])
    return np.asarray(part ** log_uniform(random, 0.5, 2))


@cache
def _photo(name: str) -> Floats:
    return cv2.resize(to_gray(getattr(data, name)()), (400, 400), interpolation=cv2.INTER_AREA) / np.float32(255)


def _surface(random: Generator, shape: Shape) -> Floats:
    level = random.uniform(0.03, 0.95) if random.random() < 0.7 else random.uniform(0.03, 0.4)
    kind = pick(random, {"plain": 2, "stone": 3, "wood": 4, "photo": 2, "pattern": 1, "cloth": 1})
    if kind == "photo":
        return photo(random, shape) * random.uniform(0.4, 1)
    side = round(0.8 * max(shape))
    square = side, side
    texture = 1 + random.uniform(0, 0.08) * clouds(random, square, 80)
    if kind == "stone":
        for grain in (1, 3, 10, 30):
            texture += log_uniform(random, 0.01, 0.35 if grain < 5 else 0.15) * clouds(random, square, grain)
    elif kind == "wood":
        for grain in (1, 3, 12):
            texture += log_uniform(random, 0.01, 0.2) * clouds(random, square, grain, log_uniform(random, 6, 60))
    elif kind == "cloth":
        texture += log_uniform(random, 0.03, 0.2) * creases(random, square)
    elif kind == "pattern":
        cells = random.uniform(0.2, 1.4, random.integers(1, 30, 2)).astype(np.float32)
        repeated = np.tile(cells, random.integers(1, 6, 2))
        texture *= cv2.resize(repeated, square, interpolation=cv2.INTER_NEAREST)
    if random.random() < 0.4:
        _lay_boards(random, texture)
    angle = float(random.choice([0, 90, random.uniform(0, 180)]))
    turn: Floats = cv2.getRotationMatrix2D((side / 2, side / 2), angle, 1.5)
    turn[:, 2] += np.subtract(shape[::-1], side) / 2
    return np.asarray(level * cv2.warpAffine(texture, turn, shape[::-1], borderMode=cv2.BORDER_REFLECT).clip(0))


def _lay_boards(random: Generator, texture: Floats) -> None:
    """Divide the texture into planks or tiles, with joints between them."""
    width = round(log_uniform(random, 14, 130))
    joint = random.uniform(0.2, 1.4)
    length = round(width * random.choice([1, 2, 6, 30]))
    staggered = random.random() < 0.5
    for top in range(0, len(texture), width):
        texture[top] *= joint
        offset = int(random.integers(length))
        for left in range(-offset if staggered else 0, len(texture), length):
            board = texture[top : top + width, max(0, left) : left + length]
            board *= random.uniform(0.9, 1.1)
            board[:, 0] *= joint


def _put_thing(random: Generator, scene: Floats) -> None:
    centre = random.uniform(0, scene.shape[::-1])
    size = log_uniform(random, 8, 0.3 * max(scene.shape))
    level = (random.random(),)
    angle = random.uniform(0, 180)
    kind = pick(random, {"cup": 2, "box": 3, "cable": 3, "keys": 1})
    if kind == "cup":
        cv2.ellipse(scene, (centre.tolist(), (size, size * random.uniform(0.6, 1)), angle), level, -1)
    elif kind == "box":
        corners = cv2.boxPoints((centre.tolist(), (size * 1.5, size * random.uniform(0.08, 1)), angle))
        cv2.fillConvexPoly(scene, corners.astype(np.int32), level)
    elif kind == "cable":
        path = centre + np.cumsum(random.normal(0, 8, 2) + np.cumsum(random.normal(0, 2, (25, 2)), axis=0), axis=0)
        cv2.polylines(scene, [path.astype(np.int32)], False, level, int(random.integers(1, 6)))
    else:
        key = random.uniform(7, 22)
        turn = cv2.getRotationMatrix2D((0, 0), angle, 1)[:, :2]
        for place in np.ndindex(12, 4):
            corners = cv2.boxPoints(((centre + key * turn @ place).tolist(), (0.8 * key, 0.8 * key), -angle))
            cv2.fillConvexPoly(scene, corners.astype(np.int32), level)


Limb = tuple[tuple[float, float], tuple[float, float], float]  # its ends and its thickness
Pose = Callable[[Generator], list[Limb]]


def resting(random: Generator) -> list[Limb]:
    """The limbs of a hand with its thumb, or a few straight fingers, lying on the page."""
    tip = -log_uniform(random, 0.3, 4)
    palm = tip + random.uniform(5, 7.5)
    spread = random.uniform(1, 2.2)
    places = pick(random, {(): 5, (1,): 1, (-1, 1, 2): 2, (-2.5, -1, 1, 2): 2})
    fingers = [((tip + 0.5 * place**2, place * spread), (palm, 0.7 * place), 1.0) for place in places]
    return [*_arm(palm), ((tip, 0), (palm, 0), 1.15), *fingers]


def gripping(random: Generator) -> list[Limb]:
    """The limbs of a hand with thumb and fingers wide apart and bent, holding the page down by its very edge."""
    palm = random.uniform(3.5, 6.5)
    mirror = random.choice([-1, 1])
    gap = random.uniform(1.5, 6)
    fan = random.uniform(0.9, 1.8)
    limbs = _arm(palm)
    for number in range(pick(random, {1: 1, 2: 1, 3: 1, 5: 4})):
        place = -gap / 2 if number == 0 else gap / 2 + fan * (number - 1)
        tip = random.uniform(-1.5, 0.5) + 0.7 * max(0, number - 1), mirror * place
        knuckle = 0.55 * palm, mirror * (0.8 * place + math.copysign(random.uniform(0, 1), place))
        width = 1.15 if number == 0 else 0.9
        limbs += [(tip, knuckle, width), (knuckle, (palm + 1, mirror * 0.4 * place), 1.4 * width)]
    return limbs


def _arm(palm: float) -> list[Limb]:
    return [((palm, 0), (palm + 3, 0), 4.4), ((palm, 0), (palm + 100, 0), 3.2)]
