"""Animations give all their pages, and white print on transparency gives its words."""

import cv2
import numpy as np
import pypdf
import pytest
from PIL import Image

import stream
from tests.support.processes import manifest

ANIMATIONS = ["gif", "webp", "png"]


def words(text):
    """A page's ink, as opacity."""
    return cv2.putText(np.zeros((120, 400), np.uint8), text, (20, 80), 0, 2, 255, 4, cv2.LINE_AA)


def animation(file, **options):
    pages = [~words(f"Page {number}") for number in range(3)]
    first, *others = map(Image.fromarray, pages)
    first.save(file, save_all=True, append_images=others, lossless=True, **options)
    return pages


@pytest.mark.parametrize("kind", ANIMATIONS)
def test_an_animation_gives_all_its_pages(inkstream, tmp_path, kind):
    pages = animation(file := tmp_path / f"a.{kind}")
    assert inkstream("binarize", file, "--out", "out")[0] == 0
    written = [stream.read_image(each) for each in sorted(tmp_path.glob("out/*.png"))]
    assert np.array_equal(written, [stream.binarize(page) for page in pages])
    assert np.array_equal([page.image for page in stream.read_pages(file)], pages)


@pytest.mark.slow
def test_run_and_scan_take_all_pages_too(inkstream, tmp_path):
    animation(tmp_path / "a.gif")
    assert inkstream("run", "a.gif", "--out", "out")[0] == 0
    assert len(manifest(tmp_path / "out")) == 3
    assert inkstream("scan", "a.gif", "-o", "a.pdf")[0] == 0
    assert len(pypdf.PdfReader(tmp_path / "a.pdf").pages) == 3


@pytest.mark.parametrize("kind", ["webp", "png"])
def test_each_page_of_a_turned_animation_is_upright(tmp_path, kind):
    exif = Image.Exif()
    exif[0x112] = 8
    pages = animation(file := tmp_path / f"a.{kind}", exif=exif)
    assert np.array_equal([page.image for page in stream.read_pages(file)], [np.rot90(page) for page in pages])


@pytest.mark.parametrize("kind", ANIMATIONS)
@pytest.mark.parametrize("share", [0.5, 0.7, 0.9])
def test_a_cut_animation_fails(inkstream, tmp_path, kind, share):
    animation(file := tmp_path / f"a.{kind}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    code, _, errors = inkstream("binarize", file, "--out", "out")
    assert (code, file.name in errors) == (1, True)


def test_a_photos_preview_is_no_page(tmp_path):
    photo = Image.fromarray(~words("Photo"))
    photo.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[photo.reduce(4)])
    assert len(list(stream.read_pages(tmp_path / "a.jpg"))) == 1


def test_white_print_on_transparency_gives_its_words(inkstream, tmp_path):
    ink = words("White")
    cv2.imwrite(str(tmp_path / "a.png"), picture := np.dstack([np.full_like(ink, 255)] * 3 + [ink]))
    assert inkstream("binarize", "a.png", "-o", "b.png")[0] == 0
    assert np.array_equal(stream.read_image(tmp_path / "b.png"), stream.binarize(~ink))
    assert np.array_equal(stream.binarize(picture), stream.binarize(~ink))
    assert picture[..., :3].all()


def test_a_logo_beside_white_print_keeps_its_colour(tmp_path):
    ink = words("White")
    picture = np.dstack([np.full_like(ink, 255)] * 3 + [ink])
    picture[30:90, 320:380] = 0, 0, 200, 255
    cv2.imwrite(str(tmp_path / "a.png"), picture)
    read = stream.read_image(tmp_path / "a.png", colour=True)
    assert np.array_equal(read[:, :300, 0], ~ink[:, :300])
    assert read[60, 350].tolist() == [0, 0, 200]


@pytest.mark.parametrize("text", ["", "Black"])
def test_a_sheet_that_is_cut_out_stays_white(tmp_path, text):
    sheet = np.pad(~words(text), 30, constant_values=255)
    alpha = cv2.blur(np.pad(np.full((120, 400), 255, np.uint8), 30), (3, 3))
    cv2.imwrite(str(tmp_path / "a.png"), np.dstack([sheet] * 3 + [alpha]))
    assert np.array_equal(stream.read_image(tmp_path / "a.png"), sheet)


def test_specks_of_paper_that_are_left_on_transparency_stay_white(tmp_path):
    scan = np.minimum(~words("Scan"), np.random.default_rng(0).choice(np.uint8([250, 255, 255, 255]), (120, 400)))
    Image.fromarray(scan).save(tmp_path / "a.png", transparency=255)
    assert np.array_equal(stream.read_image(tmp_path / "a.png"), scan)


def test_the_samples(data):
    folder = data / "faults/files"
    assert [len(list(stream.read_pages(folder / f"three_pages.{kind}"))) for kind in ANIMATIONS] == [3] * 3
    assert (stream.binarize(stream.read_image(folder / "white_on_transparent.png")) == 0).mean() > 0.02
