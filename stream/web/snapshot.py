"""One result, encoded for the browser or for another program."""

import asyncio
import json
import math
import struct
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from stereo import depth_files
from stream.image.pixels import Pixels, side_by_side
from stream.nodes.wire.messages import Part, ResultMessage
from stream.nodes.wire.packing import shown_parts, unpack_bitmap, unpack_cells

CAMERA_VIEWS = ("camera",)
"""The views that workers make only while they are asked for."""
VIEWS = "result", "left", "right", "both", "disparity", *CAMERA_VIEWS

_QUALITY = 85
_MOST_SAMPLES = 40_000
_COLOURS = 17
_SIDES = {
    "result": ("image", "left"),
    "left": ("image", "left"),
    "right": ("right",),
    "both": ("image", "left", "right"),
}


class Snapshot:
    """One result, encoded in each way at most once."""

    def __init__(self, message: ResultMessage) -> None:
        self.message = message
        self._pictures: dict[tuple[str, str], asyncio.Task[bytes | None]] = {}

    async def picture(self, view: str, suffix: str) -> bytes | None:
        """One view as a .png or a .jpg; None if the result lacks it."""
        if (view, suffix) not in self._pictures:
            self._pictures[view, suffix] = asyncio.create_task(asyncio.to_thread(_encoded, self.message, view, suffix))
        return await asyncio.shield(self._pictures[view, suffix])

    @cached_property
    def for_browser(self) -> bytes:
        """The length of a JSON header, that header, and the pictures that it lists."""
        as_bits = {"holds": "bits"}  # that is how the page tells a result from the camera's picture
        pictures = [(part.model_copy(update=as_bits), unpack_bitmap(part).png()) for part in shown_parts(self.message)]
        pictures += [(part, part.content) for part in self.message.holding("picture", "disparity-picture")]
        legend = None
        if self.message.holding("disparity-picture") and (cells := self.message.holding("cells")):
            legend, samples = _depth_legend(cells[0])
            pictures.append((cells[0], samples))
        result = self.message
        header = json.dumps(
            {
                "name": result.run.name,
                **result.origin.model_dump(),
                **result.outcome.model_dump(),
                "depth": legend,
                "pictures": [
                    {"view": part.view, "page": part.page, "holds": part.holds, "size": len(data)}
                    for part, data in pictures
                ],
            }
        ).encode()
        return b"".join([struct.pack(">I", len(header)), header, *(data for _, data in pictures)])


def _encoded(result: ResultMessage, view: str, suffix: str) -> bytes | None:
    """One view as a file. The pages of an open book stand side by side."""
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
    jpegs = (np.frombuffer(part.content, np.uint8) for part in result.holding("picture") if part.view != "right")
    return [picture for jpeg in jpegs if (picture := cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE)) is not None]


def _depth_legend(cells: Part) -> tuple[dict[str, Any], bytes]:
    """What a browser needs for a scale and for the distance under the pointer: a table, and samples as float32."""
    grid = unpack_cells(cells)
    values = np.where(np.isfinite(grid.values), grid.values, np.float32("nan"))
    step = math.ceil(math.sqrt(values.size / _MOST_SAMPLES))
    rows, columns = (np.minimum(np.arange(0, side, step) + step // 2, side - 1) for side in values.shape)
    limits = depth_files.colour_range(values)
    legend = {
        "limits": limits,
        "colours": depth_files.colour(np.linspace(*limits, _COLOURS)[None], limits, rgb=True)[0].tolist(),
        "columns": len(columns),
        "spacing": [step * side for side in grid.cell],
        "reprojection": cells.reprojection,
    }
    return legend, values[np.ix_(rows, columns)].astype("<f4").tobytes()
