"""Ink where `pixel <= (1 − t) × m`, for a window's mean m (Bradley and Roth, 2007)."""

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.method import Share, WindowMethod, resolved


class Bradley(WindowMethod):
    """Each pixel against a share of its window's mean."""

    name = "bradley"
    strokes_a_window = 12

    t: Share = 0.15
    """Higher values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.bradley(gray, resolved(self.window), self.t)
