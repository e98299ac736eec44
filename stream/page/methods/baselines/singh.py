"""Ink where `pixel <= m × (1 + k × (d / (255 − d) − 1))`, with `d = |pixel − m|` (T. R. Singh et al., 2011)."""

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.method import Share, WindowMethod, resolved


class Singh(WindowMethod):
    """Sauvola with the pixel's own distance from the mean for the deviation."""

    name = "singh"
    strokes_a_window = 12

    k: Share = 0.2
    """Higher values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.singh(gray, resolved(self.window), self.k)
