"""Generated print with exact ground truth: prose, forms, bands, boxes, codes and pictures."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw

from stream.image.pixels import Floats
from tools.learned.textures import SIDE, mottle
from tools.learned.writing import Typeface
from tools.noise import log_uniform, pick

_MARGIN = 1.1  # drawn larger than the page, so that turning leaves few corners empty
_FAINTEST_WHOLE_STROKE = 0.45  # a stroke that covers this much of a pixel keeps its middle


@dataclass(frozen=True)
class Print:
    """A printed page, before any light or lens."""

    tone: Floats
    """The share of the paper's light that each pixel returns."""
    cover: Floats
    """The share of each pixel that should come out black."""

    @property
    def truth(self) -> Floats:
        """How surely each pixel is ink: half covered, or the middle of a black or white hairline."""
        near = np.ones((3, 3), np.uint8)
        most = np.maximum(cv2.dilate(self.cover, near), _FAINTEST_WHOLE_STROKE)
        least = np.minimum(cv2.erode(self.cover, near), 1 - _FAINTEST_WHOLE_STROKE)
        return np.asarray(((self.cover - (most + least) / 2) * 4 + 0.5).clip(0, 1))


def prose(random: Generator, size: float, headlines: bool = False) -> Print:
    """Lines of text in one ink, `size` pixels high."""
    typesetter = _Typesetter(random, size)
    typesetter.ink = 0
    while not typesetter.is_full:
        if headlines and random.random() < 0.4:
            typesetter.headline()
        else:
            typesetter.paragraph(0)
    return typesetter.page()


def inks(random: Generator, size: float) -> Print:
    """Single lines, in black and in pale inks."""
    typesetter = _Typesetter(random, size)
    while not typesetter.is_full:
        typesetter.paragraph(typesetter.pale() if random.random() < 0.45 else typesetter.ink, most_lines=1)
    return typesetter.page()


def solids(random: Generator, size: float) -> Print:
    """Bands and boxes of all tones, between lines of text."""
    typesetter = _Typesetter(random, size)
    while not typesetter.is_full:
        typesetter.paragraph(typesetter.ink, most_lines=2)
        if random.random() < 0.4:
            typesetter.band()
        else:
            typesetter.boxes()
    return typesetter.page()


def till_roll(random: Generator, size: float) -> Print:
    """Thermal print: square dots, columns that a worn head leaves pale, and patches that have faded."""
    dot = max(1.0, size / random.uniform(16, 26))
    coarse = cv2.resize(prose(random, size).cover, None, fx=1 / dot, fy=1 / dot, interpolation=cv2.INTER_AREA)
    threshold = np.minimum(0.45, 0.7 * cv2.dilate(coarse, np.ones((3, 3), np.uint8))).clip(0.15)
    dots = (coarse > threshold).astype(np.float32)
    head = 1 - random.uniform(0, 0.7) * random.random(dots.shape[1], np.float32) ** 6
    cover, heat = (cv2.resize(each, (SIDE, SIDE), interpolation=cv2.INTER_AREA) for each in (dots, dots * head))
    faded = (0.8 + random.uniform(0, 0.35) * mottle(random, log_uniform(random, 100, 500))).clip(0.22, 1)
    grain = 1 + random.uniform(0, 0.2) * mottle(random, 1.5 * dot)
    return Print(1 - (log_uniform(random, 0.3, 0.9) * heat * faded * grain).clip(0, 0.95), cover)


def form(random: Generator, size: float) -> Print:
    """A mixture of all that printed pages hold, in several inks."""
    typesetter = _Typesetter(random, size)
    parts = {
        lambda: typesetter.paragraph(typesetter.ink): 4,
        lambda: typesetter.paragraph(typesetter.pale()): 4,
        typesetter.table: 5,
        typesetter.band: 4,
        typesetter.written_band: 1.6,
        typesetter.card: 0.4,
        typesetter.rubber_stamp: 0.7,
        typesetter.highlighted: 0.8,
        typesetter.headline: 0.6,
        typesetter.boxes: 0.8,
        typesetter.codes: 0.7,
        typesetter.picture: 0.4,
    }
    while not typesetter.is_full:
        print_part = pick(random, parts)
        print_part()
    return typesetter.page()


def _oversampling(size: float) -> int:
    """How many times enlarged type of that size is drawn, so that its edges are smooth."""
    if size >= 44:
        return 1
    return 2 if size >= 15 else 3


class _Typesetter:
    """A page that is printed from the top down, enlarged, and twice: as it looks, and as it should come out."""

    def __init__(self, random: Generator, size: float) -> None:
        self.random = random
        self.enlarged = _oversampling(size)
        self.size = size * self.enlarged
        self.side = int(SIDE * self.enlarged * _MARGIN)
        self.tone = Image.new("L", (self.side, self.side), 255)
        self.cover = Image.new("L", (self.side, self.side), 0)
        self.face = Typeface.other(random) if random.random() < 0.14 else Typeface.latin(random)
        self.ink = random.uniform(0.02, 0.3)
        self.pitch = random.uniform(1.1, 1.7)
        self.y = random.uniform(-1, 2) * self.size

    @property
    def is_full(self) -> bool:
        return self.y >= self.side

    def page(self) -> Print:
        random = self.random
        side = SIDE * self.enlarged
        turn = random.choice([0, 90, 270, random.uniform(0, 360)], p=[0.8, 0.05, 0.05, 0.1]) + random.normal(0, 3)
        warp = cv2.getRotationMatrix2D((0, 0), turn, 1)
        warp[:, :2] = warp[:, :2] + random.normal(0, 0.05, (2, 2))
        warp[:, 2] = side / 2 - warp[:, :2] @ (self.side / 2, self.side / 2)

        def placed(layer: Image.Image, outside: int) -> Floats:
            turned = cv2.warpAffine(np.asarray(layer), warp, (side, side), borderValue=(outside,))
            return cv2.resize(turned, (SIDE, SIDE), interpolation=cv2.INTER_AREA).astype(np.float32) / 255

        return Print(placed(self.tone, 255), placed(self.cover, 0))

    def pale(self) -> float:
        """The tone of gray or coloured ink."""
        return self.random.uniform(0.35, 0.7) if self.random.random() < 0.65 else self.random.uniform(0.7, 0.89)

    def paragraph(self, tone: float, most_lines: int = 5) -> None:
        random = self.random
        face = self.face if random.random() < 0.6 else Typeface.latin(random)
        size = self.size * (random.uniform(1.2, 2.4) if random.random() < 0.08 else random.uniform(0.85, 1.15))
        left = float(random.choice([0, random.uniform(0, 0.4)])) * self.side
        for _ in range(random.integers(1, most_lines + 1)):
            self._write(left, self.side * min(1, random.uniform(0.3, 3)), face, size, tone)
            self.y += size * self.pitch
        self.y += size * (random.uniform(1, 5) if random.random() < 0.15 else 0)

    def headline(self) -> None:
        random = self.random
        size = log_uniform(random, 60, 380) * self.enlarged
        face = self.face if self.face.letters else Typeface.latin(random)
        left = random.uniform(0, 0.2) * self.side
        self._write(left, self.side, face, size, self.ink, bold=random.uniform(0, 0.055) * size)
        self.y += size * 1.25

    def table(self) -> None:
        """Print a table. Faint rules and tinted cells are paper, like the lines of a notepad; dark rules are ink."""
        random = self.random
        columns = np.sort(random.uniform(-0.1, 1, random.integers(2, 5))) * self.side
        rule = random.uniform(0.72, 0.95) if random.random() < 0.6 else random.uniform(self.ink, 0.45)
        thick = self.enlarged * random.uniform(0.8, 1.6 if rule > 0.5 else 3.5)
        tint = random.uniform(0.72, 0.97) if random.random() < 0.3 else 1
        ink = self.ink if random.random() < 0.6 else min(self.pale(), 0.75)
        row = self.size * random.uniform(1.4, 3)
        has_columns = random.random() < 0.5
        for _ in range(random.integers(1, 5)):
            top = self.y
            self._fill(columns[0], self.side, row, tint, is_ink=False)
            self._fill(columns[0], self.side, thick, rule * tint, is_ink=rule < 0.5)
            for left, right in zip(columns, [*columns[1:], self.side], strict=True):
                self.y = top
                if has_columns:
                    self._fill(left, thick, row, rule * tint, is_ink=rule < 0.5)
                self.y += (row - 1.2 * self.size) / 2
                width = (right - left) * random.uniform(0.3, 0.8)
                self._write(left + self.size / 2, width, self.face, self.size, ink * tint)
            self.y = top + row

    def band(self) -> None:
        """Print white text on a dark band or box."""
        random = self.random
        size = self.size * random.uniform(0.9, 1.5)
        lines = int(random.choice([1, 1, 1, 2, 3]))
        left = random.uniform(-0.3, 0.4) * self.side
        width = random.uniform(0.4, 1.4) * self.side
        padding = size * random.uniform(0.1, 1.1)
        light = random.uniform(0.75, 1)
        face = self.face if random.random() < 0.6 else Typeface.latin(random)
        self.y += self.size / 2
        self._fill(left, width, lines * 1.3 * size + 2 * padding, random.uniform(0.04, 0.52), is_ink=True)
        self.y += padding
        for _ in range(lines):
            start = left + size * random.uniform(0.5, 4)
            self._write(start, (left + width - start) * random.uniform(0.4, 0.85), face, size, light, is_ink=False)
            self.y += 1.3 * size
        self.y += padding + self.size / 2

    def card(self) -> None:
        """Print a large dark area with light text."""
        random = self.random
        left = random.uniform(0.05, 0.2) * self.side
        width = random.uniform(0.5, 0.75) * self.side
        lines = 6
        size = self.size * random.uniform(0.9, 1.4)
        light = random.uniform(0.55, 1)
        self._fill(left, width, (1.5 * lines + 2) * size, random.uniform(0.04, 0.3), is_ink=True)
        for _ in range(lines):
            self.y += 1.5 * size
            self._write(left + size, (width - 2 * size) * random.uniform(0, 1), self.face, size, light, is_ink=False)
        self.y += 3 * size

    def written_band(self) -> None:
        """Print black text on a coloured band, which then counts as paper."""
        random = self.random
        size = self.size * random.uniform(0.9, 1.5)
        lines = int(random.integers(1, 5))
        band = random.uniform(0.3, 0.75)
        left = random.uniform(-0.2, 0.3) * self.side
        width = random.uniform(0.5, 1.3) * self.side
        padding = size * random.uniform(0.2, 1)
        ink = band * random.uniform(0.08, 0.4)
        face = self.face if random.random() < 0.6 else Typeface.latin(random)
        self.y += self.size / 2
        self._fill(left, width, lines * 1.3 * size + 2 * padding, band, is_ink=False)
        self.y += padding
        for _ in range(lines):
            start = size * random.uniform(0.4, 1.6)
            self._write(left + start, (width - 2 * start - size) * random.uniform(0.75, 1), face, size, ink)
            self.y += 1.3 * size
        self.y += padding + self.size / 2

    def rubber_stamp(self) -> None:
        """Print bold words in a frame. Red ink under warm light is hardly darker than the paper."""
        random = self.random
        size = self.size * random.uniform(1.1, 2)
        face = Typeface.latin(random)
        shape = Image.new("L", (round(size * random.uniform(5, 11)), round(4 * size)))
        pen = ImageDraw.Draw(shape)
        for line in (0.6, 2):
            words = face.words(random, 24).upper()
            pen.text((size / 2, line * size), words, 255, face.font(size), stroke_width=round(size / 40))
        pen.rounded_rectangle((0, 0, shape.width - 1, shape.height - 1), size / 4, None, 255, round(size / 9))
        shape = shape.rotate(random.normal(0, 8), Image.Resampling.BILINEAR, expand=True)
        corner = round(random.uniform(0, 0.5) * self.side), round(self.y - random.uniform(0, 2) * size)
        uneven = (0.85 + 0.15 * mottle(random, size / 8, shape.size[::-1])).clip(0.3, 1)
        inked = np.asarray(shape) * uneven * random.uniform(0.14, 0.6)
        self.tone.paste(0, corner, Image.fromarray(inked.astype(np.uint8)))
        self.cover.paste(255, corner, shape)
        self.y += shape.height

    def highlighted(self) -> None:
        random = self.random
        left = random.uniform(0, 0.5) * self.side
        width = random.uniform(0.2, 1) * self.side
        marker = random.uniform(0.5, 0.9)
        self._fill(left, width, self.size * random.uniform(1.1, 1.5), marker, is_ink=False)
        self._write(0, self.side, self.face, self.size, self.ink * marker)
        self.y += self.size * max(self.pitch, 1.4)

    def boxes(self) -> None:
        random = self.random
        left = random.uniform(0.05, 0.3) * self.side
        smallest = 100 if random.random() < 0.3 else 15  # a large box looks most like a shadow, and takes more learning
        tallest = log_uniform(random, smallest, 400) * self.enlarged
        self.y += self.size
        while left < 0.8 * self.side:
            width = log_uniform(random, smallest, 400) * self.enlarged
            self._fill(left, width, tallest * random.uniform(0.4, 1), random.uniform(0.03, 0.58), is_ink=True)
            left += width + log_uniform(random, 10, 100) * self.enlarged
        self.y += tallest + self.size

    def codes(self) -> None:
        """Print a matrix code, and a bar code beside it."""
        random = self.random
        module = max(2, round(self.size * random.uniform(0.15, 0.45)))
        matrix = cv2.QRCodeEncoder.create().encode(str(random.integers(10**18))) < 128
        bars = np.tile(random.random(70) < 0.5, (len(matrix) // 2, 1))
        left = random.uniform(0, 0.3) * self.side
        for code in (matrix, bars):
            shape = Image.fromarray(code.repeat(module, 0).repeat(module, 1))
            self._stamp(shape, left, self.y, self.ink, is_ink=True)
            left += shape.width + 4 * module
        self.y += len(matrix) * module

    def picture(self) -> None:
        """Print a picture, whose dark parts should come out black."""
        random = self.random
        shape = tuple(int(random.uniform(90, 320) * self.enlarged) for _ in range(2))
        grain = log_uniform(random, 20, 120) * self.enlarged
        tone = random.uniform(0.25, 0.5) + 0.16 * mottle(random, grain, shape) + 0.03 * mottle(random, grain / 4, shape)
        corner = round(random.uniform(0.1, 0.4) * self.side), round(self.y + self.size)
        self.tone.paste(Image.fromarray((255 * tone.clip(0.03, 0.9)).astype(np.uint8)), corner)
        self.cover.paste(Image.fromarray((255 * (4 * (0.56 - tone) + 0.5).clip(0, 1)).astype(np.uint8)), corner)
        self.y += shape[0] + 2 * self.size

    def _fill(self, left: float, width: float, height: float, tone: float, is_ink: bool) -> None:
        self._stamp(Image.new("L", (round(width), round(height)), 255), left, self.y, tone, is_ink)

    def _write(
        self, left: float, width: float, face: Typeface, size: float, tone: float, is_ink: bool = True, bold: float = 0
    ) -> None:
        if self.is_full or width < size:
            return
        letters = Image.new("L", (round(width + size), round(2 * size)))
        words = face.words(self.random, int(2 * width / size))
        ImageDraw.Draw(letters).text((bold, 1.2 * size), words, 255, face.font(size), "ls", stroke_width=round(bold))
        self._stamp(letters, left, self.y - 0.25 * size, tone, is_ink)

    def _stamp(self, shape: Image.Image, left: float, top: float, tone: float, is_ink: bool) -> None:
        self.tone.paste(round(255 * tone), (round(left), round(top)), shape)
        self.cover.paste(255 * is_ink, (round(left), round(top)), shape)
