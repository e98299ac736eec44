"""Each block is split by Otsu's threshold of the larger block around it (Eikvil, Taxt and Moen, 1991)."""

from typing import Annotated

from pydantic import Field

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.method import WindowMethod, resolved


class Eikvil(WindowMethod):
    """Otsu's threshold block by block, each block a third of the window. Blackens very dim blank paper."""

    name = "eikvil"
    strokes_a_window = 20

    min_contrast: Annotated[int, Field(ge=0, le=255)] = 30
    """A block whose two classes are closer than this is all ink or all paper."""

    def separate(self, gray: Gray) -> Binary:
        return kernels.levels.eikvil(gray, max(1, resolved(self.window) // 3), self.min_contrast)
