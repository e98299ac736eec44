"""What a scan's flags and journal mean for one take: its recipe, where its pages lie, and the key of their cache."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import cv2
import numpy as np

from stream.errors import BadFile, InkstreamError
from stream.image.pixels import Gray
from stream.page.frame import picture_of
from stream.page.geometry.fusion import enlargement_of
from stream.page.geometry.page_geometry import FlatPage, PageGeometry
from stream.page.geometry.points import Points, is_convex_clockwise, lengths
from stream.page.ocr.options import OcrOptions
from stream.page.recipe import Findings, Recipe, RecipeSettings
from stream.page.shaping import shape_pages
from stream.page.work import Work
from stream.scanning.contents import AS_FLAGGED, Entry
from stream.scanning.journal import Style, Taken
from stream.scanning.store import Originals
from stream.settings.groups import OcrSettings, PdfSettings, PreviewSettings, SortingSettings, SourceSettings
from stream.storage import migrations

_MOVING_THE_PAGE = "rotate crop split right_to_left calibration calibration_unit rectify flatten".split()
_ONE_FOR_EACH_PAGE = "sheets", "flattened"
_SHAPE = {*"rotate calibration calibration_unit rectify homographies flatten crop".split(), *_ONE_FOR_EACH_PAGE}
"""The fields of a recipe that say where a page lies in its picture. The journal holds them."""


class ScanSettings(PreviewSettings, SortingSettings, PdfSettings, OcrSettings, RecipeSettings, SourceSettings):
    """All that makes a scan."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A scan's settings and recipe. With `redo`, a PDF's pages that have text are made like any other."""

    settings: ScanSettings
    recipe: Recipe
    redo: bool = False

    @classmethod
    def of(cls, settings: ScanSettings, redo: bool = False) -> Self:
        return cls(settings, Recipe.of(settings), redo)

    @cached_property
    def ocr(self) -> OcrOptions | None:
        return OcrOptions.asked_by(self.settings)

    def styled(self, style: Style) -> Recipe:
        recipe = self.recipe.replace(tone=style.tone) if style.tone else self.recipe
        return recipe.with_method(style.method, self.settings.methods.get(style.method, {})) if style.method else recipe

    def asked(self, taken: Taken) -> dict[str, Any]:
        """The settings that decide where its pages lie."""
        asked = {name: self._work.steps[name] for name in _MOVING_THE_PAGE if name in self._work.steps}
        return asked | {"redo": True} if self.redo and is_pdf_page(taken) else asked

    def moves(self, entries: list[Entry]) -> bool:
        """Whether that take's pages were found with other settings."""
        first = entries[0]
        if first.shape is None:
            return False
        now = self.asked(first.taken)
        return migrations.asked_of(first.asked, first.shape, len(entries), now) != now

    def may_keep(self, entries: list[Entry]) -> bool:
        """Whether it is a PDF's page, which the user hasn't asked to have cut, toned or turned by the recipe."""
        first = entries[0]
        is_whole = len(entries) == 1 and not first.is_reshaped and first.style == AS_FLAGGED
        return is_pdf_page(first.taken) and is_whole and not (self.redo or first.taken.layout or self.recipe.rotate)

    def key(self, entries: list[Entry], style: Style, of_an_earlier_release: bool = False) -> str:
        pictures = entries[0].taken.model_dump(include={"files", "picture", "right_picture", "layout", "shots", "fuse"})
        edits = {"shapes": [entry.shape for entry in entries], "turns": [entry.quarter_turns for entry in entries]}
        work = self._work if style == AS_FLAGGED else Work.of(self.styled(style))
        if of_an_earlier_release:
            work = Work(work.method, *migrations.as_release_3_scanned(work.method, work.steps, work.parameters))
        return work.key(pictures | edits | {"ocr": str(self.ocr), "kept": self.may_keep(entries)})

    @cached_property
    def _work(self) -> Work:
        return Work.of(self.recipe)


def is_pdf_page(taken: Taken) -> bool:
    return len(taken.files) == 1 and taken.files[0].endswith(".pdf")


def shapes_found(recipe: Recipe, findings: Findings, pages: int) -> list[dict[str, Any]]:
    """The shape of each page of a take."""
    whole = recipe.pinned({}, findings).model_dump(mode="json", include=_SHAPE)
    found = [name for name in _ONE_FOR_EACH_PAGE if whole[name]]
    return [whole | {name: [whole[name][page]] for name in found} for page in range(pages)]


def recipe_for(entries: list[Entry], recipe: Recipe) -> Recipe:
    """The recipe that makes those pages of one take. If they have no shapes yet, it finds them."""
    shapes = [entry.shape or {} for entry in entries]
    if not all(isinstance(shape.get(name) or [], list) for shape in shapes for name in _ONE_FOR_EACH_PAGE):
        raise BadFile("The journal's entry for it is damaged.")
    lists = {name: [each for shape in shapes for each in shape.get(name) or ()] or None for name in _ONE_FOR_EACH_PAGE}
    return Recipe.checked(recipe.model_dump() | shapes[0] | lists | {"fuse": entries[0].taken.fuse}, "the journal")


def uncropped(entry: Entry, recipe: Recipe, originals: Originals) -> tuple[Gray, Points]:
    """The view that the page is cut from, and the page's corners in it."""
    recipe = recipe_for([entry], recipe)
    frame = originals.frame(entry.taken.model_copy(update={"shots": []}), "luma")
    views = [picture_of(view, "luma").pixels for view in frame.views]
    if recipe.fuse:
        views = [cv2.resize(view, None, fx=enlargement_of(view), fy=enlargement_of(view)) for view in views]
    if len(views) > 1 and not recipe.flattened:
        raise InkstreamError("A pair's two views are cut alike, so the corners of one can't be moved.")
    rectified = shape_pages(views, recipe.replace(crop=False, flatten=False, scale=1))[0][0].views
    view = rectified[1 if recipe.flattened and recipe.flattened[0].view == "right" else 0]
    return view, np.array((recipe.geometries or [PageGeometry.whole(view)])[0].corners)


def with_corners(entry: Entry, recipe: Recipe, corners: Points) -> dict[str, Any]:
    """A page's shape as a flat sheet between those corners."""
    if not is_convex_clockwise(corners):
        raise InkstreamError("The corners must go round the page, and no two sides may cross.")
    recipe = recipe_for([entry], recipe)
    sides = lengths(corners - np.roll(corners, -1, axis=0))
    width, height = (math.ceil(max(*sides[way::2], 1)) for way in (0, 1))
    letter_size = recipe.geometries[0].letter_size if recipe.geometries else 0
    sheet = PageGeometry(size=(width, height), corners=corners.tolist(), letter_size=letter_size)
    if recipe.flattened:
        recipe = recipe.replace(flattened=[FlatPage(view=recipe.flattened[0].view, sheet=sheet)])
    else:
        recipe = recipe.replace(crop=True, sheets=[sheet])
    return recipe.model_dump(mode="json", include=_SHAPE)
