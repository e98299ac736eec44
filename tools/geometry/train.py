"""Train a network of `--crop` on generated pictures, and write its weights. docs/training.md says what it needs.

python -m tools.geometry.train outline|upright FOLDER

FOLDER keeps the generated pictures and a checkpoint, so that a stopped run carries on.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import torch
from numpy.random import Generator, default_rng
from numpy.typing import NDArray
from torch import Tensor, nn

from stream.image.pixels import Floats, Gray
from stream.page.geometry import network_inputs
from stream.page.geometry.network_inputs import PATCH_SIDE, SCENE_SIDE
from tools.geometry.lettering import TYPE_SIZE, other_patches, text_block, text_patches
from tools.geometry.scenes import scene
from tools.noise import log_uniform
from tools.training import begin, export


def _layer(inputs: int, outputs: int, stride: int = 1, size: int = 3, dilation: int = 1) -> nn.Module:
    convolution = nn.Conv2d(inputs, outputs, size, stride, dilation * (size - 1) // 2, dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


class Outliner(nn.Module):  # type: ignore[misc]
    """A U-Net that turns a scene's planes into the logits of page, spine and hand, at half the size."""

    def __init__(self) -> None:
        super().__init__()
        self.downs = nn.ModuleList(
            [
                nn.Sequential(_layer(2, 16, 2, 4), _layer(16, 32, 2)),
                nn.Sequential(_layer(32, 48, 2), _layer(48, 48)),
                nn.Sequential(_layer(48, 64, 2), _layer(64, 64)),
                nn.Sequential(_layer(64, 96, 2), _layer(96, 96)),
            ]
        )
        self.context = nn.Sequential(_layer(96, 96, dilation=2), _layer(96, 96))
        self.narrowings = nn.ModuleList([_layer(96, 64, size=1), _layer(64, 48, size=1), _layer(48, 32, size=1)])
        self.ups = nn.ModuleList([_layer(64, 64), _layer(48, 48), _layer(32, 16)])
        self.head = nn.ConvTranspose2d(16, 3, 4, 2, 1)

    def forward(self, planes: Tensor) -> Tensor:
        skips = []
        for down in self.downs:
            planes = down(planes)
            skips.append(planes)
        planes = skips.pop() + self.context(planes)
        for narrow, up in zip(self.narrowings, self.ups, strict=True):
            planes = up(skips.pop() + nn.functional.interpolate(narrow(planes), scale_factor=2.0))
        return self.head(planes)


def turn_classifier() -> nn.Module:
    """A network that gives the logits of a patch's being turned anticlockwise by 0, 1, 2 and 3 quarters."""
    return nn.Sequential(
        _layer(1, 16, 2, 4),
        _layer(16, 32, 2),
        _layer(32, 48),
        _layer(48, 64, 2),
        _layer(64, 64),
        nn.AvgPool2d(6),
        nn.Conv2d(64, 4, 1),
    ).to(memory_format=torch.channels_last)


Loss = Callable[[nn.Module, Generator], Tensor]

_SEED = 14
_RATE = 4e-3
_SCENES = 26_000
_SCENES_A_STEP = 16
_OUTLINE_STEPS = 12_000
_HELD_SCENES = 3000
_HELD_A_STEP = 5
_HELD_STEPS = 1500
_PATCHES = 360_000
_PATCHES_A_STEP = 128
_UPRIGHT_STEPS = 9_000
_OTHERS_A_STEP = 8
_STEPS_A_CHECKPOINT = 500


def train_outline(folder: Path) -> None:
    """Train on scenes of all kinds, and then more gently on many held ones, as hands are the hardest to learn."""
    scenes = _kept(folder / "scenes.npy", partial(_scenes, _SCENES, held=False))
    held = _kept(folder / "held.npy", partial(_scenes, _HELD_SCENES, held=True))

    def loss(held_a_step: int, model: nn.Module, random: Generator) -> Tensor:
        chosen = [*random.choice(scenes, _SCENES_A_STEP - held_a_step), *random.choice(held, held_a_step)]
        batch = [_varied(random, each) for each in chosen]
        planes, truth = (torch.from_numpy(np.stack(part)) for part in zip(*batch, strict=True))
        return _outline_loss(model(planes.contiguous(memory_format=torch.channels_last)).float(), truth)

    model = Outliner().to(memory_format=torch.channels_last)
    _fit(model, partial(loss, 0), _OUTLINE_STEPS, _RATE, folder / "outline.pt")
    _fit(model, partial(loss, _HELD_A_STEP), _HELD_STEPS, _RATE / 5, folder / "held.pt")
    export(model, (1, 2, SCENE_SIDE, SCENE_SIDE), network_inputs.OUTLINE_WEIGHTS)


def train_upright(folder: Path) -> None:
    texts = _kept(folder / "texts.npy", _texts)
    others = _kept(folder / "others.npy", _others)

    def loss(model: nn.Module, random: Generator) -> Tensor:
        chosen = [*random.choice(texts, _PATCHES_A_STEP - _OTHERS_A_STEP), *random.choice(others, _OTHERS_A_STEP)]
        turns = random.integers(4, size=_PATCHES_A_STEP)
        truth = np.eye(4, dtype=np.float32)[turns]
        truth[-_OTHERS_A_STEP:] = 1 / 4
        planes = network_inputs.patch_planes(np.stack([np.rot90(*each) for each in zip(chosen, turns, strict=True)]))
        logits = model(torch.from_numpy(planes)).float().flatten(1)
        return nn.functional.cross_entropy(logits, torch.from_numpy(truth))

    model = turn_classifier()
    _fit(model, loss, _UPRIGHT_STEPS, _RATE, folder / "upright.pt")
    export(model, (1, 1, PATCH_SIDE, PATCH_SIDE), network_inputs.UPRIGHT_WEIGHTS)


def _scenes(count: int, held: bool) -> Gray:
    """Two planes for each scene: its picture, and its three truths at half the size in three quarters of a plane."""
    random = default_rng([_SEED, 4 if held else 0])
    half = SCENE_SIDE // 2
    texts = [text_block(random, 400, 12) for _ in range(300)]
    scenes = np.zeros((count, 2, SCENE_SIDE, SCENE_SIDE), np.uint8)
    for picture, truths in scenes:
        drawn = scene(random, texts, held)
        picture[:] = cv2.resize(drawn.picture, picture.shape, interpolation=cv2.INTER_AREA)
        for stored, truth in zip(truths.reshape(4, half, half), (drawn.page, drawn.spine, drawn.hand), strict=False):
            stored[:] = np.rint(255 * cv2.resize(truth, stored.shape, interpolation=cv2.INTER_AREA))
    return scenes


def _varied(random: Generator, stored: Gray) -> tuple[Floats, Floats]:
    """The scene's planes and truths, turned, mirrored and with other tones."""
    tones = 255 * random.uniform(0.6, 1) * np.linspace(0, 1, 256) ** log_uniform(random, 0.6, 1.6)
    planes = network_inputs.scene_planes(cv2.LUT(stored[0], np.rint(tones).astype(np.uint8)))
    truths = stored[1].reshape(4, SCENE_SIDE // 2, -1)[:3] / np.float32(255)
    turns = int(random.integers(4))
    mirror = random.choice([1, -1])
    return np.rot90(planes, turns, (1, 2))[..., ::mirror], np.rot90(truths, turns, (1, 2))[..., ::mirror]


def _outline_loss(logits: Tensor, truth: Tensor) -> Tensor:
    """Cross entropy, with more weight near a page's edge, and a Dice loss for the rare spine and hand."""
    page = truth[:, :1]
    near_edge = nn.functional.interpolate(nn.functional.avg_pool2d(page, 8), scale_factor=8.0, mode="bilinear")
    weights = 1 + 12 * near_edge * (1 - near_edge)
    entropy = nn.functional.binary_cross_entropy_with_logits(logits, truth, weights)
    found = logits[:, 1:].sigmoid()
    rare = truth[:, 1:]
    dice = (2 * (found * rare).sum((0, 2, 3)) + 20) / ((found**2 + rare**2).sum((0, 2, 3)) + 20)
    return 3 * entropy + 0.15 * (1 - dice).sum()


def _texts() -> Gray:
    random = default_rng([_SEED, 1])
    blocks = [text_block(random, 20 * TYPE_SIZE, TYPE_SIZE) for _ in range(3000)]
    patches: list[Gray] = []
    while len(patches) < _PATCHES:
        patches += text_patches(random, blocks)
    return np.stack(patches)


def _others() -> Gray:
    random = default_rng([_SEED, 2])
    return np.concatenate([other_patches(random) for _ in range(2000)])


def _kept(file: Path, make: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """The array in that file, which is made first if it isn't there."""
    if not file.exists():
        np.save(file.with_suffix(".partial.npy"), make())
        file.with_suffix(".partial.npy").replace(file)
    return np.asarray(np.load(file, mmap_mode="r"))


def _fit(model: nn.Module, loss: Loss, steps: int, rate: float, checkpoint: Path) -> None:
    """Fit by AdamW on a one-cycle schedule. Each step has its own seed, so a stopped run ends as any other does."""
    optimizer = torch.optim.AdamW(model.parameters(), weight_decay=0.03, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, steps, pct_start=0.05, anneal_strategy="linear")
    parts = {"model": model, "optimizer": optimizer, "schedule": schedule}
    if checkpoint.exists():
        for name, state in torch.load(checkpoint).items():
            parts[name].load_state_dict(state)
    losses = []
    for step in range(schedule.last_epoch + 1, steps + 1):
        with torch.autocast("cpu", torch.bfloat16):
            error = loss(model, default_rng([_SEED, 3, step]))
        optimizer.zero_grad()
        error.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 2)
        optimizer.step()
        schedule.step()
        losses.append(error.item())
        if step % _STEPS_A_CHECKPOINT == 0:
            torch.save({name: part.state_dict() for name, part in parts.items()}, checkpoint)
            recent = np.mean(losses[-_STEPS_A_CHECKPOINT:])
            print(f"step {step} of {steps}: loss {recent:.4f}, {time.process_time():.0f} s", flush=True)


if __name__ == "__main__":
    TRAINERS = {"outline": train_outline, "upright": train_upright}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", choices=TRAINERS)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    begin(_SEED)
    TRAINERS[arguments.network](arguments.folder)
