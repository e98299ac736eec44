"""Generated films of a document camera, with what each frame shows. They are for tests and `measure_picking`."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import cv2
import numpy as np
import segno
from PIL import Image, ImageDraw, ImageFont

from stream.image.pixels import Floats, Gray
from stream.sources.scene import typeset

_NAMES = ("Amber Bridge", "Quiet Harbour", "Silver Lantern", "Early Sparrow", "Golden Meadow", "Narrow River")
_GRAINS = 5


@dataclass(frozen=True)
class Moment:
    """One frame."""

    gray: Gray
    page: int | None
    """The number of the page that lies still in it."""
    has_hand: bool = False


class Film:
    """Sheets are slid over each other by a hand, in changing light. The same arguments give the same frames."""

    def __init__(
        self,
        seed: int,
        kind: str,
        size: tuple[int, int] = (1920, 1080),
        fps: float = 10,
        shake: float = 0,
        type_size: float = 1 / 75,
        noise: float = 3,
        desk: Gray | None = None,
    ) -> None:
        """`kind` is prose, forms or mail. `shake` is how many pixels the camera usually moves from frame to frame."""
        self.fps, self.texts = fps, list[str]()
        self._kind, self._size, self._shake, self._random = kind, size, shake, np.random.default_rng(seed)
        self._type_size = type_size
        wood = cv2.resize(self._random.normal(95, 5, (size[1] // 5, 12)), size, interpolation=cv2.INTER_CUBIC)
        self._desk = (wood if desk is None else desk).astype(np.float32)
        self._share_of_bare = 0.2 if desk is None else 0.6
        self._grains = [self._random.normal(0, noise, size[::-1]).astype(np.float32) for _ in range(_GRAINS)]
        self._camera, self._times = np.zeros(3), count()

    def moments(self, pages: int) -> Iterator[Moment]:
        random, below = self._random, self._desk
        yield from (Moment(self._filmed(below), None) for _ in self._steps(0.6))
        for number in range(pages):
            sheet, place = self._sheet(number), random.normal(0, (6, 6, 0.4))
            for step in self._steps(0.5):
                away = (1 - step) * 0.5 * self._size[0] + 10
                laid = self._laid(below, sheet, place + np.array([away, 0, 0]))
                sliding = self._with_hand(laid, 0.5 + away / self._size[0], 0.5)
                yield Moment(self._filmed(cv2.blur(sliding, (15, 1))), None)
            clear = self._laid(self._desk, sheet, place)
            covered = self._with_hand(clear, *random.uniform((0.4, 0.3), (0.6, 0.7)))
            script = [(cv2.GaussianBlur(clear, (0, 0), 2), 0.4)] if random.random() < 0.2 else []  # the lens hunts
            if random.random() < 0.25:
                script.append((covered, 0.7))
            script.append((clear, random.uniform(0.6, 1)))
            if random.random() < 0.15:
                script += [(covered, 0.5), (clear, 0.5)]
            for scene, seconds in script:
                yield from (Moment(self._filmed(scene), number, scene is covered) for _ in self._steps(seconds))
            below = self._desk if random.random() < self._share_of_bare else clear
            if below is self._desk:
                yield from (Moment(self._filmed(below), None) for _ in self._steps(0.7))

    def _steps(self, seconds: float) -> Floats:
        return np.linspace(0, 1, round(seconds * self.fps), dtype=np.float32)

    def _sheet(self, number: int) -> Floats:
        height = round(1.84 * self._size[1])
        width = round(height / 2**0.5)
        if self._kind == "mail":
            ink, text = _piece_of_mail(width, height, number, self._random)
        elif self._kind == "prose":
            ink, text = typeset(width, height, height * self._type_size, self._random)
        else:
            ink, text = _form(width, height, f"{_NAMES[number % len(_NAMES)]}  {self._random.integers(100, 999)}.50")
        self.texts.append(text)
        return np.asarray(cv2.resize(215 - 175 * ink, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), np.float32)

    def _laid(self, below: Floats, sheet: Floats, place: Floats) -> Floats:
        middle = np.divide(sheet.shape[::-1], 2)
        move = cv2.getRotationMatrix2D(middle.tolist(), float(place[2]), 1)
        move[:, 2] += np.divide(self._size, 2) - middle + place[:2]
        return cv2.warpAffine(sheet, move, self._size, below.copy(), cv2.INTER_CUBIC, cv2.BORDER_TRANSPARENT)

    def _with_hand(self, scene: Floats, x: float, y: float) -> Floats:
        scene, height = scene.copy(), self._size[1]
        palm = np.array([x, y + 0.15]) * self._size
        cv2.line(scene, palm.astype(int).tolist(), (int(palm[0]) + height // 3, height + 80), (135,), height // 6)
        for finger in range(4):
            tip = palm + np.array([(finger - 2) / 18, -0.2]) * height
            cv2.line(scene, palm.astype(int).tolist(), tip.astype(int).tolist(), (125 + 6 * finger,), height // 24)
        return scene

    def _filmed(self, scene: Floats) -> Gray:
        time = next(self._times) / self.fps
        self._camera = 0.9 * self._camera + self._random.normal(0, self._shake * np.array([1, 1, 0.03]))
        move = cv2.getRotationMatrix2D(np.divide(self._size, 2).tolist(), self._camera[2], 1)
        move[:, 2] += self._camera[:2]
        seen = cv2.warpAffine(scene, move, self._size, borderMode=cv2.BORDER_REFLECT) if self._shake else scene
        shadow = np.exp(-(((np.linspace(0, 1, self._size[0]) - 0.5 - 0.4 * np.sin(time / 2)) / 0.15) ** 2))
        light = (0.9 + 0.1 * np.sin(time) - (0.2 if time % 7 > 5 else 0)) * (1 - 0.35 * shadow)
        lit = cv2.GaussianBlur(seen, (5, 5), 0.7) * light.astype(np.float32)
        grain = np.roll(self._grains[self._random.integers(_GRAINS)], self._random.integers(999), 0)
        return cv2.add(lit, grain, dtype=cv2.CV_8U)


def _form(width: int, height: int, entry: str) -> tuple[Floats, str]:
    """All forms are alike but for one line."""
    sheet = Image.new("L", (width, height))
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(height / 60)
    lines = typeset(width, height, height / 50, np.random.default_rng(0))[1].splitlines()[:14]
    lines[5] = f"Pay to {entry}"
    for row, line in enumerate(lines, 2):
        pen.text((0.08 * width, row * height / 18), line, 255, font)
        pen.line([(side * width, (row + 0.6) * height / 18) for side in (0.07, 0.93)], 255, 2)
    return np.asarray(sheet, np.float32) / np.float32(255), "\n".join(lines)


def _piece_of_mail(width: int, height: int, number: int, random: np.random.Generator) -> tuple[Floats, str]:
    """A separator, whose text is "blank" or "barcode", or a page, which may have only a word or a signature on it."""
    ink = np.zeros((height, width), np.float32)
    kind = random.choice(["prose", "word", "signature", "invoice"], p=[0.5, 0.2, 0.15, 0.15])
    if number % 2 and random.random() < 0.5:
        kind = random.choice(["blank", "barcode"])
    x, y = (int(random.uniform(0.15, 0.55) * side) for side in (width, height))
    if kind in ("prose", "invoice"):
        ink = typeset(width, height, height / 60, random)[0]
    if kind in ("barcode", "invoice"):
        modules = np.pad(np.array(segno.make_qr("PATCHT" if kind == "barcode" else f"invoice {number}").matrix), 4)
        code = modules.repeat(height // 150, axis=0).repeat(height // 150, axis=1)
        ink[y : y + len(code), x : x + len(code)] = code
    elif kind == "word":
        word = random.choice(["Paid", "Copy", "Void", "ok"])
        ink[:] = (
            cv2.putText(np.zeros(ink.shape, np.uint8), word, (x, y), 0, height / 1800, (255,), 2).astype(float) / 255
        )
    elif kind == "signature":
        strokes = np.array([x, y]) + np.cumsum(random.normal((height / 300, 0), height / 120, (25, 2)), axis=0)
        cv2.polylines(ink, [strokes.astype(np.int32)], False, (0.6,), 2)
    return ink, str(kind)
