"""Train both sizes of the learned method, each on a core of its own.

    python -m tools.learned.train [--work DIR] [--afresh]

It needs the `train` extra, INKSTREAM_DATA and the fonts in docs/learned.md. It is seeded, and carries on from its
checkpoints in the work folder if it was stopped.
"""

import argparse
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from numpy.random import Generator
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
from tools.learned.tiles import SIDE, SOURCES, Tiles, make_tiles
from tools.training import fit, keep_to_one_core

FORMAT_VERSION = 2

_STEPS: dict[Size, int] = {"small": 19_000, "large": 9_000}
_PACE = 0.4
_ONES = {"weight": 2**WEIGHT_BITS, "bias": 2 ** (WEIGHT_BITS + ACTIVATION_BITS)}
_TILES_A_STEP, _CROPS_A_TILE = 7, 2
_CROP = 112
_BARE = 0.15  # a crop whose cells' depths vary by less teaches little
_BARE_KEPT = 0.25  # the share of such crops that is used
_DETAIL_WEIGHT = 2
_F_WEIGHT = 0.4
_CELLS_WEIGHT = 0.15
_LEAST_INK = 500  # pixels added to a crop's ink, so that a speck on a blank crop isn't a total failure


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

    def loss(self, random: Generator, tiles: Sequence[Any]) -> Tensor:
        """The wide network sees each tile whole, and the fine one a few crops of it."""

        def stacked(field: str) -> Tensor:
            return torch.from_numpy(np.stack([tile[field] for tile in tiles]))

        answer = self.wide(stacked("wide").float())
        maps = torch.stack(fine_maps(stacked("scales").unbind(1), answer.unbind(1)), 1)
        crops = [(number, *_corner(random, tile)) for number, tile in enumerate(tiles) for _ in range(_CROPS_A_TILE)]

        def cropped(planes: Tensor, step: int, more: int = 0) -> Tensor:
            side = _CROP // step + more
            return torch.stack([planes[n, :, y // step :, x // step :][:, :side, :side] for n, y, x in crops])

        at_blocks = functional.interpolate(cropped(maps, CELL, 1), _CROP // 2 + 1, mode="bilinear", align_corners=True)
        a, b, c, d, e = at_blocks[..., :-1, :-1].split(1, 1)
        blocks = functional.pixel_unshuffle(cropped(stacked("gray")[:, None], 1).float(), 2)
        tints = cropped(stacked("tints").permute(0, 3, 1, 2), 2) / TINT_ONE
        evidence = self.fine(torch.cat([a - b * blocks, c - d * blocks.mean(1, keepdim=True), e, tints], 1))
        of_pixels = _loss_of(functional.pixel_shuffle(evidence, 2), cropped(stacked("truth")[:, None], 1) / 255)
        has_ink = torch.from_numpy(np.stack([_cells_with_ink(tile["truth"]) for tile in tiles]))
        return of_pixels + _CELLS_WEIGHT * functional.binary_cross_entropy_with_logits(answer[:, 3], has_ink.float())


def _corner(random: Generator, tile: Any) -> tuple[int, int]:
    cells = _CROP // CELL
    while True:
        top, left = random.integers(SIDE // CELL - cells, size=2)
        if np.ptp(tile["wide"][0, top : top + cells, left : left + cells]) > _BARE or random.random() < _BARE_KEPT:
            return CELL * int(top), CELL * int(left)


def _cells_with_ink(truth: Any) -> Any:
    """A cell is counted from its sample to the next, as the kernel's tiles are."""
    rows = truth.reshape(-1, CELL, SIDE).max(axis=1)
    return np.maximum.reduce([rows[:, first::CELL] for first in range(CELL)]) > 127


def _loss_of(evidence: Tensor, truth: Tensor) -> Tensor:
    """Cross-entropy, plus one minus a soft F-measure for each crop, so that faint, sparse pages count too."""
    found = evidence.sigmoid()
    missed = (found - truth).abs().sum((1, 2, 3)) / ((found + truth).sum((1, 2, 3)) + _LEAST_INK)
    # A lost hairline or a filled gap costs a letter. Both weigh more, so strokes lean neither bold nor thin.
    around = torch.from_numpy(np.stack([cv2.blur(plane, (5, 5)) for plane in truth.numpy()[:, 0]]))[:, None]
    weights = 1 + _DETAIL_WEIGHT * (truth - around).abs()
    return functional.binary_cross_entropy_with_logits(evidence, truth, weights) + _F_WEIGHT * missed.mean()


def train(size: Size, arguments: argparse.Namespace) -> None:
    torch.manual_seed(arguments.seed)
    networks = Networks(size)
    if not arguments.afresh:
        networks.read(np.load(WEIGHTS[size]))
    tiles = Tiles(arguments.work, size)

    def loss_at(step: int) -> Tensor:
        random = np.random.default_rng([arguments.seed, step])
        return networks.loss(random, tiles.some(random, _TILES_A_STEP))

    fit(networks, loss_at, round(_STEPS[size] * arguments.length), arguments.work / f"{size}.pt", _PACE)
    networks.write(arguments.out / WEIGHTS[size].name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("build/learned"), help="For tiles (7 GB) and checkpoints.")
    parser.add_argument("--out", type=Path, default=WEIGHTS["small"].parent, help="The folder for the weights.")
    parser.add_argument("--afresh", action="store_true", help="Start from random weights, not from the shipped ones.")
    parser.add_argument("--length", type=float, default=1, help="A factor on the number of steps.")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(len(_STEPS), get_context("spawn"), keep_to_one_core) as pool:
        list(pool.map(partial(make_tiles, folder=arguments.work, seed=arguments.seed), SOURCES))
        list(pool.map(partial(train, arguments=arguments), _STEPS))


if __name__ == "__main__":
    main()
