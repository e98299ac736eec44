"""The figures for --flatten in docs/stereo.md. Needs INKSTREAM_DATA, Tesseract and a word list.

python -m tools.measure_flatten [lengths | words WORD_LIST]
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from stream.page.geometry.page_geometry import FlatPage
from stream.page.geometry.points import Numbers, lengths
from stream.page.recipe import Recipe
from stream.page.shaping import shape_pages
from stream.sources.book import Content, OpenBook
from tools.processes import INKSTREAM
from tools.samples import data_folder

_RULER = 20  # mm
_BOOKS = range(200, 212)  # the defaults were chosen on lower seeds


def length_errors(book: OpenBook, page: FlatPage) -> tuple[Numbers, Numbers]:
    """For rulers all over a flat page, level, upright and aslant: the error in percent, and the mm to the spine."""
    assert page.pixel
    size, ruler = np.array(page.sheet.size), _RULER / page.pixel
    starts = np.stack(np.meshgrid(*(np.arange(0, side - ruler, ruler / 8) for side in size)), axis=-1).reshape(-1, 1, 2)
    ends = starts + ruler * np.array([(1, 0), (0, 1), (0.6, 0.8)])
    first, last = (book.on_paper(page.sheet.to_picture(each / size), page.view == "right") for each in (starts, ends))
    on_page = (np.maximum(np.abs(first), np.abs(last)) < (book.page[0], book.page[1] / 2)).all(axis=-1)
    on_page &= first[..., 0] * last[..., 0] > 0
    from_spine = np.minimum(np.abs(first[..., 0]), np.abs(last[..., 0]))
    return 100 * np.abs(_RULER / lengths(last - first) - 1)[on_page], from_spine[on_page]


def flat_pages(book: OpenBook) -> list[FlatPage]:
    return shape_pages(book.pair(), Recipe(calibration=[book.rig.plain()], flatten=True))[1].flattened or []


def random_book(seed: int) -> OpenBook:
    """With a drawing on one page and text on the other."""
    random = np.random.default_rng(seed)
    contents: tuple[Content, Content] = ("drawing", "text") if seed % 2 else ("text", "drawing")
    left, right, cradle = random.uniform((30, 30, -15), (55, 55, 25)).tolist()
    x, y, z = random.uniform((-20, -6, -8), (20, 6, 8)).tolist()
    blur = (0.6, 1.1) if seed % 4 < 2 else (1.1, 0.6)
    return OpenBook(seed=seed, contents=contents, steepness=(left, right), cradle=cradle, pose=(x, y, z), blur=blur)


def measure_lengths() -> None:
    worst: dict[str, list[tuple[float, ...]]] = {"text": [], "drawing": []}
    for book in map(random_book, _BOOKS):
        for content, page in zip(book.contents, flat_pages(book), strict=True):
            errors, from_spine = length_errors(book, page)
            worst[content].append((errors.max(), errors[from_spine < _RULER].max(), errors.mean()))
            print(book.seed, content, page.view, np.round(worst[content][-1], 2), flush=True)
    for name, rows in worst.items():
        anywhere, at_spine, means = np.transpose(rows)
        print(f"{name}: mean error {means.mean():.2f}%")
        for where, each in (("anywhere", anywhere), ("beside the spine", at_spine)):
            print(f"  a page's worst ruler {where}: median {np.median(each):.2f}%, at most {each.max():.2f}%")


def measure_words(word_list: str) -> None:
    known, folder = set(Path(word_list).read_text("utf-8").lower().split()), data_folder() / "stereo"
    with tempfile.TemporaryDirectory() as scratch:
        rig = Path(scratch, "book.yml")
        _run("calibrate", folder / "book/calib_left*", "--right", folder / "book/calib_right*", "--out", rig)
        pairs = {"book/full_": rig, "curled-book/": folder / "curled-book/rig.yml"}
        for number, (prefix, calibration) in enumerate(pairs.items()):
            left, right = (folder / f"{prefix}{side}.jpg" for side in ("left", "right"))
            ways = {
                "--flatten": [left, "--right", right, "--calibration", calibration, "--flatten"],
                "--crop --split, left": [left, "--crop", "--split"],
                "--crop --split, right": [right, "--crop", "--split"],
            }
            for way, (name, words) in enumerate(ways.items()):
                out = Path(scratch, f"{number}-{way}")
                _run("run", *words, "--out", out, "--ocr", "--workers", 1)
                read = re.findall(
                    r"[a-z]{4,}", " ".join(file.read_text("utf-8") for file in out.glob("*/*.txt")).lower()
                )
                print(f"{prefix} {name}: {sum(word in known for word in read)} dictionary words", flush=True)


def _run(*words: object) -> None:
    subprocess.run([*INKSTREAM, *map(str, words)], check=True, capture_output=True)


if __name__ == "__main__":
    measure_words(sys.argv[2]) if sys.argv[1:2] == ["words"] else measure_lengths()
