"""Something to put on a page: typefaces with words to set in them, and generated handwriting.

The handwriting spells nothing, but has a pen's loops, hairlines, dots and changes of pressure.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from pydoc_data.topics import topics
from string import ascii_lowercase, ascii_uppercase, digits
from typing import Self

import cv2
import numpy as np
from numpy.random import Generator
from PIL import ImageFont

from stream.image.pixels import Floats
from tools.learned.textures import SIDE
from tools.noise import log_uniform

_FONT_ROOTS = ("/usr/share/fonts", "/usr/share/texmf/fonts/opentype")
_LATIN_FOLDERS = """breip comic-neue crosextra dancingscript dejavu ebgaramond freefont humor-sans kristi lato
    liberation lm open-sans RobotoTTF urw-base35""".split()
_EVERYDAY = """LiberationSerif-Regular* LiberationSans-Regular* NimbusRoman-Regular.otf NimbusSans-Regular.otf
    Carlito-Regular* C059-Roman.otf P052-Roman.otf lmroman10-regular* DejaVuSans.ttf DejaVuSerif.ttf
    OpenSans-Regular* FreeSerif.ttf""".split()
_EVERYDAY_SHARE = 0.5  # most of the world's print is in the upright cuts of a few designs
_UNUSABLE = ("D050000L", "Symbol", "Math", "math", "Initials", "Hairline")
_ACCENTED = {"a": "àáâäã", "e": "èéêë", "i": "íîï", "o": "óôöõ", "u": "ùúü", "n": "ñ", "c": "ç"}


def _letters(first: str, last: str) -> str:
    return "".join(map(chr, range(ord(first), ord(last) + 1)))


_ARABIC = _letters("\u0627", "\u063a") + 2 * _letters("\u0641", "\u064a")
_OTHER_SCRIPTS = (  # a pattern for the fonts' files, and their letters
    ("Amiri-[BR]*.ttf", _ARABIC),
    ("Scheherazade*.ttf", _ARABIC),
    ("Nafees*.ttf", _ARABIC),
    ("wqy-microhei.ttc", _letters("\u4e00", "\u6fff")),
    ("wqy-microhei.ttc", _letters("\u3041", "\u3093") + _letters("\uac00", "\uac40") + _letters("\u5b50", "\u5bc0")),
    ("Lohit-Devanagari.ttf", _letters("\u0915", "\u0939")),
    ("Loma*.ttf", _letters("\u0e01", "\u0e2e")),
    ("FreeSerif*.ttf", _letters("\u05d0", "\u05ea")),
    ("Liberation*.ttf", _letters("\u0430", "\u044f") + _letters("\u03b1", "\u03c9")),
)


@dataclass(frozen=True)
class Typeface:
    """A font file, with the letters of its script if that isn't Latin."""

    file: Path
    letters: str = ""

    @classmethod
    def latin(cls, random: Generator) -> Self:
        """A Latin typeface, chosen by family first, so that one with many cuts isn't drawn much more often."""
        if random.random() < _EVERYDAY_SHARE:
            files = _font_files(_EVERYDAY[random.integers(len(_EVERYDAY))])
            return cls(files[random.integers(len(files))])
        families = _latin_families()
        weights = np.array([min(len(family), 20) for family in families]) ** 0.7
        family = families[random.choice(len(families), p=weights / weights.sum())]
        return cls(family[random.integers(len(family))])

    @classmethod
    def other(cls, random: Generator) -> Self:
        pattern, letters = _OTHER_SCRIPTS[random.integers(len(_OTHER_SCRIPTS))]
        files = _font_files(pattern)
        return cls(files[random.integers(len(files))], letters)

    def font(self, size: float) -> ImageFont.FreeTypeFont:
        return _font(self.file, round(size), self.letters == _ARABIC)

    def words(self, random: Generator, length: int) -> str:
        if self.letters:
            picks = random.integers(len(self.letters), size=length)
            return "".join(" " if random.random() < 0.17 else self.letters[pick] for pick in picks)
        start = int(random.integers(len(_prose()) - length))
        line = _prose()[start : start + length]
        style = random.random()
        if random.random() < 0.3:  # so that a network can't guess from the language
            letters = ascii_lowercase * int(random.integers(1, 5)) + ascii_uppercase + digits
            return "".join(" " if random.random() < 0.15 else each for each in random.choice(list(letters), length))
        if style < 0.2:  # accents and stops are small, and would otherwise be learnt as specks
            return "".join(_accented(random, letter) for letter in line)
        if style < 0.3:  # amounts, whose point is a figure's worth
            return "  ".join(f"{10 ** random.uniform(0, 2.7):.2f}" for _ in range(length // 6 + 1))
        if style < 0.42:
            return "".join(random.choice(list("01234567890123456789.,-/#$()@  "), length))
        if style < 0.6:
            return line.title()
        return line.upper() if style < 0.68 else line


def _accented(random: Generator, letter: str) -> str:
    if random.random() > 0.3:
        return letter
    if letter == " ":
        return f"{random.choice(list('..,,:;'))} "
    return str(random.choice(list(_ACCENTED.get(letter, letter))))


@cache
def _font_files(pattern: str) -> list[Path]:
    files = [file for root in _FONT_ROOTS for file in sorted(Path(root).rglob(pattern))]
    if not files:
        raise SystemExit(f"error: No font matches {pattern}. Install the fonts that docs/training.md lists.")
    return [file for file in files if not any(word in file.name for word in _UNUSABLE)]


@cache
def _latin_families() -> list[list[Path]]:
    return [_font_files(f"{folder}/*.[ot]tf") for folder in _LATIN_FOLDERS]


@lru_cache(maxsize=256)
def _font(file: Path, size: int, joined: bool) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(file, size, layout_engine=ImageFont.Layout.RAQM if joined else ImageFont.Layout.BASIC)


@cache
def _prose() -> str:
    """English with digits and punctuation, from Python's own help."""
    return " ".join(word for word in " ".join(topics.values()).split() if sum(map(str.isalnum, word)) > 0.6 * len(word))


_ENLARGED = 3
_POINTS_A_LETTER = 18


@dataclass(frozen=True)
class Hand:
    """A writer and a pen. Lengths are in pixels."""

    height: float
    """The height of a small letter."""
    width: float
    """The width of the widest stroke."""
    thinnest: float
    """The thinnest stroke as a share of the widest. A ballpoint has 1, and a quill or a reed much less."""
    nib: float
    """The direction in which strokes are thinnest and palest."""
    palest: float
    slant: float
    spread: float
    """How much wider than high a letter may be."""

    @classmethod
    def ballpoint(cls, random: Generator) -> Self:
        """A writer with a ballpoint, a pencil or a felt pen."""
        height = log_uniform(random, 9, 50)
        width = max(1.0, height * log_uniform(random, 0.06, 0.28))
        thinnest = random.uniform(0.65, 1)
        palest = random.uniform(0.4, 1)
        return cls(height, width, thinnest, random.normal(-0.7, 0.5), palest, random.normal(0.2, 0.25), 1)

    @classmethod
    def quill(cls, random: Generator) -> Self:
        height = log_uniform(random, 12, 50)
        width = height * random.uniform(0.1, 0.3)
        thinnest = random.uniform(0.2, 0.6)
        palest = random.uniform(0.3, 0.9)
        return cls(height, width, thinnest, random.normal(-0.6, 0.25), palest, random.normal(0.5, 0.3), 1.3)

    @classmethod
    def reed(cls, random: Generator) -> Self:
        """A calligrapher with a broad nib or a brush."""
        height = log_uniform(random, 9, 85)
        width = height * random.uniform(0.25, 0.5)
        thinnest = random.uniform(0.2, 0.55)
        palest = random.uniform(0.7, 1)
        return cls(height, width, thinnest, random.uniform(-1.5, 1.5), palest, random.normal(0, 0.2), 2.6)


def written(random: Generator, hand: Hand, pitch: float, second_ink: float = 1) -> tuple[Floats, Floats]:
    """How much of each pixel the pen covered, and how much ink it left. Some lines have `second_ink` times as much."""
    pieces = []
    for baseline in np.arange(random.uniform(0, pitch), SIDE + hand.height, pitch):
        x = random.uniform(-0.3, 0.2) * SIDE
        end = SIDE * min(1, random.uniform(0.2, 2.5))
        ink = second_ink if random.random() < 0.35 else 1
        while x < end:
            paths = _word(random, hand) if random.random() < 0.94 else [_drawn_line(random, hand)]
            start = x + 1j * (baseline + random.normal(0, 0.12) * hand.height)
            dip = ink * (1 - abs(random.normal(0, 0.12)))
            pieces += [_segments(random, hand, start + path, dip) for path in paths]
            x += max(np.ptp(paths[0].real), hand.height) + hand.height * random.uniform(0.5, 2)
    canvas = np.zeros((SIDE * _ENLARGED, SIDE * _ENLARGED, 2), np.uint8)
    segments = np.concatenate([np.empty((0, 6), int), *pieces])
    for x0, y0, x1, y1, width, amount in segments[segments[:, 5].argsort()].tolist():  # the darker ink shows
        cv2.line(canvas, (x0, y0), (x1, y1), (255, amount), width)
    turn = random.choice([0, 90, 270, random.uniform(0, 360)], p=[0.85, 0.04, 0.04, 0.07]) + random.normal(0, 2)
    small = cv2.resize(canvas, (SIDE, SIDE), interpolation=cv2.INTER_AREA).astype(np.float32) / 255
    turned = cv2.warpAffine(small, cv2.getRotationMatrix2D((SIDE / 2, SIDE / 2), turn, 1), (SIDE, SIDE))
    return np.ascontiguousarray(turned[..., 0]), np.ascontiguousarray(turned[..., 1])


def _word(random: Generator, hand: Hand) -> list[np.ndarray]:
    """A word's path and its dots, as complex numbers. The pen swings once for each letter while the hand moves on."""
    letters = int(random.integers(1, int(11 / hand.spread)))
    turn = np.linspace(0, 2 * math.pi * letters, _POINTS_A_LETTER * letters, endpoint=False)
    heights = random.choice([1, 0.6, 2.3, -1.4], letters, p=[0.5, 0.22, 0.16, 0.12]) * random.normal(1, 0.12, letters)
    widths = random.uniform(0.45, 1.05 * hand.spread, letters)
    loops = random.normal(0.1, 0.3, letters)
    height, width, loop = (each.repeat(_POINTS_A_LETTER) for each in (heights, widths, loops))
    y = -height * (1 - np.cos(turn)) / 2 + 0.1 * _wavering(random, len(turn), 7)
    x = np.cumsum(width) / _POINTS_A_LETTER + loop * np.sin(turn) + 0.1 * _wavering(random, len(turn), 7)
    path = (x - hand.slant * y + 1j * y) * hand.height
    marks = []
    for at in random.choice(path, random.poisson(0.2 * letters * hand.spread)):
        length = hand.width * 0.5 if random.random() < 0.7 else hand.height * random.uniform(0.3, 1.5)
        place = at.real + 1j * hand.height * random.choice([-1.8, 0.7], p=[0.8, 0.2])
        marks.append(place + np.linspace(0, length, 3) * np.exp(1j * (hand.nib + random.normal(1.2, 0.6))))
    return [path, *marks]


def _drawn_line(random: Generator, hand: Hand) -> np.ndarray:
    """An underline, the side of a box, or an arc."""
    direction = random.choice([0, 0, math.pi / 2, random.uniform(-2, 2)]) + 0.04 * _wavering(random, 40, 12)
    bend = np.linspace(0, random.choice([0, random.normal(0, 4)]), 40)
    return np.asarray(np.cumsum(np.exp(1j * (direction + bend))) * hand.height * random.uniform(0.05, 0.3))


def _segments(random: Generator, hand: Hand, path: np.ndarray, ink: float) -> np.ndarray:
    """A row for each step at which the pen is down: both ends, the width, and the ink."""
    start = path[:-1] * _ENLARGED
    end = path[1:] * _ENLARGED
    steps = len(path) - 1
    across = np.abs(np.sin(np.angle(end - start) - hand.nib))
    pressure = (across + 0.25 * _wavering(random, steps, 9)).clip(0, 1)
    width = hand.width * (hand.thinnest + (1 - hand.thinnest) * pressure)
    amount = ink * (hand.palest + (1 - hand.palest) * pressure)
    rows = [start.real, start.imag, end.real, end.imag, (width * _ENLARGED).clip(2.5), (255 * amount).clip(0, 255)]
    return np.asarray(np.rint(rows).T[_wavering(random, steps, 8) < 1.25], int)


def _wavering(random: Generator, count: int, period: int) -> np.ndarray:
    knots = random.standard_normal((1, 2 + count // period))
    return np.asarray(cv2.resize(knots, (count, 1), interpolation=cv2.INTER_CUBIC)[0])
