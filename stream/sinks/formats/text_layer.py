"""A PDF's invisible text. Each character's code is its UTF-16, and all are drawn as one box."""

import re
import statistics
import zlib
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

from stream.image.words import OwnWords
from stream.page.ocr.text import Line, box_around, direction, is_right_to_left

FONT_FILE = Path(__file__).with_name("invisible.ttf")  # from tools/write_font.py
GLYPH_WIDTH = 500
GLYPH_HEIGHT = 1000

_LEVEL_LINE = 3  # times a word's height
_SAME_TYPE = 1.4  # between the heights of two lines, of which one may lack descenders
_LEAST_GAP = 0.2  # of a line's height
_RUNS = re.compile(r"[A-Za-z\d]+(?:[.,:/-][A-Za-z\d]+)*|.", re.DOTALL)


def text_commands(lines: Sequence[Line], size: tuple[int, int], quarter_turns: int = 0) -> bytes:
    """The deflated PDF commands that draw the lines in the font /Text, in pixels from the page's bottom left.

    A line is drawn from left to right, as in a printed PDF. Readers turn Hebrew and Arabic round themselves.
    `size` is that of the page as it was read, which may since have been turned clockwise.
    """
    page_width, page_height = size
    turns = [f"0 -1 1 0 0 {page_width}", f"-1 0 0 -1 {page_width} {page_height}", f"0 1 -1 0 {page_height} 0"]
    commands = [f"{turns[quarter_turns - 1]} cm"] if quarter_turns else []
    commands.append("BT 3 Tr /Text 1 Tf")
    boxes = [box_around(line) for line in lines]
    type_sizes = _type_sizes([bottom - top for _, top, _, bottom in boxes])
    for line, (_, line_top, _, ink_bottom) in zip(lines, boxes, strict=True):
        is_level = ink_bottom - line_top < _LEVEL_LINE * statistics.median(word.height for word in line)
        line_bottom = min(line_top + type_sizes[ink_bottom - line_top], page_height)  # readers skip what lies beyond
        words = sorted(line, key=lambda word: word.box) if is_right_to_left(line) else line
        for word, following in zip_longest(words, words[1:]):
            left, top, right, bottom = word.box
            if is_level:  # so that readers see one line
                top, bottom = line_top, line_bottom
            if following and is_level:  # Poppler joins words that nearly touch, whatever stands between them
                limit = round(following.box[0] - _LEAST_GAP * (bottom - top))
                right = max(min(right, limit), (left + right) // 2)
            codes = _as_drawn(word.text).encode("utf-16-be")
            stretch = max(right - left, 1) / (GLYPH_WIDTH / GLYPH_HEIGHT * len(codes) / 2)
            place = f"{stretch:.2f} 0 0 {max(bottom - top, 1)} {left} {page_height - bottom}"
            commands.append(f"{place} Tm <{codes.hex()}0020> Tj")
    return zlib.compress("\n".join([*commands, "ET"]).encode())


def own_text_commands(words: OwnWords) -> bytes:
    """The same commands for the words that a PDF's page had of its own, each in its own direction."""
    commands = ["BT 3 Tr /Text 1 Tf"]
    starts, ends, tops = (words.corners * (1, -1) + (0, words.size[1])).swapaxes(0, 1)
    matrices = np.hstack([ends - starts, tops - starts, starts]).tolist()
    for text, (run, rise, *rest) in zip(words.texts, matrices, strict=True):
        codes = _as_drawn(text).encode("utf-16-be")
        length = GLYPH_WIDTH / GLYPH_HEIGHT * len(codes) / 2
        place = " ".join(f"{number:.2f}" for number in (run / length, rise / length, *rest))
        commands.append(f"{place} Tm <{codes.hex()}0020> Tj")
    return zlib.compress("\n".join([*commands, "ET"]).encode())


def _type_sizes(heights: list[int]) -> dict[int, int]:
    """One size for all lines of about one height. Poppler starts a new block, and may lose the order, at any change."""
    sizes: dict[int, int] = {}
    while rest := [height for height in heights if height not in sizes]:
        usual = statistics.median_high(rest)
        sizes |= {height: usual for height in rest if max(height, usual) <= _SAME_TYPE * min(height, usual)}
    return sizes


def _as_drawn(text: str) -> str:
    """A word's letters from left to right. In Hebrew or Arabic, figures and Latin letters keep their own order."""
    return "".join(reversed(_RUNS.findall(text))) if direction(text) < 0 else text
