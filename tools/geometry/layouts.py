"""Flat pages as they look from afar: columns of text, tables, figures, dark bands and rules."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from stream.image.pixels import Floats, Gray
from tools.geometry.grounds import photo
from tools.noise import clouds, log_uniform, pick


def layout(random: Generator, texts: Sequence[Gray], width: int, height: int) -> Floats:
    """A page whose paper is 1. `texts` are blocks of small type to fill it from."""
    page: Floats = np.ones((height, width), np.float32)
    kind = pick(random, {"prose": 4, "form": 5, "magazine": 3, "ruled": 0.7, "blank": 0.3, "cover": 0.4})
    type_scale, ink = log_uniform(random, 0.25, 0.95), random.uniform(0.35, 1)
    text = texts[int(random.integers(len(texts)))]
    text = cv2.resize(text, None, fx=type_scale, fy=type_scale, interpolation=cv2.INTER_AREA) * np.float32(ink / 255)
    side, top = (round(length * random.uniform(0.02, 0.15)) for length in (width, height))
    if kind == "cover":
        page = 0.5 * photo(random, page.shape) + 0.5 * random.random()
        _write(random, page[top : height // 3, side:-side], cv2.resize(text, None, fx=5, fy=5))
    elif kind == "ruled":
        pitch = int(random.integers(5, 16))
        page[top::pitch] = page[:, side :: pitch if random.random() < 0.4 else width] = random.uniform(0.55, 0.9)
        _write(random, page[top : int(random.integers(top + 1, height)), side:-side], text)
    elif kind != "blank":
        end = height - top if random.random() < 0.75 else round(height * random.uniform(0.3, 0.9))
        while top < end - 4:
            bottom = min(end, top + 4 + round(height * log_uniform(random, 0.03, 1.5 if kind == "prose" else 0.45)))
            columns = pick(random, {1: 6 if kind == "prose" else 2, 2: 2, 3: 1})
            gutter = width // 40 if columns > 1 else 0
            for column in np.array_split(page[top:bottom, side:-side], columns, axis=1):
                _fill(random, column[:, : -1 - gutter], text, kind)
            top = bottom + round(height * log_uniform(random, 0.005, 0.1 if kind == "form" else 0.03))
    for _ in range(pick(random, {0: 4, 1: 3, 2: 3})):  # a running head or a footer, close to the edge
        gap, rows = int(random.integers(3, 26)), round(type_scale * random.uniform(14, 36))
        strip = page[gap : gap + rows] if random.random() < 0.5 else page[-gap - rows : -gap]
        _write(random, strip[:, side : max(side + 1, round((width - side) * min(1, random.uniform(0.3, 2))))], text)
    for _ in range(pick(random, {0: 6.5, 1: 2.2, 2: 1.3})):
        _bleed(random, page if random.random() < 0.85 else page.T, text)
    return page


def _fill(random: Generator, area: Floats, text: Floats, kind: str) -> None:
    odds = {
        "prose": {"text": 10, "photo": 1, "drawing": 1, "heading": 1},
        "form": {"text": 4, "nothing": 4, "table": 3, "band": 2, "heading": 1, "rule": 1, "box": 1},
        "magazine": {"text": 5, "photo": 4, "heading": 1, "box": 1, "drawing": 1},
    }
    part = pick(random, odds[kind])
    if part == "photo":
        area[:] = photo(random, area.shape) * random.uniform(0.3, 1)
    elif part == "drawing":
        for _ in range(random.integers(2, 14)):
            path = random.uniform(0, area.shape[::-1], (3, 2)).astype(np.int32)
            cv2.polylines(area, [path], True, (random.uniform(0.2, 0.7),))
    elif part == "heading":
        _write(random, area[:40], cv2.resize(text, None, fx=3, fy=3))
    elif part == "rule":
        area[0] = random.uniform(0.1, 0.7)
    elif part in ("band", "box"):
        area = area[: int(random.integers(6, 24))] if part == "band" else area
        area[:] = random.uniform(0.08, 0.5) if part == "band" else random.uniform(0.1, 0.95)
        _write(random, area[2:-2, 3:-3], text)
    elif part == "table":
        step, level = int(random.integers(20, 90)), random.uniform(0.2, 0.9)
        for left in range(0, area.shape[1], step):
            _write(random, area[:, left + 3 : left + step // 2], text)
        area[:: int(random.integers(7, 24))] = area[-1] = level
        if random.random() < 0.5:
            area[:, ::step] = area[:, -1] = level
    elif part == "text":
        _write(random, area[:, : round(area.shape[1] * (random.uniform(0.3, 1) if kind == "form" else 1))], text)


def _bleed(random: Generator, page: Floats, text: Floats) -> None:
    """A band from edge to edge, which is easily taken for the end of the sheet."""
    height = round(len(page) * random.uniform(0.025, 0.17))
    room = len(page) - height
    top = pick(random, {0: 1, room: 0.4, 1 + int((room - 2) * random.beta(0.8, 0.8)): 3})
    band = page[top : top + height]
    band[:] = photo(random, band.shape) if random.random() < 0.2 else log_uniform(random, 0.08, 0.7)
    if top in (0, room) or random.random() < 0.5:
        _write(
            random,
            band[height // 4 : -height // 4, band.shape[1] // 10 : -band.shape[1] // 4],
            text / max(text.max(), 0.1),
        )


def _write(random: Generator, area: Floats, text: Floats) -> None:
    if not area.size:
        return
    rows = (np.arange(len(area)) + random.integers(len(text))) % len(text)
    cover = text[rows][:, np.arange(area.shape[1]) % (3 * len(text) // 4)].clip(0, 1)
    if random.random() < 0.3:  # ragged lines
        cover *= clouds(random, area.shape, 6, 12) > -0.4
    area += cover * (float(area.mean() < 0.45) - area)
