"""Every format holds a gray or a colour page as the library makes it, by another program's reading."""

import subprocess

import av
import cv2
import numpy as np
import pytest
from PIL import Image

import stream
from tests.support.processes import manifest
from tests.support.sheets import sheet

PLAIN = {"method": "otsu", "crop": False, "split": False, "scale": 1}


@pytest.fixture(params=["gray", "colour"])
def tone(request):
    return request.param


@pytest.fixture
def expected(tmp_path, tone):
    picture = np.dstack([sheet(0)[40:281, :401]] * 3)
    picture[20:60, 300:340] = 40, 40, 200
    cv2.imwrite(str(tmp_path / "photo.png"), picture)
    (page,) = stream.scan(picture, tone=tone, **PLAIN)
    assert len(np.unique(page.image)) > 50
    return page


def read_by_opencv(file):
    return cv2.imread(str(file), cv2.IMREAD_UNCHANGED)


@pytest.mark.parametrize("name", ["a.png", "a.tiff"])
def test_a_picture_file_holds_it_exactly(inkstream, tmp_path, tone, expected, name):
    assert inkstream("binarize", "photo.png", "-o", name, "--tone", tone, "--method", "otsu")[0] == 0
    assert np.array_equal(read_by_opencv(tmp_path / name), expected.image)
    assert Image.open(name).mode == {"gray": "L", "colour": "RGB"}[tone]


def test_a_pdf_holds_it_as_a_jpeg(inkstream, tmp_path, tone, expected, program):
    assert inkstream("binarize", "photo.png", "-o", "a.pdf", "--tone", tone, "--method", "otsu")[0] == 0
    subprocess.run([program("pdfimages"), "-png", "a.pdf", "held"], check=True)
    assert cv2.PSNR(read_by_opencv(tmp_path / "held-000.png"), expected.image) > 30


@pytest.mark.slow
def test_a_run_keeps_both_the_tones_and_the_two_levels(inkstream, tmp_path, tone, expected):
    assert (
        inkstream("run", "photo.png", "--out", "out", "--format", "video", "--tone", tone, "--method", "otsu")[0] == 0
    )
    (line,), (folder,) = manifest(tmp_path / "out"), tmp_path.glob("out/*")
    assert np.array_equal(read_by_opencv(folder / line["files"]["image"]), expected.image)
    assert np.array_equal(read_by_opencv(folder / line["files"]["bw_image"]), expected.binary)
    with av.open(str(folder / "pages.mkv")) as video:
        (frame,) = video.decode()
    assert np.array_equal(frame.to_ndarray(format={"gray": "gray", "colour": "bgr24"}[tone]), expected.image)


@pytest.mark.parametrize("command", ["binarize", "run"])
def test_a_format_that_has_only_two_levels_is_refused(inkstream, tmp_path, tone, expected, command):
    code, _, errors = inkstream(command, "photo.png", "--out", "out", "--format", "pbm", "--tone", tone)
    assert (code, errors.count("\n"), "--tone" in errors) == (2, 1, True)
    assert not list(tmp_path.glob("out/*"))


def test_another_tone_is_other_work(inkstream, tmp_path, tone, expected):
    for each, done in (("bw", 1), (tone, 1), (tone, 0)):
        assert (
            f"written {done}" in inkstream("binarize", "photo.png", "--out", "o", "--tone", each, "--method", "otsu")[1]
        )
    assert np.array_equal(read_by_opencv(tmp_path / "o/photo.png"), expected.image)
