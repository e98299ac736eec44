"""Where a page lies in its picture, as the journal has it: the fields of a recipe that say so."""

import math
from typing import Any

import cv2
import numpy as np

from stream.errors import BadFile, InkstreamError
from stream.image.pixels import Gray
from stream.page.findings import Findings
from stream.page.frame import picture_of
from stream.page.geometry.depth.flat_page import FlatPage
from stream.page.geometry.fusion.merging import enlargement_of
from stream.page.geometry.page_geometry import PageGeometry
from stream.page.geometry.points import Points, is_convex_clockwise, lengths
from stream.page.recipe import Recipe
from stream.page.shaping import shape_pages
from stream.scanning.contents import Entry
from stream.scanning.originals import Originals

_ONE_FOR_EACH_PAGE = "sheets", "flattened"
_FIELDS = {
    "rotate",
    "calibration",
    "calibration_unit",
    "rectify",
    "homographies",
    "flatten",
    "crop",
    *_ONE_FOR_EACH_PAGE,
}


def shapes_found(recipe: Recipe, findings: Findings, pages: int) -> list[dict[str, Any]]:
    """For each page of a take."""
    whole = recipe.pinned({}, findings).model_dump(mode="json", include=_FIELDS)
    found = [name for name in _ONE_FOR_EACH_PAGE if whole[name]]
    return [whole | {name: [whole[name][page]] for name in found} for page in range(pages)]


def recipe_for(entries: list[Entry], recipe: Recipe) -> Recipe:
    """The one that makes those pages of one take. If they have no shapes yet, it finds them."""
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
    """Its shape, as a flat sheet between those corners."""
    if not is_convex_clockwise(corners):
        raise InkstreamError("The corners must go round the page, and no two sides may cross.")
    recipe, sides = recipe_for([entry], recipe), lengths(corners - np.roll(corners, -1, axis=0))
    width, height = (math.ceil(max(*sides[way::2], 1)) for way in (0, 1))
    letter_size = recipe.geometries[0].letter_size if recipe.geometries else 0
    sheet = PageGeometry(size=(width, height), corners=corners.tolist(), letter_size=letter_size)
    if recipe.flattened:
        recipe = recipe.replace(flattened=[FlatPage(view=recipe.flattened[0].view, sheet=sheet)])
    else:
        recipe = recipe.replace(crop=True, sheets=[sheet])
    return recipe.model_dump(mode="json", include=_FIELDS)
