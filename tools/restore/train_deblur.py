"""Train the deblurring network on generated pages, and write its weights. docs/training.md says what it needs.

    python -m tools.restore.train_deblur FOLDER [--minutes N] [--afresh]

Each tile is shown to the network several times, as in use: first with no spread, and then with the spread that its own
last answer implies. So it learns how far such a spread can be trusted.
"""

import argparse
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from stream.image.pixels import Floats, Gray
from stream.page.restore.guess import WEIGHTS
from stream.page.restore.spread import correlations, discs, echoes, in_linear_light, planes, spread_of
from tools.examples import Workshop, stocked
from tools.noise import pick
from tools.restore.blurring import TYPE_SIZES, lighting, point_spread, sharp_page, shot
from tools.training import STEP_SIZE, UNet, as_shipped, begin, export, fit, tensor

_PAGES = 7500
_LIGHTINGS = 300
_TILES_A_STEP = 8
_SIDE = 144
_INNER = np.s_[..., 24:-24, 24:-24]  # a Wiener filter needs its surroundings
_GUESSED = 0.12  # the share of spreads that are tried at a venture, as in use, and are mostly wrong
_BARE = 0.03  # a tile whose light varies by less teaches little
_FAINTEST = 0.06  # added to a tile's contrast, so that noise on bare paper doesn't outweigh print

_TILE = np.dtype(
    [
        ("light", np.float32, (_SIDE, _SIDE)),
        ("planes", np.float32, (4, 96, 96)),
        ("truth", np.float32, (1, 96, 96)),
        ("answer", np.float32, (96, 96)),
        ("showings_left", int),
    ]
)


def network() -> UNet:
    """From four planes to five of half the size: what to add to each pixel of a 2×2 block, and their likely error."""
    return UNet(4, 5, [(32, 0, 0), (64, 1, 1), (96, 1, 1)], sees_all=False)


def _part_of(random: Generator, picture: Gray) -> Floats:
    """A tile of the picture, from 0 to 1. Some are turned, as pages lie at any angle."""
    angle = pick(random, {0: 5, random.normal(0, 20): 3, random.uniform(0, 360): 2})
    margin = _SIDE * 3 // 4 if angle else _SIDE // 2
    middle = random.integers(margin, len(picture) - margin, size=2)
    turn = cv2.getRotationMatrix2D(middle.tolist(), angle, 1)
    turn[:, 2] -= middle - _SIDE // 2
    return cv2.warpAffine(picture, turn, (_SIDE, _SIDE), flags=cv2.INTER_CUBIC) / np.float32(255)


def _tile(random: Generator, pages: Gray, lightings: Gray) -> tuple[Floats, Floats]:
    while True:
        number = int(random.integers(len(pages)))
        page = _part_of(random, pages[number])
        if page[_INNER].std() > 3 * _BARE or random.random() < (0.4 if page[_INNER].std() > _BARE else 0.04):
            break
    page = page ** random.uniform(0.7, 1.8)  # thinner or bolder
    if random.random() < 0.2:  # the ink has spread
        page += random.uniform(0, 0.8) * (cv2.erode(page, cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))) - page)
    fog = random.uniform(0, 0.4) * (random.random() < 0.4)
    scene = (page + fog * (1 - page)) * _part_of(random, random.choice(lightings)) + 1e-3
    gray, sharp = shot(random, scene, point_spread(random, TYPE_SIZES[number % len(TYPE_SIZES)]))
    light, paper = in_linear_light(gray)
    return light, (sharp / paper)[_INNER].clip(0, 1.6)


def _fill(random: Generator, folder: Path, batch: NDArray[Any]) -> None:
    """Give each tile the spread that its last answer implies, or replace it if it was shown enough."""
    for tile in batch:
        if tile["showings_left"]:
            # In use, a spread is found from more print than a tile has, and is better.
            hint = random.random() * (random.random() < 0.4)
            sharp = tile["answer"] + hint * (tile["truth"][0] - tile["answer"])
            spread = spread_of(correlations(sharp, tile["light"][_INNER]))
            if random.random() < _GUESSED:
                ventures = discs() if random.random() < 0.75 else echoes(tile["light"])
                spread = ventures[random.integers(len(ventures))]
            tile["showings_left"] -= 1
        else:
            tile["light"], tile["truth"][0] = _tile(random, stocked(folder, "pages"), stocked(folder, "lightings"))
            spread, tile["showings_left"] = None, random.integers(1, 4)
        tile["planes"] = planes(tile["light"], spread)[_INNER]


def _page(random: Generator, number: int) -> Gray:
    return sharp_page(random, TYPE_SIZES[number % len(TYPE_SIZES)])


def _lighting(random: Generator, _: int) -> Gray:
    return lighting(random)


def _loss(restored: Tensor, likely_error: Tensor, truth: Tensor) -> Tensor:
    """Each tile's error against its contrast. It is a squared one, since only a mean leaves the spread unbiased."""
    contrast = truth.std((1, 2, 3), keepdim=True) + _FAINTEST
    squares = ((restored - truth) / contrast).square()
    error = functional.avg_pool2d((restored.detach() - truth).abs(), 6, 2, 2)
    misjudged = ((likely_error - error) / contrast).square().mean()
    return (squares[..., 3:-3, 3:-3].mean((1, 2, 3)) + 0.01).sqrt().mean() + 0.3 * misjudged


def train(workshop: Workshop) -> None:
    begin(workshop.seed)
    workshop.stock("pages", _page, _PAGES)
    workshop.stock("lightings", _lighting, _LIGHTINGS)
    batches = workshop.batches("tiles", _fill, _TILE, _TILES_A_STEP * STEP_SIZE)
    model = network() if workshop.is_afresh else as_shipped(network(), WEIGHTS)

    def next_loss() -> Tensor:
        batch = next(batches)
        given = tensor(batch["planes"])
        answer = model(given)
        restored = 1 - given[:, :1] + functional.pixel_shuffle(answer[:, :4], 2)
        batch["answer"] = restored.numpy(force=True)[:, 0]
        return _loss(restored, answer[:, 4:], tensor(batch["truth"]))

    fit(model, next_loss, workshop.minutes, workshop.folder / "deblur.pt", pace=0.7)
    export(model, (1, 4, 96, 96), WEIGHTS)


if __name__ == "__main__":
    train(Workshop.from_command_line(argparse.ArgumentParser(description=__doc__)))
