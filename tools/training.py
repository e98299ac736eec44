"""What the networks' training has in common: the optimizer, the checkpoints, a U-Net, and the files of weights."""

import time
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from tools.examples import keep_to_one_core

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
STEP_SIZE = 8 if DEVICE == "cuda" else 1
"""A factor on the examples of a step. A GPU takes no longer for more of them."""

_ADAM_RATE = 2e-3
_MUON_RATE = 6e-3
_WEIGHT_DECAY = 1e-4
_MOMENTUM = 0.95
_WARM_UP = 200  # steps
_COOLING = 0.6  # the share of the time, at its end, over which the learning rate falls
_CHECKPOINTS = 40


def begin(seed: int) -> None:
    """Seed the weights, and keep to one core, since the others make the examples."""
    keep_to_one_core()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # the weights of unused channels decay into that slow range
    torch.backends.cudnn.benchmark = True
    torch.manual_seed(seed)


def tensor(array: NDArray[Any]) -> Tensor:
    """A copy of the array on the device that trains."""
    return torch.from_numpy(np.array(array)).to(DEVICE)


class Residual(nn.Module):  # type: ignore[misc]
    """Two convolutions that add to their input."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(channels, channels, 3, padding=1)
        self.second = nn.Conv2d(channels, channels, 3, padding=1)
        nn.init.zeros_(self.second.weight)

    def forward(self, given: Tensor) -> Tensor:
        return given + self.second(functional.relu(self.first(given), inplace=True))


class UNet(nn.Module):  # type: ignore[misc]
    """A residual U-Net from planes to planes of half their size.

    Each level has half the size of the one before. It is given as its channels, and its blocks on the way down and up.
    """

    def __init__(self, inputs: int, outputs: int, levels: Sequence[tuple[int, int, int]], sees_all: bool) -> None:
        super().__init__()
        widths = [channels for channels, _, _ in levels]
        self.stem = nn.Conv2d(inputs, widths[0], 6, 2, 2)
        self.downs = nn.ModuleList(nn.Conv2d(fine, coarse, 2, 2) for fine, coarse in pairwise(widths))
        self.ups = nn.ModuleList(nn.ConvTranspose2d(coarse, fine, 2, 2) for fine, coarse in pairwise(widths))
        self.before, self.after = (
            nn.ModuleList(nn.Sequential(*(Residual(level[0]) for _ in range(level[way]))) for level in levels)
            for way in (1, 2)
        )
        self.whole = nn.Conv2d(widths[-1], widths[-1], 1) if sees_all else None
        self.last = nn.Conv2d(widths[0], widths[0], 3, padding=1)
        self.head = nn.Conv2d(widths[0], outputs, 1)
        self.shortcut = nn.Conv2d(inputs, outputs, 2, 2)
        for layer in (self.head, self.shortcut):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)
        self.to(memory_format=torch.channels_last)

    def forward(self, planes: Tensor) -> Tensor:
        planes = planes.contiguous(memory_format=torch.channels_last)
        made = [self.before[0](self.stem(planes))]
        for down, blocks in zip(self.downs, self.before[1:], strict=True):
            made.append(blocks(down(made[-1])))
        result = made.pop()
        if self.whole:
            # OpenCV would fuse a plain sum with the convolution, and then fail at its shape.
            result = result - self.whole(functional.adaptive_avg_pool2d(functional.relu(result), 1)).neg()
        for up, blocks in zip(self.ups[::-1], self.after[:0:-1], strict=True):
            result = made.pop() + up(blocks(result))
        result = functional.relu(self.last(self.after[0](result)), inplace=True)
        return self.head(result) + self.shortcut(planes)


class Optimizer:
    """Muon for the filters, and Adam for the biases and the last layers, which have few outputs."""

    def __init__(self, network: nn.Module) -> None:
        self.filters = [each for each in network.parameters() if each.ndim == 4 and len(each) >= 16]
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
    is_tall = rows.shape[0] > rows.shape[1]
    rows = (rows.T if is_tall else rows) / (rows.norm() + 1e-9)
    for _ in range(5):
        gram = rows @ rows.T
        rows = 3.4445 * rows + (2.0315 * gram @ gram - 4.775 * gram) @ rows
    return (rows.T if is_tall else rows).reshape(update.shape)


def fit(network: nn.Module, next_loss: Callable[[], Tensor], minutes: float, checkpoint: Path, pace: float = 1) -> None:
    """Train for so many minutes, or for those that the checkpoint lacks. `pace` is a factor on the learning rate."""
    optimizer = Optimizer(network.to(DEVICE))
    step, done = 0, 0.0
    if checkpoint.exists():
        saved = torch.load(checkpoint, DEVICE, weights_only=True)
        network.load_state_dict(saved["network"])
        optimizer.adam.load_state_dict(saved["adam"])
        optimizer.momenta, step, done = saved["momenta"], saved["step"], saved["minutes"]
    start = time.monotonic() - 60 * done
    while done < minutes:
        losses, until = [], min(done + minutes / _CHECKPOINTS, minutes)
        while done < until:
            step += 1
            loss = next_loss()
            network.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 2)
            optimizer.step(pace * min(step / _WARM_UP, 1, (1.005 - done / minutes) / _COOLING))
            losses.append(loss.detach())
            done = (time.monotonic() - start) / 60
        state = {"network": network.state_dict(), "adam": optimizer.adam.state_dict(), "momenta": optimizer.momenta}
        torch.save({**state, "step": step, "minutes": done}, checkpoint.with_suffix(".partial"))
        checkpoint.with_suffix(".partial").replace(checkpoint)
        print(f"{checkpoint.stem}: {done:.1f} minutes, step {step}, loss {torch.stack(losses).mean():.4f}", flush=True)
    network.cpu()


def as_shipped(network: UNet, file: Path) -> UNet:
    """The network with the weights that `export` wrote."""
    stored = {each.name: onnx.numpy_helper.to_array(each) for each in onnx.load(file).graph.initializer}
    network.load_state_dict({name: torch.tensor(values) for name, values in stored.items()})
    return network


def export(network: nn.Module, shape: tuple[int, ...], file: Path) -> None:
    """Write the network as ONNX. OpenCV 4 can't read one of free height and width, but runs it at any size."""
    axes = {0: "batch"}
    names = {"input_names": ["planes"], "output_names": ["logits"], "dynamic_axes": {"planes": axes, "logits": axes}}
    torch.onnx.export(network.eval(), (torch.zeros(shape),), file, dynamo=False, opset_version=13, **names)
