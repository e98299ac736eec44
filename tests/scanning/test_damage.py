"""A scan whose files are torn, missing or past a limit."""

import os
import shutil
import signal

import pytest
from pypdf import PdfWriter

from stream.scanning.contents import Contents, PageOrder
from stream.scanning.journal import Edited, PagesFound, Placed, Taken
from tests.support.numbered import QUICK, numbers_in, put
from tests.support.processes import eventually, posix_only
from tools.processes import free_address


def tear(file):
    os.truncate(file, file.stat().st_size // 2)


def flip(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


def write_blank_pdf(file, pages, side):
    writer = PdfWriter()
    for _ in range(pages):
        writer.add_blank_page(side, side)
    writer.write(file)


@pytest.mark.parametrize("harm", [tear, flip, os.unlink])
@pytest.mark.parametrize("folders", ["cache", "originals", "*"])
@pytest.mark.slow
def test_what_can_be_made_again_is(photos, scan, tmp_path, harm, folders):
    scan()
    for file in tmp_path.glob(f"book.scan/{folders}/*"):
        harm(file)
    again = scan()
    assert (again.code, again.pages) == (0, [1, 2, 3])
    shutil.rmtree(tmp_path / "book.scan/cache")
    assert (scan(sources=()).code, scan().pages) == (0, [1, 2, 3])


def test_a_pdf_is_not_replaced_by_one_that_lacks_a_page(photos, scan, tmp_path):
    scan()
    (original,) = (
        f for f in tmp_path.glob("book.scan/originals/*") if f.read_bytes() == (photos / "d.png").read_bytes()
    )
    tear(original)
    (photos / "d.png").unlink()
    shutil.rmtree(tmp_path / "book.scan/cache")
    for _ in range(2):
        again = scan()
        assert (again.code, again.pages, "No page from" in again.said) == (1, [1, 2, 3], True)
        assert numbers_in(tmp_path / "book-incomplete.pdf") == [1, 3]
    assert (scan("--sync").code, scan().pages) == (0, [1, 3])


@pytest.mark.parametrize(
    "harm", [tear, os.unlink, lambda file: file.write_text(file.read_text().replace("taken", "x"))]
)
def test_a_damaged_journal_loses_no_picture_and_is_named_once(photos, scan, tmp_path, harm):
    scan()
    before = (tmp_path / "book.pdf").read_bytes()
    harm(tmp_path / "book.scan/journal.jsonl")
    (photos / "f.png").unlink()
    put(photos, a=4)
    again = scan()
    assert (again.code, "journal.jsonl" in again.said, (tmp_path / "book.pdf").read_bytes()) == (1, True, before)
    assert sorted(numbers_in(tmp_path / "book-2.pdf")) == [1, 2, 3, 4]
    assert scan().code == 0


def test_a_scan_is_finished_without_its_camera(photos, scan, tmp_path):
    scan()
    (tmp_path / "book.pdf").unlink()
    for sources in ([f"http://{free_address().rpartition('/')[2]}/video"], ["/dev/video99"], []):
        again = scan(sources=sources)
        assert (again.code, again.pages) == (0, [1, 2, 3]), again.said


def test_a_huge_journal_is_refused_unread(photos, scan, tmp_path):
    scan()
    os.truncate(tmp_path / "book.scan/journal.jsonl", (256 << 20) + 1)
    again = scan()
    assert (again.code, "256 MB" in again.said, again.pages) == (1, True, [1, 2, 3])


def test_a_pdf_of_too_many_pages_is_refused_before_any_is_drawn(scan, tmp_path):
    write_blank_pdf(tmp_path / "long.pdf", pages=10_001, side=100)
    refused = scan(sources=["long.pdf"])
    assert (refused.code, "10,000" in refused.said, list(tmp_path.glob("book.scan/*/*"))) == (1, True, [])


def test_no_event_goes_through_all_pages(monkeypatch):
    steps, beyond = [], PageOrder.beyond
    monkeypatch.setattr(
        PageOrder, "beyond", lambda *given, **more: (steps.append(1) or p for p in beyond(*given, **more))
    )
    contents = Contents()
    for take in range(1, 1001):
        contents.apply(Taken(take=take, files=["a"], source="a"))
        contents.apply(PagesFound(take=take, pages=[{}, {}]))
        contents.apply(Edited(event="moved", page=(take, 0), by=-1))
        contents.apply(Placed(pages=[(take, 1)], before=(1, 0)))
    assert (len(steps) < 5000, len(contents.pages)) == (True, 2000)


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("hangs_at", ["--list-langs", "stdin"])
def test_ctrl_c_ends_a_tesseract_that_hangs(commands, tmp_path, photos, program, scan, hangs_at):
    script, mark = tmp_path / "bin/tesseract", tmp_path / "pid"
    script.parent.mkdir()
    script.write_text(
        f'#!/bin/sh\n[ "$1" = {hangs_at} ] && echo $$ >{mark} && exec sleep 600\nexec {program("tesseract")} "$@"'
    )
    script.chmod(0o755)
    environment = os.environ | {"PATH": f"{script.parent}:{os.environ['PATH']}"}
    command = commands.start("scan", "photos", "-o", "book.pdf", *QUICK, "--ocr", env=environment)
    eventually(lambda: mark.exists() and mark.read_text())
    hung = command.children("sleep")
    command.send_signal(signal.SIGINT)
    assert "The same command carries on" in command.finish(1)
    eventually(lambda: not any(each.is_running() and each.status() != "zombie" for each in hung), seconds=10)
    assert scan().pages == [1, 2, 3]


@pytest.mark.slow
@posix_only
def test_ctrl_c_ends_the_reading_of_a_long_pdf(commands, tmp_path):
    write_blank_pdf(tmp_path / "long.pdf", pages=5000, side=2000)
    command = commands.start("scan", "long.pdf", "-o", "book.pdf", *QUICK)
    journal = tmp_path / "book.scan/journal.jsonl"
    eventually(lambda: journal.exists() and "taken" in journal.read_text())
    command.send_signal(signal.SIGINT)
    assert "The same command carries on" in command.finish(1)
    assert (journal.read_text().count('"taken"') < 5000, (tmp_path / "book.pdf").exists()) == (True, False)
