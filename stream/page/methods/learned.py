"""A small U-Net, trained on scans and on generated camera pages. See docs/learned.md.

The kernel and the training tool both follow the layers' shapes that are given here.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self, TypeAlias

import cv2
import numpy as np
from pydantic import Field

from stream.image.pixels import Binary, Floats, Gray
from stream.page import kernels
from stream.page.kernels import Depths, Mask
from stream.page.methods.local_ink import (
    NEIGHBOURS,
    Cells,
    ShowThrough,
    behind_solids,
    closed,
    darker_side,
    depth_percentile,
    grain_depths,
)
from stream.page.methods.method import Method

Size: TypeAlias = Literal["small", "large"]


class LayerShape(NamedTuple):
    """A convolution of the layer before it. Size 2 halves the resolution; sizes 1 and 3 keep it."""

    size: int
    channels: int
    skip: int = 0
    """The number of an earlier layer, if any. The layer before is then doubled in size and added to it first."""


INPUT_CHANNELS = 8  # two inputs for each pixel of a 2×2 block; the input is layer 0
_SMALL = (
    LayerShape(3, 16),  # 1: a half of the image's size
    LayerShape(2, 32),  # 2: a quarter
    LayerShape(2, 32),
    LayerShape(3, 32),  # 4: an eighth
    LayerShape(2, 32),
    LayerShape(3, 32),
    LayerShape(3, 32),  # a sixteenth
    LayerShape(3, 32, skip=4),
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
LAYERS: dict[Size, tuple[LayerShape, ...]] = {"small": _SMALL, "large": _LARGE}
WEIGHTS: dict[Size, Path] = {size: Path(__file__).with_name(f"learned-{size}.npz") for size in LAYERS}
CEILING = 31  # activations are clipped to 0..CEILING, so that they fit 16-bit integers
ACTIVATION_BITS = 9  # binary places
WEIGHT_BITS = 11  # binary places


if TYPE_CHECKING:
    from stream.page.kernels.network import Network

_MARGIN = 48  # pixels
_FURTHER_IN = 96  # pixels
_DIM_BORDER = 0.7  # of the paper further in
_LEAST_STRIP = 0.2  # of the border's length
_EVIDENCE_A_BOLDNESS = 3
_LEAN = {"small": 0, "large": 0.1}  # towards ink; the small one would then take some of a desk's grain for it


class Learned(Method):
    """A tiny neural network. The cleanest pages, with nothing to tune."""

    name = "learned"

    boldness: Annotated[float, Field(ge=-1, le=1)] = 0
    """Above 0 strokes get bolder, and below it thinner."""
    size: Size = "small"
    """Which network; large restores blurred print better, and takes about four times as long."""

    @property
    def is_checked(self) -> bool:
        return True

    def separate(self, gray: Gray) -> Binary:
        least = round(-(self.boldness + _LEAN[self.size]) * _EVIDENCE_A_BOLDNESS * 2**ACTIVATION_BITS)
        wider = _with_margins(gray)
        lighting = Lighting.of(wider)
        active = lighting.active_within(_MARGIN)
        binary = kernels.network.run(_network(self.size), wider, lighting.maps, active, least)
        kernels.background.darker_than(wider, lighting.black, CELL, share=1, onto=binary)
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
    return bool((samples[:2].max(axis=0) < _DIM_BORDER * samples.max(axis=0)).mean() > _LEAST_STRIP)


@cache
def _network(size: Size) -> "Network":
    layout = kernels.network_layout
    with np.load(WEIGHTS[size]) as stored:
        layers = [
            layout.NetworkLayer(stored[f"weights{n}"], stored[f"biases{n}"], each.skip)
            for n, each in enumerate(LAYERS[size], 1)
        ]
    return layout.assemble(layers, kernels.network.FixedPoint(ACTIVATION_BITS, WEIGHT_BITS, CEILING))


CELL = 8

_BLACK = np.float32(16)  # added to every level, so that noise in the dark isn't divided by next to nothing
_PAPER_PERCENTILE = 85
_PAPER_CELLS = 7
_INK_PERCENTILE = 96
_INK_CELLS = 31
_SPARSE_INK_PERCENTILE = 99
_FAINTEST_INK = 32  # in 255ths of the paper's brightness
_LEAST_OF_PAGES_INK = 0.7  # the ink nearby is taken for at least this share of the page's
_GRAIN_PERCENTILE = 10  # of the cells' ranges
_INK_IN_GRAINS = 3  # ink is at least so many times as deep as grain
_MOST_FOR_GRAIN = 110  # the deepest ink that this may ask for, in 255ths
_FAINTEST_STROKE = 0.04  # of the paper's brightness
_FAINTEST_HEADLINE = 0.3  # of the paper's brightness
_FAINTEST_REVERSED = 0.2  # of the paper's brightness
_DIM = 0.65  # of the brightest paper
_DARK = 0.25  # of the brightest paper
_DEEPEST_DIM_GRAIN = 0.18  # of a dim area's own brightness
_SURELY_INK = 0.3  # of the paper's brightness
_CELLS_A_TILE = 3


@dataclass(frozen=True, eq=False)
class Lighting:
    """Coarse maps of a picture's paper and ink, which turn its pixels into the network's two inputs.

    The first input is a pixel's darkness against the paper nearby, in units of the ink nearby. Its zero lies at the
    depth of the page's show-through, which the network can't work out from the little that it sees. The second is the
    pixel's darkness against the page with every stroke and solid closed over, which tells a headline from a desk.
    """

    maps: Floats
    """The a, b, c and d of each cell of 8×8 pixels. The inputs are `a − b × pixel` and `c − d × pixel`."""
    active: Mask
    """A mask of the tiles of 1×3 cells that hold a pixel dark enough to be ink."""
    black: Gray
    """The level in each cell below which a pixel is ink, whatever its shape. No light or stain explains it."""

    @classmethod
    def of(cls, gray: Gray) -> Self:
        cells = Cells.of(gray, CELL)
        solids = behind_solids(cells)
        paper = kernels.rank.percentile(cells.samples, _PAPER_PERCENTILE, _PAPER_CELLS)
        near = paper + _BLACK
        far = closed(cv2.max(cells.levels, solids)) + _BLACK
        darkest = cells.darkest + _BLACK
        depth = _share_of(near, near - darkest)
        active = (depth > 255 * _FAINTEST_STROKE) | (darkest < (1 - _FAINTEST_HEADLINE) * far)
        active = (active & ~_only_grain(cells, paper, far)) | (solids > 0)
        span = near * _ink_nearby(cells, depth, near) / np.float32(255)
        near -= _show_through(cells, cv2.min(paper, darker_side(cells.samples)))
        if cv2.countNonZero(solids):
            light, own_span = _levels_in_solids(cells, solids)
            near = np.where(solids, light + _BLACK, near)
            span = np.where(solids, own_span, span)
        maps = np.stack([(near - _BLACK) / span, 1 / span, 1 - _BLACK / far, 1 / far])
        return cls(maps, _tiles(active), cv2.convertScaleAbs((_SURELY_INK * far - _BLACK).clip(0)))

    def active_within(self, margin: int) -> Mask:
        """The active tiles, less those that lie wholly in a margin of so many pixels, which is cut off anyway."""
        rows, columns = margin // CELL, margin // (_CELLS_A_TILE * CELL)
        return np.pad(self.active[rows:-rows, columns:-columns], ((rows, rows), (columns, columns)))


def _ink_nearby(cells: Cells, depth: Depths, paper: Floats) -> Depths:
    """The depth of the ink near each cell. A part with only show-through borrows the page's ink, to look faint."""
    # A few words count as the page's ink too. The sheet's edge mustn't, so they have to be valleys.
    valleys = cv2.morphologyEx(cells.darkest, cv2.MORPH_BLACKHAT, np.ones((_PAPER_CELLS, _PAPER_CELLS), np.uint8))
    of_page = max(
        depth_percentile(depth, _INK_PERCENTILE), depth_percentile(_share_of(paper, valleys), _SPARSE_INK_PERCENTILE)
    )
    # On a blank page, the deepest grain would pass for the ink.
    grain = depth_percentile(_share_of(paper, cv2.subtract(cells.lightest, cells.darkest)), _GRAIN_PERCENTILE)
    least = max(_FAINTEST_INK, int(_LEAST_OF_PAGES_INK * of_page), min(_INK_IN_GRAINS * grain, _MOST_FOR_GRAIN))
    return np.maximum(kernels.rank.percentile(depth, _INK_PERCENTILE, _INK_CELLS), least)


def _show_through(cells: Cells, paper: Gray) -> Gray:
    """The depth of the show-through in each cell, in gray levels."""
    marks = ShowThrough(cells, paper)
    return cv2.blur(cv2.multiply(np.maximum(marks.soft(), marks.usual()), paper, scale=1 / 255), (5, 5))


def _levels_in_solids(cells: Cells, paper: Gray) -> tuple[Floats, Floats]:
    """The level that stands for paper, and its height above the solid: a solid is ink, and light text on it isn't."""
    ground = cv2.erode(cells.levels, NEIGHBOURS).astype(np.float32)
    span = np.maximum(cv2.dilate(cells.lightest, NEIGHBOURS) - ground, _FAINTEST_REVERSED * (paper + _BLACK))
    return ground + span, span


def _only_grain(cells: Cells, paper: Gray, far: Floats) -> Mask:
    """The cells of wide dim or black areas, such as a desk, that hold nothing deeper than their own grain."""
    brightest = far.max()
    ground = cv2.min(paper, cv2.convertScaleAbs(far - _BLACK))
    depth = cv2.subtract(ground, cells.darkest)
    is_faint = (far < _DARK * brightest) | ((far < _DIM * brightest) & (depth < _DEEPEST_DIM_GRAIN * far))
    return np.asarray(is_faint & (depth <= grain_depths(ground, cells.darkest, surely_ink=_DEEPEST_DIM_GRAIN)))


def _tiles(active: Mask) -> Mask:
    """The tiles that overlap active cells. A cell lies around its sample, while a tile starts at one."""
    reaching = cv2.dilate(active.view(np.uint8), np.ones((2, 2), np.uint8), anchor=(0, 0))
    whole = np.pad(reaching, [(0, 0), (0, -active.shape[1] % _CELLS_A_TILE)])
    return np.asarray(np.bitwise_or.reduce([whole[:, first::_CELLS_A_TILE] for first in range(_CELLS_A_TILE)]))


def _share_of(paper: Floats, levels: Floats) -> Depths:
    return np.asarray((np.float32(255) * levels / paper).clip(0, 255), np.uint8)
