"""PDFs and pictures that a reader gets wrong without a word, unless it takes care."""

import gc
import io
import shutil
import subprocess
from contextlib import suppress

import numpy as np
import pypdf
import pytest
from PIL import Image
from pypdfium2 import raw

import stream
from stream.errors import BadFile
from stream.image import pdf
from stream.image.files import opened
from stream.image.reading import read_picture
from tests.support.documents import pictures_in
from tests.support.processes import manifest, save_pages


@pytest.fixture
def ink(scene):
    return np.ascontiguousarray(scene.ink[40:373, 130:831])


def scan_of(ink, dpi, rotation=0):
    file = io.BytesIO()
    Image.fromarray(ink > 0).save(file, "PDF", dpi=dpi)
    writer = pypdf.PdfWriter(file)
    writer.pages[0].rotate(rotation)
    writer.write(file := io.BytesIO())
    return file.getvalue()


def sizes(file):
    return np.array([(float(page.mediabox.width), float(page.mediabox.height)) for page in pypdf.PdfReader(file).pages])


@pytest.mark.parametrize("rotation", [0, 90, 180])
@pytest.mark.parametrize("dpi", [(72, 72), (150, 150), (204, 98), (287, 287), (600, 600)])
def test_a_scan_comes_pixel_for_pixel(ink, dpi, rotation):
    picture = read_picture(scan_of(ink, dpi, rotation))
    assert np.array_equal(picture.pixels, np.rot90(ink, -rotation // 90))
    assert picture.dpi == (dpi[::-1] if rotation == 90 else dpi)


@pytest.mark.slow
def test_print_is_drawn_at_300_dpi_even_over_a_coarse_picture(page, tmp_path, inkstream):
    Image.new("L", (200, 280), 240).save(tmp_path / "ground.png")
    (tmp_path / "a.html").write_text('<body style="background: url(ground.png) 0 0 / 100%"><h1>Quarterly report</h1>')
    other = page.context.browser.new_page()
    other.goto((tmp_path / "a.html").as_uri())
    other.pdf(path=tmp_path / "a.pdf", format="a5", print_background=True)
    assert read_picture(tmp_path / "a.pdf").dpi == pytest.approx((300, 300), abs=0.2)
    assert inkstream("binarize", "a.pdf", "-o", "b.pdf", "--ocr")[0] == 0
    assert "Quarterly report" in subprocess.check_output(["pdftotext", "b.pdf", "-"], text=True)
    assert sizes("b.pdf") == pytest.approx(sizes("a.pdf"), abs=0.3)
    assert np.array_equal(stream.read_image("b.pdf"), stream.binarize(stream.read_image("a.pdf")))


@pytest.mark.slow
def test_each_command_takes_all_pages_and_keeps_their_size(inkstream, data, tmp_path):
    file = data / "faults/scanned.pdf"
    assert [picture.shape for picture in pictures_in(file)] == [(1754, 1240)] * 4
    assert inkstream("binarize", file, "--out", "a", "--format", "pdf")[1].endswith("scanned.pdf\n")
    assert inkstream("run", file, "--out", "b", "--format", "pdf", "--workers", 1)[1].endswith("pages.pdf\n")
    assert len(manifest(tmp_path / "b")) == 4
    results = list(tmp_path.glob("[ab]/**/*.pdf"))
    assert len(results) == 2
    for result in results:
        assert sizes(result) == pytest.approx(sizes(file), abs=0.01)


def test_a_folders_pdfs_are_inputs_but_for_the_commands_own_target(inkstream, tmp_path, ink):
    (tmp_path / "a.pdf").write_bytes(scan_of(ink, (100, 100)))
    Image.fromarray(ink).save(tmp_path / "b.png")
    for name, pages in (("first.pdf", 2), ("first.pdf", 2), ("second.pdf", 4)):
        assert inkstream("binarize", ".", "-o", name)[1:] == (f"Wrote {pages} pages to {name}\n", "")


def test_a_locked_or_cut_off_pdf_is_named_as_that(ink):
    writer = pypdf.PdfWriter(io.BytesIO(whole := scan_of(ink, (100, 100))))
    writer.encrypt("secret")
    writer.write(locked := io.BytesIO())
    with pytest.raises(ValueError, match="needs a password"):
        stream.read_image(locked.getvalue())
    for length in (100, len(whole) // 2, len(whole) - 300):
        with pytest.raises(ValueError, match="damaged or cut off"):
            stream.read_image(whole[:length])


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
    inside, outside = [], []

    def watched(name, function):
        def call(*given):
            (inside if pdf._one_at_a_time._is_owned() else outside).append(name)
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
    assert "FPDF_LoadPage" in inside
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
