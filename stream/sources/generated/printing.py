"""What the generated scenes have on their pages."""

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from stream.image.pixels import Floats

_WORDS = (
    "amber quiet narrow distant patient golden hollow early crooked silver gentle frozen careful bright",
    "river printer harbour lantern window sparrow bridge teacher garden engine letter meadow captain kettle",
    "follows carries measures watches crosses remembers gathers paints answers shelters finds mends",
    "before beyond beside under after through without behind towards among",
)
_MARGIN = 0.08  # of the width
_SHAPES = 12


def typeset(width: int, height: int, size: float, random: np.random.Generator) -> tuple[Floats, str]:
    """How much of each pixel is inked by a heading and paragraphs in type of that size, and what they say."""
    sheet = Image.new("L", (width, height))
    pen, margin = ImageDraw.Draw(sheet), _MARGIN * width
    body, heading = ImageFont.load_default(size), ImageFont.load_default(1.7 * size)
    lines = [" ".join(_sentence(random)[:3]).title()]
    pen.text((margin, 0.07 * height), lines[0], 255, heading, stroke_width=round(size / 40))
    words: list[str] = []
    y = 0.07 * height + 2.8 * size
    while y + size < 0.93 * height:
        words = words or [word for _ in range(random.integers(4, 8)) for word in _sentence(random)]
        line = [words.pop(0)]
        while words and pen.textlength(" ".join([*line, words[0]]), body) < width - 2 * margin:
            line.append(words.pop(0))
        lines.append(" ".join(line))
        pen.text((margin, y), lines[-1], 255, body)
        y += size * (1.4 if words else 2.1)
    return np.asarray(sheet, np.float32) / np.float32(255), "\n".join(lines)


def drawing(width: int, height: int, random: np.random.Generator) -> Floats:
    """Ellipses and triangles at all angles, with no letter, frame or level line to tell the page's shape by."""
    sheet, margin, stroke = np.zeros((height, width), np.uint8), round(_MARGIN * width), max(1, width // 300)
    inside, size = sheet[margin:-margin, margin:-margin], np.array([width, height]) - 2 * margin
    for _ in range(_SHAPES):
        cv2.polylines(inside, [(random.random((3, 2)) * size).astype(np.int32)], True, (255,), stroke, cv2.LINE_AA)
        box = random.random(2) * size, random.uniform(0.05, 0.3, 2) * width, random.uniform(0, 180)
        cv2.ellipse(inside, (box[0].tolist(), box[1].tolist(), box[2]), (255,), stroke, cv2.LINE_AA)
    return np.asarray(sheet, np.float32) / np.float32(255)


def _sentence(random: np.random.Generator) -> list[str]:
    adjective, noun, verb, link = ([str(word) for word in random.permutation(kind.split())] for kind in _WORDS)
    words = ["The", adjective[0], noun[0], verb[0], "the", adjective[1], noun[1]]
    if random.random() < 0.6:
        words += [link[0], "the", noun[2]]
    return [*words[:-1], words[-1] + "."]
