"""What `scan` loses of a page, and what it adds: its PDF laid over each invoice's original. Needs INKSTREAM_DATA.

    python -m tools.measure_pages [--half first] [--every N] [--keep FOLDER] [--tree FOLDER] [-- SCAN'S FLAGS]

Lost is the share of the original's edges that have none in the page, and dirt the share of its bare paper that is dark
there. Choose on the first half of the invoices, and report the second. `--tree` is another checkout to measure, and
`--keep` gets each page as a picture, and the figures of each photo.
"""

import argparse
import json
import re
from collections import Counter
from pathlib import Path

import cv2
import numpy as np

from stream.image.pixels import Gray, Pixels, to_gray
from stream.page.quality.metrics import words_found
from tools.samples import invoices
from tools.scans import scanned

_HEIGHT = 1100
_EDGE, _NO_EDGE = 30, 15  # contrasts
_BARE, _DIRTY = 240, 230  # levels
_FEWEST_MATCHES = 8
_WORST = 10


def laid_over(page: Pixels, original: Pixels) -> Pixels:
    """The page moved onto the original, by an affine fit of features and then by smoothed optical flow."""
    (own_points, own), (points, features) = (
        cv2.SIFT.create(2000).detectAndCompute(to_gray(each), None) for each in (page, original)
    )
    size = original.shape[1::-1]
    pairs = cv2.BFMatcher().knnMatch(own, features, 2) if own is not None else []
    matches = [best for best, second in pairs if best.distance < 0.8 * second.distance]
    fit = np.diag([*np.divide(size, page.shape[1::-1]), 1])[:2]
    if len(matches) > _FEWEST_MATCHES:
        starts = np.array([own_points[each.queryIdx].pt for each in matches])
        ends = np.array([points[each.trainIdx].pt for each in matches])
        found, is_inlier = cv2.estimateAffine2D(starts, ends, None, cv2.RANSAC, 12)
        fit = found if is_inlier.sum() > _FEWEST_MATCHES else fit
    page = cv2.warpAffine(page, fit, size, borderValue=(255,) * 3)
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM).calc(
        *(cv2.GaussianBlur(to_gray(each), (0, 0), 1.5) for each in (original, page)),
        None,  # type: ignore[call-overload]
    )
    places = np.dstack(list(np.indices(original.shape[:2], np.float32))[::-1]) + cv2.GaussianBlur(flow, (0, 0), 8)
    return cv2.remap(page, places[..., 0], places[..., 1], cv2.INTER_LINEAR, borderValue=(255,) * 3)


def lost_and_dirt(page: Pixels, original: Pixels) -> tuple[float, float]:
    """Both in percent, for a page that lies over its original."""
    is_edge = _contrast(original, 3) >= _EDGE
    is_bare = cv2.erode(original.min(axis=2), np.ones((21, 21), np.uint8)) >= _BARE
    lost = (_contrast(page, 11) < _NO_EDGE)[is_edge].mean()
    return 100 * float(lost), 100 * float((to_gray(page) < _DIRTY)[is_bare].mean())


def _contrast(picture: Pixels, side: int) -> Gray:
    return np.asarray(cv2.morphologyEx(picture, cv2.MORPH_GRADIENT, np.ones((side, side), np.uint8)).max(axis=2))


def at_height(picture: Pixels) -> Pixels:
    width = round(picture.shape[1] * _HEIGHT / len(picture))
    return cv2.resize(picture, (width, _HEIGHT), interpolation=cv2.INTER_AREA)


def _wrong_numbers(text: str, words: str) -> tuple[int, int]:
    """How many of the text's numbers the page doesn't have, and how many it holds."""
    read, printed = (Counter(re.findall(r"\d[\d.,]*\d", each)) for each in (text, words))
    return (read - printed).total(), read.total()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=["first", "second"], default="second")
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--tree", type=Path)
    parser.add_argument("flags", nargs="*")
    arguments = parser.parse_args()
    photos = invoices(held_out=arguments.half == "second")[:: arguments.every]
    scan = scanned([photo for photo, _ in photos], *arguments.flags, tree=arguments.tree)
    rows = {}
    for number, (photo, words) in enumerate(photos):
        original = at_height(np.asarray(cv2.imread(str(photo.with_name("flat.png")))))
        page = laid_over(at_height(scan.drawn(number, 2 * _HEIGHT)), original)
        name = f"{photo.parent.name}-{photo.stem}"
        numbers = (0, 0) if scan.is_in_doubt[number] else _wrong_numbers(scan.texts[number], words)
        rows[name] = (*lost_and_dirt(page, original), words_found(scan.texts[number], words), *numbers)
        if arguments.keep:
            arguments.keep.mkdir(parents=True, exist_ok=True)
            cv2.imwrite(str(arguments.keep / f"{name}.jpg"), page)
            (arguments.keep / "figures.json").write_text(json.dumps(rows))
    lost, dirt, found, wrong, count = np.array(list(rows.values())).T
    print(
        f"{len(rows)} photos: {lost.mean():.1f}% lost, {dirt.mean():.2f}% dirt, "
        f"{len(scan.pdf) / len(rows) / 1000:.0f} KB and {scan.seconds / len(rows):.2f} s of processor time a photo.\n"
        f"{found.mean():.1f}% of the words, and {np.sort(found)[:_WORST].mean():.1f}% on the {_WORST} worst. "
        f"{sum(scan.is_in_doubt)} are in doubt; of the others' numbers, {100 * wrong.sum() / max(count.sum(), 1):.1f}% "
        "are wrong."
    )


if __name__ == "__main__":
    main()
