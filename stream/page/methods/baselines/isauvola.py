"""Sauvola's strokes, kept only if they hold a high-contrast pixel (Hadjadj et al., 2016)."""

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.baselines.su import high_contrast
from stream.page.methods.method import Share, WindowMethod, resolved


class ISauvola(WindowMethod):
    """Sauvola without the blots that have no sharp edge. Good on stained scans."""

    name = "isauvola"
    strokes_a_window = 14

    k: Share = 0.2
    """Higher values give thinner strokes and less noise."""

    def separate(self, gray: Gray) -> Binary:
        strokes = kernels.sauvola.with_one_k(gray, resolved(self.window), self.k)
        return kernels.components.keep_seeded(strokes, high_contrast(gray))
