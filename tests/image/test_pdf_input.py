import io
import subprocess

import numpy as np
import pypdf
import pytest
from PIL import Image

import stream
from stream.image.reading import read_picture
from tests.support.documents import pictures_in
from tests.support.processes import manifest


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


def test_each_command_takes_all_pages_and_keeps_their_size(inkstream, data, tmp_path):
    file = data / "faults/scanned.pdf"
    assert [picture.shape for picture in pictures_in(file)] == [(1754, 1240)] * 4
    assert inkstream("binarize", file, "--out", "a", "--format", "pdf")[1].endswith("scanned.pdf\n")
    assert inkstream("run", file, "--out", "b", "--format", "pdf", "--workers", 1)[1].endswith("pages.pdf\n")
    assert len(manifest(tmp_path / "b")) == 4
    for result in tmp_path.glob("[ab]/**/*.pdf"):
        assert sizes(result) == pytest.approx(sizes(file), abs=0.01)


def test_a_folders_pdfs_are_inputs_but_not_our_own(inkstream, tmp_path, ink):
    (tmp_path / "a.pdf").write_bytes(scan_of(ink, (100, 100)))
    Image.fromarray(ink).save(tmp_path / "b.png")
    for name in ("first.pdf", "second.pdf"):
        assert inkstream("binarize", ".", "-o", name)[1] == f"Wrote 2 pages to {name}\n"


def test_a_locked_or_cut_off_pdf_is_named_as_that(ink):
    writer = pypdf.PdfWriter(io.BytesIO(whole := scan_of(ink, (100, 100))))
    writer.encrypt("secret")
    writer.write(locked := io.BytesIO())
    with pytest.raises(ValueError, match="needs a password"):
        stream.read_image(locked.getvalue())
    for length in (100, len(whole) // 2, len(whole) - 300):
        with pytest.raises(ValueError, match="damaged or cut off"):
            stream.read_image(whole[:length])
