"""OCR is a job for whichever worker has it. No text is lost with a worker, and no frame waits for any."""

import json
import os
import re
import shutil
import signal

import psutil
import pytest

import stream
from stream.errors import InkstreamError
from tests.support.processes import eventually, manifest, posix_only, save_pages
from tests.support.sheets import WORDS, sheet, words_of

pytestmark = posix_only

PLAIN = "--no-crop", "--no-split", "--method", "otsu", "--scale", 1


def heading(number):
    return sheet(number)[40:160, :400]


@pytest.fixture
def photos(tmp_path, program):
    program("tesseract")
    return save_pages(tmp_path / "photos", map(heading, range(4)))


@pytest.fixture
def without_tesseract(tmp_path):
    return {"env": os.environ | {"PATH": str(tmp_path / "nothing")}}


@pytest.fixture
def held_up(tmp_path, program):
    """A Tesseract that says when it has a page, and reads none until the file `go` is there."""
    (script := tmp_path / "held/tesseract").parent.mkdir()
    script.write_text(
        f'#!/bin/sh\nwhile [ "$1" = stdin -a ! -e {tmp_path}/go ]; do touch {tmp_path}/reading; sleep 0.1; done\n'
        f'exec {program("tesseract")} "$@"'
    )
    script.chmod(0o755)
    return {"env": os.environ | {"PATH": f"{script.parent}:{os.environ['PATH']}"}}


@pytest.mark.slow
def test_a_sink_and_a_scan_without_tesseract_get_text_from_a_worker(commands, tmp_path, photos, without_tesseract):
    commands.node("hub")
    sink = commands.node("sink", "--out", "out", "--ocr", **without_tesseract)
    commands.node("worker").says("Working")
    scan = commands.node("scan", "photos", "-o", "book.pdf", *PLAIN, **without_tesseract)
    commands.node("capture", "photos", "--method", "otsu").finish()
    assert "Tesseract" not in scan.finish()
    assert "only workers that have it" in sink.output
    assert words_of(tmp_path / "book.pdf") == words_of(next(tmp_path.glob("out/*/pages.pdf"))) == WORDS[:4]


@pytest.mark.slow
def test_a_page_goes_to_the_worker_that_has_its_language(commands, inkstream, tmp_path, photos, without_tesseract):
    commands.node("hub")
    commands.node("worker", **without_tesseract).says("Working")
    assert "no text to search" in commands.node("scan", "photos", "-o", "a.pdf", *PLAIN, **without_tesseract).finish()
    asked = commands.node("scan", "photos", "-o", "b.pdf", "--ocr", *PLAIN, **without_tesseract)
    assert "No worker has OCR with eng" in asked.finish(1)

    assert inkstream("scan", "photos", "-o", "c.pdf", "--hub", commands.address, *PLAIN)[0] == 0
    assert words_of(tmp_path / "c.pdf") == WORDS[:4], "the node that asked reads the pages itself"

    commands.node("worker").says("Working")
    printed = eventually(lambda: "(" in (out := inkstream("status", "--hub", commands.address)[1]) and out)
    assert ("no OCR" in printed, bool(re.search(r"tesseract \(.*eng", printed))) == (True, True)
    nodes = json.loads(inkstream("status", "--hub", commands.address, "--json")[1])["nodes"]
    assert sorted("fra" in node["ocr"].get("tesseract", ()) for node in nodes) == [False, True]
    commands.node("scan", "photos", "-o", "d.pdf", "--language", "fr", *PLAIN, **without_tesseract).finish()
    assert words_of(tmp_path / "d.pdf") == WORDS[:4]


@pytest.mark.slow
@pytest.mark.parametrize("victim", ["worker", "hub"])
def test_no_text_is_lost_with_a_node(commands, tmp_path, photos, without_tesseract, held_up, victim):
    nodes = {"hub": commands.node("hub"), "worker": commands.node("worker", **held_up)}
    commands.node("sink", "--out", "out", "--ocr", **without_tesseract)
    capture = commands.node("capture", "photos", "--method", "otsu")
    scan = commands.node("scan", "photos", "-o", "book.pdf", *PLAIN, **without_tesseract)
    eventually((tmp_path / "reading").exists)
    eventually(lambda: len(manifest(tmp_path / "out")) == 4)  # so OCR held no frame back
    eventually(lambda: len(list(tmp_path.glob("book.scan/originals/*"))) == 4)
    nodes[victim].kill()
    nodes[victim].wait()
    (tmp_path / "go").touch()
    commands.node(victim)
    capture.finish()
    scan.finish()
    assert words_of(tmp_path / "book.pdf") == words_of(next(tmp_path.glob("out/*/pages.pdf"))) == WORDS[:4]


@pytest.mark.slow
def test_a_worker_that_is_stopped_ends_its_tesseract(commands, tmp_path, photos, without_tesseract, held_up):
    commands.node("hub")
    worker = commands.node("worker", **held_up)
    commands.node("binarize", "photos", "--out", "out", "--ocr", **without_tesseract)
    eventually((tmp_path / "reading").exists)
    (tesseract,) = psutil.Process(worker.pid).children()
    assert tesseract.nice() >= 10
    worker.send_signal(signal.SIGTERM)
    worker.finish()
    assert not tesseract.is_running()


@pytest.mark.slow
def test_a_subscriber_gets_text_where_ocr_is_asked_for(commands, photos, monkeypatch):
    address = commands.pipeline().address
    monkeypatch.setattr(shutil, "which", lambda *_, **__: None)  # so that only the worker can read
    monkeypatch.setattr("stream.nodes.subscriber._OCR_WAIT_SECONDS", 0)
    with (
        stream.subscribe(address, timeout=30) as plain,
        stream.subscribe(address, timeout=30, ocr=True) as read,
        stream.subscribe(address, timeout=30, ocr=True, language="klingon") as unreadable,
    ):
        with stream.Publisher(address, "desk", mode="lossless", method="otsu") as desk:
            desk.send(heading(1))
        assert (next(plain).text, next(read).text.strip()) == (None, WORDS[1])
        with pytest.raises(InkstreamError, match="a worker that has OCR with klingon"):
            _ = next(unreadable).text
