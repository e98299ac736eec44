"""Bicubic resampling by any maps. It gives `cv2.remap`'s levels, give or take one, in half of the time."""

from typing import Any

import cv2
import numpy as np

from stereo.jit import helper, kernel, read_only
from stereo.vectors import copy_bytes, use_widest_vectors, zeros
from stream.image.pixels import Floats, Gray, Pixels

_BORDER = 3  # pixels; from a place two beyond the picture, all of its neighbours are the edge
_SHARPNESS = np.float32(-0.75)  # Keys' a, as OpenCV has it


def resample(picture: Pixels, x: Floats, y: Floats) -> Pixels:
    """The picture's levels at those places. Beyond it, its edge is repeated."""
    padded = cv2.copyMakeBorder(picture, _BORDER, _BORDER, _BORDER, _BORDER, cv2.BORDER_REPLICATE)
    planes = np.stack(cv2.split(padded))
    out = np.empty((len(planes), *x.shape), np.uint8)
    _resample(planes, read_only(x), read_only(y), out)
    return np.asarray(cv2.merge(list(out)))


@kernel
def _resample(planes: Gray, x: Floats, y: Floats, out: Gray) -> None:
    """A row's neighbourhoods are first gathered, four pixels to a number, so that the sums can go in vectors."""
    use_widest_vectors()
    _, height, width = planes.shape
    count = x.shape[1]
    corners, across, down = zeros(count, np.uint32), zeros(count, np.float32), zeros(count, np.float32)
    fours = zeros(4 * count, np.uint32)
    for row in range(len(x)):
        for at in range(count):
            left, across[at] = _corner_and_part(x[row, at], width)
            top, down[at] = _corner_and_part(y[row, at], height)
            corners[at] = top * np.int32(width) + left
        for plane in range(len(planes)):
            for at in range(count):
                corner = plane * height * width + corners[at]
                for line in range(4):
                    copy_bytes(fours, line * count + at, planes, corner + line * width, 4)
            for at in range(count):
                a, b, c, d = _weights(across[at])
                e, f, g, h = _weights(down[at])
                upper = e * _sum(fours[at], a, b, c, d) + f * _sum(fours[np.uintp(count + at)], a, b, c, d)
                lower = g * _sum(fours[np.uintp(2 * count + at)], a, b, c, d)
                level = upper + lower + h * _sum(fours[np.uintp(3 * count + at)], a, b, c, d)
                out[plane, row, at] = np.int32(_between(level, np.float32(0), np.float32(255)) + np.float32(0.5))


@helper
def _corner_and_part(place: np.float32, length: int) -> tuple[np.int32, np.float32]:
    """The first of a place's four neighbours in the padded picture, and how far it lies beyond the second."""
    place = _between(place + np.float32(_BORDER - 1), np.float32(0), np.float32(length - 4))
    corner = np.int32(place)
    return corner, place - np.float32(corner)


@helper
def _between(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    value = value if value > low else low  # which NaN gets too
    return value if value < high else high


@helper
def _weights(part: np.float32) -> tuple[Any, Any, Any, Any]:
    one = np.float32(1)
    rest = one - part
    first, last = _SHARPNESS * part * rest * rest, _SHARPNESS * rest * part * part
    third = part * part * (np.float32(3) - part - part) - first
    return first, one - first - third - last, third, last


@helper
def _sum(four: np.uint32, a: Any, b: Any, c: Any, d: Any) -> Any:
    first, second = np.float32(np.int32(four & 255)), np.float32(np.int32(four >> 8 & 255))
    third, last = np.float32(np.int32(four >> 16 & 255)), np.float32(np.int32(four >> 24))
    return (a * first + b * second) + (c * third + d * last)
