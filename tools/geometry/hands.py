"""Poses of a hand, as rounded limbs. The unit is a finger's width, and x leads outwards from the page's edge."""

import math
from collections.abc import Callable

from numpy.random import Generator

from tools.noise import log_uniform, pick

Limb = tuple[tuple[float, float], tuple[float, float], float]  # its ends and its thickness
Pose = Callable[[Generator], list[Limb]]


def resting(random: Generator) -> list[Limb]:
    """A thumb, or a few straight fingers, lying on the page."""
    tip = -log_uniform(random, 0.3, 4)
    palm, spread = tip + random.uniform(5, 7.5), random.uniform(1, 2.2)
    places = pick(random, {(): 5, (1,): 1, (-1, 1, 2): 2, (-2.5, -1, 1, 2): 2})
    fingers = [((tip + 0.5 * place**2, place * spread), (palm, 0.7 * place), 1.0) for place in places]
    return [*_arm(palm), ((tip, 0), (palm, 0), 1.15), *fingers]


def gripping(random: Generator) -> list[Limb]:
    """Thumb and fingers wide apart and bent, holding the page down by its very edge."""
    palm, mirror = random.uniform(3.5, 6.5), random.choice([-1, 1])
    gap, fan = random.uniform(1.5, 6), random.uniform(0.9, 1.8)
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
