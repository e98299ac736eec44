"""A small U-Net, trained on scans and on generated camera pages. See docs/learned.md."""

from functools import cache
from typing import TYPE_CHECKING, Annotated

import cv2
import numpy as np
from pydantic import Field

from stream import kernels
from stream.image.pixels import Binary, Gray
from stream.methods.learned.layers import ACTIVATION_BITS, CEILING, LAYERS, WEIGHT_BITS, WEIGHTS, Size
from stream.methods.learned.lighting import CELL, Lighting
from stream.methods.method import Method

if TYPE_CHECKING:
    from stream.kernels.network import Network

_MARGIN, _DIM, _LEAST_STRIP = 32, 0.7, 0.2  # pixels; of the paper further in; of the border's length
_EVIDENCE_A_BOLDNESS = 3
_LEAN = 0.1  # towards ink; here F is highest, on scans and on generated shots alike


class Learned(Method):
    """A tiny neural network. The cleanest pages, with nothing to tune."""

    name = "learned"
    additions = ("size",)

    boldness: Annotated[float, Field(ge=-1, le=1)] = 0
    """Above 0 strokes get bolder, and below it thinner."""
    size: Size = "small"
    """Which network; large restores blurred print better, and takes about four times as long."""

    def separate(self, gray: Gray) -> Binary:
        least = round(-(self.boldness + _LEAN) * _EVIDENCE_A_BOLDNESS * 2**ACTIVATION_BITS)
        top, bottom, left, right = (_margin(edge) for edge in (gray, gray[::-1], gray.T, gray.T[::-1]))
        wider = cv2.copyMakeBorder(gray, top, bottom, left, right, cv2.BORDER_REPLICATE)
        lighting = Lighting.of(wider)
        binary = kernels.network.run(_network(self.size), wider, lighting.maps, lighting.active, least)
        return np.ascontiguousarray(binary[top : top + gray.shape[0], left : left + gray.shape[1]])


def _margin(rows: Gray) -> int:
    """How far to carry the picture on above its first row.

    The network sees paper beyond the border, so a thin strip of desk there would pass for a dark band.
    """
    samples = rows[: 3 * _MARGIN : CELL, ::CELL]
    is_dim = samples[:2].max(axis=0) < _DIM * samples.max(axis=0)
    return _MARGIN if is_dim.mean() > _LEAST_STRIP else 0


@cache
def _network(size: Size) -> "Network":
    layout = kernels.network_layout
    with np.load(WEIGHTS[size]) as stored:
        layers = [
            layout.Layer(stored[f"weights{n}"], stored[f"biases{n}"], each.skip)
            for n, each in enumerate(LAYERS[size], 1)
        ]
    return layout.assemble(layers, kernels.network.FixedPoint(ACTIVATION_BITS, WEIGHT_BITS, CEILING))
