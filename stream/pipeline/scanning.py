"""What `scan` makes of a picture: the one path with the defaults that suit documents, and in any tone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream.image.pixels import BGR, Binary, Channel, Dpi, to_gray
from stream.pipeline.process import make_pages
from stream.pipeline.recipe import Recipe
from stream.pipeline.shaping import shape_pages
from stream.pipeline.tone import evenly_lit

Tone: TypeAlias = Literal["bw", "gray", "colour"]

DEFAULTS: dict[str, Any] = {
    "method": "learned",
    "methods": {"learned": {"size": "large"}},
    "crop": True,
    "split": True,
    "scale": "auto",
}

_GRAY: tuple[Channel, ...] = ("luma",)


@dataclass(frozen=True, eq=False, repr=False)
class ScannedPage:
    """One flat, upright page. `numpy.asarray(page)` gives `image`."""

    image: NDArray[np.uint8]
    """Ink 0 and paper 255; or gray, or BGR, as the tone says."""
    dpi: Dpi | None
    """Across and down, where it is known."""
    binary: Binary

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.image, dtype) if copy else np.asarray(self.image, dtype)

    def __repr__(self) -> str:
        return f"<ScannedPage {self.image.shape[1]}×{self.image.shape[0]}>"


def page_recipes(pictures: Sequence[NDArray[Any]], recipe: Recipe) -> list[Recipe]:
    """For each page of a frame, the recipe that gives that page alone."""
    views = [to_gray(picture, recipe.parameters["gray"]) for picture in pictures]
    _, findings = shape_pages(views, recipe.replace(scale=1), None)
    name = "flattened" if recipe.flatten else "sheets"
    return [recipe.replace(**{name: [each]}) for each in findings[name]] if name in findings else [recipe]


def scanned(pictures: Sequence[NDArray[Any]], recipe: Recipe, tone: Tone, dpi: Dpi | None = None) -> ScannedPage:
    """From a frame's gray or BGR pictures and one of its `page_recipes`."""
    (page,) = make_pages([to_gray(picture, recipe.parameters["gray"]) for picture in pictures], recipe, dpi)
    binary = page.binaries[0]
    if tone == "bw":
        return ScannedPage(binary, page.dpi, binary)
    in_colour = tone == "colour" and all(picture.ndim == 3 for picture in pictures)
    pinned, channels = recipe.replace(**page.findings), BGR if in_colour else _GRAY
    shaped = [shape_pages([to_gray(each, channel) for each in pictures], pinned, dpi)[0][0] for channel in channels]
    blank = shaped[0].blanks[0]
    paper = binary if blank is None else binary & ~blank
    image = evenly_lit(np.dstack([each.views[0] for each in shaped]) if in_colour else shaped[0].views[0], paper)
    if blank is not None:
        image[blank > 0] = 255
    return ScannedPage(image, page.dpi, binary)
