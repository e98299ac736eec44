"""Train the light network on generated pages, and write its weights. docs/restoring.md says what it needs.

    python -m tools.restore.train_light FOLDER [--steps N]

FOLDER keeps the generated pages and a checkpoint, so that a stopped run carries on.
"""

from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator, default_rng
from torch import Tensor
from torch.nn import functional

from stream.image.pixels import Floats, Gray
from stream.page.restore.glance import to_logs
from stream.page.restore.light import WEIGHTS
from tools.restore.lighting import lit_sample, stored_sheet
from tools.restore.sheets import text_block
from tools.training import UNet, export, fit, kept, run_training

_SEED = 390
_STEPS = 13_000
_SHEETS = 1300
_SHEETS_A_STEP = 4


def network() -> UNet:
    """From a glance to five planes of half the size: the print's three logarithms, and logits of paper and of print."""
    return UNet(7, 5, [(16, 0, 0), (24, 1, 1), (48, 1, 0), (64, 1, 0), (64, 1, 1)], sees_all=True)


def _sheets() -> Gray:
    random = default_rng(_SEED)
    texts = [text_block(random) for _ in range(100)]
    return np.stack([stored_sheet(random, texts) for _ in range(_SHEETS)])


def _sample(random: Generator, sheets: Gray) -> Floats:
    glance, light, truths = lit_sample(random, sheets)
    return np.concatenate([glance.planes(), np.moveaxis(to_logs(glance.ground) - to_logs(light), 2, 0), truths])


def _loss(answer: Tensor, truth: Tensor) -> Tensor:
    printed, is_paper = truth[:, :3], truth[:, 3:4]
    # On paper the light is simply what shows, and an error under dark print is hardly seen.
    weight = (1.2 - is_paper) * printed.mean(1, keepdim=True).clamp(max=0).exp().add(0.2)
    error = functional.smooth_l1_loss(answer[:, :3], printed, reduction="none", beta=0.02)
    masks = torch.cat([is_paper, (2 * truth[:, 4:]).clamp(max=1)], 1)
    costs = 1 + torch.cat([1 - is_paper, 0 * is_paper], 1)  # a lost tint is worse than a shadow that stays
    return 8 * (weight * error).mean() + 2 * functional.binary_cross_entropy_with_logits(answer[:, 3:], masks, costs)


def train(folder: Path, steps: int) -> None:
    sheets = kept(folder / "sheets.npy", _sheets)
    model = network()

    def loss_at(step: int) -> Tensor:
        random = default_rng([_SEED, step])
        batch = torch.from_numpy(np.stack([_sample(random, sheets) for _ in range(_SHEETS_A_STEP)]))
        if random.random() < 0.3:
            batch = batch.transpose(2, 3)
        return _loss(model(batch[:, :7]), functional.avg_pool2d(batch[:, 7:], 2))

    fit(model, loss_at, steps, folder / "light.pt")
    export(model, (1, 7, 352, 256), WEIGHTS)


if __name__ == "__main__":
    run_training(train, __doc__, _STEPS, _SEED)
