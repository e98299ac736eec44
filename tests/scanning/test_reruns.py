"""The same command again, after the photos or the flags have changed."""

import shutil

import pytest

from stream.scanning.journal import Edited, Placed
from tests.support.numbered import QUICK, numbers_in, put
from tests.support.processes import save_pages
from tests.support.releases import contents
from tests.support.sheets import photo, sizes_of


@pytest.fixture(autouse=True)
def _scanned(photos, scan):
    assert scan().pages == [1, 2, 3]


def test_new_photos_take_their_places_by_name(photos, scan):
    put(photos, a=4, c=5, g=6)
    again = scan()
    assert (again.code, again.pages) == (0, [4, 1, 5, 2, 3, 6])
    assert "New: " in again.said


def test_new_photos_go_last_once_the_user_has_ordered_the_pages(photos, scan, record):
    record(Placed(pages=[(3, 0)], before=(1, 0), by_hand=True))
    put(photos, a=4, d=5)
    assert scan().pages == [3, 1, 5, 4]


def test_a_photo_that_is_shot_again_replaces_its_page_which_can_come_back(photos, scan, record):
    put(photos, d=7)
    assert "In place of" in (again := scan()).said
    assert again.pages == [1, 7, 3]
    put(photos, d=2)
    assert scan().pages == [1, 2, 3]
    record(Edited(event="restored", page=(4, 0)))
    assert scan().pages == [1, 2, 7, 3]


def test_so_it_does_in_a_folder_that_has_moved(photos, scan):
    put(photos.rename(photos.with_name("moved")), d=7)
    assert scan(sources=["moved"]).pages == [1, 7, 3]


def test_a_renamed_photo_moves_with_its_edits(photos, scan, record):
    record(Edited(event="turned", page=(1, 0), by=2))
    (photos / "b.png").rename(photos / "e.png")
    assert scan().pages == [2, -1, 3]


def test_numbering_the_photos_anew_replaces_no_page(photos, scan):
    (photos / "d.png").replace(photos / "b.png")
    assert [scan().pages for _ in range(2)] == [[1, 2, 3]] * 2


def test_the_page_of_a_photo_that_is_gone_stays_until_sync(photos, scan):
    (photos / "d.png").unlink()
    put(photos, c=4, e=5)
    again = scan()
    assert (again.code, again.pages, "d.png" in again.said, "--sync" in again.said) == (0, [1, 4, 2, 5, 3], True, True)
    assert scan("--sync").pages == scan().pages == [1, 4, 5, 3]
    put(photos, d=2)
    assert scan().pages == [1, 4, 2, 5, 3]


def test_a_deleted_page_stays_out_until_sync(scan, record):
    record(Edited(event="deleted", page=(2, 0)))
    assert (scan().pages, scan("--sync").pages) == ([1, 3], [1, 2, 3])


def test_sync_takes_no_page_away_for_a_photo_that_cant_be_read(photos, scan):
    (photos / "d.png").write_bytes((photos / "d.png").read_bytes()[:80])
    again = scan("--sync")
    assert (again.code, again.pages) == (1, [1, 2, 3])


def test_two_copies_of_a_photo_are_two_pages_each_time(photos, scan):
    put(photos, c=1)
    assert [scan().pages for _ in range(2)] == [[1, 1, 2, 3]] * 2


def test_another_documents_photos_are_added_with_a_warning_while_the_pdf_is_there(photos, scan):
    shutil.rmtree(photos)
    put(photos, a=4, c=5)
    assert "keeps the pages of 3 photos" in (again := scan()).said
    assert again.pages == [1, 2, 3, 4, 5]


def test_they_are_a_new_document_once_it_has_been_taken_away(photos, scan, inkstream, tmp_path):
    old = contents(tmp_path / "book.scan")
    (tmp_path / "book.pdf").unlink()
    put(photos, b=4, d=5, f=6)
    assert "book-old.scan" in (again := scan()).said
    assert (again.pages, contents(tmp_path / "book-old.scan")) == ([4, 5, 6], old)
    assert inkstream("scan", "-o", "book-old.pdf", *QUICK)[0] == 0
    assert numbers_in(tmp_path / "book-old.pdf") == [1, 2, 3]


def test_changed_flags_apply_to_all_but_corrected_pages(scan, record):
    record(Edited(event="turned", page=(2, 0), by=2), Edited(event="turned", page=(3, 0), by=0))
    assert scan("--rotate", 180).pages == [-1, -2, -3]
    assert scan().pages == [1, -2, 3]


def test_no_crop_and_a_region_are_such_flags(inkstream, tmp_path):
    save_pages(tmp_path / "desk", [photo(0)])
    sizes, plain = [], "--no-ocr --method otsu --scale 1 --dpi 254".split()  # ten pixels a millimetre
    for flags in ([], ["--no-crop"], ["--no-crop", "--region", "900x300+0+0"], []):
        assert inkstream("scan", "desk", "-o", "desk.pdf", *plain, *flags)[0] == 0
        sizes += sizes_of(tmp_path / "desk.pdf")
    assert sizes[0] == pytest.approx((74, 101), rel=0.05)  # the sheet's nearest side is 740 pixels long
    assert sizes[1:] == [(90, 120), (90, 30), sizes[0]]


@pytest.mark.parametrize("sources", [["."], ["**/*.*"], ["book.pdf", "book.scan", "photos"]])
def test_the_scans_own_files_are_no_input(scan, sources):
    again = scan(sources=sources)
    assert (again.code, again.pages) == (0, [1, 2, 3])
    assert "Left out" not in again.said


@pytest.mark.parametrize("source", [".", "**/*.*"])
def test_another_scans_pdf_is_read_and_its_folder_is_named(inkstream, tmp_path, source):
    code, _, errors = inkstream("scan", source, "-o", "other.pdf", *QUICK)
    assert (code, numbers_in(tmp_path / "other.pdf")) == (0, [1, 2, 3, 1, 2, 3])
    assert "book.scan (a run's or a scan's folder)" in errors
