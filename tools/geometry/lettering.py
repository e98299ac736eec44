"""Blocks of upright text in many scripts and typefaces. The words are Python's help and the names in Babel's tables."""

import subprocess
from functools import cache
from pydoc_data.topics import topics

import numpy as np
from babel import Locale
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from stream.image.pixels import Gray
from tools.noise import log_uniform, pick

_LANGUAGES = {"en": 34, "de": 4, "fr": 4, "es": 3, "pl": 2, "vi": 1, "ru": 7, "el": 3, "zh-cn": 8, "ja": 7, "ko": 4}
_LANGUAGES |= {"ar": 5, "he": 3, "hi": 3, "th": 3, "bn": 1, "ta": 1, "ka": 1, "hy": 1, "am": 1}
_IN_COLUMNS_TOO = ("zh-cn", "ja")
_NO_LETTERS = ("D050000L", "Symbol", "Math", "Initials", "Dingbat")
_HIRAGANA = [chr(code) for code in range(0x3042, 0x3094)]


def text_block(random: Generator, side: int, size: int) -> Gray:
    """A square of text whose type is `size` pixels high. Ink is 255."""
    language = pick(random, _LANGUAGES)
    block = Image.new("L", (side, side))
    pen = ImageDraw.Draw(block)
    families = _typefaces(language)
    file = str(random.choice(families[random.integers(len(families))]))
    font = ImageFont.truetype(file, size)
    pitch = size * log_uniform(random, 1.1, 2.2)
    in_columns = language in _IN_COLUMNS_TOO and random.random() < 0.45
    style = "prose" if in_columns else pick(random, {"prose": 6, "capitals": 2, "figures": 1, "bill": 2})
    for place in np.arange(0, side, pitch).tolist():
        letters = round(side / size * (1.1 if language in _IN_COLUMNS_TOO else 2.3) * min(1, random.uniform(0.3, 3)))
        line = _line(random, language, style, letters)
        if in_columns:
            for row, letter in enumerate(line.replace(" ", "")):
                pen.text((place, row * size * 1.05), letter, 255, font)
        else:
            pen.text((0, place), line, 255, font)
    return np.asarray(block)


def _line(random: Generator, language: str, style: str, letters: int) -> str:
    words, line = _words(language), ""
    start, digits = int(random.integers(len(words))), int(random.integers(1, 6))
    while len(line) < letters:
        start += 1
        if style == "figures" or (style == "bill" and random.random() < 0.4):
            number = random.integers(10**digits)
            line += str(random.choice([f"{number}", f"{number / 100:,.2f}", f"${number / 100:.2f}"]))
            line += " " * int(random.integers(1, 5))
        else:
            word = words[start % len(words)]
            line += word.title() if style == "bill" else word
            line += "" if language in _IN_COLUMNS_TOO else " "
    return line.upper() if style == "capitals" or (style == "bill" and random.random() < 0.4) else line


@cache
def _words(language: str) -> list[str]:
    if language == "en":
        return [word for word in " ".join(topics.values()).split() if word.strip(".,:").isalpha()]
    locale, random = Locale.parse(language[:2]), np.random.default_rng(0)
    tables = (locale.territories, locale.languages, locale.currencies, locale.scripts)
    words = [word for table in tables for name in table.values() for word in name.split()]
    if language in _IN_COLUMNS_TOO:  # the names are mostly foreign ones, spelt with few of the characters
        codec = "gb2312" if language == "zh-cn" else "euc_jp"
        common = [bytes([row, cell]).decode(codec) for row in range(0xB0, 0xCF) for cell in range(0xA1, 0xFF)]
        words = words[::6] + common + ["。", "、"] * 150 + _HIRAGANA * (40 if language == "ja" else 0)
    return [word.lower() if random.random() < 0.8 else word for word in random.permutation(words).tolist()]


@cache
def _typefaces(language: str) -> list[list[str]]:
    """The font files that can write the language, by family."""
    command = ["fc-list", f":lang={language}:scalable=true", "--format", "%{family[0]}\t%{file}\n"]
    families: dict[str, list[str]] = {}
    for entry in sorted(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()):
        family, file = entry.split("\t")
        if file.endswith(("tf", "ttc")) and not any(word in entry for word in _NO_LETTERS):
            # Noto has a family for each script, and they all share one design of Latin letters.
            families.setdefault(" ".join(family.split()[:2]), []).append(file)
    if not families:
        raise SystemExit(f"error: No font can write '{language}'. docs/geometry.md lists the fonts to install.")
    return list(families.values())
