"""Ink where `pixel <= m + k × s`, for a window's mean m and deviation s (Niblack, 1986)."""

from typing import Annotated

from pydantic import Field

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.method import WindowMethod, resolved


class Niblack(WindowMethod):
    """The oldest window threshold. Turns blank paper into noise."""

    name = "niblack"
    strokes_a_window = 20

    k: Annotated[float, Field(ge=-2, le=2)] = -0.2
    """Lower values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.niblack(gray, resolved(self.window), self.k)
