"""What a sheet shows besides its writing, as factors on its brightness. None of it is ink."""

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Floats
from tools.learned import printing
from tools.learned.handwriting import Hand, written
from tools.learned.textures import SIDE, mottle
from tools.noise import log_uniform


def other_side(random: Generator, size: float, is_printed: bool) -> Floats:
    """How much of the back's writing shows, from 0 to about 1. It is mirrored, and the paper blurs it."""
    if not is_printed:
        hand = Hand.ballpoint(random)
        back, size = written(random, hand, hand.height * random.uniform(2.4, 4))[1], 8 * hand.width
    elif random.random() < 0.7:
        back = printing.prose(random, size * random.uniform(0.8, 1.3)).cover
    else:  # an advertisement, as on a till roll
        back = printing.form(random, size * random.uniform(1, 3)).cover
    seen = cv2.GaussianBlur(back[:, ::-1], (0, 0), max(0.9, size * random.uniform(0.035, 0.09)))
    return np.asarray(seen / max(float(np.percentile(seen, 99)), 0.3) * (1 + 0.1 * mottle(random, 6)))


def ruling(random: Generator, pitch: float) -> Floats:
    """A notepad's lines or squares, from 0 to 1."""
    y, x = np.indices((SIDE, SIDE), np.float32)
    angle = random.normal(0, 0.04) + (np.pi / 2 if random.random() < 0.15 else 0)
    bend, width = random.uniform(0, 3) * mottle(random, 400), random.uniform(0.9, 1.3 + pitch / 30)
    is_squared = random.random() < 0.35
    step = pitch / 2 if is_squared and pitch > 30 else pitch
    lines = np.zeros((SIDE, SIDE), np.float32)
    for direction in (angle, angle + np.pi / 2)[: 1 + is_squared]:
        across = y * float(np.cos(direction)) + x * float(np.sin(direction)) + bend + random.uniform(0, step)
        lines = np.maximum(lines, ((width + 1) / 2 - np.abs(across % step - step / 2)).clip(0, 1))
    return np.asarray(lines * (1 + random.uniform(0, 0.15) * mottle(random, log_uniform(random, 2, 200))))


def part_of_page(random: Generator) -> Floats:
    """1 on one side of a level line, and 0 on the other."""
    return np.asarray((np.arange(SIDE) < random.uniform(0.3, 0.7) * SIDE)[:: random.choice([1, -1]), None], np.float32)
