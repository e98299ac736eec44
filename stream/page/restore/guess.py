"""The network's guesses at one tile of blurred print.

A guess at the sharp picture shows how the camera spread each point. With that spread undone, the next guess is better.
"""

from pathlib import Path
from typing import NamedTuple, Self

import cv2
import numpy as np

from stream.image.blots import boxes_and_areas
from stream.image.pixels import Floats
from stream.page import networks
from stream.page.restore import spread as spreads

WEIGHTS = Path(__file__).with_name("deblur-1.onnx")

_FEWEST_LETTERS = 3
_FIRST_GUESSES = 3  # more, for the tile that the others start from
_SETTLED = 0.2  # the change of a spread, as a share of its size
_DOUBT_REACH = 61  # pixels of half the size
_MOST_OF_THE_PHOTO = 0.4  # its share in the result
_HAIRLINE_PITCH = 5.5  # pixels
_TELLS_NOTHING = 0.1  # the contrast that is left at that pitch, below which the photo has no share


class Guess(NamedTuple):
    """The network's answer for one tile, in linear light."""

    sharp: Floats
    error: Floats
    """The likely error, at half the size."""
    correlations: Floats
    spread: Floats | None
    """The spread that it was given."""

    @classmethod
    def of(cls, light: Floats, spread: Floats | None) -> Self:
        answer = networks.run(WEIGHTS, spreads.planes(light, spread)[None])[0]
        sharp = light + answer[:4].reshape(2, 2, *answer.shape[1:]).transpose(2, 0, 3, 1).reshape(light.shape)
        return cls(sharp, answer[4], spreads.correlations(sharp, light), spread)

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

    @property
    def share_of_the_photo(self) -> float:
        """How much of the photo stays in the result. Strokes that it still shows are surer than any guess."""
        left = 1 if self.spread is None else spreads.contrast_left(self.spread, _HAIRLINE_PITCH)
        return float(np.clip(2 * (left - _TELLS_NOTHING), 0, _MOST_OF_THE_PHOTO))

    def doubt(self, reach: int = _DOUBT_REACH) -> Floats:
        """The likely error around each pixel, as a share of the contrast there."""
        half = cv2.resize(np.abs(self.sharp - cv2.blur(self.sharp, (15, 15))), self.error.shape[::-1])
        error, contrast = (cv2.blur(each, (reach, reach)) for each in (self.error, half))
        return np.asarray(cv2.resize(error / (contrast + 0.004), self.sharp.shape[::-1]), np.float32)


def first_guess(light: Floats) -> Guess:
    """The least doubted guess from several starts. Guessing again only improves a spread that is nearly right."""

    def best_of(guesses: list[Guess]) -> Guess:
        return min(guesses, key=lambda each: float(each.doubt(len(each.error)).mean()))

    def improved(guess: Guess) -> Guess:
        for _ in range(_FIRST_GUESSES):
            guess = Guess.of(light, spreads.spread_of(guess.correlations))
        return guess

    blind = Guess.of(light, spreads.spread_of(Guess.of(light, None).correlations))
    echo = best_of([blind, *(Guess.of(light, echo) for echo in spreads.echoes(light))])
    if echo is not blind:  # a doubled image is sharp, and sharpening it further would only look sure
        return improved(echo)
    return best_of([improved(blind), improved(best_of([Guess.of(light, disc) for disc in spreads.discs()]))])


def next_guess(light: Floats, nearby: Floats) -> Guess:
    """A guess by the correlations of the tiles around, and a second if this tile's spread is unlike theirs."""
    theirs = spreads.spread_of(nearby)
    guess = Guess.of(light, theirs)
    own = spreads.spread_of(guess.correlations + nearby)
    return guess if np.linalg.norm(own - theirs) < _SETTLED * np.linalg.norm(own) else Guess.of(light, own)
