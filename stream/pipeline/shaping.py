"""The geometry of a frame's pages: turning, rectifying, cropping and scaling, all in one warp for each view."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from stereo import features
from stereo.layout import turn
from stereo.rectify import Rectification, rectifications
from stereo.rig import Rig, Size, fit
from stream.errors import BadValue
from stream.geometry.page_geometry import PageGeometry
from stream.geometry.warp import Warp
from stream.image.pixels import Dpi, Gray, to_gray
from stream.pipeline import depth
from stream.pipeline.recipe import Recipe

Findings: TypeAlias = dict[str, Any]


@dataclass(frozen=True, eq=False)
class GrayPage:
    """A page that has its final shape, and is yet to be binarized."""

    views: Sequence[Gray]
    blanks: Sequence[Gray | None]
    """For each view, 255 where it shows nothing of the page; None if it shows nothing else."""
    dpi: Dpi | None
    rig: Rig | None


@dataclass(frozen=True, eq=False)
class _Plan:
    """How one page is to be cut from each of its views."""

    views: Sequence[Gray]
    warps: Sequence[Warp]
    sheets: Sequence[PageGeometry] = ()
    rig: Rig | None = None
    dpi: float | None = None
    """The page's own, if it was measured."""

    def resampled_views(self) -> list[Gray]:
        return [warp.resample(view)[0] for warp, view in zip(self.warps, self.views, strict=True)]


def shape_pages(
    views: Sequence[Gray], recipe: Recipe, dpi: Dpi | None, compiled: bool = False
) -> tuple[list[GrayPage], Findings]:
    """The frame's pages, and the fields of the recipe that had to be worked out for them.

    `compiled` is for a process that has loaded numba anyway, as a worker has and a capture node hasn't.
    """
    plans, findings = _plans(views, recipe)
    dpi = _swapped(dpi) if recipe.rotate % 180 else dpi
    return [_resampled(plan, findings.get("scale", recipe.scale), dpi, compiled) for plan in plans], findings


def _plans(views: Sequence[Gray], recipe: Recipe) -> tuple[list[_Plan], Findings]:
    check_views([view.shape for view in views], recipe)
    findings: Findings = {}
    # A quarter turn moves whole pixels, so it costs no sharpness.
    views = [to_gray(turn(view, recipe.rotate)) for view in views]
    whole = _rectified(views, recipe, findings)
    if recipe.flatten:
        plans = _flattened(whole, recipe, findings)
    else:
        plans = _cropped(whole, recipe, findings) if recipe.crop else [whole]
    if recipe.scale == "auto":
        findings["scale"] = _enlargement(views[0], plans)
    return plans, findings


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


def rig_for(recipe: Recipe, size: Size) -> Rig:
    """The recipe's calibration for views of that size, once they are turned."""
    return _rig(json.dumps(recipe.calibration), size)


def prepare_maps(recipe: Recipe) -> None:
    """Make a calibration's maps now, and not while a frame waits."""
    if recipe.calibration and (size := recipe.calibration[0]["size"]):
        rectified_by(rig_for(recipe, tuple(size)))


def _rectified(views: Sequence[Gray], recipe: Recipe, findings: Findings) -> _Plan:
    plain = Warp.of(views[0])
    if recipe.calibration:
        rig = rig_for(recipe, plain.size)
        return _Plan(views, [plain.then(side, plain.size) for side in rectified_by(rig)], rig=rig)
    if recipe.rectify:
        found = recipe.homographies
        if found is None:
            found = [tuple(each.ravel().tolist()) for each in features.homographies(*views) or ()]
        findings["homographies"] = found
        if found:
            return _Plan(views, [plain.then(side, plain.size) for side in _by_homographies(tuple(found), plain.size)])
    return _Plan(views, [plain] * len(views))


def _cropped(whole: _Plan, recipe: Recipe, findings: Findings) -> list[_Plan]:
    """The sheets are looked for in the rectified views, but cut from the camera's own pictures."""
    views = whole.views
    sheets = findings["sheets"] = recipe.sheets or _sheets(whole.resampled_views(), recipe)
    if len(sheets) % len(views):
        raise BadValue(f"The recipe's {len(sheets)} sheets don't fit a frame of {len(views)} views.")
    pages = [sheets[first : first + len(views)] for first in range(0, len(sheets), len(views))]
    return [
        _Plan(
            views,
            [sheet.after(warp).resized(page[0].size) for warp, sheet in zip(whole.warps, page, strict=True)],
            page,
        )
        for page in pages
    ]


def _flattened(whole: _Plan, recipe: Recipe, findings: Findings) -> list[_Plan]:
    """Each page has one view."""
    assert whole.rig
    pages = findings["flattened"] = recipe.flattened or depth.flattened(whole.resampled_views(), recipe, whole.rig)
    plans = []
    for page in pages:
        side = int(page.view == "right")
        warp = page.sheet.after(whole.warps[side])
        plans.append(_Plan([whole.views[side]], [warp], [page.sheet], dpi=page.dpi(recipe.calibration_unit)))
    return plans


def _sheets(views: Sequence[Gray], recipe: Recipe) -> list[PageGeometry]:
    """Page by page, one for each view. A view that shows no page is kept whole."""
    from stream.geometry.finding import find_sheets  # SciPy's optimizer is slow to import

    found = [find_sheets(view, recipe.split, recipe.right_to_left) or [PageGeometry.whole(view)] for view in views]
    if len({len(sheets) for sheets in found}) > 1:  # only one of the views shows a spine
        return _sheets(views, recipe.replace(split=False))
    return [sheet for page in zip(*found, strict=True) for sheet in page]


def _enlargement(view: Gray, plans: Sequence[_Plan]) -> float:
    """What `scale = "auto"` comes to. The pages of a frame share it."""
    from stream.geometry.letters import Letters, enlargement  # SciPy's spatial index is slow to import

    letter_size = max(plan.sheets[0].letter_size if plan.sheets else Letters.of(view).size for plan in plans)
    return enlargement(letter_size, max(math.prod(plan.warps[0].size) for plan in plans))


def _resampled(plan: _Plan, scale: float, dpi: Dpi | None, compiled: bool) -> GrayPage:
    plan = replace(plan, warps=[warp.scaled(scale) for warp in plan.warps])
    size = plan.warps[0].size
    results = [warp.resample(view, compiled) for warp, view in zip(plan.warps, plan.views, strict=True)]
    blanks = [outside for _, outside in results]
    for number, sheet in enumerate(plan.sheets):
        outside = blanks[number]
        blanks[number] = sheet.blanked(size) if outside is None else sheet.blanked(size) | outside
    dpi = _swapped(dpi) if plan.sheets and plan.warps[0].is_sideways else dpi
    dpi = (plan.dpi, plan.dpi) if plan.dpi else dpi
    return GrayPage(
        [gray for gray, _ in results],
        blanks,
        dpi and (dpi[0] * scale, dpi[1] * scale),
        plan.rig.resized(size) if plan.rig and scale != 1 else plan.rig,
    )


def _swapped(dpi: Dpi | None) -> Dpi | None:
    return dpi and (dpi[1], dpi[0])


@lru_cache(maxsize=64)
def _rig(calibration: str, size: Size) -> Rig:
    return fit([Rig.from_plain(plain) for plain in json.loads(calibration)], size)


rectified_by = lru_cache(maxsize=4)(rectifications)
"""A rig's maps, which take several frames' time to make."""


@lru_cache(maxsize=1)
def _by_homographies(homographies: tuple[tuple[float, ...], ...], size: Size) -> list[Rectification]:
    return [Rectification.of_homography(np.reshape(each, (3, 3)), size) for each in homographies]
