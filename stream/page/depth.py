"""The steps that use both views of a pair at once."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from stereo import depth_files, features, focus
from stereo.disparity import by_gray, by_ink, shows_only_print
from stereo.grid import Grid
from stereo.rig import Rig
from stream.image.pixels import Gray
from stream.page.geometry.page_geometry import FlatPage
from stream.page.methods import make_method
from stream.page.recipe import Recipe

_MATCHERS = {"ink": by_ink, "gray": by_gray}
_SURVEYING_METHOD = "percentile"  # whichever method makes the pages, this one finds their surface


def focus_difference(views: Sequence[Gray], recipe: Recipe) -> focus.FocusDifference:
    """How the views' focus differs: as the recipe pins it, or else as measured."""
    if recipe.extra_blur is None:
        return focus.measure(views[0], views[1])
    return focus.FocusDifference(recipe.extra_blur, recipe.blur_slope)


def row_error(views: Sequence[Gray], rig: Rig) -> float | None:
    """The median offset between the rows of two rectified views, in pixels, or None if too few features match."""
    error = features.row_error(*(np.ascontiguousarray(view.T if rig.is_vertical else view) for view in views))
    return None if error is None else round(error, 2)


def matcher_for(left: Gray, recipe: Recipe) -> Literal["ink", "gray"]:
    """The matcher that the recipe pins, or else the one that suits what the view shows."""
    if recipe.matcher == "auto":
        return "ink" if shows_only_print(left) else "gray"
    return recipe.matcher


def matched(matcher: str, views: Sequence[Gray], recipe: Recipe, rig: Rig | None, blank: Gray | None = None) -> Grid:
    """The left view's disparity, unknown where it is `blank`. Raises if it shows that left and right are exchanged."""
    left, right = views
    match = _MATCHERS[matcher]
    limit = recipe.max_disparity or None
    disparity = match(left.T, right.T, limit).transposed() if rig and rig.is_vertical else match(left, right, limit)
    if blank is not None:
        disparity.values[blank[:: disparity.cell[1], :: disparity.cell[0]] > 0] = np.nan
    if rig:
        depth_files.check_in_front(disparity.values, rig.reprojection)
    return disparity


def flattened(views: Sequence[Gray], recipe: Recipe, rig: Rig) -> list[FlatPage]:
    """The pages of two rectified views."""
    from stream.page.geometry.depth.flattening import flat_pages  # SciPy's optimizer is slow to import
    from stream.page.geometry.depth.surface import MatchedPair

    softened = focus.equalize(views[0], views[1], focus.measure(views[0], views[1]))
    method = make_method(_SURVEYING_METHOD, {}).for_matching().resolve(softened)
    disparity = matched("ink", [method.apply(view) for view in softened], recipe, rig)
    return flat_pages(MatchedPair(views, softened, disparity, rig), recipe.right_to_left)
