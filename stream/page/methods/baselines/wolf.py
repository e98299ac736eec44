"""Ink where `pixel <= m − k × (1 − s / S) × (m − M)`, S being the largest s and M the darkest pixel (Wolf, 2003)."""

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.method import Share, WindowMethod, resolved


class Wolf(WindowMethod):
    """Sauvola, scaled by the page's own contrast. Turns a blank page into noise."""

    name = "wolf"
    strokes_a_window = 12

    k: Share = 0.3
    """Higher values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.wolf(gray, resolved(self.window), self.k)
