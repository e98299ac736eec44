"""Small scenes in motion, as the left (0) and the right (1) camera see them at a time."""

import math

import cv2
import numpy as np

_WALL = cv2.resize(
    np.random.default_rng(0).integers(40, 200, (40, 400), np.uint8), (6400, 640), interpolation=cv2.INTER_CUBIC
)


def _wall(side, x=0.0, y=0.0):
    return cv2.getRectSubPix(_WALL, (320, 240), (400 + x + 6 * side, 320 + y + 5 * side))


def _ball(side, x, y):
    return cv2.circle(
        _wall(side), (round(16 * (x - 24 * side)), round(16 * (y - 5 * side))), 16 * 26, 245, -1, cv2.LINE_AA, 4
    )


def _wander(time, *periods):
    return sum(math.sin(2 * math.pi * time / period + period) for period in periods) / len(periods)


SCENES = {
    "hand": lambda side, time: _ball(side, 170 + 110 * _wander(time, 3.1, 1.3), 120 + 80 * _wander(time, 2.3, 0.9)),
    "swing": lambda side, time: _ball(side, 170 + 100 * math.sin(4 * time), 120),
    "bounce": lambda side, time: _ball(side, 60 + abs(90 * time % 440 - 220), 40 + abs(130 * time % 320 - 160)),
    "shake": lambda side, time: _wall(side, 40 * _wander(time, 2.7, 0.8), 30 * _wander(time, 1.9, 1.1)),
    "counter": lambda side, time: cv2.putText(
        _wall(side), str(int(time * 25 + 0.5)), (60 - 20 * side, 150), 0, 3, 255, 8
    ),
    "still": lambda side, _: _wall(side),
    "conveyor": lambda side, time: _wall(side, 60 * time + 20 * side),
    "passing": lambda side, time: _ball(side, 120 * time % 480 - 60, 120),
    "clock": lambda side, time: cv2.putText(_wall(side), str(int(time + 0.4 * side)), (10, 40), 0, 1, 255, 3),
}
