import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import TiffImagePlugin
from pypdf import PdfReader

from stream.image.bitmap import Bitmap
from stream.page.page import Page
from stream.page.quality.metrics import character_error
from stream.settings.groups import OutputSettings
from stream.sinks.formats import FORMATS
from stream.sinks.runs import documents
from stream.sources.images import Images
from tests.support.clip import page_turns, write_clip
from tests.support.documents import pages_of, pictures_in, tiff_of
from tests.support.processes import eventually, manifest, posix_only, save_pages, written
from tests.support.trouble import needs_root
from tools.processes import own_disk, resize_disk


@pytest.mark.parametrize(
    ("kind", "name"), [("pdf", "pages.pdf"), ("multipage-tiff", "pages.tiff"), ("video", "pages.mkv")]
)
@pytest.mark.slow
def test_a_run_gathers_its_pages_exactly(inkstream, tmp_path, scene, program, kind, name):
    save_pages(tmp_path / "in", [scene.view(number * 30) for number in range(4)])
    assert inkstream("run", "in", "--out", "out", "--format", kind, "--workers", 1)[0] == 0
    expected = [written(tmp_path / "out", line) for line in manifest(tmp_path / "out")]
    assert np.array_equal(pages_of(next(tmp_path.glob(f"out/*/{name}")), program), expected)


@posix_only
@pytest.mark.slow
def test_a_recording_that_is_killed_keeps_its_pages(commands, tmp_path, program):
    demo = commands.start("demo", "--frames", 9999, "--fps", 5, "--out", "out", "--format", "pdf", "--workers", 1)
    pdf = eventually(lambda: next(tmp_path.glob("out/*/pages.pdf"), None))
    for process in [*demo.children(), demo]:
        process.kill()
    assert np.array_equal(pages_of(pdf, program)[1], written(tmp_path / "out", manifest(tmp_path / "out")[0], "right"))


def test_a_long_run_is_split_into_volumes(tmp_path, monkeypatch, program):
    monkeypatch.setattr(documents, "PAGES_A_VOLUME", 2)
    volumes = documents.Volumes(tmp_path, FORMATS["multipage-tiff"], OutputSettings())
    for _ in range(5):
        volumes.add([Page([Bitmap.of(np.eye(9, dtype=np.uint8))])])
    volumes.save()
    assert [len(pages_of(tmp_path / f"pages{end}.tiff", program)) for end in ("", "-2", "-3")] == [2, 2, 1]


@pytest.mark.slow
def test_a_page_turning_clip_becomes_one_searchable_pdf(inkstream, tmp_path, program):
    program("tesseract")
    scenes, frames = page_turns(4)
    write_clip(tmp_path / "book.avi", (frame for frame, _ in frames))
    assert inkstream("run", "book.avi", "--keep", "pages", "--crop", "--ocr", "--out", "out", "--workers", 1)[0] == 0
    (pdf,) = tmp_path.glob("out/**/*.pdf")
    texts = subprocess.check_output([program("pdftotext"), "-raw", pdf, "-"], text=True).split("\f")[:-1]
    assert max(character_error(text, scene.text) for text, scene in zip(texts, scenes, strict=True)) < 3
    assert sorted(file.name for file in pdf.parent.glob("[.0]*") if file.name != ".lock")[:3] == [
        "000000.hocr",
        "000000.png",
        "000000.txt",
    ]


def test_a_video_keeps_each_pages_shape(inkstream, tmp_path, scene, program):
    save_pages(tmp_path / "in", [scene.view(), scene.view(9), np.rot90(scene.view())[:901, :333], scene.view()])
    assert inkstream("run", "in", "--out", "out", "--format", "video", "--workers", 1)[0] == 0
    (folder,) = (tmp_path / "out").iterdir()
    frames = [frame for end in ("", "-2", "-3") for frame in pages_of(folder / f"pages{end}.mkv", program)]
    for frame, line in zip(frames, manifest(tmp_path / "out"), strict=True):
        assert np.array_equal(frame, written(tmp_path / "out", line))


def texts_of(folder):
    return [page.extract_text() for page in PdfReader(next(folder.glob("*/pages.pdf"))).pages]


@pytest.fixture
def lines(tmp_path, scene):
    """Pages of one line of text each."""
    return save_pages(tmp_path / "in", [scene.view(number)[50:130, 130:830] for number in range(24)])


@posix_only
@pytest.mark.parametrize("words", ["--format video", "--ocr"])
@pytest.mark.slow
def test_documents_are_complete_after_a_full_disk(commands, tmp_path, lines, program, words):
    needs_root(program, "mount")
    with own_disk(tmp_path / "out", "128k"):  # room for the pages, and for little else
        run = commands.start("run", "in", "--out", "out", "--workers", 1, *words.split())
        run.says("No space left on device")
        assert resize_disk(tmp_path / "out", "20m")
        run.finish()
        if "video" in words:
            expected = [written(tmp_path / "out", line) for line in manifest(tmp_path / "out")]
            assert np.array_equal(pages_of(next(tmp_path.glob("out/*/pages.mkv")), program), expected)
        else:
            assert [len(text) > 5 for text in texts_of(tmp_path / "out")] == [True] * 24
            assert [len(file.read_text()) > 5 for file in tmp_path.glob("out/*/*.txt")] == [True] * 24


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("ending", ["one Ctrl-C", "the parent is killed", "all are killed"])
def test_ocr_that_is_behind_is_finished(commands, inkstream, tmp_path, lines, program, ending):
    (tmp_path / "slow").mkdir()
    (tmp_path / "slow/tesseract").write_text(
        f'#!/bin/sh\nwhile [ "$1" = stdin -a ! -e {tmp_path}/go ]; do sleep 0.1; done\nexec {program("tesseract")} "$@"'
    )
    (tmp_path / "slow/tesseract").chmod(0o755)
    slowed = os.environ | {"PATH": f"{tmp_path / 'slow'}:{os.environ['PATH']}"}
    run = commands.start("run", "in", "--out", "out", "--ocr", "--workers", 1, env=slowed)
    run.says("OCR and documents, with 24 frames to go")
    children = run.children()
    run.send_signal(signal.SIGINT if ending == "one Ctrl-C" else signal.SIGKILL)
    if ending == "all are killed":
        for child in children:
            with suppress(psutil.Error):
                child.kill()
        psutil.wait_procs(children, 5)
        assert inkstream("finish", "out")[0] == 0
    else:
        time.sleep(16 if ending == "one Ctrl-C" else 11)  # longer than either waits for a node that does nothing
        (tmp_path / "go").touch()
        if ending == "one Ctrl-C":
            assert "written 24" in run.finish()
        else:
            assert "Finishing the documents" in run.output
        eventually(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    assert [len(text) > 5 for text in texts_of(tmp_path / "out")] == [True] * 24


def test_finish_adds_documents_to_a_run_of_release_1(inkstream, tmp_path, program):
    shutil.copytree(Path(__file__).parents[1] / "release1/stored/half-run", tmp_path / "out")
    assert "no documents to make" in inkstream("finish", "out")[1]
    assert inkstream("finish", "out", "--format", "pdf")[0] == 0
    expected = [written(tmp_path / "out", line) for line in manifest(tmp_path / "out")]
    assert np.array_equal(pages_of(next(tmp_path.glob("out/*/pages.pdf")), program), expected)
    assert "There is no run in" in inkstream("finish", "absent")[2]


@pytest.mark.slow
def test_a_long_tiff_is_written_and_read_in_one_pass(tmp_path, monkeypatch):
    """Each page's directory is read a few times, and not once for every later page."""
    loads, load = [], TiffImagePlugin.ImageFileDirectory_v2.load
    monkeypatch.setattr(TiffImagePlugin.ImageFileDirectory_v2, "load", lambda *given: loads.append(1) or load(*given))
    pages = [
        np.unpackbits(np.array([[number % 256, number // 256]] * 3, np.uint8), axis=1) * 255 for number in range(2000)
    ]
    (tmp_path / "long.tif").write_bytes(tiff_of(Bitmap.of(page, (204, 98)) for page in pages))
    assert np.array_equal(pictures_in(tmp_path / "long.tif"), pages)
    assert [frame.dpi for frame in Images("", tmp_path, [tmp_path / "long.tif"]).frames()] == [(204, 98)] * 2000
    assert 2000 <= len(loads) < 20 * 2000


def test_a_tiff_that_breaks_off_gives_its_pages_and_then_an_error(tmp_path, scene):
    whole = tiff_of([Bitmap.of(scene.ink)] * 4)
    (tmp_path / "cut.tif").write_bytes(whole[: len(whole) * 5 // 8])
    frames = Images("", tmp_path, [tmp_path / "cut.tif"]).frames()
    assert [bool(frame.error) for frame in frames] == [False, False, True]
