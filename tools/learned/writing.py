"""Fonts, and something to write in them."""

from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from pydoc_data.topics import topics
from typing import Self

import numpy as np
from numpy.random import Generator
from PIL import ImageFont

_FONT_ROOTS = ("/usr/share/fonts", "/usr/share/texmf/fonts/opentype")
_LATIN_FOLDERS = """breip comic-neue crosextra dancingscript dejavu ebgaramond freefont humor-sans kristi lato
    liberation lm open-sans RobotoTTF urw-base35""".split()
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
        """Chosen by family first, so that one with many cuts isn't drawn much more often."""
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
        line, style = _prose()[start : start + length], random.random()
        if style < 0.2:  # accents and stops are small, and would otherwise be learnt as specks
            return "".join(_accented(random, letter) for letter in line)
        if style < 0.3:  # amounts, whose point is a figure's worth
            return "  ".join(f"{10 ** random.uniform(0, 2.7):.2f}" for _ in range(length // 6 + 1))
        if style < 0.42:
            return "".join(random.choice(list("01234567890123456789.,-/#$()@  "), length))
        return line.title() if style < 0.6 else line.upper() if style < 0.68 else line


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
        raise SystemExit(f"error: No font matches {pattern}. Install the fonts that docs/learned.md lists.")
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
