"""The steps that use both views of a pair at once."""

from collections.abc import Sequence

from stereo import depth_files, focus
from stereo.disparity import match_cells
from stereo.grid import Grid
from stereo.rig import Rig
from stream.geometry.depth.flat_page import FlatPage
from stream.image.pixels import Binary, Gray
from stream.methods import make_method
from stream.pipeline.recipe import Recipe

_SURVEYING_METHOD = "percentile"  # whichever method makes the pages, this one finds their surface


def focus_difference(views: Sequence[Gray], recipe: Recipe) -> focus.FocusDifference:
    """As the recipe pins it, or else measured."""
    if recipe.extra_blur is None:
        return focus.measure(views[0], views[1])
    return focus.FocusDifference(recipe.extra_blur, recipe.blur_slope)


def matched(binaries: Sequence[Binary], recipe: Recipe, rig: Rig | None) -> Grid:
    """The left view's disparity. Raises if it shows that left and right are exchanged."""
    left, right = binaries
    if rig and rig.is_vertical:
        disparity = match_cells(left.T, right.T, recipe.max_disparity or None).transposed()
    else:
        disparity = match_cells(left, right, recipe.max_disparity or None)
    if rig:
        depth_files.check_in_front(disparity.values, rig.reprojection)
    return disparity


def flattened(views: Sequence[Gray], recipe: Recipe, rig: Rig) -> list[FlatPage]:
    """The pages of two rectified views."""
    from stream.geometry.depth.flattening import flat_pages  # SciPy's optimizer is slow to import
    from stream.geometry.depth.pair import MatchedPair

    softened = focus.equalize(views[0], views[1], focus.measure(views[0], views[1]))
    method = make_method(_SURVEYING_METHOD, {}).for_matching().resolve(softened)
    disparity = matched([method.apply(view) for view in softened], recipe, rig)
    return flat_pages(MatchedPair(views, softened, disparity, rig), recipe.right_to_left)
