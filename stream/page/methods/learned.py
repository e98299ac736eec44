"""Two small U-Nets, a wide and a fine one, trained on scans and on generated camera pages. See docs/learned.md.

The kernel and the training tool both follow the layers' shapes that are given here.
"""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, TypeAlias

import cv2
import numpy as np
from pydantic import Field

from stream.image.pixels import Binary, Floats, Gray, Pixels
from stream.page import kernels
from stream.page.kernels import Mask
from stream.page.methods.learned_inputs import CELL, INPUT_LIMIT, TINT_ONE, Inputs, fine_maps
from stream.page.methods.local_ink import Cells, with_solids
from stream.page.methods.method import Method

if TYPE_CHECKING:
    from stream.page.kernels.network import Network

Size: TypeAlias = Literal["small", "large"]


class LayerShape(NamedTuple):
    """A convolution of the layer before it. Size 2 halves the resolution; sizes 1 and 3 keep it."""

    size: int
    channels: int
    skip: int = 0
    """The number of an earlier layer, if any. The layer before is then doubled in size and added to it first."""


INPUT_CHANNELS = 8  # of either network; the input is layer 0
_SMALL = (
    LayerShape(3, 16),  # 1: a half of the image's size
    LayerShape(2, 16),  # 2: a quarter
    LayerShape(2, 32),
    LayerShape(3, 32),  # 4: an eighth
    LayerShape(2, 32),
    LayerShape(3, 32),
    LayerShape(3, 32),  # a sixteenth
    LayerShape(3, 16, skip=4),
    LayerShape(3, 16, skip=2),
    LayerShape(3, 16),
    LayerShape(3, 16, skip=1),
    LayerShape(1, 4),  # the evidence for ink in each pixel of the block; the only layer that isn't clipped
)
_LARGE = (
    LayerShape(3, 32),  # 1: a half
    LayerShape(2, 64),
    LayerShape(3, 64),  # 3: a quarter, where blurred letters are told apart
    LayerShape(2, 64),
    LayerShape(3, 64),  # 5: an eighth
    LayerShape(2, 64),
    LayerShape(3, 64),
    LayerShape(3, 64),  # a sixteenth
    LayerShape(3, 64, skip=5),
    LayerShape(3, 32, skip=3),
    LayerShape(3, 32),
    LayerShape(3, 16, skip=1),
    LayerShape(1, 4),
)
WIDE_LAYERS = (
    LayerShape(3, 16),  # 1: the cells
    LayerShape(2, 32),
    LayerShape(3, 32),  # 3: 16 pixels
    LayerShape(2, 32),
    LayerShape(3, 32),  # 5: 32 pixels
    LayerShape(2, 32),
    LayerShape(3, 32),
    LayerShape(3, 32),  # 64 pixels
    LayerShape(3, 32, skip=5),
    LayerShape(3, 16, skip=3),
    LayerShape(3, 16, skip=1),
    LayerShape(1, 4),
)
LAYERS: dict[Size, tuple[LayerShape, ...]] = {"small": _SMALL, "large": _LARGE}
WEIGHTS: dict[Size, Path] = {size: Path(__file__).with_name(f"learned-{size}.npz") for size in LAYERS}
CEILING = 31  # activations are clipped to 0..CEILING, so that they fit 16-bit integers
ACTIVATION_BITS = 9  # binary places
WEIGHT_BITS = 11  # binary places

_ONE = 2**ACTIVATION_BITS
_MAY_HAVE_INK = -3.5  # the wide network's evidence for a cell; about one chance in thirty
_CELLS_A_TILE = 3
_COARSEST = 2 ** sum(layer.size == 2 for layer in WIDE_LAYERS)  # cells to a place of the wide network's last level
_TINTS = np.rint((np.arange(256).astype(np.int8) / TINT_ONE).clip(-INPUT_LIMIT, INPUT_LIMIT) * _ONE).astype(np.int16)
_EVIDENCE_A_BOLDNESS = 3
_LEAN = 0.08  # towards ink


class Learned(Method):
    """A tiny neural network. The cleanest pages, with nothing to tune."""

    name = "learned"
    sees_colour = True

    boldness: Annotated[float, Field(ge=-1, le=1)] = 0
    """Above 0 strokes get bolder, and below it thinner."""
    size: Size = "small"
    """Which network; large restores blurred print better, and takes about four times as long."""

    @property
    def is_checked(self) -> bool:
        return True

    def separate(self, gray: Gray) -> Binary:
        return self.separate_in_colour(gray, None)

    def separate_in_colour(self, gray: Gray, colour: Pixels | None) -> Binary:
        height, width = gray.shape
        if height % 2 or width % 2:
            gray = cv2.copyMakeBorder(gray, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
        cells = Cells.of(gray, CELL)
        inputs = Inputs.of(cells, colour)
        wide, fine = _networks(self.size, has_tints=colour is not None)
        answer = _wide_answer(wide, inputs.wide)
        maps = _ONE * np.stack(fine_maps(inputs.scales, answer))
        tints = None if inputs.tints is None else np.asarray(cv2.LUT(inputs.tints.view(np.uint8), _TINTS), np.int16)
        planes = kernels.blocks.inputs(gray, maps, INPUT_LIMIT * _ONE, tints)
        evidence = kernels.network.run(fine, planes, _tiles(answer[3] > _MAY_HAVE_INK))
        least = round(-(self.boldness + _LEAN) * _EVIDENCE_A_BOLDNESS * _ONE)
        return np.ascontiguousarray(with_solids(kernels.blocks.decided(evidence, least), cells)[:height, :width])


def _wide_answer(network: "Network", inputs: Floats) -> Floats:
    _, height, width = inputs.shape
    # It has learnt on sides that halve evenly, and would see ink where the kernel fills an odd one with zeros.
    gaps = [(0, 0), (0, -height % _COARSEST), (0, -width % _COARSEST)]
    whole = np.pad(np.rint(inputs * _ONE).astype(np.int16), gaps, "edge")
    pairs = whole.reshape(-1, 2, *whole.shape[1:])
    answer = kernels.network.run(network, np.stack([pairs[:, 0], pairs[:, 1]], axis=-1).transpose(1, 0, 2, 3))
    return np.ascontiguousarray(answer[:height, :width].transpose(2, 0, 1), np.float32) / np.float32(_ONE)


def _tiles(has_ink: Mask) -> Mask:
    """The kernel's tiles that hold any of those cells."""
    whole = np.pad(has_ink.view(np.uint8), [(0, 0), (0, -has_ink.shape[1] % _CELLS_A_TILE)])
    return np.asarray(np.bitwise_or.reduce([whole[:, first::_CELLS_A_TILE] for first in range(_CELLS_A_TILE)]))


@cache
def _networks(size: Size, has_tints: bool) -> tuple["Network", ...]:
    """The wide and the fine one. A gray page's tints would be 0, so their weights are left out."""
    layout = kernels.network_layout
    numbers = kernels.network.FixedPoint(ACTIVATION_BITS, WEIGHT_BITS, CEILING)
    with np.load(WEIGHTS[size]) as file:
        stored = dict(file)
    if not has_tints:
        stored["fine.0.weight"] = stored["fine.0.weight"][:, :-2]

    def assembled(name: str, shapes: tuple[LayerShape, ...]) -> "Network":
        layers = [
            layout.NetworkLayer(stored[f"{name}.{n}.weight"], stored[f"{name}.{n}.bias"], shape.skip)
            for n, shape in enumerate(shapes)
        ]
        return layout.assemble(layers, numbers)

    return assembled("wide", WIDE_LAYERS), assembled("fine", LAYERS[size])
