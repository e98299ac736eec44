"""What light does to a page: creases, show-through and slivers of desk; then shadows, colours, flicker and sheen."""

import math
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Floats, Gray, Pixels
from stream.page.restore.glance import FINER, Glance, without_strokes
from tools.geometry.surroundings import ground
from tools.noise import Shape, clouds, creases, log_uniform, pick
from tools.restore.sheets import Designer

_WIDTH, _HEIGHT = 256, 352
_PAPER = 190  # the level of stored paper, which leaves room for the lit side of a crease
_VISIBLE = 249  # anything darker is print


def stored_sheet(random: Generator, texts: Sequence[Gray]) -> Gray:
    """Ten planes: a glance at an evenly lit sheet, its shading, where it is paper, and where it has any print."""
    shape = FINER * _HEIGHT, FINER * _WIDTH
    page = _bent(random, Designer(random, texts).page(*shape[::-1]))
    shading = _relief(random, shape)
    if random.random() < 0.1:  # not cut out, so the desk is a picture like any other
        page = _on_a_desk(random, page)
    # Blur darkens the paper between close lines, and that is still paper.
    is_paper = cv2.inRange(without_strokes(cv2.dilate(page, np.ones((2, 2), np.uint8))), (_VISIBLE,) * 3, (255,) * 3)
    has_print = cv2.dilate(255 - cv2.inRange(page, (_VISIBLE,) * 3, (255,) * 3), np.ones((FINER + 1,) * 2, np.uint8))
    page = cv2.GaussianBlur(
        page, (0, 0), log_uniform(random, 0.35, 1.1) if random.random() < 0.65 else random.uniform(1, 2)
    )
    light = cv2.merge([cv2.convertScaleAbs(shading, alpha=_PAPER)] * 3)
    if random.random() < 0.35:
        light = _with_slivers(random, light)
    fine = cv2.multiply(page, light, scale=1 / 255)
    if random.random() < 0.3:
        back = np.full_like(page, 255)
        Designer(random, texts).text(back[60 : -int(random.integers(40, 500)), 60:-60], (0, 0, 0))
        back = cv2.GaussianBlur(255 - back[:, ::-1], (0, 0), random.uniform(0.8, 1.8))
        fine = cv2.multiply(fine, 255 - cv2.convertScaleAbs(back, alpha=random.uniform(0.04, 0.25)), scale=1 / 255)
    noise = log_uniform(random, 0.15, 2.2) * clouds(random, shape, random.uniform(1, 2))
    fine = cv2.add(fine, cv2.merge([noise] * 3), dtype=cv2.CV_8U)
    glance = Glance.of(fine, without_strokes(fine))
    small = (cv2.resize(each, (_WIDTH, _HEIGHT), interpolation=cv2.INTER_AREA) for each in (light, is_paper, has_print))
    return np.dstack([glance.ground.astype(np.uint8), *glance.strokes, *small])


def _bent(random: Generator, page: Pixels) -> Pixels:
    y, x = np.indices(page.shape[:2], np.float32)
    amount = log_uniform(random, 0.1, 4)
    tilt = random.normal(0, pick(random, {0.004: 8, 0.06: 1}))
    across, down = (amount * clouds(random, x.shape, log_uniform(random, 80, 500)) for _ in range(2))
    moved = x + across + tilt * (y - len(page) / 2), y + down - tilt * (x - len(page) / 3)
    return cv2.remap(page, *moved, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _relief(random: Generator, shape: Shape) -> Floats:
    """The shading of a sheet that is flat, folded, dented or crumpled."""
    kind = pick(random, {"flat": 3.5, "folded": 2, "creased": 3, "crumpled": 3})
    shading = np.zeros(shape, np.float32)
    if kind == "folded":
        for axis in random.choice(2, random.integers(1, 4), p=[0.7, 0.3]):
            y, x = np.indices(shape, np.float32)[:: 1 - 2 * axis]
            across = y - shape[axis] * random.uniform(0.2, 0.8) + random.normal(0, 0.02) * x
            across += random.uniform(0, 3) * clouds(random, shape, 200)
            step = (across / log_uniform(random, 0.7, 6)).clip(-1, 1) / (
                1 + np.abs(across) / log_uniform(random, 20, 600)
            )
            groove = random.uniform(-0.03, 0.1) / (1 + (across / log_uniform(random, 0.8, 8)) ** 2)
            shading += (random.normal(0, 0.1) * step - groove) * (1 + 0.3 * clouds(random, shape, 90))
    if kind in ("creased", "crumpled"):
        half = creases(random, (shape[0] // 2, shape[1] // 2))
        shading += log_uniform(random, 0.012, 0.07) * cv2.resize(half, shape[::-1], interpolation=cv2.INTER_CUBIC)
    if kind == "crumpled":
        for _ in range(random.integers(25)):  # dents, whose steep side is a dark sliver
            dent = np.zeros((120, 120), np.float32)
            path = 60 + np.cumsum(random.normal(0, 14, (3, 2)), axis=0)
            cv2.fillPoly(dent, [path.astype(np.int32)], (random.uniform(0.05, 0.4),))
            top, left = random.integers(np.subtract(shape, 120))
            shading[top : top + 120, left : left + 120] -= cv2.GaussianBlur(dent, (0, 0), random.uniform(1, 4))
        facets: Floats = np.zeros(shape, np.float32)
        for _ in range(round(log_uniform(random, 10, 150))):
            corners = random.uniform(0, shape[::-1]) + random.normal(0, log_uniform(random, 20, 130), (3, 2))
            cv2.fillPoly(facets, [corners.astype(np.int32)], (random.normal(),))
        facets = cv2.GaussianBlur(facets, (0, 0), log_uniform(random, 0.7, 4))
        shading += log_uniform(random, 0.02, 0.1) * (facets - random.random() * cv2.blur(facets, (61, 61)))
    return np.asarray(np.exp(shading.clip(-1, 0.25)))


def _desk(random: Generator, shape: Shape) -> Pixels:
    surface = cv2.resize(ground(random, (shape[0] // 3, shape[1] // 3), 0.8).astype(np.float32), shape[1::-1])
    colour = 1 - random.uniform(0, 0.7) * random.random(3)
    return cv2.merge([cv2.convertScaleAbs(surface.clip(0), alpha=255 * each) for each in colour])


def _on_a_desk(random: Generator, page: Pixels) -> Pixels:
    height, width = page.shape[:2]
    turn = cv2.getRotationMatrix2D((width / 2, height / 2), random.normal(0, 8), random.uniform(0.6, 0.9))
    return cv2.warpAffine(page, turn, (width, height), _desk(random, page.shape), borderMode=cv2.BORDER_TRANSPARENT)


def _with_slivers(random: Generator, light: Pixels) -> Pixels:
    """The light, darkened where a bit of the desk or the sheet's own shadow shows along an edge."""
    is_desk = np.zeros(light.shape[:2], np.uint8)
    for edge in (is_desk, is_desk[::-1], is_desk.T, is_desk.T[::-1]):
        if random.random() < 0.55:
            depth = log_uniform(random, 2, 16) * (clouds(random, (2, edge.shape[1]), log_uniform(random, 90, 600))[0])
            edge[:60] |= np.arange(60)[:, None] < depth + random.uniform(0, 5)
    return cv2.copyTo(cv2.multiply(_desk(random, light.shape), light, scale=1 / 255), is_desk, light)


def cast(random: Generator, shape: Shape) -> Floats:
    """The light that falls on a page, for each channel. Its brightest is 1."""
    if random.random() < 0.1:  # a scanner's
        return np.ones((*shape, 3), np.float32)
    brightness = np.exp(log_uniform(random, 0.02, 0.25) * clouds(random, shape, log_uniform(random, 120, 400)))
    if random.random() < 0.15:  # a book's gutter
        ramp = np.linspace(0, 1, shape[1], dtype=np.float32) - pick(random, {0: 2, 1: 2, 0.5: 1})
        brightness *= 1 - random.uniform(0.1, 0.7) * np.exp(-np.abs(ramp) / log_uniform(random, 0.015, 0.15))
    if random.random() < 0.1:  # a rolling shutter under a lamp that flickers
        y, x = np.indices(shape, np.float32)[:: pick(random, {1: 2, -1: 1})]
        waves = np.sin((y + random.normal(0, 0.03) * x) * (2 * math.pi / log_uniform(random, 9, 120)))
        brightness *= 1 + random.uniform(0.04, 0.25) * np.tanh(log_uniform(random, 0.8, 3) * waves)
    light = brightness[..., None] * _colour(random, 0.12)
    if random.random() < 0.25:
        share = (0.5 + 0.4 * clouds(random, shape, log_uniform(random, 80, 400))).clip(0, 1)[..., None]
        first = _colour(random, random.uniform(0.2, 1.6))
        light *= share * first + (1 - share) * first ** random.uniform(-0.2, 1) * _colour(random, 0.2)
    for _ in range(pick(random, {0: 4.5, 1: 4, 2: 1.5, 3: 0.3})):
        warmth = np.array([-1, 0, 1], np.float32) * random.normal(0, 0.13)
        left = random.uniform(0.25, 0.9) ** (1 + 2 * warmth) * _colour(random, 0.02)
        light *= 1 - _shadow(random, shape)[..., None] * (1 - left.clip(0, 1))
    return np.asarray(light / light.max(), np.float32)


def sheen(random: Generator, shape: Shape) -> Floats:
    """The share of the light that gloss or a plastic sleeve mirrors."""
    field = clouds(random, shape, log_uniform(random, 60, 250), log_uniform(random, 0.3, 3))
    streaks = np.exp(-((field / log_uniform(random, 0.04, 0.4)) ** 2)) * clouds(random, shape, 150).clip(0, 1)
    return np.asarray(random.uniform(0.1, 0.6) * (streaks if random.random() < 0.5 else (field - 0.6).clip(0, 1)))


def _colour(random: Generator, spread: float) -> Floats:
    colour = np.exp(random.normal(0, spread, 3))
    return np.asarray(colour / colour.max(), np.float32)


def _shadow(random: Generator, shape: Shape) -> Floats:
    """The shadow of something that reaches in from beyond the page: an edge, a phone, a hand, or leaves."""
    kind = pick(random, {"edge": 2, "phone": 2, "hand": 4, "blots": 4})
    mask: Floats = np.zeros(shape, np.float32)
    outwards = np.exp(1j * random.uniform(0, 2 * math.pi))
    at = complex(*random.uniform(0.15, 0.85, 2) * shape[::-1])

    def bar(start: complex, end: complex, width: float) -> None:
        cv2.line(mask, (round(start.real), round(start.imag)), (round(end.real), round(end.imag)), (1,), round(width))

    if kind == "blots":
        grain = log_uniform(random, 35, 250)
        mask[:] = clouds(random, shape, grain) + 0.2 * clouds(random, shape, grain / 4) > random.uniform(-0.5, 0.8)
    elif kind == "edge":
        bar(at + outwards * (300 + 600j), at + outwards * (300 - 600j), 600)
    else:
        size = log_uniform(random, 35, 150)
        bar(at + outwards * size / 2, at + 600 * outwards, size * random.uniform(0.5, 1))
        if kind == "phone":
            box = (at.real, at.imag), (size, size * random.uniform(1, 2.2)), random.uniform(0, 180)
            cv2.fillConvexPoly(mask, cv2.boxPoints(box).astype(np.int32), (1,))
        for _ in range(random.integers(2, 6) * (kind == "hand")):
            tip = at - outwards * size * random.uniform(0.4, 1.3) * np.exp(1j * random.normal(0, 0.7))
            bar(at + outwards * size / 3, tip, size * random.uniform(0.12, 0.3))
    softness = log_uniform(random, 0.8, 14)
    sharper, softer = (cv2.blur(cv2.blur(mask, (side, side)), (side, side)) for side in _odd(softness * np.r_[2, 4]))
    return np.asarray(sharper + (softer - sharper) * (0.5 + clouds(random, shape, 200)).clip(0, 1))


def _odd(lengths: Floats) -> list[int]:
    return [round(length) | 1 for length in lengths.tolist()]


def lit_sample(random: Generator, sheets: Gray) -> tuple[Glance, Floats, Floats]:
    """A glance at a stored sheet under new light; that light; and where the sheet is paper, and where it has print."""
    sheet = np.array(sheets[random.integers(len(sheets))][:: random.choice([1, -1]), :: random.choice([1, -1])])
    shape = sheet.shape[:2]
    order = random.permutation(3)
    light = cast(random, shape) * np.float32(random.uniform(0.6, 1.5))
    ground, light = (sheet[..., first + order] * light for first in (0, 5))
    strokes = np.moveaxis(sheet[..., 3:5], 2, 0)
    truths = np.moveaxis(sheet[..., 8:], 2, 0) / np.float32(255)
    if random.random() < 0.25:
        _add_tints(random, ground, truths)
    if random.random() < 0.1:
        mirrored = sheen(random, shape)
        strokes = (strokes * (1 - mirrored)).astype(np.uint8)
        ground, light = (each + mirrored[..., None] * (np.float32(260) - each) for each in (ground, light))
    if random.random() < 0.5:  # a camera's tone curve gives print more contrast in the dark
        toe = random.uniform(0, 40)
        strokes = (strokes * (1 + toe / (light[..., 1] + 20))).clip(0, 255).astype(np.uint8)
        ground = (ground - toe * (1 - ground / (light + 1))).clip(0)
    if random.random() < 0.75:  # a sensor's noise doesn't dim with the light
        noise = log_uniform(random, 0.3, 3)
        grain = (1 + 0.4 * clouds(random, shape, random.uniform(1, 2))).clip(0) * noise * 255 / (ground[..., 1] + 25)
        strokes = np.hypot(strokes, np.stack([grain, 1.7 * grain]), dtype=np.float32).clip(0, 255).astype(np.uint8)
        blotches = cv2.merge([clouds(random, shape, log_uniform(random, 2, 8)) for _ in range(3)])
        black = (255 - light.mean(axis=(0, 1))) ** 2 / 255 * random.uniform(0, 0.2) * (random.random() < 0.3)
        ground, light = (ground + 0.3 * noise * blotches - black).clip(0), (light - black).clip(0)
    return Glance(np.minimum(ground, 255, order="C"), strokes), np.minimum(light, 255, order="C"), truths


def _add_tints(random: Generator, ground: Floats, truths: Floats) -> None:
    """Print pale boxes or rows, which are the hardest to tell from light."""
    height, width = (round(side * log_uniform(random, 0.025, 0.7)) for side in ground.shape[:2])
    top, left = (
        int(random.integers(8, side - size - 8)) for side, size in zip(ground.shape, (height, width), strict=False)
    )
    tint = 1 - log_uniform(random, 0.04, 0.2) * _colour(random, random.random())
    for row in range(top, len(ground) - height - 8, 2 * height)[: pick(random, {1: 1, 12: 1})]:
        ground[row : row + height, left : left + width] *= tint
        truths[:, row : row + height, left : left + width] = np.array([0, 1])[:, None, None]
