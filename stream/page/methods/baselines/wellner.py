"""Ink where a pixel is a share t below the mean of those read just before it (Wellner, 1993).

Rows are read in turns from the left and the right, and each mean is averaged with the one above it.
"""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.method import Auto, Method, Share, resolved

_LONGEST = 4096


class Wellner(Method):
    """Each pixel against a running mean along its row."""

    name = "wellner"

    window: Auto | Annotated[int, Field(ge=1, le=_LONGEST)] = "auto"
    """How many pixels the mean runs over; auto is an eighth of the width."""
    t: Share = 0.15
    """Higher values give thinner strokes and less noise."""

    def resolve(self, views: Sequence[Gray]) -> Self:
        eighth = min(max(views[0].shape[1] // 8, 1), _LONGEST)
        return self.replace(window=eighth).resolve(views) if self.window == "auto" else super().resolve(views)

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.wellner(gray, resolved(self.window), self.t)
