"""Train the gray matcher's tiny networks, on generated scenes and on the tabletop ones. It takes a minute.

    python -m tools.depth.train

It needs the `train` extra and INKSTREAM_DATA. The clues of one size hold the confidence of the size before, so they are
gathered with the weights that are there, which are then replaced. Twice is enough after any change to the matcher.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

import stream
from stereo.matching import confidence, perceptron
from stereo.matching.gray_matching import levels
from stereo.matching.level import Level
from stereo.matching.semi_global import SUBPIXELS
from stream.image.pixels import Floats
from tools.depth.layers import filmed, generated
from tools.scenes import Scene, names_in
from tools.training import begin

_SCENES = 320
_TWO_LEVELS = 0.15  # the share of them that is binarized
_CELLS_A_SCENE = 5000
_BATCH = 4096
_RIGHT, _WRONG = 1, 2.2  # errors in cells, between which a disparity counts as partly right
_UNSURE = 0.3  # the weight of a real scene's cells without a truth, most of which are hidden


class Perceptron(nn.Module):  # type: ignore[misc]
    """The network of stereo/matching/perceptron.py, with inputs that are brought to about −1 to 1."""

    def __init__(self, inputs: int, hidden: int, outputs: int, gain: float = 1, offset: float = 0) -> None:
        super().__init__()
        self.hidden, self.last = nn.Linear(inputs, hidden), nn.Linear(hidden, outputs)
        self.gain, self.offset = gain, offset

    def forward(self, given: Tensor) -> Tensor:
        return (
            self.last(functional.leaky_relu(self.hidden((given - 96) / 80), 0.01 * self.training)) * self.gain
            + self.offset
        )

    def arrays(self, name: str) -> dict[str, Any]:
        first, first_biases, last, last_biases = (each.detach().numpy() for each in self.parameters())
        plain = (
            first / 80,
            first_biases - first.sum(axis=1) * 96 / 80,
            last * self.gain,
            last_biases * self.gain + self.offset,
        )
        return {f"{name}.{part}": each.astype(np.float32) for part, each in zip(perceptron.PARTS, plain, strict=True)}


def _scenes(seed: int) -> Iterator[tuple[Scene, bool]]:
    """Scenes, and whether each is real."""
    random = np.random.default_rng(seed)
    tabletop = [Scene.named(name) for name in names_in("tabletop")]
    for number in range(_SCENES):
        scene = tabletop[number // 2 % len(tabletop)]
        if number % 2:
            yield generated(random, [each.left for each in tabletop]), False
        elif number % 50 == 20:  # views with nothing in common
            yield filmed(random, scene._replace(right=scene.right[::-1], truth=scene.truth * np.nan)), False
        else:
            zoom = random.choice([1, 1, 1.4, 2.2])
            scene = (
                scene.resized((round(zoom * scene.left.shape[1]), round(zoom * len(scene.left))), 0)
                if zoom > 1
                else scene
            )
            yield filmed(random, scene) if random.random() < 0.6 else scene, True


def _levels(scene: Scene) -> list[Level]:
    """Half of the scenes are matched with no range, and the others with one that just holds them."""
    width = scene.left.shape[1]
    low, high = np.nanmin(scene.truth, initial=1), np.nanmax(scene.truth, initial=30)
    limits = (0, int(1.15 * high)) if scene.left[0, 0] % 2 and low > 0 else (-width // 3, width // 2)
    return list(levels(scene.left, scene.right, *limits))


def _truth_at(level: Level, scene: Scene, halvings: int) -> tuple[Floats, int]:
    """The truth in the level's pixels for each of its cells, and the side of those."""
    cell = level.cell
    step = cell << halvings
    truth = np.pad(scene.truth, (0, step), "edge")[step // 2 :: step, step // 2 :: step]
    return truth[: len(level.disparity), : level.disparity.shape[1]] / (1 << halvings), cell


def _rightness(disparities: Floats, truth: Floats, cell: int) -> Floats:
    return np.asarray(np.nan_to_num((_WRONG - np.abs(disparities - truth) / cell) / (_WRONG - _RIGHT)).clip(0, 1))


def _fit(networks: nn.Module, loss_of: Any, examples: list[list[Any]], steps: int) -> None:
    columns = [torch.from_numpy(np.concatenate(each)) for each in zip(*examples, strict=True)]
    optimizer = torch.optim.AdamW(networks.parameters(), weight_decay=0.01)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.012, total_steps=steps, pct_start=0.1)
    for step in range(steps):
        chosen = torch.randint(len(columns[0]), (_BATCH,))
        networks.train(step < 0.8 * steps)
        loss = loss_of(*(column[chosen].float() for column in columns))
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        print(f"loss {loss_of(*(column[::7].float() for column in columns)):.4f}", flush=True)


def _trained_confidence(steps: int) -> dict[str, Any]:
    random = np.random.default_rng(0)
    examples = []
    for scene, is_real in _scenes(seed=1):
        if random.random() < _TWO_LEVELS:
            left, right = stream.binarize_pair(scene.left, scene.right, preset="match")
            scene = scene._replace(left=left, right=right)
        for halvings, level in enumerate(_levels(scene)[::-1]):
            truth, cell = _truth_at(level, scene, halvings)
            y, x = (random.integers(side, size=_CELLS_A_SCENE >> 2 * halvings) for side in truth.shape)
            around = confidence.surroundings(level.clues)[:, y // confidence.BLOCK, x // confidence.BLOCK]
            rightness = _rightness(level.disparity[y, x] / np.float32(SUBPIXELS), truth[y, x], cell)
            weights = np.where(np.isnan(truth[y, x]) & is_real, _UNSURE, 1)
            examples.append([level.clues[: confidence.CLUES, y, x].T, around.T, rightness, weights])
    wide = Perceptron(examples[0][1].shape[1], 16, confidence.SUMMARIES, gain=40, offset=128)
    own = Perceptron(confidence.CLUES + confidence.SUMMARIES, 8, 1)

    def loss_of(clues: Tensor, around: Tensor, rightness: Tensor, weights: Tensor) -> Tensor:
        logits = own(torch.cat([clues, wide(around).clamp(0, 255)], 1))[:, 0]
        return functional.binary_cross_entropy_with_logits(logits, rightness, weights)

    _fit(nn.ModuleList([wide, own]), loss_of, examples, steps)
    return wide.arrays("surroundings") | own.arrays("confidence")


if __name__ == "__main__":
    begin(seed=0)
    np.savez(perceptron.WEIGHTS, version=1, **_trained_confidence(steps=5000))
