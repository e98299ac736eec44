"""PDFs and pictures that a reader gets wrong without a word, unless it takes care."""

import gc
import shutil
from contextlib import suppress

import numpy as np
import pytest
from PIL import Image
from pypdfium2 import raw

from stream.errors import BadFile
from stream.image import pdf
from stream.image.files import opened
from stream.image.reading import read_picture
from tests.support.documents import pictures_in
from tests.support.processes import save_pages


def test_a_copiers_layers_are_drawn_as_finely_as_their_text(data):
    assert read_picture(data / "faults/layered.pdf").dpi == pytest.approx((300, 300), abs=1)


def test_so_are_our_own(inkstream, tmp_path, data):
    assert inkstream("binarize", data / "faults/magazine.jpg", "--tone", "auto", "--scale", 2, "-o", "ours.pdf")[0] == 0
    height = 2 * len(read_picture(data / "faults/magazine.jpg").pixels)
    assert len(read_picture(tmp_path / "ours.pdf").pixels) >= height


@pytest.mark.parametrize("as_bytes", [False, True])
def test_a_user_unit_counts(data, as_bytes):
    file = data / "faults/user_unit.pdf"
    page = read_picture(file.read_bytes() if as_bytes else file)
    assert np.divide(page.pixels.shape, page.dpi) * 25.4 == pytest.approx((297, 210), abs=1)


def test_a_picture_that_cant_be_decoded_fails_its_page(data):
    with pytest.raises(BadFile, match="a picture on page 1"):
        read_picture(data / "faults/bad_picture.pdf")


def test_a_banner_is_drawn_coarsely(data):
    with opened(data / "faults/huge_page.pdf") as image:
        assert image.width * image.height < 13e6


def test_pdfium_is_called_only_under_the_lock(data, monkeypatch):
    outside = []

    def watched(name, function):
        def call(*given):
            if not pdf._one_at_a_time._is_owned():
                outside.append(name)
            return function(*given)

        return call

    for name in dir(raw):
        if name.startswith(("FPDF", "FORM_")) and hasattr(getattr(raw, name), "argtypes"):
            monkeypatch.setattr(raw, name, watched(name, getattr(raw, name)))
    files = [(data / f"faults/{name}.pdf").read_bytes() for name in ("layered", "digital", "bad_picture", "user_unit")]
    for file in [*files, files[3].replace(b"Kids[3", b"Kids[9"), files[3][:200]]:
        with suppress(BadFile), opened(file) as image:
            image.own_text()
            image.load()
    gc.collect()
    assert outside == []


@pytest.mark.parametrize("bad", [0, 1, 3])
def test_a_bad_page_of_a_tiff_fails_alone(inkstream, tmp_path, bad):
    pages = [Image.new("L", (40 + number, 30), 200) for number in range(4)]
    pages[0].save(file := tmp_path / "fax.tif", save_all=True, append_images=pages[1:])
    pieces = file.read_bytes().split(compression := b"\x03\x01\x03\0\x01\0\0\0")
    pieces[bad + 1] = b"99" + pieces[bad + 1][2:]
    file.write_bytes(compression.join(pieces))
    others = [number for number in range(4) if number != bad]
    for _ in range(2):
        code, _, errors = inkstream("binarize", file, "--out", "out")
        assert (code, f"page {bad + 1} has" in errors) == (1, True)
        assert sorted(each.name for each in tmp_path.glob("out/*")) == [f"fax-{number + 1}.png" for number in others]
        assert inkstream("binarize", file, "--out", "pdfs", "--format", "pdf")[0] == 1
    assert inkstream("binarize", file, "-o", "all.tiff")[0] == 1
    assert [page.shape[1] - 40 for page in pictures_in(tmp_path / "all.tiff")] == others


def test_every_picture_in_a_folder_is_read_or_named(inkstream, tmp_path, data):
    folder = save_pages(tmp_path / "in", [np.full((30, 40), 200, np.uint8)], "jpg")
    shutil.copy(data / "faults/page.jp2", folder / "old.jp2")
    (folder / "new.jxl").write_bytes(b"\xff\x0a" + bytes(50))
    for name in ("page0.NEF", "alone.NEF"):
        Image.new("RGB", (16, 12)).save(folder / name, "TIFF")  # a raw photo's thumbnail
    code, printed, errors = inkstream("binarize", "in", "--out", "out")
    assert (code, printed.startswith("written 2, already done 0, failed 2")) == (1, True)
    assert ("new.jxl is JPEG XL" in errors, "alone.NEF is a raw photo" in errors) == (True, True)
