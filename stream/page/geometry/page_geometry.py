"""A page's geometry as it is stored and sent: the result's size, where its pixels come from, and what is blanked."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Literal, Self

import cv2
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from stream.image.pixels import MM_AN_INCH, Floats, Gray
from stream.page.geometry.points import UNIT_SQUARE, Numbers, Points, frame_of, homography_to, lattice, projected
from stream.page.geometry.warp import Warp

UNITS = 10_000  # to a side of the result. Whole numbers keep a geometry short enough for a frame's header.

_KNOTS = 19  # down, and across for each page
_LEAST_BEND = 12  # in UNITS
_POLYGON_TOLERANCE = 8
_MOST_VERTICES = 80

_Point = tuple[float, float]
_Place = tuple[int, int]
_Polygon = Annotated[list[_Place], Field(min_length=3, max_length=_MOST_VERTICES)]
_Row = Annotated[list[_Place], Field(min_length=4, max_length=2 * _KNOTS)]


class PageGeometry(BaseModel):
    """Where a page's pixels come from, as it is stored and sent.

    A place on the result runs from 0 to 1 each way. It is shifted by the bends, and then put between the corners.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    size: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]]
    corners: tuple[_Point, _Point, _Point, _Point]
    """Where the result's corners are in the picture, clockwise from its top left."""
    bends: Annotated[list[_Row], Field(max_length=_KNOTS)] = []
    """Shifts on an even lattice over the result, in UNITS. A flat page has none."""
    outline: _Polygon | None = None
    """What is kept of the result, in UNITS; None for all of it."""
    hands: Annotated[list[_Polygon], Field(max_length=4)] = []
    """What is blanked within the outline, in UNITS."""
    letter_size: Annotated[float, Field(ge=0)] = 0
    """The height of the print in the result's pixels; 0 if there is none."""

    @model_validator(mode="after")
    def _is_lattice(self) -> Self:
        if self.bends and (len(self.bends) < 4 or len({len(row) for row in self.bends}) > 1):
            raise ValueError("A sheet's bends must be at least four rows of one length.")
        return self

    @classmethod
    def whole(cls, gray: Gray, letter_size: float = 0, quarter_turns: int = 0) -> Self:
        """The geometry that keeps the whole picture, as it is or turned clockwise."""
        height, width = np.rot90(gray, quarter_turns).shape
        corners = np.roll(frame_of(gray), quarter_turns, axis=0)
        return cls(size=(width, height), corners=corners.tolist(), letter_size=round(letter_size, 1))

    @classmethod
    def of(
        cls,
        to_picture: Callable[[Points], Points],
        size: Points,
        outline: Points,
        hands: Sequence[Points],
        letter_size: float,
        pages: int = 1,
    ) -> Self:
        """The geometry that follows a smooth map from places on the result to the picture.

        The outline and the hands are polygons of such places.
        """
        corners = to_picture(UNIT_SQUARE).round(2)
        knots = lattice(pages * (_KNOTS - 1) + 1, _KNOTS)
        bends = np.rint(UNITS * (projected(np.linalg.inv(homography_to(corners)), to_picture(knots)) - knots))
        polygons = [_simplified(hand) for hand in hands]
        return cls(
            size=np.rint(size).clip(1).astype(int).tolist(),
            corners=corners.tolist(),
            bends=bends.astype(int).tolist() if np.abs(bends).max() > _LEAST_BEND else [],
            outline=_simplified(outline),
            hands=[polygon for polygon in polygons if len(polygon) >= 3][:4],
            letter_size=round(letter_size, 1),
        )

    def to_picture(self, places: Points) -> Points:
        """Where places on the result, from 0 to 1, are in the picture."""
        if self.bends:
            bends = np.array(self.bends) / UNITS
            x, y = places[..., 0], places[..., 1]
            across, down = _spline(bends.shape[1]), _spline(len(bends))
            if places.ndim == 3 and (x == x[0]).all() and (y == y[:, :1]).all():  # a lattice is many times quicker
                shifts = across(x[0]) @ np.tensordot(down(y[:, 0]), bends, 1)
            else:
                shifts = np.einsum("...r,...c,rcs->...s", down(y), across(x), bends, optimize=True)
            places = places + shifts
        return projected(homography_to(np.array(self.corners)), places)

    def after(self, warp: Warp) -> Warp:
        """The warp whose result this page was found in, with one more step that cuts the page out."""

        def step(x: Floats, y: Floats) -> tuple[Floats, Floats]:
            points = self.to_picture((np.stack([x, y], axis=-1) + 0.5) / self.size)
            return points[..., 0], points[..., 1]

        is_whole = not self.bends and np.array_equal(self.corners, UNIT_SQUARE * warp.size - 0.5)
        return warp.resized(self.size) if is_whole else warp.then(step, self.size)

    def outline_in_picture(self) -> Points:
        """The polygon of the picture that is kept."""
        vertices = UNIT_SQUARE if self.outline is None else np.array(self.outline) / UNITS
        # A straight side of the result is a curve in the picture.
        return self.to_picture(np.linspace(vertices, np.roll(vertices, -1, axis=0), 8, False, axis=1).reshape(-1, 2))

    def blanked(self, size: tuple[int, int]) -> Gray:
        """A mask for a result of that size, which is 255 on the desk, the facing page and the hands."""

        def pixels(polygon: list[_Place]) -> list[Numbers]:
            return [np.rint(np.array(polygon) / UNITS * size - 0.5).astype(np.int32)]

        mask = np.zeros(size[::-1], np.uint8)
        if self.outline:
            cv2.fillPoly(mask, pixels(self.outline), (255,))
            cv2.bitwise_not(mask, mask)
        for hand in self.hands:
            cv2.fillPoly(mask, pixels(hand), (255,))
        return mask


@cache
def _spline(knots: int) -> Callable[[Numbers], Numbers]:
    """A function that gives, at places from 0 to 1, the weight of each even knot in a cubic spline through them."""
    from scipy.interpolate import make_interp_spline  # slow to import, and every command imports this file

    spline = make_interp_spline(np.linspace(0, 1, knots), np.eye(knots))
    return lambda places: np.asarray(spline(places.clip(0, 1)))


def _simplified(polygon: Points) -> list[_Place]:
    vertices = np.rint(UNITS * polygon.clip(-1, 2)).astype(np.int32)
    tolerance = _POLYGON_TOLERANCE
    while len(simple := cv2.approxPolyDP(vertices, tolerance, closed=True)) > _MOST_VERTICES:
        tolerance *= 2
    return [(x, y) for x, y in simple[:, 0].tolist()]


# No page is in this range both in mm and in metres, or in cm, inches or squares.
_SHORTEST_PAGE = 60  # mm
_LONGEST_PAGE = 1000  # mm


class FlatPage(BaseModel):
    """What flattening found for one page: its geometry in one of the two rectified views."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    view: Literal["left", "right"]
    sheet: PageGeometry
    pixel: Annotated[float, Field(gt=0)] | None = None
    """The length of one of the result's pixels on the paper, in the calibration's unit."""
    fallback: Annotated[str, Field(max_length=200)] | None = None
    """Why the page's surface wasn't measured, and it was flattened as `crop` does."""

    def dpi(self, unit: float | Literal["auto"]) -> float | None:
        """The page's resolution, or None if that isn't known.

        `unit` is the calibration's unit in mm. Auto takes mm or metres, if either gives the size of a page.
        """
        if self.pixel is None:
            return None
        length = self.pixel * max(self.sheet.size)
        units = (
            [each for each in (1, 1000) if _SHORTEST_PAGE <= length * each <= _LONGEST_PAGE]
            if unit == "auto"
            else [unit]
        )
        return round(MM_AN_INCH / (self.pixel * units[0]), 2) if units else None
