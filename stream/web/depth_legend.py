"""What the browser needs to draw a scale beside a disparity, and to tell the distance under the pointer."""

import math
from typing import Any

import numpy as np

from stereo import depth_files
from stream.nodes.wire.messages import Part
from stream.nodes.wire.packing import unpack_cells

_MOST_SAMPLES = 40_000
_COLOURS = 17


def depth_legend(cells: Part) -> tuple[dict[str, Any], bytes]:
    """A table for JSON; and the disparity at even steps, row by row, as little-endian float32."""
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
