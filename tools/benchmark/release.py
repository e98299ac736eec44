"""Today's commands beside the last release's, which take turns on the same input."""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np

from stream.page.quality.text_error import words_found
from tools.benchmark.live import cameras
from tools.benchmark.pipeline import jpeg_folder
from tools.processes import INKSTREAM
from tools.releases import COMMITS, ROOT, archive_of
from tools.samples import invoice_folder

_RELEASE = max(COMMITS)


class _Command:
    """The `inkstream` of one source tree, in a scratch folder."""

    def __init__(self, tree: Path, folder: Path) -> None:
        self.folder = folder
        self._environment = os.environ | {"PYTHONPATH": str(tree), "XDG_STATE_HOME": str(folder)}

    def __call__(self, *words: object) -> str:
        command = [*INKSTREAM, *map(str, words)]
        done = subprocess.run(command, cwd=self.folder, env=self._environment, capture_output=True, text=True)
        assert not done.returncode, done.stderr
        return done.stdout


def beside_the_release() -> None:
    with (
        tempfile.TemporaryDirectory() as released,
        jpeg_folder(700) as jpegs,
        cameras() as url,
        invoice_folder(40) as (photos, words),
        invoice_folder(3) as (few, _),
    ):
        with archive_of(_RELEASE, "stream", "stereo") as archive:
            archive.extractall(released, filter="data")

        def rate(inkstream: _Command) -> list[float]:
            return _figures(r"([\d.]+) frames a second", inkstream("run", jpegs / "in", "--out", "out"))

        def delay(inkstream: _Command) -> list[float]:
            printed = inkstream("run", f"{url}/left/30", "--frames", 300, "--out", "out")
            return [_delay_to_disk(inkstream.folder / "out", 30), *_figures(r"dropped (\d+)", printed)]

        def scan(inkstream: _Command) -> list[float]:
            began = time.perf_counter()
            inkstream("scan", photos, "-o", "book.pdf")
            seconds = time.perf_counter() - began
            pages = subprocess.check_output(["pdftotext", inkstream.folder / "book.pdf", "-"], text=True).split("\f")
            return [seconds, float(np.mean([words_found(*pair) for pair in zip(pages[:-1], words, strict=True)]))]

        trees = {"today": ROOT, f"release {_RELEASE}": Path(released)}
        for tree in trees.values():  # so that kernels and bytecode are compiled
            subprocess.run([sys.executable, "-m", "compileall", "-q", tree / "stream", tree / "stereo"], check=True)
            with tempfile.TemporaryDirectory() as scratch:
                _Command(tree, Path(scratch))("scan", few, "-o", "book.pdf")
                _Command(tree, Path(scratch))("run", few, "--out", "out")
        _compare("run, JPEG to PNG", ["frames a second"], rate, trees, 5)
        _compare("live, 30 a second", ["ms to disk", "dropped"], delay, trees, 3)
        _compare("scan of 40 photos", ["s", "% of the words"], scan, trees, 3)


def _delay_to_disk(out: Path, fps: int) -> float:
    """The median in ms, from the camera's sending to the file. Releases differ in when they call a frame captured."""
    (manifest,) = out.glob("*/frames.jsonl")
    clocks_apart, delays = time.time() - time.perf_counter(), []
    for line in map(json.loads, manifest.read_bytes().splitlines()):
        captured = datetime.fromisoformat(line["captured_at"]).timestamp() + 0.002  # it is rounded
        sent = captured - (captured - clocks_apart) % (1 / fps)
        delays.append((manifest.parent / line["files"]["image"]).stat().st_mtime - sent)
    return float(1000 * statistics.median(delays))


def _figures(pattern: str, printed: str) -> list[float]:
    return [float(re.findall(pattern, printed)[0])]


def _compare(
    name: str, units: list[str], measure: Callable[[_Command], list[float]], trees: dict[str, Path], count: int
) -> None:
    turns: dict[str, list[list[float]]] = {which: [] for which in trees}
    for _ in range(count):
        for which, tree in trees.items():
            with tempfile.TemporaryDirectory() as scratch:
                turns[which].append(measure(_Command(tree, Path(scratch))))
    print(f"{name}:")
    firsts = []
    for which, figures in turns.items():
        columns = list(zip(*figures, strict=True))
        firsts.append(statistics.median(columns[0]))
        spreads = (f"{statistics.median(each):.1f} ({min(each):.1f} to {max(each):.1f})" for each in columns)
        print(f"  {which}: " + ", ".join(f"{spread} {unit}" for spread, unit in zip(spreads, units, strict=True)))
    print(f"  today's {units[0]} are {firsts[0] / firsts[1]:.2f} of the release's", flush=True)
