"""A PDF's invisible text. Each character's code is its UTF-16, and all are drawn as one box."""

import re
import statistics
import zlib
from collections.abc import Callable, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from stream.page.ocr.words import Line, box_around, direction, is_right_to_left

FONT_FILE = Path(__file__).with_name("invisible.ttf")  # from tools/write_font.py
GLYPH_WIDTH, GLYPH_HEIGHT = 500, 1000

_LEVEL_LINE = 3  # times a word's height
_SAME_TYPE = 1.4  # between the heights of two lines, of which one may lack descenders
_LEAST_GAP = 0.2  # of a line's height
_RUNS = re.compile(r"[A-Za-z\d]+(?:[.,:/-][A-Za-z\d]+)*|.", re.DOTALL)
_CODES_ARE_UTF_16 = b"""/CIDInit /ProcSet findresource begin 12 dict begin begincmap
/CIDSystemInfo << /Registry (Adobe) /Ordering (UCS) /Supplement 0 >> def /CMapName /Adobe-Identity-UCS def
/CMapType 2 def
1 begincodespacerange
<0000> <FFFF>
endcodespacerange
1 beginbfrange
<0000> <FFFF> <0000>
endbfrange
endcmap CMapName currentdict /CMap defineresource pop end end"""


def text_commands(lines: Sequence[Line], page_height: int) -> bytes:
    """Deflated. They are in the page's pixels, from its bottom left, and name the font /Text.

    A line is drawn from left to right, as in a printed PDF. Readers turn Hebrew and Arabic round themselves.
    """
    commands, boxes = ["BT 3 Tr /Text 1 Tf"], [box_around(line) for line in lines]
    type_sizes = _type_sizes([bottom - top for _, top, _, bottom in boxes])
    for line, (_, line_top, _, ink_bottom) in zip(lines, boxes, strict=True):
        is_level = ink_bottom - line_top < _LEVEL_LINE * statistics.median(word.height for word in line)
        line_bottom = min(line_top + type_sizes[ink_bottom - line_top], page_height)  # readers skip what lies beyond
        words = sorted(line, key=lambda word: word.box) if is_right_to_left(line) else line
        for word, following in zip_longest(words, words[1:]):
            left, top, right, bottom = word.box
            top, bottom = (line_top, line_bottom) if is_level else (top, bottom)  # so that readers see one line
            if following and is_level:  # Poppler joins words that nearly touch, whatever stands between them
                right = max(min(right, round(following.box[0] - _LEAST_GAP * (bottom - top))), (left + right) // 2)
            codes = _as_drawn(word.text).encode("utf-16-be")
            stretch = max(right - left, 1) / (GLYPH_WIDTH / GLYPH_HEIGHT * len(codes) / 2)
            place = f"{stretch:.2f} 0 0 {max(bottom - top, 1)} {left} {page_height - bottom}"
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
    """In a word that runs from right to left, figures and Latin letters keep their own order."""
    return "".join(reversed(_RUNS.findall(text))) if direction(text) < 0 else text


def font(store: Callable[..., Any]) -> Any:
    """`store` adds a dictionary to the PDF, with a stream if it is given one, and returns the reference."""

    def stream(data: bytes, **entries: int) -> Any:
        return store({"Filter": "/FlateDecode", **entries}, zlib.compress(data))

    program = FONT_FILE.read_bytes()
    descriptor = {"Type": "/FontDescriptor", "FontName": "/Invisible", "Flags": 5, "ItalicAngle": 0, "StemV": 80}
    descriptor |= {"Ascent": GLYPH_HEIGHT, "CapHeight": GLYPH_HEIGHT, "Descent": -1}
    descriptor |= {"FontBBox": [0, 0, GLYPH_WIDTH, GLYPH_HEIGHT], "FontFile2": stream(program, Length1=len(program))}
    glyphs = {
        "Type": "/Font",
        "Subtype": "/CIDFontType2",
        "BaseFont": "/Invisible",
        "CIDSystemInfo": {"Registry": "Adobe", "Ordering": "Identity", "Supplement": 0},
        "CIDToGIDMap": stream(b"\0\1" * 2**16),
        "DW": GLYPH_WIDTH,
        "FontDescriptor": store(descriptor),
    }
    whole = {"Type": "/Font", "Subtype": "/Type0", "BaseFont": "/Invisible", "Encoding": "/Identity-H"}
    return store(whole | {"DescendantFonts": [store(glyphs)], "ToUnicode": stream(_CODES_ARE_UTF_16)})
