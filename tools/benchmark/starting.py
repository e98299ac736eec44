"""From a command's start to its exit, on one photo: beside a script, and at a method's first use."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2

from tools.processes import INKSTREAM
from tools.project import ROOT
from tools.samples import frames

_SCRIPT = """
import cv2, doxapy
gray = cv2.imread("photo.jpg", cv2.IMREAD_GRAYSCALE)
cv2.imwrite("script.png", doxapy.to_binary(doxapy.Binarization.Algorithms.SAUVOLA, gray))
"""


def start_up() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.run([sys.executable, "-m", "compileall", "-q", ROOT / "stream", ROOT / "stereo"], check=True)
        cv2.imwrite(str(folder / "photo.jpg"), cv2.applyColorMap(frames(4000, 3000)[3], cv2.COLORMAP_BONE))

        def seconds(command: list[str], **variables: str) -> float:
            shutil.rmtree(folder / "out", ignore_errors=True)
            began = time.perf_counter()
            subprocess.run(command, cwd=folder, env=os.environ | variables, capture_output=True, check=True)
            return time.perf_counter() - began

        commands = {name: [*INKSTREAM, name, "photo.jpg", "--out", "out"] for name in ("binarize", "run")}
        commands = {"the script": [sys.executable, "-c", _SCRIPT], **commands}
        turns = [list(map(seconds, commands.values())) for _ in range(10)][1:]
        script, *ours = map(statistics.median, zip(*turns, strict=True))
        for name, taken in zip(("binarize", "run"), ours, strict=True):
            print(f"{name}: {taken:.2f} s, {taken / script:.2f}× the script's {script:.2f}")
        for name in ("binarize", "run"):
            for method in ("sauvola", "percentile", "guided-sauvola", "learned"):
                command = [*commands[name], "--method", method]
                cold = [seconds(command, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder)) for _ in range(3)]
                print(f"first {name} with {method}: {statistics.median(cold):.1f} s")
