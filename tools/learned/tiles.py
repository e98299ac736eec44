"""The training set: tiles of the network's two inputs and the truth, made once and kept on disk."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from stream.image.pixels import Floats, Gray
from stream.page.methods.learned import ACTIVATION_BITS, CELL, Lighting
from tools.learned import scans, shots
from tools.learned.scans import Scans
from tools.samples import dibco, manuscripts


def inputs(gray: Gray) -> Floats:
    """The network's inputs as 2 × height × width, in plain NumPy. The product's kernel computes them row by row."""
    maps = Lighting.of(gray).maps
    for axis, size in ((1, gray.shape[0]), (2, gray.shape[1])):
        cell, part = np.divmod(np.arange(size) // 2 * 2, CELL)
        first, second = maps.take(cell, axis), maps.take(cell + 1, axis, mode="clip")
        maps = first + (part / CELL).astype(np.float32).reshape(-1, *[1] * (2 - axis)) * (second - first)
    return np.asarray((maps[::2] - maps[1::2] * gray).clip(-2, 2))


TRAINING_YEARS = (2009, 2010, 2014, 2017)
TRAINING_SETS = ("bickley", "monk", "nabuco", "smadi")
MIXES = "even", "photos", "scans", "thin", "pale", "palest"

_CROP = 128
_CROPS_A_BATCH = 16
_ONE = 1 << ACTIVATION_BITS
_BARE = 0.15  # a crop whose first input varies by less teaches little
_BARE_KEPT = 0.25  # the share of such crops that is used


@dataclass(frozen=True)
class TileSource:
    """One kind of training page."""

    page: Callable[[Generator], tuple[Gray, Floats]]
    tiles: int
    side: int
    shares: tuple[float, ...]
    """The source's share of the crops in each of the `MIXES`."""


@cache
def _contests() -> Scans:
    return dibco(*TRAINING_YEARS)


@cache
def _manuscripts() -> Scans:
    return [scan for scan in manuscripts(*TRAINING_SETS) if scans.shows_its_ink(*scan)]


def _of_contests(page: Callable[[Generator, Scans], tuple[Gray, Floats]]) -> Callable[[Generator], tuple[Gray, Floats]]:
    return lambda random: page(random, _contests())


SOURCES = {
    "shots": TileSource(shots.camera_page, 3000, 496, (24, 40, 18, 15, 40, 40)),
    "contests": TileSource(_of_contests(scans.worn_scan), 3600, 384, (32, 17, 36, 30, 17, 17)),
    "manuscripts": TileSource(lambda random: scans.worn_scan(random, _manuscripts()), 900, 384, (8, 4, 5, 3, 4, 4)),
    "old-print": TileSource(_of_contests(scans.old_print), 500, 496, (6, 3, 6, 5, 3, 3)),
    "old-hand": TileSource(_of_contests(scans.old_hand), 700, 496, (9, 4, 5, 5, 4, 4)),
    "close-ups": TileSource(shots.close_up, 600, 496, (6, 9, 4, 3, 9, 9)),
    "glossy": TileSource(shots.glossy_page, 200, 496, (3, 4, 2, 2, 4, 4)),
    "notes": TileSource(shots.note, 700, 496, (6, 9, 3, 5, 9, 9)),
    "two-sided": TileSource(shots.two_sided, 350, 496, (3, 5, 2, 2, 5, 5)),
    "receipts": TileSource(shots.receipt, 300, 496, (3, 5, 2, 2, 5, 5)),
    "soft-scans": TileSource(_of_contests(scans.soft_scan), 700, 384, (0, 0, 8, 6, 0, 0)),
    "title-pages": TileSource(_of_contests(scans.title_page), 500, 384, (0, 0, 5, 4, 0, 0)),
    "charts": TileSource(shots.chart, 300, 496, (0, 0, 4, 3, 0, 0)),
    "thin-sheets": TileSource(_of_contests(scans.thin_sheet), 900, 384, (0, 0, 0, 10, 0, 0)),
    "coarse-scans": TileSource(_of_contests(scans.coarse_scan), 600, 384, (0, 0, 0, 6, 0, 0)),
    "smeared-notes": TileSource(partial(shots.note, is_smeared=True), 700, 496, (0, 0, 0, 0, 14, 36)),
}


def make_tiles(name: str, folder: Path, seed: int) -> None:
    """Write the tiles of one source, unless the folder has them."""
    source = SOURCES[name]
    file = folder / f"{name}.npy"
    if file.exists():
        return
    random = np.random.default_rng([seed, *name.encode()])
    unfinished = file.with_suffix(".partial")
    tiles = np.lib.format.open_memmap(unfinished, "w+", np.int16, (source.tiles, 3, source.side, source.side))
    for tile in tiles:
        gray, truth = source.page(random)
        planes = np.concatenate([inputs(gray), truth[None]])
        planes = np.pad(planes, [(0, 0), *((0, max(0, source.side - side)) for side in gray.shape)], "reflect")
        top, left = (random.integers(side - source.side + 1) for side in planes.shape[1:])
        tile[:] = np.rint(planes[:, top : top + source.side, left : left + source.side] * _ONE)
    del tiles, tile  # Windows renames no file that is mapped
    unfinished.replace(file)


class Tiles:
    """The tiles of every source, from which batches are cut in one mix."""

    def __init__(self, folder: Path, mix: str) -> None:
        self._stacks = [np.load(folder / f"{name}.npy", mmap_mode="r") for name in SOURCES]
        self._shares = np.cumsum([source.shares[MIXES.index(mix)] for source in SOURCES.values()])

    def batch(self, random: Generator) -> Floats:
        """A batch of crops × (two inputs and the truth) × side × side, spread evenly over the sources' shares."""
        places = (np.arange(_CROPS_A_BATCH) + random.random()) / _CROPS_A_BATCH * self._shares[-1]
        crops = [_crop(random, self._stacks[number]) for number in np.searchsorted(self._shares, places)]
        return np.asarray(np.stack(crops) / np.float32(_ONE))


def _crop(random: Generator, stack: NDArray[np.int16]) -> NDArray[np.int16]:
    while True:
        top, left = random.integers(stack.shape[2] - _CROP + 1, size=2)
        crop: NDArray[np.int16] = stack[random.integers(len(stack)), :, top : top + _CROP, left : left + _CROP]
        if np.ptp(crop[0]) > _BARE * _ONE or random.random() < _BARE_KEPT:
            return crop
