"""Ink where `pixel <= m × (1 + k × (s / 128 − 1))`, for a window's mean m and deviation s (Sauvola, 2000)."""

from typing import Any

from stream import kernels
from stream.methods.method import Method, Share, Window, resolved
from stream.methods.survey import Survey
from stream.pixels import Binary, Gray


class Sauvola(Method):
    """A threshold from each window's mean and standard deviation."""

    name = "sauvola"

    window: Window = "auto"
    """The side of the window, in pixels; auto follows the text size."""
    k: Share = 0.2
    """Higher values give thinner strokes and less noise."""

    def automatic(self, page: Survey) -> dict[str, Any]:
        return {"window": page.window(strokes=8)}

    def separate(self, gray: Gray) -> Binary:
        return kernels.windows.sauvola(gray, resolved(self.window), self.k)
