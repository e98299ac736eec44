"""Ink where `pixel <= m + k × sqrt(s² + m²)`, for a window's mean m and deviation s (Khurshid et al., 2009)."""

from typing import Annotated

from pydantic import Field

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.method import WindowMethod, resolved


class Nick(WindowMethod):
    """Niblack, lowered so that blank paper stays white."""

    name = "nick"
    strokes_a_window = 12

    k: Annotated[float, Field(ge=-1, le=0)] = -0.15
    """Lower values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.nick(gray, resolved(self.window), self.k)
