"""Generated print: blocks of text in many scripts, patches of it as a camera gives them, and whole pages of it.

The words are Python's help and the names in Babel's tables.
"""

import subprocess
from collections.abc import Sequence
from functools import cache
from pydoc_data.topics import topics

import cv2
import numpy as np
from babel import Locale
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from stream.image.pixels import Floats, Gray
from stream.page.geometry.network_inputs import PATCH_SIDE
from tools.geometry.surroundings import ground, photo
from tools.noise import clouds, log_uniform, photographed, pick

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
    words = _words(language)
    line = ""
    start = int(random.integers(len(words)))
    digits = int(random.integers(1, 6))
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
    locale = Locale.parse(language[:2])
    random = np.random.default_rng(0)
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
        raise SystemExit(f"error: No font can write '{language}'. docs/training.md lists the fonts to install.")
    return list(families.values())


TYPE_SIZE = 26
_PATCHES_A_SIDE = 3  # several are made at once, which is faster
_LEAST_INK = 0.015


def text_patches(random: Generator, texts: Sequence[Gray]) -> list[Gray]:
    """A few patches of one text, whose type is 9 to 28 pixels high."""
    side = _PATCHES_A_SIDE * PATCH_SIDE
    text = texts[int(random.integers(len(texts)))]
    scale = log_uniform(random, 9, 28) / TYPE_SIZE
    warp = cv2.getRotationMatrix2D((0, 0), random.normal(0, 2.5), 2 * scale)
    warp[0] = warp[0] * log_uniform(random, 0.75, 1.25) + random.normal(0, 0.05) * warp[1]
    warp[:, 2] = -random.uniform(0, 2 * scale * len(text), 2)
    doubled = cv2.warpAffine(text, warp, (2 * side, 2 * side), borderMode=cv2.BORDER_WRAP)
    halved = cv2.resize(doubled, (side, side), interpolation=cv2.INTER_AREA)
    cover = (halved / np.float32(255)) ** log_uniform(random, 0.5, 1.5)
    ruled = cover.copy()
    rules = random.integers(1, 5)
    for _ in range(rules if random.random() < 0.25 else 0):
        (ruled if random.random() < 0.7 else ruled.T)[random.integers(side)] = random.uniform(0.3, 1)
    scene = 1 - random.uniform(0.25, 0.95) * (ruled if random.random() < 0.93 else 1 - ruled)
    scene *= random.uniform(0.3, 0.95) * (1 + random.uniform(0, 0.08) * clouds(random, scene.shape, 50))
    patches = _tiles(photographed(random, scene, 0.4 + 1.3 * scale))
    return [patch for patch, ink in zip(patches, _tiles(cover), strict=True) if ink.mean() > _LEAST_INK]


def other_patches(random: Generator) -> list[Gray]:
    """A few patches of pictures, drawings or floors, which say nothing of the turn."""
    shape = (_PATCHES_A_SIDE * PATCH_SIDE,) * 2
    scene = photo(random, shape) if random.random() < 0.5 else ground(random, shape, 0.8).astype(np.float32)
    if random.random() < 0.4:
        scene[:] = 0.9
        for _ in range(random.integers(5, 40)):
            path = random.uniform(0, shape) + np.cumsum(random.normal(0, log_uniform(random, 2, 40), (4, 2)), axis=0)
            cv2.polylines(scene, [path.astype(np.int32)], False, (0.2,), int(random.integers(1, 3)))
    return _tiles(photographed(random, scene, 1))


def _tiles(picture: Floats) -> list[Floats]:
    return [tile for row in np.split(picture, _PATCHES_A_SIDE) for tile in np.split(row, _PATCHES_A_SIDE, axis=1)]


def layout(random: Generator, texts: Sequence[Gray], width: int, height: int) -> Floats:
    """A page whose paper is 1. `texts` are blocks of small type to fill it from."""
    page: Floats = np.ones((height, width), np.float32)
    kind = pick(random, {"prose": 4, "form": 5, "magazine": 3, "ruled": 0.7, "blank": 0.3, "cover": 0.4})
    type_scale = log_uniform(random, 0.25, 0.95)
    ink = random.uniform(0.35, 1)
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
        gap = int(random.integers(3, 26))
        rows = round(type_scale * random.uniform(14, 36))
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
        step = int(random.integers(20, 90))
        level = random.uniform(0.2, 0.9)
        for left in range(0, area.shape[1], step):
            _write(random, area[:, left + 3 : left + step // 2], text)
        area[:: int(random.integers(7, 24))] = area[-1] = level
        if random.random() < 0.5:
            area[:, ::step] = area[:, -1] = level
    elif part == "text":
        _write(random, area[:, : round(area.shape[1] * (random.uniform(0.3, 1) if kind == "form" else 1))], text)


def _bleed(random: Generator, page: Floats, text: Floats) -> None:
    """Print a band from edge to edge, which is easily taken for the end of the sheet."""
    height = round(len(page) * random.uniform(0.025, 0.17))
    room = len(page) - height
    top = pick(random, {0: 1, room: 0.4, 1 + int((room - 2) * random.beta(0.8, 0.8)): 3})
    band = page[top : top + height]
    band[:] = photo(random, band.shape) if random.random() < 0.2 else log_uniform(random, 0.08, 0.7)
    if top in (0, room) or random.random() < 0.5:
        middle = band[height // 4 : -height // 4, band.shape[1] // 10 : -band.shape[1] // 4]
        _write(random, middle, text / max(text.max(), 0.1))


def _write(random: Generator, area: Floats, text: Floats) -> None:
    if not area.size:
        return
    rows = (np.arange(len(area)) + random.integers(len(text))) % len(text)
    cover = text[rows][:, np.arange(area.shape[1]) % (3 * len(text) // 4)].clip(0, 1)
    if random.random() < 0.3:  # ragged lines
        cover *= clouds(random, area.shape, 6, 12) > -0.4
    area += cover * (float(area.mean() < 0.45) - area)
