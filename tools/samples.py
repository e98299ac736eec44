"""The public data that the tools measure on, found through INKSTREAM_DATA. docs/development.md lists it."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import cv2
import numpy as np

import stream
from stream.image.bitmap import Bitmap
from stream.image.pixels import Binary, Gray
from stream.page.ocr.tesseract import read_text
from stream.page.quality.metrics import words_found

_SPARSE_TEXT = 11  # Tesseract's page segmentation mode


def data_folder() -> Path:
    """The folder that INKSTREAM_DATA names. Exits with a message if there is none."""
    folder = os.environ.get("INKSTREAM_DATA")
    if not folder or not Path(folder).is_dir():
        sys.exit("error: Set INKSTREAM_DATA to the folder of test data; docs/development.md describes it.")
    return Path(folder)


def photos(long_side: int | None = None) -> list[tuple[Gray, str]]:
    """Phone photos of pages, each with its transcript."""
    found = []
    for file in sorted(data_folder().glob("photos/read/*.jpg")):
        gray = stream.read_image(file)
        if long_side:
            shrink = long_side / max(gray.shape)
            gray = cv2.resize(gray, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
        found.append((gray, file.with_suffix(".txt").read_text("utf-8")))
    return found


@cache
def frames(width: int = 1920, height: int = 1080) -> list[Gray]:
    """The photos as a camera on its side would deliver them: turned, and cut to its shape."""
    found = []
    for gray, _ in photos():
        turned = np.rot90(gray)
        scale = max(width / turned.shape[1], height / turned.shape[0])
        sized = cv2.resize(
            turned, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
        )
        top, left = (sized.shape[0] - height) // 2, (sized.shape[1] - width) // 2
        found.append(np.ascontiguousarray(sized[top : top + height, left : left + width]))
    return found


def dibco(*years: int, names: str = "*") -> list[tuple[Gray, Binary]]:
    """The contests' pages, each with its ground truth."""
    truths = [file for year in years for file in sorted(data_folder().glob(f"dibco/{year}/{names}_gt.png"))]
    return [
        (stream.read_image(file.with_name(file.name.replace("_gt", ""))), stream.read_image(file)) for file in truths
    ]


def invoices(held_out: bool) -> list[tuple[Path, str]]:
    """Photos of printed invoices, each with its exact words. Choose on the first five, and report the other five."""
    folders = sorted(data_folder().glob("invoices/*/"))
    return [
        (photo, (folder / "words.txt").read_text("utf-8"))
        for folder in (folders[5:] if held_out else folders[:5])
        for photo in sorted(folder.glob("*.jpg"))
    ]


@contextmanager
def invoice_folder(count: int) -> Iterator[tuple[Path, list[str]]]:
    """A scratch folder with so many photos, taken evenly from all invoices; and the words of each."""
    every = invoices(held_out=False) + invoices(held_out=True)
    chosen = every[:: len(every) // count][:count]
    with tempfile.TemporaryDirectory() as scratch:
        for number, (photo, _) in enumerate(chosen):
            shutil.copy(photo, Path(scratch, f"{number}.jpg"))
        yield Path(scratch), [words for _, words in chosen]


def manuscripts(*sets: str) -> list[tuple[Gray, Binary]]:
    """The pages of those sets of manuscripts, each with its ground truth."""
    files = [file for name in sets for file in sorted(data_folder().glob(f"manuscripts/{name}/*.jpg"))]
    return [(stream.read_image(file), stream.read_image(file.with_name(f"{file.stem}_gt.png"))) for file in files]


def words_found_on(page: Binary, words: str) -> float:
    """The share of an invoice's words that Tesseract reads, in percent."""
    return words_found(read_text(Bitmap.of(page), layout=_SPARSE_TEXT), words)


def transcribed() -> Iterator[tuple[str, Gray, str, str]]:
    """Each photo that has a transcript: its name, its pixels, that text, and Tesseract's name of its language."""
    for file in sorted(text for name in ("on-a-desk", "read") for text in data_folder().glob(f"photos/{name}/*.txt")):
        language = "eng" if file.parent.name == "read" else "spa" if file.name.startswith("prueba") else "fra"
        yield file.stem, stream.read_image(file.with_suffix(".jpg")), file.read_text("utf-8"), language
