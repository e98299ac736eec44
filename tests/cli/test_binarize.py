import subprocess

import numpy as np
import pytest
from PIL import Image

import stream


@pytest.fixture
def gray(scene):
    return np.ascontiguousarray(scene.view()[40:280, 130:830])


def save(file, *pages, **options):
    file.parent.mkdir(parents=True, exist_ok=True)
    first, *others = map(Image.fromarray, pages)
    first.save(file, **options, **({"save_all": True, "append_images": others} if others else {}))


def listing(folder):
    return sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())


def test_folders_are_mirrored_and_no_result_replaces_another(inkstream, tmp_path, gray):
    for name in ("in/a.png", "in/A.bmp", "in/sub/a.png", "in/é [1].v2.png", "other/a.png"):
        save(tmp_path / name, gray)
    save(tmp_path / "in/fax.tif", gray, gray[::-1])
    (tmp_path / "in/broken.jpg").write_bytes(b"\xff\xd8\xff")
    code, printed, errors = inkstream("binarize", "in", "other/a.png", "absent", "--out", "out")
    assert (code, printed) == (1, "written 6, already done 0, failed 1\n")
    assert "broken.jpg" in errors
    assert "absent" in errors
    assert listing(tmp_path / "out") == [
        "A.bmp.png",
        "a.png-2.png",
        "a.png.png",
        "fax-1.png",
        "fax-2.png",
        "sub/a.png",
        "é [1].v2.png",
    ]
    assert np.array_equal(stream.read_image(tmp_path / "out/fax-2.png"), stream.binarize(gray[::-1]))


def test_a_rerun_skips_what_is_done_and_only_that(inkstream, tmp_path, gray):
    for name in "abc":
        save(tmp_path / f"in/{name}.png", gray)
    assert "written 3" in inkstream("binarize", "in", "--out", "in/out")[1]
    assert "written 0, already done 3" in inkstream("binarize", "in", "--out", "in/out")[1]
    (tmp_path / "in/out/a.png").unlink()
    save(tmp_path / "in/b.png", gray[::-1])
    assert "written 2, already done 1" in inkstream("binarize", "in", "--out", "in/out")[1]
    assert "written 3" in inkstream("binarize", "in", "--out", "in/out", "--set", "window=41")[1]


def test_nothing_is_replaced_but_an_earlier_result_of_the_same_input(inkstream, tmp_path, gray):
    for name in ("mine/p.jpg", "mine/p.png", "one/scan.png"):
        save(tmp_path / name, gray)
    save(tmp_path / "two/scan.png", gray[::-1])
    for source in ("mine/p.jpg", "one", "two", "one"):
        assert inkstream("binarize", source, "--out", "mine")[0] == 0
    assert listing(tmp_path / "mine") == ["p.jpg", "p.jpg.png", "p.png", "scan.png", "scan.png.png"]
    assert np.array_equal(stream.read_image(tmp_path / "mine/p.png"), gray)


def test_a_runs_pages_are_inputs_only_when_asked_for(inkstream, tmp_path, gray):
    save(tmp_path / "in/a.png", gray)
    save(tmp_path / "in/run/000000.png", gray)
    (tmp_path / "in/run/frames.jsonl").touch()
    for source, out in (("in", "in/first"), ("in/first", "second"), ("in/run", "third")):
        assert "written 1," in inkstream("binarize", source, "--out", out)[1]


def test_an_input_is_never_overwritten(inkstream, tmp_path, gray):
    save(tmp_path / "in/a.png", gray)
    for _ in range(2):
        assert inkstream("binarize", "in", "--out", "in")[0] == 0
    assert listing(tmp_path / "in") == ["a.png", "a.png.png"]
    assert np.array_equal(stream.read_image(tmp_path / "in/a.png"), gray)


@pytest.mark.parametrize(
    ("kind", "name"), [("png", "a.png"), ("tiff", "a.tiff"), ("pbm", "a.pbm"), ("multipage-tiff", "a.tiff")]
)
def test_formats_carry_the_pixels_and_the_dpi(inkstream, tmp_path, gray, kind, name):
    save(tmp_path / "a.jpg", gray[:, :333], dpi=(150, 150))
    words = "binarize", "a.jpg", "--out", "out", "--format", kind, "--scale", 2
    assert inkstream(*words)[0] == 0
    assert "already done 1" in inkstream(*words)[1]
    with Image.open(tmp_path / "out" / name) as image:
        assert (image.mode, image.size) == ("1", (666, 480))
        assert 0.7 < np.mean(image) < 0.95
        assert kind == "pbm" or [float(dpi) for dpi in image.info["dpi"]] == pytest.approx([300, 300], abs=0.01)
        assert "tiff" not in kind or (image.info["compression"], image.tag_v2[262]) == ("group4", 0)


def test_ocr_gives_text_hocr_and_a_searchable_pdf_at_the_pages_size(inkstream, tmp_path, gray, scene, program):
    program("tesseract")
    save(tmp_path / "fax.tif", gray, gray, dpi=(100, 100))
    assert inkstream("binarize", "fax.tif", "--out", "out", "--format", "pdf", "--ocr")[0] == 0
    heading = scene.text.splitlines()[0]
    assert listing(tmp_path / "out") == ["fax.hocr", "fax.pdf", "fax.txt"]
    assert (tmp_path / "out/fax.txt").read_text().count(heading) == 2
    assert 'id="page_2"' in (tmp_path / "out/fax.hocr").read_text()
    assert subprocess.check_output([program("pdftotext"), "out/fax.pdf", "-"], text=True).count(heading) == 2
    assert "504 x 172.8 pts" in subprocess.check_output(["pdfinfo", "out/fax.pdf"], text=True)


@pytest.mark.parametrize("command", ["binarize", "run"])
def test_what_ocr_lacks_is_said_before_any_work(inkstream, tmp_path, gray, program, monkeypatch, command):
    program("tesseract")
    save(tmp_path / "a.png", gray)
    assert (
        "apt install tesseract-ocr-tlh"
        in inkstream(command, "a.png", "--out", "out", "--ocr", "--language", "eng+tlh")[2]
    )
    monkeypatch.setenv("PATH", "")
    assert "brew install tesseract" in inkstream(command, "a.png", "--out", "out", "--ocr")[2]
    assert not (tmp_path / "out").exists()
