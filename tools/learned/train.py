"""Train both of the learned method's networks from random weights, each on a core of its own.

    python -m tools.learned.train [--bfloat16] [--work DIR]

It needs the `train` extra, INKSTREAM_DATA and the fonts in docs/learned.md. It is seeded, and carries on from its
checkpoints in the work folder if it was stopped.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from stream.page.methods.learned import ACTIVATION_BITS, CEILING, INPUT_CHANNELS, LAYERS, WEIGHT_BITS, WEIGHTS, Size
from tools.learned.tiles import SOURCES, Tiles, make_tiles
from tools.training import Optimizer, keep_to_one_core

FORMAT_VERSION = 1

_WEIGHT_ONE = 2**WEIGHT_BITS
_BIAS_ONE = 2 ** (WEIGHT_BITS + ACTIVATION_BITS)


class UNet(nn.Module):  # type: ignore[misc]
    """The learned method's network in floating point, from the two inputs to the evidence for ink."""

    def __init__(self, size: Size) -> None:
        super().__init__()
        self.layers = LAYERS[size]
        before = [INPUT_CHANNELS, *(layer.channels for layer in self.layers)]
        self.convolutions = nn.ModuleList(
            nn.Conv2d(channels, layer.channels, layer.size, 2 if layer.size == 2 else 1, layer.size // 3)
            for channels, layer in zip(before, self.layers, strict=False)
        )

    def forward(self, pixels: Tensor) -> Tensor:
        made = [functional.pixel_unshuffle(pixels, 2).contiguous(memory_format=torch.channels_last)]
        for layer, convolve in zip(self.layers, self.convolutions, strict=True):
            given = functional.interpolate(made[-1], scale_factor=2) + made[layer.skip] if layer.skip else made[-1]
            made.append(convolve(given) if layer.size == 1 else functional.hardtanh(convolve(given), 0, CEILING))
        return functional.pixel_shuffle(made[-1], 2)

    def write(self, file: Path) -> None:
        arrays: dict[str, Any] = {"version": np.array(FORMAT_VERSION)}
        for number, convolution in enumerate(self.convolutions, 1):
            weights = np.rint(convolution.weight.detach().numpy() * _WEIGHT_ONE)
            if np.abs(weights).max() > np.iinfo(np.int16).max:
                raise OverflowError(f"A weight of layer {number} doesn't fit 16 bits.")
            arrays[f"weights{number}"] = np.ascontiguousarray(weights, np.int16)
            arrays[f"biases{number}"] = np.rint(convolution.bias.detach().numpy() * _BIAS_ONE).astype(np.int32)
        np.savez_compressed(file, **arrays)


class Phase(NamedTuple):
    """A part of a network's training. `pace` is a factor on the learning rate."""

    mix: str
    steps: int
    pace: float


_PHASES: dict[Size, tuple[Phase, ...]] = {
    "small": (
        Phase("even", steps=100_000, pace=1),
        Phase("scans", steps=12_000, pace=0.2),
        Phase("thin", steps=40_000, pace=0.5),
    ),
    "large": (
        Phase("photos", steps=40_000, pace=1),
        Phase("pale", steps=8_000, pace=0.3),
        Phase("palest", steps=10_000, pace=0.3),
    ),
}
_COOLING = 0.5  # the share of a phase, at its end, over which the learning rate falls
_WARM_UP = 200
_STEPS_A_CHECKPOINT = 1000
_DETAIL_WEIGHT = 2
_F_WEIGHT = 0.4
_LEAST_INK = 600  # pixels added to a crop's ink, so that a speck on a blank crop isn't a total failure


def loss_of(evidence: Tensor, truth: Tensor) -> Tensor:
    """Cross-entropy, plus one minus a soft F-measure for each crop, so that faint, sparse pages count too."""
    found = evidence.sigmoid()
    missed = (found - truth).abs().sum((1, 2, 3)) / ((found + truth).sum((1, 2, 3)) + _LEAST_INK)
    # A lost hairline or a filled gap costs a letter. Both weigh more, so strokes lean neither bold nor thin.
    planes = truth.numpy()
    detail = np.abs(planes - np.stack([cv2.blur(plane, (5, 5)) for plane in planes[:, 0]])[:, None])
    weights = torch.from_numpy(1 + _DETAIL_WEIGHT * detail)
    return functional.binary_cross_entropy_with_logits(evidence, truth, weights) + _F_WEIGHT * missed.mean()


def _save(checkpoint: Path, network: UNet, optimizer: Optimizer, step: int) -> None:
    state = {"network": network.state_dict(), "adam": optimizer.adam.state_dict(), "momenta": optimizer.momenta}
    torch.save({**state, "step": step}, checkpoint.with_suffix(".partial"))
    checkpoint.with_suffix(".partial").replace(checkpoint)
    network.write(checkpoint.with_suffix(".npz"))


def _restore(checkpoint: Path, network: UNet, optimizer: Optimizer) -> int:
    saved = torch.load(checkpoint, weights_only=True)
    network.load_state_dict(saved["network"])
    optimizer.adam.load_state_dict(saved["adam"])
    optimizer.momenta = saved["momenta"]
    return int(saved["step"])


def train(size: Size, arguments: argparse.Namespace) -> None:
    torch.manual_seed(arguments.seed)
    checkpoint = arguments.work / f"{size}.pt"
    network = UNet(size)
    optimizer = Optimizer(network)
    losses = []
    before = 0
    done = _restore(checkpoint, network, optimizer) if checkpoint.exists() else 0
    for mix, usual_steps, pace in _PHASES[size]:
        tiles = Tiles(arguments.work, mix)
        steps = round(usual_steps * arguments.length)
        for step in range(max(done, before) + 1, before + steps + 1):
            batch = torch.from_numpy(tiles.batch(np.random.default_rng([arguments.seed, step])))
            with torch.autocast("cpu", torch.bfloat16, enabled=arguments.bfloat16):
                evidence = network(batch[:, :2])
            loss = loss_of(evidence.float(), batch[:, 2:])
            network.zero_grad()
            loss.backward()
            optimizer.step(pace * min((step - before) / _WARM_UP, 1, (1.005 - (step - before) / steps) / _COOLING))
            losses.append(loss.item())
            if step % _STEPS_A_CHECKPOINT == 0:
                _save(checkpoint, network, optimizer, step)
                print(f"{size}: step {step}, {time.process_time():.0f} s, loss {np.mean(losses):.4f}", flush=True)
                losses.clear()
        before += steps
    network.write(arguments.out / WEIGHTS[size].name)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("build/learned"), help="For tiles (16 GB) and checkpoints.")
    parser.add_argument("--out", type=Path, default=WEIGHTS["small"].parent, help="The folder for the weights.")
    parser.add_argument("--length", type=float, default=1, help="A factor on the number of steps.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--bfloat16", action="store_true", help="Faster on processors that have it, and very slow on others."
    )
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(len(_PHASES), get_context("spawn"), keep_to_one_core) as pool:
        list(pool.map(partial(make_tiles, folder=arguments.work, seed=arguments.seed), SOURCES))
        list(pool.map(partial(train, arguments=arguments), _PHASES))


if __name__ == "__main__":
    main()
