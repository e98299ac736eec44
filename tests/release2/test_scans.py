"""Release 2's scans carry on. The PDF that it wrote beside each shows what the pages must be.

They were made in /home/user/documents, with QUICK:

camera  Apple (fused), Banana, a blurred Cherry, Damson and Elder. Cherry was retaken and reshaped, Banana deleted,
        restored and turned, Damson moved to the front, and Elder deleted.
photos  Apple, Banana on its side, an open book, and a TIFF of Cherry and Damson. It still has its cache.
book    An open book, from a calibrated pair.
film    Apple and Banana, with --no-fuse. It is lossless, so that every processor picks the same pixels.
"""

import json
import shutil

import cv2
import numpy as np
import pytest

import stream
from tests.support.releases import assert_same_pages, contents, drawn, likeness, samples_of
from tests.support.sheets import words_of

QUICK = "--method otsu --scale 1 --no-ocr".split()
SOURCES = {
    "photos": ["photos"],
    "book": ["book", "--side-by-side", "--calibration", "book-rig.yml"],
    "film": ["film.mp4"],
}


def as_it_was(name):
    return drawn(samples_of(2) / f"scans/{name}.pdf")


def as_if_made_here(stored, name):
    """Release 2 knew a film or a pair only at the path where it had been."""
    journal = stored / f"scans/{name}.scan/journal.jsonl"
    then, now = f"/home/user/documents/{SOURCES[name][0]}", str(stored / SOURCES[name][0])
    journal.write_bytes(journal.read_bytes().replace(json.dumps(then).encode(), json.dumps(now).encode()))


@pytest.fixture
def carry_on(stored, inkstream):
    """Gives the same source again, and returns the pages of the PDF, which must have been replaced."""

    def scan(name, *words):
        originals = contents(stored / f"scans/{name}.scan/originals")
        code, printed, errors = inkstream("scan", *SOURCES[name], "-o", f"scans/{name}.pdf", *words)
        assert (code, printed.splitlines()[0].endswith(f"{name}.pdf")) == (0, True), errors
        assert contents(stored / f"scans/{name}.scan/originals").items() >= originals.items()
        return drawn(stored / f"scans/{name}.pdf")

    return scan


@pytest.mark.parametrize("name", SOURCES)
def test_the_same_source_gives_the_same_pages_and_none_twice(stored, carry_on, name):
    as_if_made_here(stored, name)
    assert_same_pages(carry_on(name, *QUICK), as_it_was(name))


@pytest.mark.parametrize("tone", ["gray", "colour"])
@pytest.mark.parametrize("name", SOURCES)
def test_another_tone_adds_no_page_either(stored, carry_on, name, tone):
    as_if_made_here(stored, name)
    assert_same_pages(carry_on(name, *QUICK, "--tone", tone), as_it_was(name), least=0.9)


def test_photos_that_have_moved_and_lost_their_cache_get_a_new_one_by_its_name(stored, carry_on):
    shutil.rmtree(stored / "scans/photos.scan/cache")
    for photo in ("2-sideways.jpg", "3-book.jpg"):  # the scan has them
        (stored / "photos" / photo).unlink()
    cv2.imwrite(str(stored / "photos/0-later.png"), stream.read_image(stored / "photos/1-sheet.jpg"))
    before = as_it_was("photos")
    assert_same_pages(carry_on("photos", *QUICK), [before[0], *before])


@pytest.mark.slow
def test_the_default_settings_make_its_pages_searchable(stored, carry_on, program):
    program("tesseract")
    carry_on("photos")
    assert words_of(stored / "scans/photos.pdf") == ["Apple", "Banana", None, None, "Cherry", "Damson"]


@pytest.mark.slow
def test_an_edited_scan_keeps_every_edit(stored, scanning_page):
    site = scanning_page("scans/camera.pdf")
    assert site.pages(takes=6) == [(4, 0), (1, 0), (2, 0), (6, 0)]
    corners = np.array(json.loads(site.ask("pages/6/0/view").headers["Corners"]))
    assert corners == pytest.approx(np.array([[0.15, 0.11], [0.86, 0.12], [0.87, 0.6], [0.14, 0.59]]), abs=0.005)
    assert site.picture("pages/1/0/view").shape == (512, 384)  # fused, at twice the camera's size
    assert site.finish()[1] == (stored / "scans/camera.pdf").read_bytes()
    assert_same_pages(drawn(stored / "scans/camera.pdf"), as_it_was("camera"))


@pytest.mark.slow
def test_its_deleted_and_retaken_pages_come_back_and_more_can_follow(stored, camera, scanning_page):
    site = scanning_page("scans/camera.pdf")
    site.order("undo")
    assert site.pages(takes=6) == [(4, 0), (1, 0), (2, 0), (6, 0), (5, 0)]
    assert not site.order("undo")["undo"]
    camera.show(stream.read_image(stored / "photos/1-sheet.jpg"))
    assert site.pages(takes=7) == [(4, 0), (1, 0), (2, 0), (3, 0), (6, 0), (5, 0), (7, 0)]
    site.finish()
    damson, apple, banana, _blurred, cherry, _elder, new = drawn(stored / "scans/camera.pdf")
    assert_same_pages([damson, apple, banana, cherry], as_it_was("camera"))
    assert likeness(new, apple) > 0.8
