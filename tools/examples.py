"""Making a network's examples in other processes, which write them into a file that is mapped into memory."""

import argparse
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from typing import Any, Self

import cv2
import numpy as np
from numpy.lib.format import open_memmap
from numpy.random import Generator, default_rng
from numpy.typing import DTypeLike, NDArray

from stream.machine import cores

_WAITING = 32  # batches


def keep_to_one_core() -> None:
    cv2.setNumThreads(1)


@dataclass(frozen=True)
class Workshop:
    """The folder and the processes of one training."""

    folder: Path
    minutes: float
    processes: int
    seed: int
    is_afresh: bool

    @classmethod
    def from_command_line(cls, parser: argparse.ArgumentParser) -> Self:
        parser.add_argument("folder", type=Path, help="It keeps the examples and a checkpoint, to carry on from.")
        parser.add_argument("--minutes", type=float, default=240, help="How long the network learns.")
        parser.add_argument("--processes", type=int, default=max(cores() - 1, 1), help="For examples.")
        parser.add_argument("--seed", type=int, default=0)
        parser.add_argument("--afresh", action="store_true", help="Start from random weights, not the shipped ones.")
        given = parser.parse_args()
        given.folder.mkdir(parents=True, exist_ok=True)
        return cls(given.folder, given.minutes, given.processes, given.seed, given.afresh)

    def stock(self, name: str, make: Callable[[Generator, int], NDArray[Any]], amount: int) -> None:
        """Make so many things for `stocked`, unless the folder has them. `make` gets the number of each."""
        file = self.folder / f"{name}.npy"
        if file.exists():
            return
        unfinished, seed = file.with_suffix(".partial"), [self.seed, *name.encode()]
        first = make(default_rng(seed), 0)
        open_memmap(unfinished, "w+", first.dtype, (amount, *first.shape))
        with self._pool() as pool:
            list(pool.map(partial(_make, make, unfinished, seed), range(amount), chunksize=8))
        unfinished.replace(file)

    def batches(
        self, name: str, fill: Callable[[Generator, Path, NDArray[Any]], None], kind: DTypeLike, size: int
    ) -> Iterator[NDArray[Any]]:
        """Batches without end. Each is filled anew after its use, and `fill` sees what its user wrote into it."""
        file = self.folder / f"{name}.batches"
        waiting = open_memmap(file, "w+", kind, (_WAITING, size))
        seed = int(default_rng().integers(2**32))  # a run that carries on mustn't repeat its examples
        with self._pool() as pool:
            filling = deque(pool.submit(_fill, fill, file, seed, turn) for turn in range(_WAITING))
            for turn in count(_WAITING):
                filling.popleft().result()
                yield waiting[turn % _WAITING]
                filling.append(pool.submit(_fill, fill, file, seed, turn))

    def _pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self.processes, get_context("spawn"), keep_to_one_core)


@cache
def stocked(folder: Path, name: str) -> NDArray[Any]:
    """The things that `Workshop.stock` has made under that name."""
    return np.asarray(np.load(folder / f"{name}.npy", mmap_mode="r"))


@cache
def _mapped(file: Path) -> NDArray[Any]:
    return np.asarray(open_memmap(file))


def _make(make: Callable[[Generator, int], NDArray[Any]], file: Path, seed: list[int], number: int) -> None:
    _mapped(file)[number] = make(default_rng([*seed, number]), number)


def _fill(fill: Callable[[Generator, Path, NDArray[Any]], None], file: Path, seed: int, turn: int) -> None:
    fill(default_rng([seed, turn]), file.parent, _mapped(file)[turn % _WAITING])
