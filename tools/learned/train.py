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
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from stream.page.methods.learned.layers import WEIGHTS, Size
from tools.learned.network import Network
from tools.learned.tiles import SOURCES, Tiles, make_tiles


class Stage(NamedTuple):
    """A part of a network's training. `pace` is a factor on the learning rate."""

    mix: str
    steps: int
    pace: float


_STAGES: dict[Size, tuple[Stage, ...]] = {
    "small": (
        Stage("even", steps=100_000, pace=1),
        Stage("scans", steps=12_000, pace=0.2),
        Stage("thin", steps=40_000, pace=0.5),
    ),
    "large": (
        Stage("photos", steps=40_000, pace=1),
        Stage("pale", steps=8_000, pace=0.3),
        Stage("palest", steps=10_000, pace=0.3),
    ),
}
_COOLING = 0.5  # the share of a stage, at its end, over which the learning rate falls
_WARM_UP, _STEPS_A_CHECKPOINT = 200, 1000
_ADAM_RATE, _MUON_RATE, _WEIGHT_DECAY, _MOMENTUM = 2e-3, 6e-3, 1e-4, 0.95
_DETAIL_WEIGHT, _F_WEIGHT = 2, 0.4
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


class Optimizer:
    """Muon for the filters, and Adam for the biases and the last layer."""

    def __init__(self, network: Network) -> None:
        self.filters = [each for each in network.parameters() if each.ndim == 4 and each.shape[2] > 1]
        self.momenta = [torch.zeros_like(weights) for weights in self.filters]
        others = [each for each in network.parameters() if not any(each is weights for weights in self.filters)]
        self.adam = torch.optim.Adam(others, betas=(0.9, 0.99))

    def step(self, pace: float) -> None:
        self.adam.param_groups[0]["lr"] = _ADAM_RATE * pace
        self.adam.step()
        with torch.no_grad():
            for weights, momentum in zip(self.filters, self.momenta, strict=True):
                momentum.lerp_(weights.grad, 1 - _MOMENTUM)
                update = _orthogonal(weights.grad.lerp(momentum, _MOMENTUM))
                weights.mul_(1 - _WEIGHT_DECAY * pace).sub_(update, alpha=_MUON_RATE * pace)


def _orthogonal(update: Tensor) -> Tensor:
    """The same directions with equal lengths, by Muon's five Newton–Schulz iterations."""
    rows = update.reshape(len(update), -1)
    rows = rows / (rows.norm() + 1e-9)
    for _ in range(5):
        gram = rows @ rows.T
        rows = 3.4445 * rows + (2.0315 * gram @ gram - 4.775 * gram) @ rows
    return rows.reshape(update.shape)


def _save(checkpoint: Path, network: Network, optimizer: Optimizer, step: int) -> None:
    state = {"network": network.state_dict(), "adam": optimizer.adam.state_dict(), "momenta": optimizer.momenta}
    torch.save({**state, "step": step}, checkpoint.with_suffix(".partial"))
    checkpoint.with_suffix(".partial").replace(checkpoint)
    network.write(checkpoint.with_suffix(".npz"))


def _restore(checkpoint: Path, network: Network, optimizer: Optimizer) -> int:
    saved = torch.load(checkpoint, weights_only=True)
    network.load_state_dict(saved["network"])
    optimizer.adam.load_state_dict(saved["adam"])
    optimizer.momenta = saved["momenta"]
    return int(saved["step"])


def train(size: Size, arguments: argparse.Namespace) -> None:
    torch.manual_seed(arguments.seed)
    checkpoint, network = arguments.work / f"{size}.pt", Network(size)
    optimizer, losses, before = Optimizer(network), [], 0
    done = _restore(checkpoint, network, optimizer) if checkpoint.exists() else 0
    for mix, usual_steps, pace in _STAGES[size]:
        tiles, steps = Tiles(arguments.work, mix), round(usual_steps * arguments.length)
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


def _keep_to_one_core() -> None:
    cv2.setNumThreads(1)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # the weights of unused channels decay into that slow range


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
    with ProcessPoolExecutor(len(_STAGES), get_context("spawn"), _keep_to_one_core) as pool:
        list(pool.map(partial(make_tiles, folder=arguments.work, seed=arguments.seed), SOURCES))
        list(pool.map(partial(train, arguments=arguments), _STAGES))


if __name__ == "__main__":
    main()
