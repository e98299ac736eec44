"""Train the light network on generated pages, and write its weights. docs/training.md says what it needs.

python -m tools.restore.train_light FOLDER [--minutes N]
"""

import argparse
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from stream.image.pixels import Gray
from stream.page.restore.glance import to_logs
from stream.page.restore.light import WEIGHTS
from tools.examples import Workshop, stocked
from tools.restore.lighting import lit_sample, stored_sheet
from tools.restore.sheets import text_block
from tools.training import STEP_SIZE, UNet, as_shipped, begin, export, fit, tensor

_SHEETS = 3000
_SHEETS_A_STEP = 2
_SAMPLE = np.dtype([("planes", np.float32, (12, 352, 256))])


def network() -> UNet:
    """From a glance to five planes of half the size: the print's three logarithms, and logits of paper and of print."""
    return UNet(7, 5, [(16, 0, 0), (24, 1, 1), (48, 1, 0), (64, 1, 0), (64, 1, 1)], sees_all=True)


@cache
def _texts() -> list[Gray]:
    random = default_rng(0)
    return [text_block(random) for _ in range(100)]


def _sheet(random: Generator, _: int) -> Gray:
    return stored_sheet(random, _texts())


def _fill(random: Generator, folder: Path, batch: NDArray[Any]) -> None:
    """Give each sample the network's seven planes, and then the five that it should answer."""
    for sample in batch["planes"]:
        glance, light, truths = lit_sample(random, stocked(folder, "sheets"))
        printed = np.moveaxis(to_logs(glance.ground) - to_logs(light), 2, 0)
        np.concatenate([glance.planes(), printed, truths], out=sample)


def _loss(answer: Tensor, truth: Tensor) -> Tensor:
    printed, is_paper = truth[:, :3], truth[:, 3:4]
    # On paper the light is simply what shows, and an error under dark print is hardly seen.
    weight = (1.2 - is_paper) * printed.mean(1, keepdim=True).clamp(max=0).exp().add(0.2)
    error = functional.smooth_l1_loss(answer[:, :3], printed, reduction="none", beta=0.02)
    masks = torch.cat([is_paper, (2 * truth[:, 4:]).clamp(max=1)], 1)
    costs = 1 + torch.cat([1 - is_paper, 0 * is_paper], 1)  # a lost tint is worse than a shadow that stays
    return 8 * (weight * error).mean() + 2 * functional.binary_cross_entropy_with_logits(answer[:, 3:], masks, costs)


def train(workshop: Workshop) -> None:
    begin(workshop.seed)
    workshop.stock("sheets", _sheet, _SHEETS)
    batches = workshop.batches("samples", _fill, _SAMPLE, _SHEETS_A_STEP * STEP_SIZE)
    model = network() if workshop.is_afresh else as_shipped(network(), WEIGHTS)

    def next_loss() -> Tensor:
        batch = tensor(next(batches)["planes"])
        if torch.rand(()) < 0.3:
            batch = batch.transpose(2, 3)
        return _loss(model(batch[:, :7]), functional.avg_pool2d(batch[:, 7:], 2))

    fit(model, next_loss, workshop.minutes, workshop.folder / "light.pt")
    export(model, (1, 7, 352, 256), WEIGHTS)


if __name__ == "__main__":
    train(Workshop.from_command_line(argparse.ArgumentParser(description=__doc__)))
