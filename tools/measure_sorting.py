"""Film a pile of mail with separators, and check the documents that `run --documents` makes of it.

python -m tools.measure_sorting [SHEETS [SEED]]
"""

import json
import subprocess
import sys
import tempfile
from itertools import groupby
from pathlib import Path

import cv2

from tools.films import Film
from tools.processes import INKSTREAM

_SIZE, _FPS = (1280, 720), 8


def sorted_pile(folder: Path, sheets: int, seed: int) -> tuple[list[list[int | None]], list[list[int]]]:
    """The numbers of the sheets in each document: as they were found, and as they should be."""
    film, shown = Film(seed, "mail", _SIZE, _FPS), []
    video = cv2.VideoWriter(str(folder / "pile.avi"), cv2.VideoWriter.fourcc(*"MJPG"), _FPS, _SIZE, False)
    for moment in film.moments(sheets):
        video.write(moment.gray)
        shown.append(moment.page)
    video.release()
    words = "run pile.avi --keep pages --crop --documents blank,barcode --out out --deliver inbox --quiet".split()
    subprocess.run([*INKSTREAM, *words], cwd=folder, check=True)
    documents = (json.loads(file.read_bytes()) for file in sorted(folder.glob("inbox/*.json")))
    found = [[shown[int(page["source"].rpartition("#")[2])] for page in each["pages"]] for each in documents]
    stretches = groupby(range(sheets), lambda number: film.texts[number] in ("blank", "barcode"))
    return found, [list(numbers) for is_separator, numbers in stretches if not is_separator]


def main(sheets: int = 200, seed: int = 1) -> None:
    with tempfile.TemporaryDirectory() as folder:
        found, true = sorted_pile(Path(folder), sheets, seed)
    print(f"{sum(each in found for each in true)} of {len(true)} documents are right")
    print("Wrong:", [each for each in found if each not in true])
    print("Missing:", [each for each in true if each not in found])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
