"""The steps that use both views of a pair at once."""

from collections.abc import Sequence
from functools import partial

from stereo import depth_files, focus, rig_check
from stereo.disparity import by_gray, by_ink
from stereo.grid import LEAST_CONFIDENCE, Grid
from stereo.rig import Camera, Rig
from stream.image.pixels import Gray
from stream.page.geometry.page_geometry import FlatPage
from stream.page.methods import make_method
from stream.page.recipe import Recipe

_MATCHERS = {"ink": by_ink, "gray": by_gray}
_FEW_MATCHES = 0.3  # of the cells
_SURVEYING_METHOD = "percentile"  # whichever method makes the pages, this one finds their surface


def focus_difference(views: Sequence[Gray], recipe: Recipe) -> focus.FocusDifference:
    """How the views' focus differs: as the recipe pins it, or else as measured."""
    if recipe.extra_blur is None:
        return focus.measure(views[0], views[1])
    return focus.FocusDifference(recipe.extra_blur, recipe.blur_slope)


def row_error(views: Sequence[Gray], rig: Rig) -> float | None:
    """The median offset that the rig leaves between the rows of two pictures, or None if too few features match."""
    error = rig_check.row_error(views[0], views[1], rig)
    return None if error is None else round(error, 2)


def matched(matcher: str, views: Sequence[Gray], recipe: Recipe, rig: Rig | None, blank: Gray | None = None) -> Grid:
    """The left view's disparity, unknown where it is `blank`."""
    left, right = views
    match = partial(_MATCHERS[matcher], max_disparity=recipe.max_disparity or None, fill=recipe.fill)
    disparity = match(left.T, right.T).transposed() if rig and rig.is_vertical else match(left, right)
    if blank is not None and not recipe.fill:
        disparity = disparity.unknown_where(blank[:: disparity.cell[1], :: disparity.cell[0]] > 0)
    return disparity


def checked(disparity: Grid, views: Sequence[Gray], recipe: Recipe, rig: Rig) -> tuple[Grid, str]:
    """A calibrated pair's disparity; or none, and why, if the rig no longer fits. Raises if its eyes are exchanged."""
    assert disparity.confidence is not None
    error = disparity.row_error
    if recipe.matcher != "ink" and (disparity.confidence[::4, ::4] >= LEAST_CONFIDENCE).mean() < _FEW_MATCHES:
        # The rows may be too far apart for the matcher to tell.
        left, right = (Camera.ideal(camera.projection) for camera in (rig.left, rig.right))
        error = row_error(views, Rig(left, right, rig.size)) or error
    if recipe.is_knocked or error > rig_check.most_row_error(disparity.shape):
        advice = "Calibrate the rig again."
        return disparity.unknown_where(
            True
        ), f"The views no longer fit the calibration, so the depth is unknown. {advice}"
    depth_files.check_in_front(disparity.values, rig.reprojection)
    return disparity, ""


def flattened(views: Sequence[Gray], recipe: Recipe, rig: Rig) -> list[FlatPage]:
    """The pages of two rectified views."""
    from stream.page.geometry.depth.flattening import flat_pages  # SciPy's optimizer is slow to import
    from stream.page.geometry.depth.surface import MatchedPair

    softened = focus.equalize(views[0], views[1], focus.measure(views[0], views[1]))
    method = make_method(_SURVEYING_METHOD, {}).for_matching().resolve(softened)
    disparity = matched("ink", [method.apply(view) for view in softened], recipe.replace(fill=False), rig)
    depth_files.check_in_front(disparity.values, rig.reprojection)
    return flat_pages(MatchedPair(views, softened, disparity, rig), recipe.right_to_left)
