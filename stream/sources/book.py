"""A generated open book before a calibrated pair of cameras. Its surface is known exactly. Lengths are in mm."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import cv2
import numpy as np

from stereo.rig import Matrix, Rig
from stream.image.pixels import Floats, Gray
from stream.sources.scene import INK_LEVEL, PAPER_LEVEL, drawing, typeset

Content: TypeAlias = Literal["text", "drawing", "nothing"]

_OVERSAMPLE = 2
_DESK = 84.0
_FOCAL_LENGTH = 1.05  # times the picture's width
_THICKNESS = 6.0  # between the spine and the desk
_GUTTER = 0.6  # the width of the dark line in it
_STEPS = 2000  # along a page's curve


@dataclass(frozen=True)
class OpenBook:
    """An open book as two cameras see it. The same fields always give the same pictures.

    A place on the paper is measured along it from the spine, negative on the left page, and down from the middle.
    """

    width: int = 1920
    height: int = 1440
    seed: int = 0
    page: tuple[float, float] = (150, 210)
    contents: tuple[Content, Content] = ("text", "text")
    type_size: float = 5
    steepness: tuple[float, float] = (50, 42)
    """The degrees at which each page rises from the spine."""
    cradle: float = -12
    """The degrees at which the pages rise at their outer edges."""
    pose: tuple[float, float, float] = (-12, 3, 2)
    """The degrees by which the book is turned about the cameras' x, y and z."""
    distance: float = 470
    baseline: float = 60
    blur: tuple[float, float] = (0.6, 1.1)
    """The left and the right lens, as Gaussian sigmas in pixels."""
    noise: float = 2
    _sharp: dict[bool, Floats] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def texts(self) -> list[str]:
        """What the left and the right page say."""
        return [text for _, text in self._prints]

    @cached_property
    def rig(self) -> Rig:
        lens = [self._lens(1), np.zeros(5)]
        size = (self.width, self.height)
        return Rig.from_pose(lens * 2, np.eye(3), np.array([-self.baseline, 0, 0]), size)

    def view(self, frame: int = 0, right: bool = False) -> Gray:
        if right not in self._sharp:
            self._sharp[right] = cv2.GaussianBlur(self._rendered(right), (0, 0), self.blur[right])
        grain = np.random.default_rng([self.seed, frame, right]).standard_normal((self.height, self.width), np.float32)
        return cv2.addWeighted(self._sharp[right], 1, grain, self.noise, 0, dtype=cv2.CV_8U)

    def pair(self, frame: int = 0) -> tuple[Gray, Gray]:
        return self.view(frame), self.view(frame, right=True)

    def on_paper(self, points: Matrix, right: bool = False) -> Matrix:
        """The places on the paper that a view shows at those points. Beside the book they are beyond its size."""
        camera = self._camera(right)
        rays = self._rays(points, 1)
        along, across, depth = self._curve
        slopes = (across - camera[0]) / (depth - camera[2])
        seen = _unhidden(slopes)
        slope = rays[..., 0] / rays[..., 2]
        reach = np.interp(slope, slopes[seen], depth[seen]) - camera[2]
        places = np.interp(slope, slopes[seen], along[seen], -2 * self.page[0], 2 * self.page[0])
        return np.stack([places, camera[1] + reach * rays[..., 1] / rays[..., 2]], axis=-1)

    @cached_property
    def _curve(self) -> tuple[Matrix, Matrix, Matrix]:
        """The length along the paper, and the book's own x and z, from the left edge to the right one."""
        along, step = np.linspace(0, self.page[0], _STEPS, retstep=True)
        halves = []
        for side, steepness in zip((-1, 1), self.steepness, strict=True):
            angles = np.radians(self.cradle + (steepness - self.cradle) * np.exp(-3.5 * along / self.page[0]))
            path = step * (np.exp(-1j * angles).cumsum() - np.exp(-1j * angles[0]))
            halves.append(np.array([side * along, side * path.real, path.imag])[:, ::side])
        along, across, depth = np.hstack([halves[0][:, :-1], halves[1]])
        return along, across, depth

    @cached_property
    def _prints(self) -> list[tuple[Floats, str]]:
        """Each page's share of ink in each pixel, and what the page says."""
        random = np.random.default_rng(self.seed)
        density = _OVERSAMPLE * _FOCAL_LENGTH * self.width / self.distance
        width, height = (round(side * density) for side in self.page)

        def printed(content: Content) -> tuple[Floats, str]:
            if content == "text":
                return typeset(width, height, self.type_size * density, random)
            ink = drawing(width, height, random)  # for a blank page too, so that the facing one stays the same
            return ink if content == "drawing" else np.zeros_like(ink), ""

        return [printed(content) for content in self.contents]

    @cached_property
    def _turn(self) -> Matrix:
        """The rotation from the book's axes to the cameras'."""
        return cv2.Rodrigues(np.radians(self.pose))[0]

    def _lens(self, oversample: int) -> Matrix:
        width, height = oversample * self.width, oversample * self.height
        focal = _FOCAL_LENGTH * width
        return np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])

    def _camera(self, right: bool) -> Matrix:
        x = self.baseline / 2 if right else -self.baseline / 2
        return np.asarray(np.array([x, 0, -self.distance]) @ self._turn)

    def _rays(self, points: Matrix, oversample: int) -> Matrix:
        to_book = (self._turn.T @ np.linalg.inv(self._lens(oversample))).astype(points.dtype)
        return np.asarray(points @ to_book[:, :2].T + to_book[:, 2])

    def _rendered(self, right: bool) -> Floats:
        """A view in even light, through a perfect lens."""
        points = np.dstack(np.meshgrid(*(np.arange(side, dtype=np.float32) for side in (self.width, self.height))))
        places = self.on_paper(points, right).astype(np.float32)
        spread = np.hstack([ink for ink, _ in self._prints])
        from_spine = np.abs(np.linspace(-self.page[0], self.page[0], spread.shape[1], dtype=np.float32))
        light = (1 - 0.25 * np.exp(-from_spine / 14)) * (1 - 0.5 * np.exp(-((from_spine / _GUTTER) ** 2)))
        paper = light * (PAPER_LEVEL - (PAPER_LEVEL - INK_LEVEL) * spread)
        pixels = (places / (2 * self.page[0], self.page[1]) + 0.5) * spread.shape[::-1] - 0.5
        x, y = cv2.split(cv2.resize(pixels.astype(np.float32), None, fx=_OVERSAMPLE, fy=_OVERSAMPLE))
        picture = cv2.resize(self._desk(points, right), x.shape[::-1])
        np.copyto(picture, cv2.remap(paper, x, y, cv2.INTER_LINEAR), where=_within(x, y, paper.shape))
        return cv2.resize(picture, (self.width, self.height), interpolation=cv2.INTER_AREA)

    def _desk(self, points: Matrix, right: bool) -> Floats:
        camera = self._camera(right)
        rays = self._rays(points, 1)
        places = camera[:2] + rays[..., :2] * (self._curve[2].max() + _THICKNESS - camera[2]) / rays[..., 2:]
        grain = np.random.default_rng([self.seed, 1]).normal(_DESK, 4, (256, 256)).astype(np.float32)
        x, y = cv2.split((places * (0.02, 0.4)).astype(np.float32))
        return cv2.remap(grain, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_WRAP)


def _unhidden(slopes: Matrix) -> Matrix:
    """Which points of the curve the camera sees. A page's bulge can hide what lies between it and the spine."""
    left, right = np.split(slopes, [math.ceil(len(slopes) / 2)])
    by_left, by_right = np.maximum.accumulate(slopes), np.minimum.accumulate(slopes[::-1])[::-1]
    return np.asarray(slopes == (by_left if left[-1] < left.max() or right[0] <= right.min() else by_right))


def _within(x: Floats, y: Floats, shape: tuple[int, ...]) -> Matrix:
    return np.asarray((x >= 0) & (x <= shape[1] - 1) & (y >= 0) & (y <= shape[0] - 1))
