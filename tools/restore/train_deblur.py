"""Train the deblurring network on generated pages, and write its weights. docs/restoring.md says what it needs.

    python -m tools.restore.train_deblur FOLDER [--steps N]

FOLDER keeps the generated pages and a checkpoint, so that a stopped run carries on.

Each tile is shown to the network several times, as in use: first with no spread, and then with the spread that its own
last answer implies. So it learns how far such a spread can be trusted.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator, default_rng
from torch import Tensor
from torch.nn import functional

from stream.image.pixels import Floats, Gray
from stream.page.restore.deblur import WEIGHTS
from stream.page.restore.spread import correlations, in_linear_light, planes, spread_of
from tools.restore.blurring import TYPE_SIZES, lighting, point_spread, sharp_page, shot
from tools.training import UNet, export, fit, kept, run_training

_SEED = 40
_STEPS = 25_000
_PAGES = 3750
_LIGHTINGS = 300
_TILES_A_STEP = 8
_SIDE = 144
_INNER = np.s_[..., 24:-24, 24:-24]  # a Wiener filter needs its surroundings
_SHOWINGS = 3
_BARE = 0.03  # a tile whose light varies by less teaches little
_FAINTEST = 0.06  # added to a tile's contrast, so that noise on bare paper doesn't outweigh print


@dataclass
class Tile:
    light: Floats
    truth: Floats
    spread: Floats | None = None
    showings: int = 0


def network() -> UNet:
    """From three planes to five of half the size: what to add to each pixel of a 2×2 block, and their likely error."""
    return UNet(3, 5, [(32, 0, 0), (64, 1, 1), (96, 1, 1)], sees_all=False)


def _tile(random: Generator, pages: Gray, lightings: Gray) -> Tile:
    def part_of(picture: Gray) -> Floats:
        top, left = random.integers(len(picture) - _SIDE, size=2)
        return picture[top : top + _SIDE, left : left + _SIDE] / np.float32(255)

    while True:
        number = int(random.integers(len(pages)))
        page = part_of(pages[number])
        if page[_INNER].std() > 3 * _BARE or random.random() < (0.4 if page[_INNER].std() > _BARE else 0.04):
            break
    page = page ** random.uniform(0.7, 1.8)  # thinner or bolder
    fog = random.uniform(0, 0.4) * (random.random() < 0.4)
    scene = (page + fog * (1 - page)) * part_of(random.choice(lightings)) + 1e-3
    gray, sharp = shot(random, scene, point_spread(random, TYPE_SIZES[number % len(TYPE_SIZES)]))
    light, paper = in_linear_light(gray)
    return Tile(light, (sharp / paper)[_INNER].clip(0, 1.6))


def _loss(restored: Tensor, likely_error: Tensor, truth: Tensor) -> Tensor:
    """Each tile's error against its contrast. It is a squared one, since only a mean leaves the spread unbiased."""
    contrast = truth.std((1, 2, 3), keepdim=True) + _FAINTEST
    squares = ((restored - truth) / contrast).square()
    error = functional.avg_pool2d((restored.detach() - truth).abs(), 6, 2, 2)
    misjudged = ((likely_error - error) / contrast).square().mean()
    return (squares[..., 3:-3, 3:-3].mean((1, 2, 3)) + 0.01).sqrt().mean() + 0.3 * misjudged


def train(folder: Path, steps: int) -> None:
    random = default_rng(_SEED)
    sizes = np.resize(TYPE_SIZES, _PAGES)
    pages = kept(folder / "pages.npy", lambda: np.stack([sharp_page(random, size) for size in sizes]))
    lightings = kept(folder / "lightings.npy", lambda: np.stack([lighting(random) for _ in range(_LIGHTINGS)]))
    model = network()
    waiting: list[Tile] = []

    def loss_at(step: int) -> Tensor:
        random = default_rng([_SEED, step])
        # A tile waits for some steps, or the network would answer from memory.
        count = _TILES_A_STEP * (_SHOWINGS - 1) // _SHOWINGS if len(waiting) > 400 else 0
        tiles = [waiting.pop(int(random.integers(len(waiting)))) for _ in range(count)]
        tiles += [_tile(random, pages, lightings) for _ in range(_TILES_A_STEP - count)]
        given = torch.from_numpy(np.stack([planes(tile.light, tile.spread)[_INNER] for tile in tiles]))
        answer = model(given)
        restored = 1 - given[:, :1] + functional.pixel_shuffle(answer[:, :4], 2)
        for tile, sharp in zip(tiles, restored.detach().numpy()[:, 0], strict=True):
            # In use, a spread is found from more print than a tile has, and is better.
            hint = random.random() * (random.random() < 0.4)
            tile.spread = spread_of(correlations(sharp + hint * (tile.truth - sharp), tile.light[_INNER]))
            tile.showings += 1
        waiting.extend(tile for tile in tiles if tile.showings < _SHOWINGS)
        del waiting[:-600]
        return _loss(restored, answer[:, 4:], torch.from_numpy(np.stack([tile.truth for tile in tiles]))[:, None])

    fit(model, loss_at, steps, folder / "deblur.pt", pace=0.7)
    export(model, (1, 3, 96, 96), WEIGHTS)


if __name__ == "__main__":
    run_training(train, __doc__, _STEPS, _SEED)
