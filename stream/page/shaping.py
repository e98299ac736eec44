"""The geometry of a frame's pages: turning, rectifying, cropping and scaling, all in one warp for each view."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from stereo import features
from stereo.rectify import Rectification, rectifications, turn
from stereo.rig import Rig, Size, chosen, fit
from stream.errors import BadValue
from stream.image.pixels import Dpi, Gray, Pixels, sharpness, size_within, to_gray
from stream.page import depth
from stream.page.geometry.page_geometry import FlatPage, PageGeometry
from stream.page.geometry.warp import Warp
from stream.page.recipe import Findings, Recipe

_SMALL_PRINT = 7  # pixels, for a small letter
_BLURRED = 24  # as `sharpness` gives it


@dataclass(frozen=True, eq=False)
class _Plan:
    """How one page is to be cut from a frame's turned views."""

    warps: Sequence[Warp]
    sides: Sequence[int]
    """The view that each warp cuts from."""
    geometries: Sequence[PageGeometry] = ()
    rig: Rig | None = None
    dpi: float | None = None
    """The page's own, if it was measured."""

    def resampled(self, views: Sequence[Gray], compiled: bool = False) -> list[tuple[Gray, Gray | None]]:
        return [warp.resample(views[side], compiled) for warp, side in zip(self.warps, self.sides, strict=True)]


@dataclass(frozen=True, eq=False)
class GrayPage:
    """A page that has its final shape, and is yet to be binarized."""

    views: Sequence[Gray]
    blanks: Sequence[Gray | None]
    """A mask for each view, 255 where it shows nothing of the page; None if it shows only the page."""
    dpi: Dpi | None
    rig: Rig | None
    plan: _Plan
    rotate: int

    def cut_from(self, pictures: Sequence[Pixels], view: int, size: Size) -> Pixels:
        """One view at that size, from other pictures of the frame, which may be in colour."""
        picture = turn(pictures[self.plan.sides[view]], self.rotate)
        return self.plan.warps[view].resized(size).resample(picture, compiled=True)[0]


def shape_pages(
    views: Sequence[Gray], recipe: Recipe, dpi: Dpi | None = None, is_colour: bool = False
) -> tuple[list[GrayPage], Findings]:
    """The frame's pages, and what had to be worked out for them. `is_colour` says what the cameras took."""
    check_views([view.shape for view in views], recipe)
    views = [to_gray(turn(view, recipe.rotate)) for view in views]  # that moves whole pixels, so it costs no sharpness
    findings = Findings(homographies=_homographies(views, recipe))
    whole = _rectified(views, recipe, findings.homographies, is_colour)
    plans = [whole]
    doubts: list[str] = []
    if recipe.check_rows and whole.rig:
        findings = findings.replace(row_error=depth.row_error(views, whole.rig))
    # Pages are looked for in the rectified views, but cut from the camera's own pictures.
    if recipe.flatten:
        assert whole.rig
        flattened = recipe.flattened or depth.flattened([gray for gray, _ in whole.resampled(views)], recipe, whole.rig)
        plans = [_flattened(whole, page, recipe) for page in flattened]
        findings = findings.replace(flattened=flattened)
    elif recipe.crop:
        sheets = recipe.sheets
        if not sheets:
            sheets, doubts = _sheets([gray for gray, _ in whole.resampled(views)], recipe)
        plans = _cropped(whole, sheets)
        findings = findings.replace(sheets=sheets)
    if not recipe.geometries:
        findings = findings.with_warnings(doubts).with_warnings(_legibility_warnings(views, plans))
    scale = recipe.scale
    if scale == "auto":
        scale = _enlargement(views[0], plans)
        findings = findings.replace(scale=scale)
    dpi = _swapped(dpi) if recipe.rotate % 180 else dpi
    return [_resampled(views, plan, scale, dpi, recipe.rotate) for plan in plans], findings


def check_views(shapes: Sequence[tuple[int, ...]], recipe: Recipe) -> None:
    """Raise if the recipe can't be applied to views of these shapes."""
    if len(set(shapes)) > 1:
        left, right = (f"{width}×{height}" for height, width in shapes)
        raise BadValue(f"The left view is {left} and the right view is {right}; a pair needs one size.")
    if recipe.needs_pair and len(shapes) != 2:
        raise BadValue("Rectifying and matching need a pair. Pass --right, --side-by-side or --top-bottom.")
    if recipe.crop and recipe.disparity:
        raise BadValue("--crop warps each view on its own, after which --disparity can't match them. Pass only one.")
    if recipe.flatten and (recipe.disparity or not recipe.calibration):
        raise BadValue("--flatten needs a --calibration, and writes flat pages in place of --disparity. Pass only one.")
    if recipe.calibration:
        height, width = shapes[0]
        rig_for(recipe, (height, width) if recipe.rotate % 180 else (width, height))


def rig_for(recipe: Recipe, size: Size, is_colour: bool = False) -> Rig:
    """The recipe's calibration for views of that size, once they are turned."""
    return _rig(json.dumps(recipe.calibration), size, is_colour and recipe.has_colour_rig)


def stated_rig(recipe: Recipe, size: Size, is_colour: bool) -> Rig:
    """The same as its file has it, not yet scaled to that size."""
    return chosen([Rig.from_plain(plain) for plain in recipe.calibration or ()], size, is_colour)


def _homographies(views: Sequence[Gray], recipe: Recipe) -> list[tuple[float, ...]] | None:
    if recipe.calibration or not recipe.rectify:
        return None
    if recipe.homographies is not None:
        return recipe.homographies
    return [tuple(each.ravel().tolist()) for each in features.homographies(*views) or ()]


def _rectified(
    views: Sequence[Gray], recipe: Recipe, homographies: list[tuple[float, ...]] | None, is_colour: bool
) -> _Plan:
    plain = Warp.of(views[0])
    sides = range(len(views))
    if recipe.calibration:
        rig = rig_for(recipe, plain.size, is_colour)
        if rig.left.is_ideal and rig.right.is_ideal:
            return _Plan([plain, plain], sides, rig=rig)
        return _Plan([plain.then(each, plain.size) for each in rectified_by(rig)], sides, rig=rig)
    if homographies:
        steps = _by_homographies(tuple(homographies), plain.size)
        return _Plan([plain.then(each, plain.size) for each in steps], sides)
    return _Plan([plain] * len(views), sides)


def _cropped(whole: _Plan, sheets: list[PageGeometry]) -> list[_Plan]:
    count = len(whole.sides)
    if len(sheets) % count:
        raise BadValue(f"The recipe's {len(sheets)} sheets don't fit a frame of {count} views.")
    plans = []
    for page in (sheets[first : first + count] for first in range(0, len(sheets), count)):
        warps = [sheet.after(warp).resized(page[0].size) for warp, sheet in zip(whole.warps, page, strict=True)]
        plans.append(_Plan(warps, whole.sides, page))
    return plans


def _flattened(whole: _Plan, page: FlatPage, recipe: Recipe) -> _Plan:
    """The plan of a page that is cut from only one view of its pair."""
    side = 1 if page.view == "right" else 0
    assert whole.rig
    unit = whole.rig.unit if whole.rig.unit and recipe.calibration_unit == "auto" else recipe.calibration_unit
    return _Plan([page.sheet.after(whole.warps[side])], [side], [page.sheet], dpi=page.dpi(unit))


def _sheets(views: Sequence[Gray], recipe: Recipe) -> tuple[list[PageGeometry], list[str]]:
    """Each view's sheet, page by page, and the doubt about each. A view that shows no page is kept whole."""
    from stream.page.geometry.finding import FoundPage, find_pages  # SciPy's optimizer is slow to import

    found = [
        find_pages(view, recipe.split, recipe.right_to_left) or [FoundPage(PageGeometry.whole(view))] for view in views
    ]
    if len({len(pages) for pages in found}) > 1:  # only one of the views shows a spine, or a second sheet
        return _sheets(views, recipe.replace(split=False))
    in_order = [view for page in zip(*found, strict=True) for view in page]
    return [each.geometry for each in in_order], [each.doubt for each in in_order]


def _legibility_warnings(views: Sequence[Gray], plans: Sequence[_Plan]) -> list[str]:
    return [
        _legibility_warning(views[side], geometry.letter_size)
        for plan in plans
        for side, geometry in zip(plan.sides, plan.geometries, strict=False)
    ]


def _enlargement(view: Gray, plans: Sequence[_Plan]) -> float:
    """What `scale = "auto"` comes to. The pages of a frame share it."""
    from stream.page.geometry.letters import Letters, enlargement  # SciPy's spatial index is slow to import

    letter_size = max(plan.geometries[0].letter_size if plan.geometries else Letters.of(view).size for plan in plans)
    return enlargement(letter_size, max(math.prod(plan.warps[0].size) for plan in plans))


def _resampled(views: Sequence[Gray], plan: _Plan, scale: float, dpi: Dpi | None, rotate: int) -> GrayPage:
    plan = replace(plan, warps=[warp.scaled(scale) for warp in plan.warps])
    size = plan.warps[0].size
    results = plan.resampled(views, compiled=True)
    blanks = [outside for _, outside in results]
    for number, geometry in enumerate(plan.geometries):
        outside = blanks[number]
        blanks[number] = geometry.blanked(size) if outside is None else geometry.blanked(size) | outside
    if plan.dpi:
        dpi = plan.dpi, plan.dpi
    elif plan.geometries and plan.warps[0].is_sideways:
        dpi = _swapped(dpi)
    return GrayPage(
        views=[gray for gray, _ in results],
        blanks=blanks,
        dpi=dpi and (_as_files_hold(dpi[0] * scale), _as_files_hold(dpi[1] * scale)),
        rig=plan.rig.resized(size) if plan.rig and scale != 1 else plan.rig,
        plan=plan,
        rotate=rotate,
    )


def _as_files_hold(dpi: float) -> float:
    """The DPI rounded as in a file, so that a PDF has one size whether it is made at once or from stored pages."""
    return max(round(dpi, 1), 0.1)


def _swapped(dpi: Dpi | None) -> Dpi | None:
    return dpi and (dpi[1], dpi[0])


@lru_cache(maxsize=64)
def _rig(calibration: str, size: Size, is_colour: bool) -> Rig:
    return fit([Rig.from_plain(plain) for plain in json.loads(calibration)], size, is_colour)


rectified_by = lru_cache(maxsize=4)(rectifications)
"""A rig's maps, which take several frames' time to make."""


@lru_cache(maxsize=1)
def _by_homographies(homographies: tuple[tuple[float, ...], ...], size: Size) -> list[Rectification]:
    return [Rectification.of_homography(np.reshape(each, (3, 3)), size) for each in homographies]


def _legibility_warning(view: Gray, letter_size: float) -> str:
    """What may make a page hard to read, if anything. A `letter_size` of 0 means that it has no print."""
    if not letter_size:
        return ""
    if letter_size < _SMALL_PRINT:
        return "The print is too small to read well. Move the camera closer."
    side = round(max(view.shape) * 2 * _SMALL_PRINT / letter_size)  # large letters bear more blur
    small = cv2.resize(view, size_within(view, side), interpolation=cv2.INTER_AREA)
    return "The print is blurred. Check the focus, and hold the camera still." if sharpness(small) < _BLURRED else ""
