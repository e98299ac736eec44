"""The words that a PDF's page has of its own, which follow its picture wherever that is turned, cut or scaled."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class OwnWords:
    """Words in their PDF's order, each with its place on a picture. Unlike OCR's, they may run in any direction."""

    texts: list[str]
    corners: NDArray[Any]
    """Each word's bottom left, bottom right and top left as it is read, as x and y from the picture's top left."""
    size: tuple[int, int]
    """The picture's width and height."""

    @property
    def middles(self) -> NDArray[Any]:
        return np.asarray(self.corners[:, 1:].mean(axis=1))

    def only(self, is_kept: NDArray[np.bool_]) -> Self:
        return replace(self, texts=list(compress(self.texts, is_kept)), corners=self.corners[is_kept])

    def moved(self, corners: NDArray[Any], size: tuple[int, int]) -> Self:
        """The words at those places on a picture of that size, without those that lie beyond it."""
        words = replace(self, corners=corners, size=size)
        is_inside = (words.middles >= 0) & (words.middles < size)
        return words.only(is_inside[:, 0] & is_inside[:, 1])

    def turned(self, quarter_turns: int) -> Self:
        """The words on their picture turned clockwise."""
        if not quarter_turns % 4:
            return self
        width, height = self.size
        corners = np.stack([height - self.corners[..., 1], self.corners[..., 0]], axis=-1)
        return self.moved(corners, (height, width)).turned(quarter_turns - 1)
