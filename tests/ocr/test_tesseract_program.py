"""A Tesseract that is kept between pages reads as a new one does."""

import os
import sys
import time
from pathlib import Path

import cv2
import pytest

from stream.errors import InkstreamError
from stream.page.ocr import tesseract_program
from stream.page.ocr.text import parse_hocr
from stream.waiting import StopToken
from tests.support.sheets import photo

OPTIONS = "--psm", "3", "--dpi", "300"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only on Linux is it kept.")


@pytest.fixture
def starts(tmp_path, monkeypatch, program):
    """Gives the id of each process that has been started for pages."""
    script, log = tmp_path / "tesseract", tmp_path / "starts"
    script.write_text(f'#!/bin/sh\n[ "$1" = stdin ] && echo $$ >>{log}\nexec {program("tesseract")} "$@"')
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(tesseract_program, "_IDLE_SECONDS", 60)
    if not tesseract_program._reads_page_after_page(str(script)):
        pytest.skip("It is older than version 5.")
    yield lambda: [int(each) for each in log.read_text().split()]
    tesseract_program.end_all()


def file_of(picture):
    return cv2.imencode(".png", picture)[1].tobytes()


def read(file):
    return parse_hocr(tesseract_program.hocr_of(file, OPTIONS, StopToken()))[0]


@pytest.mark.slow
def test_one_process_reads_each_page_as_a_new_one_would(starts):
    files = [file_of(each) for each in (photo(0), photo(1)[::2, ::2], photo(0)[:20, :20], photo(0))]
    pages = [read(file) for file in files]
    assert (len(starts()), bool(pages[0].paragraphs)) == (1, True)
    assert pages == [parse_hocr(tesseract_program.run(file, [*OPTIONS, "hocr"], StopToken()))[0] for file in files]


@pytest.mark.slow
def test_a_killed_process_costs_no_page(starts):
    first = read(file_of(photo(0)))
    os.kill(starts()[0], 9)
    assert read(file_of(photo(0))) == first


def test_what_it_cant_read_is_reported_and_the_next_page_is_read(starts):
    with pytest.raises(InkstreamError, match="Tesseract failed"):
        read(file_of(photo(0))[:200])
    assert read(file_of(photo(0))).paragraphs


def test_an_idle_process_ends(starts, monkeypatch):
    monkeypatch.setattr(tesseract_program, "_IDLE_SECONDS", 0.1)
    read(file_of(photo(0)[:20, :20]))
    (started,), deadline = starts(), time.monotonic() + 20
    while Path(f"/proc/{started}").exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not Path(f"/proc/{started}").exists()
