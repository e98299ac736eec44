"""The pictures that can be asked for of a result."""

import cv2
import numpy as np

from stereo import depth_files
from stream.image.pixels import Pixels, side_by_side
from stream.nodes.wire.messages import ResultMessage
from stream.nodes.wire.packing import shown_parts, unpack_bitmap, unpack_cells
from stream.nodes.wire.parts import content

CAMERA_VIEWS = ("camera",)
"""Those that workers make only while they are asked for."""
VIEWS = "result", "left", "right", "both", "disparity", *CAMERA_VIEWS

_QUALITY = 85
_SIDES = {
    "result": ("image", "left"),
    "left": ("image", "left"),
    "right": ("right",),
    "both": ("image", "left", "right"),
}


def encoded(result: ResultMessage, view: str, suffix: str) -> bytes | None:
    """As a .png or a .jpg; None if the result lacks that view. The pages of an open book stand side by side."""
    if view in _SIDES:
        bitmaps = [unpack_bitmap(part) for part in shown_parts(result) if part.view in _SIDES[view]]
        if len(bitmaps) == 1 and suffix == ".png":
            return bitmaps[0].png()
        pictures = [bitmap.pixels() for bitmap in bitmaps]
    else:
        pictures = _disparity(result) if view == "disparity" else _camera(result)
    if not pictures:
        return None
    settings = [cv2.IMWRITE_JPEG_QUALITY, _QUALITY] if suffix == ".jpg" else []
    is_encoded, data = cv2.imencode(suffix, side_by_side(pictures), settings)
    return data.tobytes() if is_encoded else None


def _disparity(result: ResultMessage) -> list[Pixels]:
    grids = map(unpack_cells, result.holding("cells"))
    return [grid.repeated(depth_files.colour(grid.values, depth_files.colour_range(grid.values))) for grid in grids]


def _camera(result: ResultMessage) -> list[Pixels]:
    jpegs = (np.frombuffer(content(part), np.uint8) for part in result.holding("picture") if part.view != "right")
    return [picture for jpeg in jpegs if (picture := cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE)) is not None]
