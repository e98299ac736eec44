"""Whole pages in colour, before any light: print, tables, tints, bands, pictures, drawings and handwriting."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from skimage import data

from stream.image.pixels import Floats, Gray, Pixels
from tools.learned.writing import Hand, Typeface, written
from tools.noise import clouds, log_uniform, pick

Colour = tuple[int, ...]

_TYPE = 20  # pixels, in a block of text
_PHOTOS = (
    "astronaut",
    "chelsea",
    "coffee",
    "rocket",
    "retina",
    "immunohistochemistry",
    "camera",
    "coins",
    "brick",
    "moon",
)


def text_block(random: Generator) -> Gray:
    """A square of print or handwriting. Ink is 255."""
    if random.random() < 0.15:
        hand = Hand.ballpoint(random)
        return np.asarray(255 * written(random, hand, 3 * hand.height)[1], np.uint8)
    block = Image.new("L", (900, 900))
    face = Typeface.other(random) if random.random() < 0.12 else Typeface.latin(random)
    is_ragged = random.random() < 0.5
    for top in np.arange(0, 880, _TYPE * log_uniform(random, 1.1, 2)):
        length = int(random.integers(8, 110)) if is_ragged else 110
        ImageDraw.Draw(block).text((0, top), face.words(random, length), 255, face.font(_TYPE))
    return np.asarray(block)


@cache
def _photo(name: str) -> Pixels:
    photo: Pixels = cv2.resize(getattr(data, name)(), (400, 400), interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(photo, cv2.COLOR_GRAY2BGR if photo.ndim == 2 else cv2.COLOR_RGB2BGR)


class Designer:
    """Fills a white page with a random layout, in a few colours of its own."""

    def __init__(self, random: Generator, texts: Sequence[Gray]) -> None:
        self.random = random
        self.texts = texts
        self.size = log_uniform(random, 8, 24)
        self.colourfulness = pick(random, {0: 3, 0.5: 3, 1: 4})
        self.ink = self.colour(0.02, 0.3, 0.15) if random.random() < 0.85 else self.colour(0.3, 0.7)

    def page(self, width: int, height: int) -> Pixels:
        random = self.random
        page: Pixels = np.full((height, width, 3), 255, np.uint8)
        kind = pick(random, {"prose": 3, "form": 6, "magazine": 5, "notes": 1.5, "poster": 1.3, "blank": 0.2})
        body = self._beside_bands(page) if random.random() < 0.25 else page
        side, top = (1 + round(length * random.uniform(0.01, 0.13)) for length in body.shape[1::-1])
        inner = body[top:-top, side:-side]
        if kind == "notes":
            self.ruling(page)
            self.text(inner[: round(len(inner) * random.uniform(0.2, 1.5))])
        elif kind == "poster":
            area = inner if random.random() < 0.75 else page
            pick(random, {self.picture: 2, self.regions: 3, self.shading: 3, self.pattern: 2, self.drawing: 2})(area)
            for _ in range(random.integers(4)):
                self.text(self._part_of(inner))
        elif kind != "blank":
            self._lay_out(inner[: round(len(inner) * min(1, random.uniform(0.4, 2.5)))], kind)
        for _ in range(pick(random, {0: 8, 1: 1.5, 5: 0.7})):  # a highlighter
            part = self._part_of(inner)[: round(self.size * random.uniform(1, 2))]
            _tint(part, np.ones(part.shape[:2], np.float32), self.colour(0.5, 0.9, 1))
        return page

    def colour(self, darkest: float, lightest: float, colourfulness: float | None = None) -> Colour:
        """A colour that absorbs at most so much of any channel, and perhaps much less of the others."""
        spread = self.colourfulness if colourfulness is None else colourfulness
        absorbed = 1 - spread * self.random.permutation([0, self.random.random(), self.random.uniform(0.4, 1)])
        return tuple(round(255 - 255 * (1 - self.random.uniform(darkest, lightest)) * each) for each in absorbed)

    def pale(self) -> Colour:
        return self.colour(0.84, 0.955) if self.random.random() < 0.6 else self.colour(0.55, 0.85)

    def _beside_bands(self, page: Pixels) -> Pixels:
        """Print a band or a sidebar up to the page's edges. Returns the rest of the page."""
        is_sidebar = self.random.random() < 0.45
        depth = round(page.shape[is_sidebar] * self.random.uniform(0.04, 0.36 if is_sidebar else 0.25))
        (self.picture if self.random.random() < 0.2 else self.box)(page[:, :depth] if is_sidebar else page[:depth])
        return page[:, depth:] if is_sidebar else page[depth:]

    def _lay_out(self, body: Pixels, kind: str) -> None:
        random = self.random
        drawn = {self.picture: 4, self.drawing: 1.5, self.chart: 1.5, self.regions: 0.7, self.shading: 0.5}
        layouts: dict[str, dict[Any, float]] = {
            "prose": {self.text: 12, self.headline: 1, self.picture: 1, self.drawing: 1},
            "form": {self.text: 5, None: 4, self.table: 6, self.band: 2, self.headline: 1, self.rule: 3, self.box: 1},
            "magazine": {self.text: 9, self.headline: 1, self.box: 2, self.thumbnails: 1, self.pattern: 0.3, **drawn},
        }
        top = 0
        while top < len(body) - 12:
            bottom = top + 12 + round(len(body) * log_uniform(random, 0.04, 0.9 if kind == "prose" else 0.5))
            for column in np.array_split(body[top:bottom], pick(random, {1: 3, 2: 3, 3: 0.7}), axis=1):
                if fill := pick(random, layouts[kind]):
                    fill(column[:, :-12])
            top = bottom + round(len(body) * log_uniform(random, 0.005, 0.1 if kind == "form" else 0.03))

    def _part_of(self, area: Pixels) -> Pixels:
        top, left = (int(self.random.uniform(0, 0.8) * side) for side in area.shape[:2])
        height, width = (12 + int(self.random.uniform(0.05, 0.6) * side) for side in area.shape[:2])
        return area[top : top + height, left : left + width]

    def text(self, area: Pixels, ink: Colour | None = None, enlarged: float = 1) -> None:
        if min(area.shape[:2]) < 4:
            return
        block = self.texts[int(self.random.integers(len(self.texts)))]
        scale = self.size * enlarged / _TYPE
        height, width = (max(2, round(side / scale)) for side in area.shape[:2])
        cut = block[np.arange(height) % len(block)][:, np.arange(width) % len(block)]
        cover = cv2.resize(cut, area.shape[1::-1], interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR)
        usual = self.ink if self.random.random() < 0.85 else self.colour(0.3, 0.85)
        _paint(area, cover / np.float32(255), ink or usual)

    def headline(self, area: Pixels) -> None:
        enlarged = log_uniform(self.random, 2, 7)
        self.text(area[: round(1.4 * enlarged * self.size)], self.colour(0, 0.9), enlarged)

    def rule(self, area: Pixels) -> None:
        area[: pick(self.random, {1: 6, 2: 2, 5: 1})] = self.colour(0.1, 0.92)

    def band(self, area: Pixels) -> None:
        self.box(area[: round(self.size * self.random.uniform(1.5, 5))])

    def box(self, area: Pixels) -> None:
        is_dark = self.random.random() < 0.55
        area[:] = self.colour(0.05, 0.5) if is_dark else self.pale()
        if self.random.random() < 0.15:
            _paint(area, np.broadcast_to(np.linspace(0, 1, area.shape[1], dtype="f"), area.shape[:2]), self.pale())
        if self.random.random() < 0.85:
            inner = area[6:-4, 8 : round(area.shape[1] * self.random.uniform(0.3, 0.97))]
            self.text(inner, (250,) * 3 if is_dark and self.random.random() < 0.8 else None)

    def table(self, area: Pixels) -> None:
        random = self.random
        row = round(self.size * random.uniform(1.5, 4))
        lefts = np.sort(random.integers(area.shape[1], size=random.integers(1, 6)))
        if random.random() < 0.4:
            tint, every = self.pale(), pick(random, {1: 1, 2: 2})
            for top in range(0, len(area), every * row):
                area[top : top + row, pick(random, {0: 3, lefts[-1]: 1}) * (every == 1) :] = tint
        if random.random() < 0.4:
            self.box(area[:row])
        for top in range(row, round(len(area) * random.uniform(0.2, 1.5)), row):
            for left, right in zip([0, *lefts], [*lefts, area.shape[1]], strict=True):
                end = left + round((right - left) * random.uniform(0.2, 0.9))
                self.text(area[top + row // 5 : top + row // 5 + round(1.2 * self.size), left + 4 : end], self.ink)
        rules = np.zeros(area.shape[:2], np.float32)
        rules[::row] = rules[-1] = 1
        if random.random() < 0.55:
            rules[:, [0, *lefts, -1]] = 1
        _tint(area, rules, self.colour(0.78, 0.94) if random.random() < 0.65 else self.colour(0.2, 0.8))

    def ruling(self, area: Pixels) -> None:
        pitch = int(self.random.integers(12, 45))
        rules = np.zeros(area.shape[:2], np.float32)
        rules[::pitch] = rules[:, area.shape[1] // 8 :: pitch if self.random.random() < 0.4 else area.shape[1]] = 1
        _tint(area, rules, self.colour(0.6, 0.92, 0.6))

    def picture(self, area: Pixels) -> None:
        random = self.random
        whole = np.rot90(_photo(str(random.choice(_PHOTOS))), int(random.integers(4)))
        height, width = (round(400 * random.uniform(0.2, 1)) for _ in range(2))
        top, left = random.integers(0, (401 - height, 401 - width))
        part = np.ascontiguousarray(whole[top : top + height, left : left + width, random.permutation(3)])
        if not self.colourfulness:
            part = cv2.merge([part[..., 0]] * 3)
        black = random.uniform(0, 0.25) if random.random() < 0.8 else random.uniform(0.3, 0.7)
        curve = black + (1 - black) * np.linspace(0, 1, 256) ** log_uniform(random, 0.4, 1.6)
        picture = cv2.resize(cv2.LUT(part, (255 * curve).astype(np.uint8)), area.shape[1::-1])
        if random.random() < 0.25:  # cut out
            outline = _towards_the_middle(area) + 0.4 * clouds(random, area.shape[:2], min(area.shape[:2]) / 3 + 2)
            _paint(picture, (0.5 - log_uniform(random, 3, 100) * (outline - 0.4)).clip(0, 1), (255,) * 3)
        area[:] = picture

    def thumbnails(self, area: Pixels) -> None:
        side = int(self.random.integers(30, 130))
        for top in range(0, len(area) - side, side + 10):
            for left in range(0, area.shape[1] - side, side + 10):
                self.picture(area[top : top + side, left : left + side])

    def chart(self, area: Pixels) -> None:
        width = int(self.random.integers(14, 90))
        for left in range(4, area.shape[1] - width, round(width * self.random.uniform(1, 1.8))):
            bar = area[round(len(area) * self.random.uniform(0, 0.8)) :, left : left + width]
            bar[:] = self.pale() if self.random.random() < 0.5 else self.colour(0.1, 0.7)
        self.rule(area[-2:])

    def drawing(self, area: Pixels) -> None:
        """Draw lines, outlines and filled shapes."""
        random = self.random
        drawn = area.copy()
        for _ in range(round(log_uniform(random, 2, 30))):
            middle = random.uniform(0, area.shape[1::-1])
            reach = log_uniform(random, 5, 10 + max(area.shape) / 3)
            is_filled = random.random() < 0.4
            colour = self.colour(0, 0.94) if is_filled else self.colour(0, 0.85)
            corners = (middle + random.normal(0, reach, (random.integers(2, 5), 2))).astype(np.int32)
            if random.random() < 0.4:
                axes = [round(reach), round(reach * random.uniform(0.5, 1))]
                corners = np.array(cv2.ellipse2Poly(middle.astype(int).tolist(), axes, 0, 0, 360, 6), np.int32)
            if is_filled:
                cv2.fillPoly(drawn, [corners], colour, cv2.LINE_AA)
            else:
                cv2.polylines(drawn, [corners], True, colour, pick(random, {1: 5, 2: 2, 6: 1}), cv2.LINE_AA)
        area[:] = drawn

    def regions(self, area: Pixels) -> None:
        """Print irregular fields of flat colours, some of them outlined."""
        grain = log_uniform(self.random, 30, 200)
        for _ in range(self.random.integers(1, 5)):
            field = clouds(self.random, area.shape[:2], grain) + 0.2 * clouds(self.random, area.shape[:2], grain / 4)
            field = (field - self.random.uniform(-0.3, 0.9)) * grain / 1.5
            _paint(area, field.clip(0, 1), self.colour(0.55, 0.93, self.random.uniform(0.5, 1)))
            if self.random.random() < 0.4:
                _paint(area, (1 - np.abs(field)).clip(0), self.colour(0.2, 0.8))

    def shading(self, area: Pixels) -> None:
        """Draw soft, broad strokes, as of charcoal or a brush."""
        random = self.random
        strokes = np.zeros(area.shape[:2], np.uint8)
        width = log_uniform(random, 3, 50)
        for _ in range(round(log_uniform(random, 2, 25))):
            path = random.uniform(0.12, 0.88, (random.integers(2, 4), 2)) * area.shape[1::-1]
            cv2.polylines(strokes, [path.astype(np.int32)], False, (int(random.integers(90, 256)),), round(width))
        cover = cv2.GaussianBlur(strokes, (0, 0), 0.5 + width * random.uniform(0, 0.3)) / np.float32(255)
        grain = 1 + random.uniform(0, 0.25) * clouds(random, area.shape[:2], log_uniform(random, 1, 5))
        _tint(area, (cover * grain).clip(0, 1), self.colour(0.2, 0.8))

    def pattern(self, area: Pixels) -> None:
        """Print fine waves or dots all over."""
        y, x = np.indices(area.shape[:2], np.float32) * np.float32(2 * np.pi / log_uniform(self.random, 4, 30))
        for _ in range(self.random.integers(1, 3)):
            waves = np.sin(y + self.random.uniform(0, 9) * np.sin(x / self.random.uniform(2, 9)))
            dots = np.sin(x) * np.sin(y)
            _tint(area, (3 * (dots if self.random.random() < 0.3 else waves) - 1.8).clip(0, 1), self.colour(0.4, 0.9))


def _towards_the_middle(area: Pixels) -> Floats:
    down, across = (1 - np.linspace(-1, 1, side, dtype=np.float32) ** 2 for side in area.shape[:2])
    return np.outer(down, across)


def _paint(area: Pixels, cover: Floats, colour: Colour) -> None:
    cover = np.ascontiguousarray(cover, np.float32)
    area[:] = cv2.blendLinear(
        area, cv2.merge([np.full(cover.shape, each, np.uint8) for each in colour]), 1 - cover, cover
    )


def _tint(area: Pixels, cover: Floats, colour: Colour) -> None:
    """Lay a colour over the area, through which its print still shows."""
    film = np.full_like(area, 255)
    _paint(film, cover, colour)
    area[:] = cv2.multiply(area, film, scale=1 / 255)
