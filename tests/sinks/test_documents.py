import subprocess
from itertools import takewhile

import cv2
import numpy as np
import pytest
from PIL import Image, ImageSequence

import stream
from stream.quality.text_error import character_error
from stream.sinks import documents
from stream.sinks.bitmaps import Bitmap
from tests.support.clip import page_turns, write_clip
from tests.support.processes import eventually, manifest, posix_only, save_pages, written


def pages_of(file, program):
    if file.suffix == ".tiff":
        with Image.open(file) as image:
            return [np.array(page.convert("L")) for page in ImageSequence.Iterator(image)]
    if file.suffix == ".pdf":
        subprocess.run([program("pdfimages"), "-png", file, file.with_name("inside")], check=True)
        return [stream.read_image(page) for page in sorted(file.parent.glob("inside*"))]
    video = cv2.VideoCapture(str(file))
    return [frame[..., 0] for _, frame in takewhile(lambda read: read[0], iter(video.read, None))]


@pytest.mark.parametrize(
    ("kind", "name"), [("pdf", "pages.pdf"), ("multipage-tiff", "pages.tiff"), ("video", "pages.mkv")]
)
def test_a_run_gathers_its_pages_exactly(inkstream, tmp_path, scene, program, kind, name):
    save_pages(tmp_path / "in", [scene.view(number * 30) for number in range(4)])
    assert inkstream("run", "in", "--out", "out", "--format", kind, "--workers", 1)[0] == 0
    expected = [written(tmp_path / "out", line) for line in manifest(tmp_path / "out")]
    assert np.array_equal(pages_of(next(tmp_path.glob(f"out/*/{name}")), program), expected)


@posix_only
def test_a_recording_that_is_killed_keeps_its_pages(commands, tmp_path, program):
    demo = commands.start("demo", "--frames", 9999, "--fps", 5, "--out", "out", "--format", "pdf", "--workers", 1)
    pdf = eventually(lambda: next(tmp_path.glob("out/*/pages.pdf"), None))
    for process in [*demo.children(), demo]:
        process.kill()
    assert np.array_equal(pages_of(pdf, program)[1], written(tmp_path / "out", manifest(tmp_path / "out")[0], "right"))


def test_a_long_run_is_split_into_volumes(tmp_path, monkeypatch, program):
    monkeypatch.setattr(documents, "PAGES_A_VOLUME", 2)
    (tmp_path / "page.png").write_bytes(Bitmap.of(np.eye(9, dtype=np.uint8)).png())
    volumes = documents.Volumes(tmp_path, "tiff")
    for _ in range(5):
        volumes.add(tmp_path / "page.png")
    volumes.close()
    assert [len(pages_of(tmp_path / f"pages{end}.tiff", program)) for end in ("", "-2", "-3")] == [2, 2, 1]


def test_a_page_turning_clip_becomes_one_searchable_pdf(inkstream, tmp_path, program):
    program("tesseract")
    scenes, frames = page_turns(4)
    write_clip(tmp_path / "book.avi", (frame for frame, _ in frames))
    assert inkstream("run", "book.avi", "--keep", "pages", "--crop", "--ocr", "--out", "out", "--workers", 1)[0] == 0
    (pdf,) = tmp_path.glob("out/**/*.pdf")
    texts = subprocess.check_output([program("pdftotext"), "-raw", pdf, "-"], text=True).split("\f")[:-1]
    assert max(character_error(text, scene.text) for text, scene in zip(texts, scenes, strict=True)) < 3
    assert sorted(file.name for file in pdf.parent.glob("[.0]*"))[:3] == ["000000.hocr", "000000.png", "000000.txt"]
