"""How large a page is on paper. A photo doesn't say, so its shape and its print must."""

import math

from stream.image.pixels import MM_AN_INCH, Dpi
from stream.settings.groups import PdfSettings

Millimetres = tuple[float, float]

PAPERS = {
    "a3": (297, 420),
    "a4": (210, 297),
    "a5": (148, 210),
    "a6": (105, 148),
    "letter": (215.9, 279.4),
    "legal": (215.9, 355.6),
}

_USUAL = "a4", "letter"
_SAME_SHAPE = 0.06  # in the logarithm of the sides' ratio
_USUAL_LETTER = 2.1  # mm: the height of a small letter in type of 11 points
_PLAUSIBLE_PRINT = 0.45, 2.2  # times that, at least and at most
_NARROWEST = 105  # mm, as A6 is
_LONGEST = 1500  # mm
_CARD = 54.0, 85.6  # ISO/IEC 7810 ID-1, which business cards are near to
_SAME_AS_CARD = 0.05
_LETTERS_ACROSS_A_CARD = 55  # the most, in letter heights, along its shorter side
_TILL_ROLLS = 58, 80  # mm wide
_LETTERS_ACROSS_A_ROLL = 45  # the same
_TILL_LETTER = 2.7  # mm
_STRIP = 1.65  # times as long as wide
_ALIKE = 1.3  # between two pages' estimates


class PaperSizes:
    """The sizes on paper of one document's pages. Like pages get one size."""

    def __init__(self, settings: PdfSettings) -> None:
        self._settings = settings
        self._guesses: list[Millimetres] = []

    def of(self, size: tuple[int, int], dpi: Dpi | None, letter_height: float) -> Millimetres:
        """The width and height of a page of so many pixels. The picture is fitted into it, and never stretched."""
        if not dpi and self._settings.dpi:
            dpi = self._settings.dpi, self._settings.dpi
        if dpi:
            return size[0] / dpi[0] * MM_AN_INCH, size[1] / dpi[1] * MM_AN_INCH
        paper = PAPERS.get(self._settings.paper) or self._like_an_earlier(_likely(size, letter_height))
        return paper if size[0] <= size[1] else (paper[1], paper[0])

    def _like_an_earlier(self, guess: Millimetres) -> Millimetres:
        for earlier in self._guesses:
            if _shape_difference(earlier, guess) < _SAME_SHAPE and 1 / _ALIKE < guess[1] / earlier[1] < _ALIKE:
                return earlier
        self._guesses.append(guess)
        return guess


def _likely(size: tuple[int, int], letter_height: float) -> Millimetres:
    """The shorter and the longer side of the paper that a page of that shape and print is likely to be."""
    shorter, longer = sorted(size)
    is_upright = size[0] <= size[1]
    letters_across = shorter / letter_height if letter_height else math.inf
    by_print = longer / letter_height * _USUAL_LETTER if letter_height else PAPERS["a4"][1]
    usual = min((PAPERS[name] for name in _USUAL), key=lambda paper: _shape_difference(paper, (shorter, longer)))
    least, most = _PLAUSIBLE_PRINT
    if _shape_difference(usual, (shorter, longer)) < _SAME_SHAPE and least < usual[1] / by_print < most:
        return usual
    has_cards_shape = not is_upright and _shape_difference(_CARD, (shorter, longer)) < _SAME_AS_CARD
    if has_cards_shape and letters_across < _LETTERS_ACROSS_A_CARD:
        return _CARD
    width = by_print * shorter / longer
    if is_upright and longer > _STRIP * shorter and letters_across < _LETTERS_ACROSS_A_ROLL:
        width = min(_TILL_ROLLS, key=lambda roll: abs(roll - _TILL_LETTER * letters_across))
    else:  # handwriting is larger than print, so it makes a page seem small
        width = max(width, min(_NARROWEST, PAPERS["a4"][1] * shorter / longer))
    length = min(width * longer / shorter, _LONGEST)
    return length * shorter / longer, length


def _shape_difference(one: Millimetres, other: Millimetres) -> float:
    return abs(math.log(one[0] / one[1] * other[1] / other[0]))
