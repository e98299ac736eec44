"""Train the learned method's weights. Needs the `train` extra, INKSTREAM_DATA and the fonts in docs/learned.md.

    python -m tools.learned.train [--size large] [--start WEIGHTS] [--work DIR]

It is seeded, and carries on from its checkpoint in the work folder if it was stopped.
"""

import argparse
import time
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from stream.methods.learned.layers import WEIGHTS
from tools.learned.network import Network
from tools.learned.tiles import Tiles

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


def train(arguments: argparse.Namespace) -> None:
    torch.manual_seed(arguments.seed)
    arguments.work.mkdir(parents=True, exist_ok=True)
    tiles, network = Tiles(arguments.work, arguments.seed), Network(arguments.size)
    checkpoint = arguments.work / f"{arguments.size}.pt"
    if arguments.start:
        network.read(arguments.start)
    optimizer, losses = Optimizer(network), []
    done = _restore(checkpoint, network, optimizer) if checkpoint.exists() else 0
    for step in range(done + 1, arguments.steps + 1):
        batch = torch.from_numpy(tiles.batch(np.random.default_rng([arguments.seed, step])))
        with torch.autocast("cpu", torch.bfloat16, enabled=arguments.bfloat16):
            evidence = network(batch[:, :2])
        loss = loss_of(evidence.float(), batch[:, 2:])
        network.zero_grad()
        loss.backward()
        optimizer.step(pace=arguments.pace * min(step / _WARM_UP, 1.01 - step / arguments.steps))
        losses.append(loss.item())
        if step % _STEPS_A_CHECKPOINT == 0:
            _save(checkpoint, network, optimizer, step)
            print(f"step {step}, {time.process_time():.0f} s, loss {np.mean(losses):.4f}", flush=True)
            losses.clear()
    network.write(arguments.out or WEIGHTS[arguments.size])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, default=Path("build/learned"), help="For tiles (10 GB) and a checkpoint.")
    parser.add_argument("--start", type=Path, help="Weights to start from, in place of random ones.")
    parser.add_argument("--out", type=Path, help="Where the weights go, in place of the shipped ones.")
    parser.add_argument("--size", choices=list(WEIGHTS), default="small")
    parser.add_argument("--steps", type=int, default=29_000)
    parser.add_argument("--pace", type=float, default=1, help="A factor on the learning rate; less suits a short run.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument(
        "--bfloat16", action="store_true", help="Faster on processors that have it, and very slow on others."
    )
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    torch.set_num_threads(arguments.threads)
    torch.set_flush_denormal(True)  # the weights of unused channels decay into that slow range
    train(arguments)


if __name__ == "__main__":
    main()
