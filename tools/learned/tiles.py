"""The training set: tiles of the network's two inputs and the truth, made once and kept on disk."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from stream.image.pixels import Floats, Gray
from stream.methods.learned.layers import ACTIVATION_BITS
from tools.learned.reference import inputs
from tools.learned.scans import Scans, old_print, shows_its_ink, worn_scan
from tools.learned.shots import camera_page, close_up, glossy_page
from tools.samples import dibco, manuscripts

TRAINING_YEARS = (2009, 2010, 2014, 2017)
TRAINING_SETS = ("bickley", "monk", "nabuco", "smadi")

_CROP = 128
_ONE = 1 << ACTIVATION_BITS


@dataclass(frozen=True)
class Source:
    """One kind of training page."""

    name: str
    page: Callable[[Generator], tuple[Gray, Floats]]
    tiles: int
    side: int
    crops: int
    """How many of each batch's crops are of this kind."""


@cache
def _contests() -> Scans:
    return dibco(*TRAINING_YEARS)


@cache
def _manuscripts() -> Scans:
    return [scan for scan in manuscripts(*TRAINING_SETS) if shows_its_ink(*scan)]


SOURCES = (
    Source("shots", camera_page, tiles=3200, side=496, crops=7),
    Source("contests", lambda random: worn_scan(random, _contests()), tiles=2400, side=384, crops=5),
    Source("manuscripts", lambda random: worn_scan(random, _manuscripts()), tiles=900, side=384, crops=2),
    Source("old-print", lambda random: old_print(random, _contests()), tiles=500, side=496, crops=1),
    Source("close-ups", close_up, tiles=900, side=496, crops=2),
    Source("glossy", glossy_page, tiles=300, side=496, crops=1),
)


class Tiles:
    """The tiles of every source, from which batches are cut."""

    def __init__(self, folder: Path, seed: int) -> None:
        self._stacks = []
        for number, source in enumerate(SOURCES):
            file = folder / f"{source.name}.npy"
            if not file.exists():
                np.save(file, _make(source, np.random.default_rng([seed, number])))
            self._stacks.append(np.load(file, mmap_mode="r"))

    def batch(self, random: Generator) -> Floats:
        """crops × (two inputs and the truth) × side × side, in the order of the sources."""
        crops = [
            stack[random.integers(len(stack)), :, top : top + _CROP, left : left + _CROP]
            for source, stack in zip(SOURCES, self._stacks, strict=True)
            for top, left in random.integers(source.side - _CROP + 1, size=(source.crops, 2))
        ]
        return np.asarray(np.stack(crops) / np.float32(_ONE))


def _make(source: Source, random: Generator) -> NDArray[np.int16]:
    tiles = np.empty((source.tiles, 3, source.side, source.side), np.int16)
    for tile in tiles:
        gray, truth = source.page(random)
        planes = np.concatenate([inputs(gray), truth[None]])
        planes = np.pad(planes, [(0, 0), *((0, max(0, source.side - side)) for side in gray.shape)], "reflect")
        top, left = (random.integers(side - source.side + 1) for side in planes.shape[1:])
        tile[:] = np.rint(planes[:, top : top + source.side, left : left + source.side] * _ONE)
    return tiles
