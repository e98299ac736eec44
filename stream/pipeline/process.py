"""The one path from a frame to its pages: shape, match focus, binarize, match.

Workers, `binarize` and the library all call `make_pages`. The same views and recipe always give the same bytes.
"""

from collections.abc import Sequence
from dataclasses import replace

import cv2

from stereo import focus
from stream.image.pixels import Binary, Dpi, Gray
from stream.methods import make_method
from stream.methods.method import Method
from stream.pipeline import depth
from stream.pipeline.page import Page
from stream.pipeline.recipe import Recipe
from stream.pipeline.shaping import Findings, GrayPage, shape_pages


def make_pages(views: Sequence[Gray], recipe: Recipe, dpi: Dpi | None = None) -> list[Page]:
    """The pages in one frame, which has one view or a left and a right one. `dpi` is that of the views."""
    gray_pages, method, findings = _prepare(*shape_pages(views, recipe, dpi, compiled=True), recipe)
    pages = []
    for page in gray_pages:
        binaries = [_binarized(view, blank, method) for view, blank in zip(page.views, page.blanks, strict=True)]
        disparity = depth.matched(binaries, recipe, page.rig) if recipe.disparity else None
        pages.append(Page(page.views, binaries, page.dpi, method, findings, disparity, page.rig))
    return pages


def pin(views: Sequence[Gray], recipe: Recipe) -> Recipe:
    """The recipe with all that `make_pages` would work out from these views written in."""
    _, method, findings = _prepare(*shape_pages(views, recipe, None), recipe)
    return recipe.replace(parameters=method.model_dump(), **findings)


def _prepare(pages: list[GrayPage], findings: Findings, recipe: Recipe) -> tuple[list[GrayPage], Method, Findings]:
    method = make_method(recipe.method, recipe.parameters)
    if recipe.match_focus or recipe.disparity:
        method = method.for_matching()
    if not pages:
        return pages, method, findings
    if recipe.match_focus and not recipe.flatten:
        blur = depth.focus_difference(pages[0].views, recipe)
        pages = [replace(page, views=focus.equalize(page.views[0], page.views[1], blur)) for page in pages]
        findings |= depth.focus_findings(blur)
    return pages, method.resolve([view for page in pages for view in page.views]), findings


def _binarized(view: Gray, blank: Gray | None, method: Method) -> Binary:
    binary = method.apply(view)
    return binary if blank is None else cv2.bitwise_or(binary, blank, dst=binary)
