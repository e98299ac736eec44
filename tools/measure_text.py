"""The words that `scan`'s PDFs hold, with each engine, beside plain Tesseract.

python -m tools.measure_text [--half first] [--only tesseract ppocr]

It needs INKSTREAM_DATA, Tesseract with French and Spanish, and pdftotext. Choose on the first half of the invoices and
the receipts, and report the second.
"""

import argparse
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import stream
from stream.image.bitmap import Bitmap
from stream.machine import cores
from stream.page.geometry.finding import find_sheets
from stream.page.ocr import tesseract
from stream.page.quality.metrics import words_found
from tools.ppocr_models import models_folder
from tools.samples import data_folder, invoices
from tools.scans import scanned

_UNREADABLE = 25
_READERS = "plain", "tesseract", "ppocr"


class Sample(NamedTuple):
    """Photos with their words, in one language."""

    photos: list[tuple[Path, str]]
    language: str = "eng"


def samples(is_second_half: bool) -> dict[str, Sample]:
    def transcribed(pattern: str) -> list[tuple[Path, str]]:
        texts = sorted(data_folder().glob(f"{pattern}.txt"))
        return [(text.with_suffix(".jpg"), text.read_text("utf-8")) for text in texts]

    return {
        "invoices": Sample(invoices(held_out=is_second_half)),
        "receipts": Sample(transcribed("receipts/*")[is_second_half::2]),
        "phone photos": Sample(transcribed("photos/read/*")),
        "on a desk": Sample(transcribed("photos/on-a-desk/*"), "spa+fra"),
    }


def read_plainly(sample: Sample) -> list[str]:
    """Each photo is only turned upright. Of two ways to look for text, the one counts that does better on all."""

    def both_ways(photo: Path) -> list[str]:
        gray = stream.read_image(photo)
        sheets = find_sheets(gray)
        top_side = complex(*np.subtract(sheets[0].corners[1], sheets[0].corners[0])) if sheets else 1
        upright = Bitmap.toned(np.ascontiguousarray(np.rot90(gray, round(np.angle(top_side) / (np.pi / 2)))))
        return [
            tesseract.read_text(upright, sample.language, way) for way in (tesseract.WHOLE_PAGE, tesseract.SPARSE_TEXT)
        ]

    with ThreadPoolExecutor(cores()) as pool:
        ways = zip(*pool.map(both_ways, (photo for photo, _ in sample.photos)), strict=True)
    return max(map(list, ways), key=lambda texts: sum(_shares(texts, sample)))


def _shares(texts: list[str], sample: Sample) -> list[float]:
    return [words_found(text, words) for text, (_, words) in zip(texts, sample.photos, strict=True)]


def _measure(name: str, sample: Sample, reader: str) -> None:
    flags = ["--ocr-engine", "ppocr", "--ocr-models", models_folder()] if reader == "ppocr" else []
    began = time.perf_counter()
    if reader == "plain":
        texts, size = read_plainly(sample), 0
    else:
        scan = scanned([photo for photo, _ in sample.photos], "--language", sample.language, *flags)
        texts, size = scan.texts, len(scan.pdf)
    seconds = (time.perf_counter() - began) / len(texts)
    shares = np.array(_shares(texts, sample))
    pooled = words_found(" ".join(texts), " ".join(words for _, words in sample.photos))
    print(
        f"{name}, {reader}: {shares.mean():.1f}% of the words (pooled {pooled:.1f}%), "
        f"{(shares < _UNREADABLE).sum()} of {len(texts)} unreadable, {seconds:.2f} s "
        f"and {size / len(texts) / 1000:.0f} KB a photo",
        flush=True,
    )
    for (photo, _), share in zip(sample.photos, shares, strict=True):
        if share < _UNREADABLE and reader != "plain":
            print(f"  {photo.relative_to(data_folder())}: {share:.0f}%")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=["first", "second"], default="second")
    parser.add_argument("--only", nargs="+", choices=_READERS, default=_READERS)
    parser.add_argument("--sets", type=int, help="Only the first so many.")
    arguments = parser.parse_args()
    sets = list(samples(arguments.half == "second").items())[: arguments.sets]
    scanned([sets[0][1].photos[0][0]], "--no-ocr")  # so that the kernels are compiled before the clock starts
    for name, sample in sets:
        for reader in arguments.only:
            _measure(name, sample, reader)


if __name__ == "__main__":
    main()
