"""A small U-Net, trained on scans and on generated camera pages. See docs/learned.md."""

from functools import cache
from typing import TYPE_CHECKING, Annotated

import cv2
import numpy as np
from pydantic import Field

from stream.image.pixels import Binary, Gray
from stream.page import kernels
from stream.page.methods.learned.layers import ACTIVATION_BITS, CEILING, LAYERS, WEIGHT_BITS, WEIGHTS, Size
from stream.page.methods.learned.lighting import CELL, Lighting
from stream.page.methods.method import Method

if TYPE_CHECKING:
    from stream.page.kernels.network import Network

_MARGIN, _FURTHER_IN = 48, 96  # pixels
_DIM, _LEAST_STRIP = 0.7, 0.2  # of the paper further in; of the border's length
_EVIDENCE_A_BOLDNESS = 3
_LEAN = {"small": 0, "large": 0.1}  # towards ink; the small one would then take some of a desk's grain for it


class Learned(Method):
    """A tiny neural network. The cleanest pages, with nothing to tune."""

    name = "learned"
    additions = ("size",)

    boldness: Annotated[float, Field(ge=-1, le=1)] = 0
    """Above 0 strokes get bolder, and below it thinner."""
    size: Size = "small"
    """Which network; large restores blurred print better, and takes about four times as long."""

    def separate(self, gray: Gray) -> Binary:
        least = round(-(self.boldness + _LEAN[self.size]) * _EVIDENCE_A_BOLDNESS * 2**ACTIVATION_BITS)
        wider = _with_margins(gray)
        lighting = Lighting.of(wider)
        active = lighting.active_within(_MARGIN)
        binary = kernels.network.run(_network(self.size), wider, lighting.maps, active, least)
        return np.ascontiguousarray(binary[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN])


def _with_margins(gray: Gray) -> Gray:
    """The picture carried on beyond its borders.

    At a bare border the network lacks the surroundings that tell grain from strokes, so the picture is mirrored there.
    A strip of desk is drawn out instead: mirrored, it would be a dark band.
    """
    dim = [_is_dim(edge) for edge in (gray, gray[::-1], gray.T, gray.T[::-1])]
    for border, sides in ((cv2.BORDER_REFLECT_101, np.logical_not(dim)), (cv2.BORDER_REPLICATE, dim)):
        if any(sides):
            top, bottom, left, right = (_MARGIN * int(side) for side in sides)
            gray = cv2.copyMakeBorder(gray, top, bottom, left, right, border)
    return gray


def _is_dim(rows: Gray) -> bool:
    """Whether a good part of the first rows is darker than the paper further in."""
    samples = rows[:_FURTHER_IN:CELL, ::CELL]
    return bool((samples[:2].max(axis=0) < _DIM * samples.max(axis=0)).mean() > _LEAST_STRIP)


@cache
def _network(size: Size) -> "Network":
    layout = kernels.network_layout
    with np.load(WEIGHTS[size]) as stored:
        layers = [
            layout.Layer(stored[f"weights{n}"], stored[f"biases{n}"], each.skip)
            for n, each in enumerate(LAYERS[size], 1)
        ]
    return layout.assemble(layers, kernels.network.FixedPoint(ACTIVATION_BITS, WEIGHT_BITS, CEILING))
