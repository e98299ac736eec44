"""From a stored picture to a finished page. What it makes is kept, and can be made again at any time."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.geometry.depth.flat_page import FlatPage
from stream.geometry.page_geometry import PageGeometry
from stream.geometry.points import Points, lengths
from stream.image.bitmap import Bitmap
from stream.image.identity import fingerprint
from stream.image.pixels import Gray, size_within, to_gray
from stream.image.reading import read_colour, read_picture
from stream.image.sharpness import sharpness
from stream.pipeline.recipe import Recipe
from stream.pipeline.scanning import Tone, page_recipes, scanned
from stream.pipeline.shaping import shape_pages
from stream.scanning.contents import Entry
from stream.scanning.journal import Taken
from stream.sinks import ocr
from stream.sinks.durable import write_files
from stream.sinks.formats.pdf import PdfPage

_SHAPE_FIELDS = {"rotate", "calibration", "calibration_unit", "flatten", "flattened", "crop", "sheets"}
_THUMBNAIL_SIDE = 360
_SMALL_PRINT = 7  # pixels, for a small letter
_BLURRED = 24  # as `sharpness` gives it


@dataclass(frozen=True)
class PageRenderer:
    """Makes pages with one set of settings. `language` is None for no OCR."""

    originals: Path
    cache: Path
    recipe: Recipe
    tone: Tone
    language: str | None

    def shapes(self, taken: Taken) -> list[dict[str, Any]]:
        """Where the pages of a take lie."""
        recipes = page_recipes(self._pictures(taken, in_colour=False), self.recipe)
        return [recipe.model_dump(mode="json", include=_SHAPE_FIELDS) for recipe in recipes]

    def file(self, entry: Entry, kind: str) -> Path:
        """One of the files that `make` leaves: "jpg" is a thumbnail, and "json", which comes last, has the rest."""
        settings = self._recipe_of(entry).model_dump_json(), entry.taken.files, entry.taken.picture, entry.quarter_turns
        return self.cache / f"{fingerprint(repr((*settings, self.tone, self.language)).encode())}.{kind}"

    def make(self, entry: Entry) -> None:
        if self.file(entry, "json").exists():
            return
        pictures, recipe = self._pictures(entry.taken, self.tone == "colour"), self._recipe_of(entry)
        page = scanned(pictures, recipe, self.tone, entry.taken.dpi)
        image, binary = (
            np.ascontiguousarray(np.rot90(each, -entry.quarter_turns)) for each in (page.image, page.binary)
        )
        bitmap = Bitmap.of(binary, page.dpi[::-1] if page.dpi and entry.quarter_turns % 2 else page.dpi)
        layer = ocr.read(bitmap, self.language).layer if self.language else None
        pdf = PdfPage.of(bitmap, layer, None if self.tone == "bw" else image)
        facts = {"size": pdf.size, "dpi": pdf.dpi, "letter_height": pdf.letter_height, "layers": len(pdf.layers)}
        warning = _warning(to_gray(pictures[0]), _sheet_of(recipe))
        layers = [(self.file(entry, f"{number}.pdf"), data) for number, data in enumerate(pdf.layers)]
        write_files([(self.file(entry, "jpg"), small_jpeg(image, _THUMBNAIL_SIDE)), *layers])
        write_files([(self.file(entry, "json"), json.dumps({**facts, "warning": warning}).encode())])

    def warning(self, entry: Entry) -> str:
        """What may make a page that is made hard to read."""
        return str(json.loads(self.file(entry, "json").read_bytes())["warning"])

    def pdf_page(self, entry: Entry) -> PdfPage:
        facts = json.loads(self.file(entry, "json").read_bytes())
        layers = [self.file(entry, f"{number}.pdf").read_bytes() for number in range(facts["layers"])]
        return PdfPage(layers, facts["size"], facts["dpi"], facts["letter_height"])

    def frame_of(self, taken: Taken) -> tuple[Gray, ...]:
        """Its views as the camera gave them."""
        return tuple(self._pictures(taken.model_copy(update={"files": taken.unfused or taken.files}), in_colour=False))

    def uncropped(self, entry: Entry) -> tuple[Gray, Points]:
        """The view that the page is cut from, and the page's corners in it."""
        recipe = self._recipe_of(entry)
        whole = recipe.replace(crop=False, flatten=False, scale=1)
        views = shape_pages(self._pictures(entry.taken, in_colour=False), whole, None)[0][0].views
        view = views[bool(recipe.flattened and recipe.flattened[0].view == "right")]
        return view, np.array((_sheet_of(recipe) or PageGeometry.whole(view)).corners)

    def with_corners(self, entry: Entry, corners: Points) -> dict[str, Any]:
        """Its shape, as a flat sheet between those corners."""
        recipe, sides = self._recipe_of(entry), lengths(corners - np.roll(corners, -1, axis=0))
        earlier, size = _sheet_of(recipe), [math.ceil(max(*sides[way::2], 1)) for way in (0, 1)]
        sheet = PageGeometry(
            size=(size[0], size[1]), corners=corners.tolist(), letter_size=earlier.letter_size if earlier else 0
        )
        if recipe.flattened:
            recipe = recipe.replace(flattened=[FlatPage(view=recipe.flattened[0].view, sheet=sheet)])
        else:
            recipe = recipe.replace(crop=True, sheets=[sheet])
        return recipe.model_dump(mode="json", include=_SHAPE_FIELDS)

    def _recipe_of(self, entry: Entry) -> Recipe:
        return Recipe.checked(self.recipe.model_dump() | (entry.shape or {}), "the journal")

    def _pictures(self, taken: Taken, in_colour: bool) -> list[NDArray[Any]]:
        files, channel = [self.originals / name for name in taken.files], self.recipe.parameters["gray"]
        if in_colour:
            return [read_colour(file, taken.picture) for file in files]
        return [read_picture(file, channel, taken.picture).gray for file in files]


def small_jpeg(picture: Gray, side: int) -> bytes:
    """No larger than that, either way."""
    small = cv2.resize(picture, size_within(picture, side), interpolation=cv2.INTER_AREA)
    return cv2.imencode(".jpg", small)[1].tobytes()


def _sheet_of(recipe: Recipe) -> PageGeometry | None:
    return recipe.flattened[0].sheet if recipe.flattened else recipe.sheets[0] if recipe.sheets else None


def _warning(gray: Gray, sheet: PageGeometry | None) -> str:
    if not (sheet and sheet.letter_size):
        return ""
    if sheet.letter_size < _SMALL_PRINT:
        return "The print is too small to read well. Move the camera closer."
    shrink = min(1, 2 * _SMALL_PRINT / sheet.letter_size)  # large letters bear more blur
    small = cv2.resize(gray, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    return "The print is blurred. Check the focus, and hold the camera still." if sharpness(small) < _BLURRED else ""
