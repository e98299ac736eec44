"""A generated camera scene with exact ground truth: a printed page on a desk, under moving shade."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from stream.image.pixels import Binary, Floats, Gray

_OVERSAMPLE = 2
PAPER_LEVEL = 222.0
INK_LEVEL = 38.0

_WORDS = (
    "amber quiet narrow distant patient golden hollow early crooked silver gentle frozen careful bright",
    "river printer harbour lantern window sparrow bridge teacher garden engine letter meadow captain kettle",
    "follows carries measures watches crosses remembers gathers paints answers shelters finds mends",
    "before beyond beside under after through without behind towards among",
)
_MARGIN = 0.08  # of the width
_SHAPES = 12


@dataclass(frozen=True)
class Scene:
    """One page, as one camera or two see it. The same fields always give the same pictures."""

    width: int = 1280
    height: int = 720
    seed: int = 0
    letter: float = 0.03
    """The type size, as a share of the picture's height."""
    blur: tuple[float, float] = (0.6, 1.4)
    """The left and the right lens, as Gaussian sigmas in pixels."""
    right_brightness: float = 0.75
    noise: float = 2.5
    shade: float = 0.5
    """How much light the moving shadow takes."""
    corners: tuple[tuple[float, float], ...] = ((0.115, 0.05), (0.9, 0.035), (0.93, 0.965), (0.085, 0.95))
    """The sheet's corners in the left view, clockwise from its top left, as shares of the picture."""
    aspect: float = math.sqrt(2)
    """The sheet's width over its height."""
    _sharp: dict[bool, Floats] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def text(self) -> str:
        return self._page[1]

    @cached_property
    def ink(self) -> Binary:
        """The true ink of the left view."""
        return np.where(self._project(self._page[0]) > 0.5, np.uint8(0), np.uint8(255))

    @cached_property
    def on_sheet(self) -> NDArray[np.bool_]:
        return self._project(np.ones_like(self._page[0])) > 0.99

    @cached_property
    def disparity(self) -> Floats:
        """How far left of its place in the left view each point lies in the right view."""
        return self._disparity_at(*self._grid)

    def view(self, frame: int = 0, right: bool = False) -> Gray:
        if right not in self._sharp:
            sharp = self._seen_from_right(self._surface) if right else self._surface
            lens = cv2.GaussianBlur(sharp, (0, 0), self.blur[right]) if self.blur[right] else sharp
            self._sharp[right] = lens * np.float32(self.right_brightness if right else 1)
        lit = cv2.multiply(self._sharp[right], self._light(frame, right))
        top, left = np.random.default_rng([self.seed, frame, right]).integers(64, size=2)
        grain = self._grain[right][top : top + self.height, left : left + self.width]
        return cv2.add(lit, grain, dtype=cv2.CV_8U)

    def pair(self, frame: int = 0) -> tuple[Gray, Gray]:
        return self.view(frame), self.view(frame, right=True)

    @cached_property
    def _page(self) -> tuple[Floats, str]:
        """How much of each pixel of the flat sheet is inked, and what it says."""
        random = np.random.default_rng(self.seed)
        height = round(_OVERSAMPLE * self.height * 0.92)
        width = round(height * self.aspect)
        size = _OVERSAMPLE * self.letter * self.height
        return typeset(width, height, size, random)

    @cached_property
    def _surface(self) -> Floats:
        """The left view in even light, through a perfect lens."""
        random = np.random.default_rng([self.seed, 1])
        desk = 104 + 4.5 * self._mottle(random, 70, 5) + 3 * self._mottle(random, 400, 24)
        paper = PAPER_LEVEL + 1.6 * self._mottle(random, 5, 7) + 1.1 * self._mottle(random, 300, 500)
        sheet = self._project(np.ones_like(self._page[0]))
        desk *= 1 - 0.45 * cv2.GaussianBlur(np.roll(sheet, self.height // 150, (0, 1)), (0, 0), self.height / 150)
        through = cv2.GaussianBlur(self._project(self._page[0][::-1, ::-1]), (0, 0), 2)
        printed = paper - (PAPER_LEVEL - INK_LEVEL) * self._project(self._page[0]) - 9 * through
        x, y = self._grid
        vignette = 1 - 0.45 * ((x / self.width - 0.5) ** 2 + (y / self.height - 0.5) ** 2)
        surface: Floats = (vignette * (sheet * printed + (1 - sheet) * desk)).astype(np.float32)
        return surface

    @cached_property
    def _grain(self) -> tuple[Floats, Floats]:
        """The left and the right camera's noise. Each has its own, or a matcher would match it."""
        white = np.random.default_rng([self.seed, 2]).standard_normal((self.height + 64, self.width + 64), np.float32)
        grain = cv2.GaussianBlur(white, (3, 3), 0.5)  # demosaicing ties neighbours together
        grain = np.asarray(grain * np.float32(self.noise / grain.std()))
        return grain, np.ascontiguousarray(grain[::-1, ::-1])

    @property
    def _grid(self) -> tuple[Floats, Floats]:
        y, x = np.mgrid[: self.height, : self.width].astype(np.float32)
        return x, y

    def _mottle(self, random: np.random.Generator, rows: int, columns: int) -> Floats:
        coarse = random.standard_normal((rows, columns), np.float32)
        return cv2.resize(coarse, (self.width, self.height), interpolation=cv2.INTER_CUBIC)

    def _project(self, flat: Floats) -> Floats:
        height, width = flat.shape
        size = np.array([self.width, self.height]) * _OVERSAMPLE
        sheet = np.array([(0, 0), (width, 0), (width, height), (0, height)], np.float32)
        homography = cv2.getPerspectiveTransform(sheet, (np.array(self.corners) * size).astype(np.float32))
        large = cv2.warpPerspective(flat, homography, (int(size[0]), int(size[1])))
        return cv2.resize(large, (self.width, self.height), interpolation=cv2.INTER_AREA)

    def _disparity_at(self, x: Floats, y: Floats) -> Floats:
        """The disparity of a surface that leans towards the cameras and bulges in the middle."""
        bulge = np.sin(np.pi * x / self.width) ** 2
        disparity: Floats = (self.width * (0.014 + 0.007 * y / self.height + 0.009 * bulge)).astype(np.float32)
        return disparity

    def _seen_from_right(self, left: Floats) -> Floats:
        x, y = self._grid
        source = x
        for _ in range(4):  # solves source − disparity(source) = x
            source = x + self._disparity_at(source, y)
        return cv2.remap(left, source, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)

    def _light(self, frame: int, right: bool) -> NDArray[Any]:
        """The soft shadow of someone who leans over the desk and sways."""
        y, x = np.mgrid[0:1:54j, 0:1:96j].astype(np.float32)
        if right:
            x = x + self._disparity_at(x * self.width, y * self.height) / self.width
        phase = frame / 40 + self.seed
        centre_x, centre_y = 0.55 + 0.35 * math.sin(phase), 0.85 + 0.15 * math.cos(1.3 * phase)
        distance = np.hypot((x - centre_x - 0.25 * (y - centre_y)) / 0.2, (y - centre_y) / 0.6)
        light = 1 - self.shade * (0.5 - 0.5 * np.tanh(5 * (distance - 1)))
        return np.asarray(cv2.resize(light.astype(np.float32), (self.width, self.height)))


def typeset(width: int, height: int, size: float, random: np.random.Generator) -> tuple[Floats, str]:
    """How much of each pixel is inked by a heading and paragraphs in type of that size, and what they say."""
    sheet = Image.new("L", (width, height))
    pen = ImageDraw.Draw(sheet)
    margin = _MARGIN * width
    body = ImageFont.load_default(size)
    heading = ImageFont.load_default(1.7 * size)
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
    sheet = np.zeros((height, width), np.uint8)
    margin = round(_MARGIN * width)
    stroke = max(1, width // 300)
    inside = sheet[margin:-margin, margin:-margin]
    size = np.array([width, height]) - 2 * margin
    for _ in range(_SHAPES):
        cv2.polylines(inside, [(random.random((3, 2)) * size).astype(np.int32)], True, (255,), stroke, cv2.LINE_AA)
        centre = random.random(2) * size
        axes = random.uniform(0.05, 0.3, 2) * width
        angle = random.uniform(0, 180)
        cv2.ellipse(inside, (centre.tolist(), axes.tolist(), angle), (255,), stroke, cv2.LINE_AA)
    return np.asarray(sheet, np.float32) / np.float32(255)


def _sentence(random: np.random.Generator) -> list[str]:
    adjective, noun, verb, link = ([str(word) for word in random.permutation(kind.split())] for kind in _WORDS)
    words = ["The", adjective[0], noun[0], verb[0], "the", adjective[1], noun[1]]
    if random.random() < 0.6:
        words += [link[0], "the", noun[2]]
    return [*words[:-1], words[-1] + "."]
