"""Ink where `pixel <= m × (1 + k × (s / 128 − 1))`, for a window's mean m and deviation s (Sauvola, 2000)."""

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.method import Share, WindowMethod, resolved


class Sauvola(WindowMethod):
    """A threshold from each window's mean and standard deviation."""

    name = "sauvola"
    paper = {"window": 15, "k": 0.5}

    k: Share = 0.2
    """Higher values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.sauvola.with_one_k(gray, resolved(self.window), self.k)
