"""The words that `scan` finds with and without --fuse, on compressed films of a hand-held camera.

python -m tools.measure_fusion [FIRST_SEED]

It needs Tesseract, ffmpeg and pdftotext. With INKSTREAM_DATA it reads the real clip too.
"""

import os
import re
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

from stream.page.quality.metrics import words_found
from tools.films import Film
from tools.processes import INKSTREAM
from tools.samples import data_folder

_SHEETS, _FPS = 3, 15
_SMALL_PRINT = 1 / 100  # of the page's height: type of 10 pixels
_CODECS = {
    "H.264, as from a phone": "-c:v libx264 -preset veryfast -crf 23 -pix_fmt yuv420p",
    "MJPEG, as from a webcam": "-c:v mjpeg -q:v 4 -pix_fmt yuvj420p",
}


def record(film: Film, codec: str, file: Path) -> None:
    command = f"ffmpeg -v error -y -f rawvideo -pix_fmt gray -s 1920x1080 -r {film.fps} -i - {codec}".split()
    subprocess.run([*command, file], input=b"".join(each.gray.tobytes() for each in film.moments(_SHEETS)), check=True)


def scanned(file: Path, flag: str) -> list[str]:
    """The text of each page."""
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([*INKSTREAM, "scan", file, flag, "-o", f"{scratch}/film.pdf"], check=True, capture_output=True)
        return subprocess.check_output(["pdftotext", f"{scratch}/film.pdf", "-"], text=True).split("\f")[:-1]


def main(first_seed: int = 100) -> None:
    for name, codec in _CODECS.items():
        shares = []
        for seed, (shake, noise) in enumerate(product((1, 3), (3, 8)), first_seed):
            film = Film(seed, "prose", fps=_FPS, shake=shake, type_size=_SMALL_PRINT, noise=noise)
            with tempfile.TemporaryDirectory() as scratch:
                record(film, codec, file := Path(scratch, "film.mkv"))
                both = [scanned(file, flag) for flag in ("--no-fuse", "--fuse")]
            shares.append([words_found(" ".join(pages), " ".join(film.texts)) for pages in both])
            print(f"  shaking {shake} px, noise {noise}: {len(both[0])} pages,", _compared(*shares[-1]), flush=True)
        print(f"{name}:", _compared(*np.mean(shares, axis=0)))
    if os.environ.get("INKSTREAM_DATA"):
        for flag in ("--no-fuse", "--fuse"):
            text = " ".join(scanned(data_folder() / "video/page_handheld.mp4", flag))
            print(f"The real clip, {flag}: {len(re.findall(r'[A-Za-z]{4,}', text))} words")


def _compared(plain: float, fused: float) -> str:
    return f"{plain:.1f}% of the words, fused {fused:.1f}%"


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
