"""Train one size of the learned method further, and write its weights. docs/training.md says what it needs.

python -m tools.learned.train FOLDER [--size large] [--minutes N] [--afresh]
"""

import argparse
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from stream.page.methods.learned import (
    ACTIVATION_BITS,
    CEILING,
    INPUT_CHANNELS,
    LAYERS,
    WEIGHT_BITS,
    WEIGHTS,
    WIDE_LAYERS,
    LayerShape,
    Size,
)
from stream.page.methods.learned_inputs import CELL, INPUT_LIMIT, TINT_ONE, fine_maps
from tools.examples import Workshop
from tools.learned.tiles import SIDE, TILE, some_tiles, stock_tiles
from tools.training import DEVICE, STEP_SIZE, begin, fit, tensor

FORMAT_VERSION = 2

_PACE = 0.15
_ONES = {"weight": 2**WEIGHT_BITS, "bias": 2 ** (WEIGHT_BITS + ACTIVATION_BITS)}
_TILES_A_STEP, _CROPS_A_TILE = 6, 3
_CROP = 112
_BARE = 0.15  # a crop whose cells' depths vary by less teaches little
_BARE_KEPT = 0.25  # the share of such crops that is used
_DETAIL_WEIGHT = 2
_F_WEIGHT = 0.4
_CELLS_WEIGHT = 0.15
_LEAST_INK = 500  # pixels added to a crop's ink, so that a speck on a blank crop isn't a total failure
_EXAMPLE = np.dtype(
    [
        ("wide", TILE["wide"]),
        ("scales", TILE["scales"]),
        ("has_ink", bool, (SIDE // CELL,) * 2),
        ("corners", int, (_CROPS_A_TILE, 2)),
        ("gray", np.uint8, (_CROPS_A_TILE, 1, _CROP, _CROP)),
        ("truth", np.uint8, (_CROPS_A_TILE, 1, _CROP, _CROP)),
        ("around", np.uint8, (_CROPS_A_TILE, 1, _CROP, _CROP)),
        ("tints", np.int8, (_CROPS_A_TILE, 2, _CROP // 2, _CROP // 2)),
    ]
)


class UNet(nn.ModuleList):  # type: ignore[misc]
    """The kernel's network in floating point."""

    def __init__(self, layers: Sequence[LayerShape]) -> None:
        before = [INPUT_CHANNELS, *(layer.channels for layer in layers)]
        super().__init__(
            nn.Conv2d(channels, layer.channels, layer.size, 2 if layer.size == 2 else 1, layer.size // 3)
            for channels, layer in zip(before, layers, strict=False)
        )
        self.layers = layers

    def forward(self, planes: Tensor) -> Tensor:
        made = [planes.clamp(-INPUT_LIMIT, INPUT_LIMIT).contiguous(memory_format=torch.channels_last)]
        for layer, convolve in zip(self.layers, self, strict=True):
            given = functional.interpolate(made[-1], scale_factor=2) + made[layer.skip] if layer.skip else made[-1]
            made.append(functional.hardtanh(convolve(given), -CEILING if layer.size == 1 else 0, CEILING))
        return made[-1]


class Networks(nn.Module):  # type: ignore[misc]
    """The wide and the fine network of one size, which learn together."""

    def __init__(self, size: Size) -> None:
        super().__init__()
        self.wide, self.fine = UNet(WIDE_LAYERS), UNet(LAYERS[size])
        self.to(memory_format=torch.channels_last)

    def read(self, stored: Mapping[str, Any]) -> None:
        names = self.state_dict()
        self.load_state_dict({name: torch.from_numpy(stored[name] / _ONES[name.split(".")[-1]]) for name in names})

    def write(self, file: Path) -> None:
        arrays: dict[str, Any] = {"version": np.array(FORMAT_VERSION)}
        for name, values in self.state_dict().items():
            kind = name.split(".")[-1]
            whole = np.rint(values.numpy() * _ONES[kind])
            arrays[name] = np.ascontiguousarray(whole, np.int16 if kind == "weight" else np.int32)
            if not np.array_equal(arrays[name], whole):
                raise OverflowError(f"{name} doesn't fit its integers.")
        np.savez_compressed(file, **arrays)

    def loss(self, batch: NDArray[Any]) -> Tensor:
        """The wide network sees each tile whole, and the fine one a few crops of it."""
        corners, gray, truth, around, tints = (
            tensor(batch[field]).flatten(0, 1) for field in ("corners", "gray", "truth", "around", "tints")
        )
        answer = self.wide(tensor(batch["wide"]).float())
        maps = torch.stack(fine_maps(tensor(batch["scales"]).unbind(1), answer.unbind(1)), -1)
        tiles = torch.arange(len(corners), device=DEVICE) // _CROPS_A_TILE
        rows, columns = corners.T[..., None] + torch.arange(_CROP // CELL + 1, device=DEVICE)
        cropped = maps[tiles[:, None, None], rows[:, :, None], columns[:, None]].permute(0, 3, 1, 2)
        at_blocks = functional.interpolate(cropped, _CROP // 2 + 1, mode="bilinear", align_corners=True)
        a, b, c, d, e = at_blocks[..., :-1, :-1].split(1, 1)
        blocks = functional.pixel_unshuffle(gray.float(), 2)
        planes = torch.cat([a - b * blocks, c - d * blocks.mean(1, keepdim=True), e, tints / TINT_ONE], 1)
        of_pixels = _loss_of(functional.pixel_shuffle(self.fine(planes), 2), truth / 255, around / 255)
        of_cells = functional.binary_cross_entropy_with_logits(answer[:, 3], tensor(batch["has_ink"]).float())
        return of_pixels + _CELLS_WEIGHT * of_cells


def _fill(size: Size, random: Generator, folder: Path, batch: NDArray[Any]) -> None:
    for example, tile in zip(batch, some_tiles(random, folder, size, len(batch)), strict=True):
        example["wide"], example["scales"] = tile["wide"], tile["scales"]
        example["has_ink"] = _cells_with_ink(tile["truth"])
        for crop in range(_CROPS_A_TILE):
            example["corners"][crop] = corner = _corner(random, tile)
            top, left = CELL * corner
            for field in ("gray", "truth"):
                example[field][crop] = tile[field][top:, left:][:_CROP, :_CROP]
            example["around"][crop] = cv2.blur(example["truth"][crop, 0], (5, 5))
            example["tints"][crop] = tile["tints"][top // 2 :, left // 2 :][: _CROP // 2, : _CROP // 2].transpose(
                2, 0, 1
            )


def _corner(random: Generator, tile: Any) -> NDArray[Any]:
    """The row and column of a crop's first cell."""
    cells = _CROP // CELL
    while True:
        # Few crops would touch the tile's border by chance, and each picture has one.
        last = SIDE // CELL - cells - 1
        top, left = corner = random.integers(-cells // 2, last + cells // 2 + 1, size=2).clip(0, last)
        if np.ptp(tile["wide"][0, top : top + cells, left : left + cells]) > _BARE or random.random() < _BARE_KEPT:
            return corner


def _cells_with_ink(truth: Any) -> Any:
    """A cell is counted from its sample to the next, as the kernel's tiles are."""
    rows = truth.reshape(-1, CELL, SIDE).max(axis=1)
    return np.maximum.reduce([rows[:, first::CELL] for first in range(CELL)]) > 127


def _loss_of(evidence: Tensor, truth: Tensor, around: Tensor) -> Tensor:
    """Cross-entropy, plus one minus a soft F-measure for each crop, so that faint, sparse pages count too."""
    found = evidence.sigmoid()
    missed = (found - truth).abs().sum((1, 2, 3)) / ((found + truth).sum((1, 2, 3)) + _LEAST_INK)
    # A lost hairline or a filled gap costs a letter. Both weigh more, so strokes lean neither bold nor thin.
    weights = 1 + _DETAIL_WEIGHT * (truth - around).abs()
    return functional.binary_cross_entropy_with_logits(evidence, truth, weights) + _F_WEIGHT * missed.mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=WEIGHTS, default="small")
    workshop = Workshop.from_command_line(parser)
    size = parser.parse_args().size
    begin(workshop.seed)
    stock_tiles(workshop)
    networks = Networks(size)
    if not workshop.is_afresh:
        networks.read(np.load(WEIGHTS[size]))
    batches = workshop.batches(size, partial(_fill, size), _EXAMPLE, _TILES_A_STEP * STEP_SIZE)
    fit(networks, lambda: networks.loss(next(batches)), workshop.minutes, workshop.folder / f"{size}.pt", _PACE)
    networks.write(WEIGHTS[size])


if __name__ == "__main__":
    main()
