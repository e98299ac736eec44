"""The training set: tiles of pages with their measures and their truth, made once and kept on disk."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from stream.image.pixels import Floats, Gray
from stream.page.methods.learned import Size
from stream.page.methods.learned_inputs import CELL, Inputs
from stream.page.methods.local_ink import Cells
from tools.examples import Workshop, stocked
from tools.learned import scans, shots
from tools.learned.colours import coloured
from tools.learned.scans import Scans
from tools.samples import dibco, manuscripts

TRAINING_YEARS = (2009, 2010, 2011, 2014, 2017)
TRAINING_SETS = ("bickley", "monk", "nabuco", "smadi")

_MORE_TILES = 2

SIDE = 512
_CELLS = SIDE // CELL
TILE = np.dtype(
    [
        ("gray", np.uint8, (SIDE, SIDE)),
        ("truth", np.uint8, (SIDE, SIDE)),
        ("tints", np.int8, (SIDE // 2, SIDE // 2, 2)),
        ("wide", np.float16, (8, _CELLS, _CELLS)),
        ("scales", np.float32, (3, _CELLS, _CELLS)),
    ]
)


@dataclass(frozen=True)
class TileSource:
    """One kind of training page."""

    page: Callable[[Generator], tuple[Gray, Floats]]
    tiles: int
    small: float
    large: float
    """The source's share of what each size of network is shown."""


@cache
def _contests() -> Scans:
    return dibco(*TRAINING_YEARS)


@cache
def _manuscripts() -> Scans:
    return [scan for scan in manuscripts(*TRAINING_SETS) if scans.shows_its_ink(*scan)] + manuscripts("phibd")[::2]


def _of_contests(page: Callable[[Generator, Scans], tuple[Gray, Floats]]) -> Callable[[Generator], tuple[Gray, Floats]]:
    return lambda random: page(random, _contests())


SOURCES = {
    "shots": TileSource(shots.camera_page, 1700, 16, 40),
    "contests": TileSource(_of_contests(scans.worn_scan), 2200, 100, 20),
    "manuscripts": TileSource(lambda random: scans.worn_scan(random, _manuscripts()), 500, 10, 4),
    "old-print": TileSource(_of_contests(scans.old_print), 250, 4, 2),
    "old-hand": TileSource(_of_contests(scans.old_hand), 300, 5, 3),
    "close-ups": TileSource(shots.close_up, 300, 3, 7),
    "glossy": TileSource(shots.glossy_page, 120, 2, 3),
    "notes": TileSource(shots.note, 350, 4, 9),
    "two-sided": TileSource(shots.two_sided, 250, 3, 5),
    "receipts": TileSource(shots.receipt, 200, 2, 5),
    "soft-scans": TileSource(_of_contests(scans.soft_scan), 350, 6, 1),
    "title-pages": TileSource(_of_contests(scans.title_page), 250, 3, 1),
    "charts": TileSource(shots.chart, 400, 6, 4),
    "thin-sheets": TileSource(_of_contests(scans.thin_sheet), 450, 8, 2),
    "coarse-scans": TileSource(_of_contests(scans.coarse_scan), 350, 6, 1),
    "smudged-scans": TileSource(_of_contests(scans.smudged_scan), 300, 6, 2),
    "smeared-notes": TileSource(partial(shots.note, is_smeared=True), 400, 1, 20),
    "pale-lines": TileSource(_of_contests(scans.pale_lines), 300, 5, 3),
    "pale-inks": TileSource(shots.pale_inks, 200, 3, 4),
    "half-bare": TileSource(shots.half_bare, 550, 8, 12),
    "tall-sheets": TileSource(_of_contests(partial(scans.thin_sheet, is_tall=True)), 350, 8, 3),
    "margins": TileSource(shots.with_a_margin, 700, 9, 3),
    "out-of-focus": TileSource(shots.out_of_focus, 400, 6, 9),
    "desks": TileSource(shots.on_a_desk, 700, 8, 7),
}


def stock_tiles(workshop: Workshop) -> None:
    for name, source in SOURCES.items():
        workshop.stock(name, partial(_tile_of, name), source.tiles * _MORE_TILES)


def _tile_of(name: str, random: Generator, _: int) -> NDArray[Any]:
    return np.array(_tile(random, *SOURCES[name].page(random)), TILE)


def _tile(random: Generator, gray: Gray, truth: Floats) -> tuple[NDArray[Any], ...]:
    gaps = [(0, max(SIDE - side, -side % CELL)) for side in gray.shape]
    gray, truth = (np.pad(each, gaps, "reflect") for each in (gray, truth))
    gray, colour = coloured(random, gray, truth)
    inputs = Inputs.of(Cells.of(gray, CELL), colour)
    top, left = (CELL * random.integers((side - SIDE) // CELL + 1) for side in gray.shape)

    def window(step: int) -> tuple[slice, slice]:
        return np.s_[top // step : (top + SIDE) // step, left // step : (left + SIDE) // step]

    tints = np.zeros(()) if inputs.tints is None else inputs.tints[window(2)]
    cells = (slice(None), *window(CELL))
    return gray[window(1)], np.rint(255 * truth[window(1)].clip(0, 1)), tints, inputs.wide[cells], inputs.scales[cells]


def some_tiles(random: Generator, folder: Path, size: Size, count: int) -> list[Any]:
    """So many tiles, spread evenly over the sources' shares for that size of network."""
    names, shares = list(SOURCES), np.cumsum([getattr(source, size) for source in SOURCES.values()])
    places = (np.arange(count) + random.random()) / count * shares[-1]
    stacks = [stocked(folder, names[number]) for number in np.searchsorted(shares, places)]
    return [stack[random.integers(len(stack))] for stack in stacks]
