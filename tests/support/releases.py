"""The samples that earlier releases wrote."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests.support.processes import missing
from tools.project import ROOT


def samples_of(release):
    return ROOT / f"tests/release{release}/stored"


@pytest.fixture
def stored(release, tmp_path):
    """A copy of what the release wrote. Its keys guard nothing: they were made for these tests."""
    shutil.copytree(samples_of(release), tmp_path, dirs_exist_ok=True)
    return tmp_path


def likeness(picture, other):
    """Near 1 for the same print in the same place, in any tone and at any size. Rounding can't move it."""
    small = (cv2.resize(each, (96, 96), interpolation=cv2.INTER_AREA).astype(np.float32) for each in (picture, other))
    return np.corrcoef([cv2.GaussianBlur(each, (0, 0), 1).ravel() for each in small])[0, 1]


def assert_same_pages(pages, expected, least=0.95):
    """In order, shape and print, as far as rounding allows. The guess at the paper around the print may improve."""
    assert len(pages) == len(expected)
    for number, (page, other) in enumerate(zip(pages, expected, strict=True)):
        assert len(page) / page.shape[1] == pytest.approx(len(other) / other.shape[1], rel=0.07), f"page {number}"
        assert max(likeness(page, other), likeness(print_of(page), print_of(other))) > least, f"page {number}"


def print_of(page):
    """Without its margins, which differ where the picture is fitted into another paper."""
    inner = page[:, page.shape[1] // 25 : -page.shape[1] // 25]  # a line along the edge may show in only one tone
    left, top, width, height = cv2.boundingRect((inner < 170).view(np.uint8))
    return inner[top : top + height, left : left + width] if width else page


def drawn(pdf):
    """Its pages 400 pixels long, as another program shows them."""
    with tempfile.TemporaryDirectory() as folder:
        program = shutil.which("pdftoppm") or missing("pdftoppm is not installed")
        subprocess.run([program, "-gray", "-scale-to", "400", pdf, Path(folder, "page")], check=True)
        return [cv2.imread(str(file), cv2.IMREAD_GRAYSCALE) for file in sorted(Path(folder).iterdir())]


def contents(folder):
    """The bytes of each file in it, by its path there."""
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}
