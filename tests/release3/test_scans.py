"""Stored scans carry on. The PDF that was written beside each shows what the pages must be.

They were made in /home/user/documents, with QUICK:

photos     Apple, Banana on its side, an open book, and a TIFF of Cherry and Damson. It still has its cache.
book       An open book, from a calibrated pair.
film       Apple and Banana, without --fuse. It is lossless, so that every processor picks the same pixels.

Only release 3 has these:

camera     Apple, with the shots to fuse it from.
edited     The folder `mixed`, with its cache and every kind of event. A damaged line was mended, a flag changed,
           a photo renamed, one added and one taken out by --sync. Then Banana was deleted, restored and turned,
           Damson moved and deleted, a PDF's page placed first, Cherry reshaped, Apple styled, and a photo uploaded.
version-2  The film with --fuse, in a journal of version 2, which was written between releases 2 and 3.
"""

import json
import shutil

import cv2
import numpy as np
import pytest

import stream
from tests.support.releases import QUICK, ScanningPage, assert_same_pages, contents, drawn, only_release
from tests.support.sheets import texts_of, words_of

SOURCES = {
    "photos": ["photos"],
    "book": ["book", "--side-by-side", "--calibration", "book-rig.yml"],
    "film": ["film.mp4"],
    "camera": ["--fuse"],
    "edited": ["mixed"],
    "version-2": ["film.mp4", "--fuse"],
}
IN_BOTH = "photos", "book", "film"
EVENTS = "begun taken found reset renamed deleted left restored turned moved reshaped styled placed written mended"


def as_if_made_here(scan):
    """Journals before version 3 knew a film or a pair only at the path where it had been."""
    journal = scan / "journal.jsonl"
    lines = journal.read_bytes().splitlines(keepends=True)
    begun = json.loads(lines[0])
    if begun["version"] < 3:
        begun["sources"] = [path.replace("/home/user/documents", str(scan.parents[1])) for path in begun["sources"]]
        journal.write_bytes(b"".join([json.dumps(begun).encode() + b"\n", *lines[1:]]))


@pytest.fixture
def carry_on(stored, inkstream):
    """Gives the same source again. Returns the pages of the PDF, which must have been replaced, and its former ones."""

    def scan(name, *words):
        folder = stored / f"scans/{name}.scan"
        pdf = folder.with_suffix(".pdf")
        as_if_made_here(folder)
        originals = contents(folder / "originals")
        before = drawn(pdf)
        code, printed, errors = inkstream("scan", *SOURCES[name], "-o", f"scans/{name}.pdf", *words)
        assert (code, printed.splitlines()[0].endswith(pdf.name)) == (0, True), errors
        assert contents(folder / "originals").items() >= originals.items()
        return drawn(pdf), before

    return scan


@pytest.mark.parametrize("name", IN_BOTH)
def test_the_same_source_gives_the_same_pages_and_none_twice(carry_on, name):
    # The book's pages have a strip of desk, which `auto` shows in its own gray.
    assert_same_pages(*carry_on(name, *QUICK, *["--tone", "bw"] * (name == "book")))


@pytest.mark.parametrize("tone", ["gray", "colour"])
@pytest.mark.parametrize("name", IN_BOTH)
@pytest.mark.slow
def test_another_tone_adds_no_page_either(carry_on, name, tone):
    assert_same_pages(*carry_on(name, *QUICK, "--tone", tone), least=0.9)


def test_photos_that_have_moved_and_lost_their_cache_get_a_new_one_by_its_name(stored, carry_on):
    shutil.rmtree(stored / "scans/photos.scan/cache")
    for photo in ("2-sideways.jpg", "3-book.jpg"):  # the scan has them
        (stored / "photos" / photo).unlink()
    cv2.imwrite(str(stored / "photos/0-later.png"), stream.read_image(stored / "photos/1-sheet.jpg"))
    pages, before = carry_on("photos", *QUICK)
    assert_same_pages(pages, [before[0], *before])


@pytest.mark.slow
def test_the_default_settings_make_its_pages_searchable(stored, carry_on, program):
    program("tesseract")
    carry_on("photos")
    assert words_of(stored / "scans/photos.pdf") == ["Apple", "Banana", None, None, "Cherry", "Damson"]


@only_release(3)
@pytest.mark.parametrize("name", ["camera", "version-2"])
def test_pages_are_fused_from_their_stored_shots(carry_on, name):
    assert_same_pages(*carry_on(name, *QUICK))


@only_release(3)
def test_its_cache_serves_where_the_pictures_are_gone(stored, inkstream):
    pdf = stored / "scans/photos.pdf"
    before = drawn(pdf)
    for gone in (*stored.glob("photos/*"), *stored.glob("scans/photos.scan/originals/*"), pdf):
        gone.unlink()
    code, _, errors = inkstream("scan", "-o", pdf, *QUICK)
    assert code == 0, errors
    assert_same_pages(drawn(pdf), before, least=0.999)


@only_release(3)
@pytest.mark.parametrize("has_cache", [True, False])
def test_every_kind_of_event_still_counts(stored, carry_on, has_cache):
    journal = (stored / "scans/edited.scan/journal.jsonl").read_text("utf-8")
    assert [event for event in EVENTS.split() if f'"event":"{event}"' not in journal] == []
    if not has_cache:
        shutil.rmtree(stored / "scans/edited.scan/cache")
    assert_same_pages(*carry_on("edited", *QUICK))
    kept, *_ = texts_of(stored / "scans/edited.pdf")
    assert kept == texts_of(stored / "mixed/letter.pdf")[0]


@pytest.mark.slow
@only_release(3)
def test_its_edits_show_in_the_browser_and_can_be_undone(stored, commands):
    command = commands.start("scan", "-o", "scans/edited.pdf", "--preview", "127.0.0.1:0", *QUICK)
    site = ScanningPage(command, "Scanning page")
    letter, apple, banana, damson, gone, cherry, uploaded = (5, 0), (1, 0), (2, 0), (3, 0), (4, 0), (6, 0), (7, 0)
    assert site.pages(takes=7) == [letter, apple, banana, cherry, uploaded]
    style = site.json("state")["pages"][1]
    assert (style["tone"], style["method"]) == ("gray", "sauvola")
    corners = np.array(json.loads(site.ask("pages/6/0/view").headers["Corners"]))
    assert corners == pytest.approx(np.array([[0.15, 0.11], [0.86, 0.12], [0.87, 0.6], [0.14, 0.59]]), abs=0.005)
    site.order("undo")
    assert site.pages(takes=7) == [letter, apple, banana, damson, cherry, uploaded]
    site.order("restore", page=gone)
    assert gone in site.pages(takes=7)
    site.finish()
    assert len(drawn(stored / "scans/edited.pdf")) == 7
