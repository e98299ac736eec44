"""Restoring print that a camera has blurred.

A few looks tell whether it has. Each tile then starts from its neighbours' spread, so the blur may change on the way.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, Self

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.image.pixels import Floats, Gray, Pixels, to_gray
from stream.page.geometry.points import Flags, hull, shrunk
from stream.page.restore import spread as spreads
from stream.page.restore.guess import Guess, first_guess, next_guess

_LONGEST_SIDE = 2600  # of the first copy that is looked at
_FURTHER_AWAY = 0.4  # the scale of a second one, for very large letters
_LETTER_SIZES = 9, 14, 20  # pixels: the least, the best and the most for the network
_SMALLEST_LETTER = 6  # pixels of the picture; smaller print lacks pixels, not focus
_CELL = 8  # pixels of the map of marks
_PROBE = 96  # pixels
_PROBES = 4
_TILE_SIDES = 96, 128, 160, 192, 256  # with their halos; a Fourier transform is quick for these
_HALO = 20
_CORE = _TILE_SIDES[-1] - 2 * _HALO
_LEAST_MARKS = 8  # for a tile, summed over its cells
_FAINTEST_MARK = 0.05  # of its ground's level
_NOISE = 4  # levels that are added to that
_PLAIN_MARK = 22  # levels beyond both; deeper marks count no more, or a band would draw all looks from pale print
_SHARP = 0.75
_SHOW_THROUGH = 0.7  # of the depth of the sharp print
_STROKE_PITCH = 0.62  # of a letter's size
_FINEST_PITCH = 8  # pixels of the picture; a camera that is in focus weakens finer stripes too
_PLAIN_PRINT, _NO_PRINT = 0.55, 0.8  # the doubt of a first guess
_DOUBTFUL = 0.58  # the likely error, as a share of the restored print's contrast


class Restoration(NamedTuple):
    """A picture with its print restored. It is the very picture that was given if that is sharp."""

    pixels: Pixels
    unrecovered: Gray | None = None
    """A mask of the print that is too blurred, and keeps the photo's pixels."""


class _Box(NamedTuple):
    """A part of the picture, which may reach past its borders."""

    top: int
    left: int
    height: int
    width: int

    @property
    def window(self) -> tuple[slice, slice]:
        return np.s_[self.top : self.top + self.height, self.left : self.left + self.width]

    @property
    def cells(self) -> tuple[slice, ...]:
        return tuple(slice(side.start // _CELL, side.stop // _CELL) for side in self.window)

    def grown(self, margin: int) -> Self:
        return type(self)(self.top - margin, self.left - margin, self.height + 2 * margin, self.width + 2 * margin)


class _Look(NamedTuple):
    """What a first guess shows of one place."""

    letter_size: float
    sharpness: float
    """The share of the contrast between a letter's strokes that the blur has left."""
    doubt: float
    depth: float
    """How dark the restored print is, as a share of its paper's light."""
    is_mostly_paper: bool


def deblurred(picture: Pixels) -> Restoration:
    """The picture with its print restored, if that is blurred."""
    gray = to_gray(picture)
    copy = _Copy.at(gray, min(1, _LONGEST_SIDE / max(gray.shape)))
    looks = list(copy.looks())
    if all(look.doubt > _NO_PRINT for look in looks):  # the letters may be too large to be made out from so close
        further = _Copy.at(gray, _FURTHER_AWAY * copy.scale)
        others = list(further.looks())
        if others and min(look.letter_size for look in others) > _LETTER_SIZES[1]:
            copy, looks = further, others
    if not _show_blur(looks):
        return Restoration(picture)
    least, best, most = _LETTER_SIZES
    size = min(look.letter_size for look in looks)  # shrinking for a headline would cost the small print
    if not least < size < most and (scale := min(1, copy.scale * best / size)) != copy.scale:
        copy = _Copy.at(gray, scale)
    restored, taken, unrecovered = copy.restored(least)
    mask = cv2.resize(unrecovered, gray.shape[::-1], interpolation=cv2.INTER_NEAREST) if unrecovered.any() else None
    return Restoration(_put_back(picture, gray, cv2.subtract(restored, copy.gray, dtype=cv2.CV_16S), taken), mask)


def _show_blur(looks: list[_Look]) -> bool:
    """Whether the camera has blurred the print that these looks fell on."""
    # Marks that are soft and pale beside sharp print are on the sheet's back: the paper has blurred them.
    palest = _SHOW_THROUGH * max((look.depth for look in looks if look.sharpness >= _SHARP), default=0)
    blurred = [look for look in looks if look.sharpness < _SHARP and look.depth > palest]
    # A look that isn't plainly of print may have fallen on the desk or on a picture, so it counts for less.
    return sum(1 if look.doubt < _PLAIN_PRINT and look.is_mostly_paper else 0.5 for look in blurred) >= 1


@dataclass(frozen=True)
class _Copy:
    """The picture at the scale at which it is worked on."""

    gray: Gray
    scale: float
    marks: Gray
    """How far the marks in each cell are darker than their ground, in levels."""

    @classmethod
    def at(cls, gray: Gray, scale: float) -> Self:
        height, width = (math.ceil(scale * side) for side in gray.shape)
        gray = gray if scale == 1 else cv2.resize(gray, (width, height), interpolation=cv2.INTER_AREA)
        half = shrunk(gray, (-(-width // 2), -(-height // 2)))
        ground = cv2.morphologyEx(half, cv2.MORPH_CLOSE, np.ones((11, 11), np.uint8))
        depth = cv2.subtract(ground - half, cv2.convertScaleAbs(ground, alpha=_FAINTEST_MARK, beta=_NOISE))
        return cls(gray, scale, shrunk(depth, (-(-width // _CELL), -(-height // _CELL))))

    def looks(self) -> Iterator[_Look]:
        """A look at each of a few places, far apart, that have much print."""
        depths = np.sqrt(self.marks.clip(max=_PLAIN_MARK), dtype=np.float32)
        amount = cv2.blur(depths, (_PROBE // _CELL,) * 2, borderType=cv2.BORDER_CONSTANT)
        amount *= shrunk(self.gray, self.marks.shape[::-1])
        least = 0.2 * amount.max()
        for _ in range(_PROBES):
            row, column = (int(each) for each in np.unravel_index(amount.argmax(), amount.shape))
            if amount[row, column] <= least:
                return
            cv2.circle(amount, (column, row), max(amount.shape) // 4, (0,), cv2.FILLED)
            light, _ = self._light(_Box(row * _CELL, column * _CELL, 0, 0).grown(_PROBE // 2))
            guess = Guess.of(light, None)
            if (size := guess.letter_size) >= _SMALLEST_LETTER * self.scale:
                pitch = max(_STROKE_PITCH * size, _FINEST_PITCH * self.scale)
                sharpness = spreads.contrast_left(spreads.spread_of(guess.correlations), pitch)
                ink, paper = np.percentile(guess.sharp, (2, 90))
                yield _Look(
                    size,
                    sharpness,
                    float(guess.doubt().mean()),
                    float(1 - ink / (paper + 1e-3)),
                    bool(np.median(light) > 0.5),
                )

    def restored(self, least_letter: float) -> tuple[Gray, Gray, Gray]:
        """The copy with its tiles of print restored; a mask of what was taken from those, and one of what wasn't.

        Beside the sheet only tiles with letters are taken, or a desk's grain would be sharpened into some.
        """
        on_sheet = self._sheet()
        result = self.gray.copy()
        taken, unrecovered = np.zeros((2, *result.shape), np.uint8)
        known: dict[tuple[int, int], Floats] = {}
        for tile in self._tiles():
            is_on_sheet = (on_sheet * self.marks)[tile.cells].any()
            if not is_on_sheet and self._letter_size_in(tile) <= least_letter:
                continue
            light, paper = self._light(tile.grown(_HALO))
            nearby = [own * math.exp(-2 * math.dist(place, tile[:2]) / _CORE) for place, own in known.items()]
            guess = next_guess(light, np.sum(nearby, axis=0)) if nearby else first_guess(light)
            known[tile[:2]] = guess.correlations
            inner = _Box(_HALO, _HALO, *result[tile.window].shape).window
            sharp, share = spreads.in_levels(guess.sharp * paper)[inner], guess.share_of_the_photo
            result[tile.window] = cv2.addWeighted(self.gray[tile.window], share, sharp, 1 - share, 0)
            is_sure = guess.doubt()[inner] < _DOUBTFUL
            taken[tile.window], unrecovered[tile.window] = 255 * is_sure, 255 * ~is_sure
        return result, taken, shrunk(unrecovered, self.marks.shape[::-1]) * (on_sheet * self.marks > 0)

    def _sheet(self) -> Gray:
        """The cells of the main sheet, without its edge; all cells, if none is found."""
        from stream.page.geometry.segmentation import segment_page  # SciPy is slow to import

        if min(self.gray.shape) < _CORE or not (found := segment_page(self.gray)):
            return np.ones_like(self.marks)
        outline = [np.rint(hull(found.page) / _CELL).astype(np.int32)]
        return cv2.erode(cv2.fillPoly(np.zeros_like(self.marks), outline, (1,)), np.ones((7, 7), np.uint8))

    def _tiles(self) -> list[_Box]:
        """For each square that has marks, the smallest tile around them; from the fullest outwards."""
        amounts = {}
        for top, left in product(*(range(0, side, _CORE) for side in self.gray.shape)):
            marks = self.marks[_Box(top, left, _CORE, _CORE).cells]
            if (amount := np.sqrt(marks).sum(dtype=float)) > _LEAST_MARKS:
                (down, height), (across, width) = _span_of(marks.max(axis=1) > 0), _span_of(marks.max(axis=0) > 0)
                amounts[_Box(top + down, left + across, height, width)] = amount
        fullest = max(amounts, key=amounts.__getitem__)
        return sorted(amounts, key=lambda tile: math.dist(tile[:2], fullest[:2]))

    def _letter_size_in(self, tile: _Box) -> float:
        """The size of the letters where the tile has most marks."""
        _, _, _, (column, row) = cv2.minMaxLoc(cv2.blur(self.marks[tile.cells], (7, 7)))
        middle = _Box(tile.top + row * _CELL, tile.left + column * _CELL, 0, 0)
        return Guess.of(self._light(middle.grown(_PROBE // 2))[0], None).letter_size

    def _light(self, box: _Box) -> tuple[Floats, Floats]:
        """A part of the copy in linear light, and its paper."""
        # The border's pixels are repeated, since a mirror would show print with the opposite spread.
        rows, columns = (np.r_[side].clip(0, end - 1) for side, end in zip(box.window, self.gray.shape, strict=True))
        return spreads.in_linear_light(self.gray[np.ix_(rows, columns)])


def _span_of(is_marked: Flags) -> tuple[int, int]:
    """The start and length, within a square, of the shortest tile that holds those cells and their neighbours."""
    first, last = _CELL * (np.flatnonzero(is_marked)[[0, -1]] + (-1, 2)).clip(0, _CORE // _CELL)
    length = next(side - 2 * _HALO for side in _TILE_SIDES if side - 2 * _HALO >= last - first)
    return min(int(first), _CORE - length), length


def _put_back(picture: Pixels, gray: Gray, change: NDArray[Any], taken: Gray) -> Pixels:
    """The picture with the copy's change wherever that is taken. So detail that is too fine for the copy stays."""
    size = gray.shape[::-1]
    restored = cv2.add(gray, cv2.resize(change, size, interpolation=cv2.INTER_CUBIC), dtype=cv2.CV_8U)
    if picture.ndim == 3:
        gain = cv2.divide(restored, cv2.max(gray, 1), scale=256, dtype=cv2.CV_16U)
        restored = cv2.multiply(picture, cv2.merge([gain] * 3), scale=1 / 256, dtype=cv2.CV_8U)
    return cv2.copyTo(restored, cv2.resize(taken, size, interpolation=cv2.INTER_NEAREST), picture.copy())
