"""The whole pipeline at 1080p, flat out beside its rivals."""

import os
import re
import shutil
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2

from tools.benchmark import rivals
from tools.processes import INKSTREAM
from tools.samples import frames


@contextmanager
def jpeg_folder(count: int) -> Iterator[Path]:
    """A scratch folder whose `in` holds that many 1080p JPEGs, of the quality that a webcam sends."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, photos = Path(scratch, "in"), frames()
        folder.mkdir()
        for number in range(count):
            if number < len(photos):
                cv2.imwrite(str(folder / f"{number}.jpg"), photos[number], [cv2.IMWRITE_JPEG_QUALITY, 85])
            else:
                os.link(folder / f"{number % len(photos)}.jpg", folder / f"{number}.jpg")
        yield Path(scratch)


def throughput() -> None:
    with jpeg_folder(700) as scratch:
        files, out = sorted(scratch.glob("in/*")), scratch / "out"

        def inkstream(method: str) -> float:
            words = ["run", str(scratch / "in"), "--out", str(out), "--method", method, "--workers", "2"]
            return float(
                re.findall(r"([\d.]+) frames a second", subprocess.check_output([*INKSTREAM, *words], text=True))[0]
            )

        contenders: dict[str, Callable[[], float]] = {
            "inkstream": lambda: inkstream("percentile"),
            "imagezmq script": lambda: rivals.imagezmq_script(files, out),
            "plain loop": lambda: rivals.plain_loop(files, out, "percentile"),
            "inkstream, guided": lambda: inkstream("guided-sauvola"),
            "plain loop, guided": lambda: rivals.plain_loop(files, out, "guided-sauvola"),
        }
        rates: dict[str, list[float]] = {name: [] for name in contenders}
        for _ in range(3):
            for name, contender in contenders.items():
                out.mkdir()
                rates[name].append(contender())
                shutil.rmtree(out)
    ours, script, bare, guided, loop = map(statistics.median, rates.values())
    print(f"percentile: {ours:.0f} frames a second, {ours / script:.2f}× the imagezmq script ({script:.0f})")
    print(f"in a plain loop: {bare:.0f} frames a second, {bare / script:.2f}× the script")
    print(f"guided-sauvola: {guided:.0f} frames a second, {100 * guided / loop:.0f}% of the plain loop ({loop:.0f})")
