"""Words with their boxes, and the scripts that they are written in."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

Box: TypeAlias = tuple[int, int, int, int]
"""Left, top, right and bottom, in pixels."""

# Thai, Lao, Myanmar, Khmer; and Chinese and Japanese with their punctuation.
_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3000-\u30ff\u3400-\u9fff\uf900-\ufaff\uff00-\uffef]")


class Word(NamedTuple):
    """Its text is in the order in which it is read."""

    text: str
    box: Box
    confidence: float = 100

    @property
    def width(self) -> int:
        return self.box[2] - self.box[0]

    @property
    def height(self) -> int:
        return self.box[3] - self.box[1]

    def placed(self, scale: float, across: int, down: int) -> "Word":
        """On the page of which it was read in a part, `scale` times as large."""
        left, top, right, bottom = (round(side / scale) for side in self.box)
        return self._replace(box=(left + across, top + down, right + across, bottom + down))


Line: TypeAlias = list[Word]
Paragraph: TypeAlias = list[Line]


def box_around(words: Iterable[Word]) -> Box:
    lefts, tops, rights, bottoms = zip(*(word.box for word in words), strict=True)
    return min(lefts), min(tops), max(rights), max(bottoms)


def overlap(one: Box, other: Box, axis: int) -> float:
    """Across (0) or down (1), as a share of the smaller one. It is negative by their distance."""
    (start, end), (other_start, other_end) = one[axis::2], other[axis::2]
    return (min(end, other_end) - max(start, other_start)) / max(1, min(end - start, other_end - other_start))


def direction(text: str) -> int:
    """How many more of its letters run from left to right than the other way."""
    kinds = [unicodedata.bidirectional(letter) for letter in text]
    return kinds.count("L") - kinds.count("R") - kinds.count("AL")


def is_right_to_left(words: Iterable[Word]) -> bool:
    return direction("".join(word.text for word in words)) < 0


def is_unspaced(letter: str) -> bool:
    """Whether its script has no spaces between words."""
    return bool(_UNSPACED.match(letter))


def mean_confidence(lines: Iterable[Line]) -> float:
    """Over their letters; 0 if there are none."""
    words = [word for line in lines for word in line]
    return sum(word.confidence * len(word.text) for word in words) / max(1, sum(len(word.text) for word in words))
