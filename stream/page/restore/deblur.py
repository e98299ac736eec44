"""Restoring print that a camera has blurred.

A network guesses the sharp picture, and that guess shows how the camera spread each point. With the spread undone, its
next guess is better. Tile by tile, each starts from its neighbours' spread, so the blur may change across the page.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import cv2
import numpy as np

from stream.image.blots import boxes_and_areas
from stream.image.pixels import Floats, Gray, Pixels, to_gray
from stream.page import networks
from stream.page.geometry.points import hull, shrunk
from stream.page.restore import spread as spreads

WEIGHTS = Path(__file__).with_name("deblur-1.onnx")

_LONGEST_SIDE = 2600  # of the first copy that is looked at
_FURTHER_AWAY = 0.4  # the scale of a second one, for very large letters
_LETTER_SIZES = 9, 14, 20  # pixels: the least, the best and the most for the network
_SMALLEST_LETTER = 8  # pixels of the picture; smaller print lacks pixels, not focus
_CELL = 8  # pixels of the map of marks
_PROBE = 96  # pixels
_PROBES = 4
_TILE = 256
_HALO = 20
_FAINTEST_MARK = 0.08  # of its ground's level
_NOISE = 5  # levels that are added to that
_FEWEST_LETTERS = 3
_SHARP = 0.7
_SHOW_THROUGH = 0.7  # of the depth of the sharp print
_STROKE_PITCH = 0.62  # of a letter's size
_FINEST_PITCH = 8  # pixels of the picture; a camera that is in focus weakens finer stripes too
_FIRST_GUESSES = 3  # more, for the tile that the others start from
_SETTLED = 0.2  # the change of a spread, as a share of its size
_DOUBT_REACH = 61  # pixels of half the size
_PLAIN_PRINT, _NO_PRINT = 0.55, 0.8  # the doubt of a first guess
_DOUBTFUL = 0.67  # the likely error, as a share of the restored print's contrast


class Restoration(NamedTuple):
    """A picture with its print restored. It is the very picture that was given if that is sharp."""

    pixels: Pixels
    unrecovered: Gray | None = None
    """A mask of the print that is too blurred, and keeps the photo's pixels."""


class _Look(NamedTuple):
    """What a first guess shows of one place."""

    letter_size: float
    sharpness: float
    """The share of the contrast between a letter's strokes that the blur has left."""
    doubt: float
    depth: float
    """How dark the restored print is, as a share of its paper's light."""
    is_mostly_paper: bool


class _Guess(NamedTuple):
    """The network's answer for one tile, in linear light."""

    sharp: Floats
    error: Floats
    """The likely error, at half the size."""
    correlations: Floats

    @classmethod
    def of(cls, light: Floats, spread: Floats | None) -> Self:
        answer = networks.run(WEIGHTS, spreads.planes(light, spread)[None])[0]
        sharp = light + answer[:4].reshape(2, 2, *answer.shape[1:]).transpose(2, 0, 3, 1).reshape(light.shape)
        return cls(sharp, answer[4], spreads.correlations(sharp, light))

    @property
    def letter_size(self) -> float:
        """The usual size of the letters; 0 if it shows none."""
        darkness = cv2.morphologyEx(self.sharp, cv2.MORPH_BLACKHAT, np.ones((11, 11), np.uint8))
        is_ink = darkness > max(0.5 * float(np.percentile(darkness, 98)), 0.12)
        widths, heights, areas = boxes_and_areas(is_ink.view(np.uint8), 4)[:, 2:].T
        long, short = np.maximum(widths, heights), np.minimum(widths, heights)
        is_letter = (long < 5 * short) & (short >= 4) & (long < len(darkness) / 2)
        if is_letter.sum() < _FEWEST_LETTERS or areas[is_letter].sum() < is_ink.sum() / 3:
            return 0
        return float(np.median(np.minimum(long, 1.3 * short)[is_letter].repeat(short[is_letter])))

    def doubt(self, reach: int = _DOUBT_REACH) -> Floats:
        """The likely error around each pixel, as a share of the contrast there."""
        half = cv2.resize(np.abs(self.sharp - cv2.blur(self.sharp, (15, 15))), self.error.shape[::-1])
        error, contrast = (cv2.blur(each, (reach, reach)) for each in (self.error, half))
        return np.asarray(cv2.resize(error / (contrast + 0.004), self.sharp.shape[::-1]), np.float32)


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
    if np.median([look.letter_size for look in looks]) < _SMALLEST_LETTER * copy.scale:
        return Restoration(picture)
    least, best, most = _LETTER_SIZES
    size = min(look.letter_size for look in looks)  # shrinking for a headline would cost the small print
    if not least < size < most and (scale := min(1, copy.scale * best / size)) != copy.scale:
        copy = _Copy.at(gray, scale)
    restored, taken, unrecovered = copy.restored(least)
    mask = cv2.resize(unrecovered, gray.shape[::-1], interpolation=cv2.INTER_NEAREST) if unrecovered.any() else None
    return Restoration(_put_back(picture, gray, restored, taken), mask)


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
        amount = cv2.blur(np.sqrt(self.marks, dtype=np.float32), (_PROBE // _CELL,) * 2, borderType=cv2.BORDER_CONSTANT)
        amount *= shrunk(self.gray, self.marks.shape[::-1])
        least = 0.2 * amount.max()
        for _ in range(_PROBES):
            row, column = (int(each) for each in np.unravel_index(amount.argmax(), amount.shape))
            if amount[row, column] <= least:
                return
            cv2.circle(amount, (column, row), max(amount.shape) // 4, (0,), cv2.FILLED)
            light, _ = self._light(row * _CELL - _PROBE // 2, column * _CELL - _PROBE // 2, _PROBE)
            guess = _Guess.of(light, None)
            if size := guess.letter_size:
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
        core = _TILE - 2 * _HALO
        for top, left in self._tiles(core):
            light, paper = self._light(top - _HALO, left - _HALO, _TILE)
            nearby = [own * math.exp(-2 * math.dist(place, (top, left)) / core) for place, own in known.items()]
            guess = _next_guess(light, np.sum(nearby, axis=0)) if nearby else _first_guess(light)
            window = np.s_[top : top + core, left : left + core]
            is_wanted = on_sheet[window] > 0
            if not is_wanted.any():
                is_wanted[:] = guess.letter_size > least_letter
            if is_wanted.any():
                known[top, left] = guess.correlations
            inner = tuple(slice(_HALO, _HALO + side) for side in result[window].shape)
            is_sure = guess.doubt()[inner] < _DOUBTFUL
            result[window] = spreads.in_levels(guess.sharp * paper)[inner]
            taken[window], unrecovered[window] = 255 * (is_wanted & is_sure), 255 * (is_wanted & ~is_sure)
        return result, taken, shrunk(unrecovered, self.marks.shape[::-1]) * (self.marks > 0)

    def _sheet(self) -> Gray:
        """A mask of the main sheet and a little around it; of everything, if none is found."""
        from stream.page.geometry.segmentation import segment_page  # SciPy is slow to import

        if min(self.gray.shape) < _TILE or not (found := segment_page(self.gray)):
            return np.ones_like(self.gray)
        outline = [hull(found.page).astype(np.int32)]
        return cv2.polylines(cv2.fillPoly(np.zeros_like(self.gray), outline, (1,)), outline, True, (1,), _HALO)

    def _tiles(self, core: int) -> list[tuple[int, int]]:
        """The top and left of each tile with marks, from the fullest outwards."""
        cells = core // _CELL
        amounts = {
            (_CELL * row, _CELL * column): int(
                np.sqrt(self.marks[row : row + cells, column : column + cells]).sum(dtype=float)
            )
            for row in range(0, len(self.marks), cells)
            for column in range(0, self.marks.shape[1], cells)
        }
        fullest = max(amounts, key=amounts.__getitem__)
        return sorted(
            (place for place, amount in amounts.items() if amount > 8), key=lambda place: math.dist(place, fullest)
        )

    def _light(self, top: int, left: int, side: int) -> tuple[Floats, Floats]:
        """A square of the copy in linear light, and its paper. Beyond its borders the copy is mirrored."""
        rows, columns = (
            [cv2.borderInterpolate(at, length, cv2.BORDER_REFLECT) for at in range(first, first + side)]
            for first, length in zip((top, left), self.gray.shape, strict=True)
        )
        return spreads.in_linear_light(self.gray[np.ix_(rows, columns)])


def _first_guess(light: Floats) -> _Guess:
    """The least doubted guess from several starts. Guessing again only improves a spread that is nearly right."""

    def best_of(guesses: list[_Guess]) -> _Guess:
        return min(guesses, key=lambda each: float(each.doubt(len(each.error)).mean()))

    blind = _Guess.of(light, spreads.spread_of(_Guess.of(light, None).correlations))
    guess = best_of([blind, *(_Guess.of(light, echo) for echo in spreads.echoes(light))])
    if guess is blind:  # a doubled image is sharp, and sharpening it further would only look sure
        guess = best_of([blind, *(_Guess.of(light, disc) for disc in spreads.discs())])
    for _ in range(_FIRST_GUESSES):
        guess = _Guess.of(light, spreads.spread_of(guess.correlations))
    return guess


def _next_guess(light: Floats, nearby: Floats) -> _Guess:
    """A guess by the correlations of the tiles around, and a second if this tile's spread is unlike theirs."""
    theirs = spreads.spread_of(nearby)
    guess = _Guess.of(light, theirs)
    own = spreads.spread_of(guess.correlations + nearby)
    return guess if np.linalg.norm(own - theirs) < _SETTLED * np.linalg.norm(own) else _Guess.of(light, own)


def _put_back(picture: Pixels, gray: Gray, restored: Gray, taken: Gray) -> Pixels:
    """The picture with the restored copy's brightness wherever that is taken."""
    size = gray.shape[::-1]
    restored = cv2.resize(restored, size, interpolation=cv2.INTER_CUBIC)
    if picture.ndim == 3:
        gain = cv2.divide(restored, cv2.max(gray, 1), scale=256, dtype=cv2.CV_16U)
        restored = cv2.multiply(picture, cv2.merge([gain] * 3), scale=1 / 256, dtype=cv2.CV_8U)
    return cv2.copyTo(restored, cv2.resize(taken, size, interpolation=cv2.INTER_NEAREST), picture.copy())
