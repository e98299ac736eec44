"""What users stored with release 1 opens, and carries on. Its config files and keys are tested beside release 3's."""

import os
import shutil

import cv2
import numpy as np
import pytest

import stream
from tests.support.processes import manifest, save_pages, written
from tests.support.rig import photograph


@pytest.mark.slow
@pytest.mark.parametrize("calibration", ["rig.yml", "rig/intrinsics.yml", "rig/left.yaml"])
def test_a_calibration(stored, inkstream, scene, calibration):
    save_pages(stored / "shot", [np.hstack(photograph(scene.view(), 0.7, (0, 0, 0), (30, 0, 500)))])
    assert (
        inkstream("run", "shot", "--side-by-side", "--calibration", calibration, "--out", "out", "--workers", 1)[0] == 0
    )
    (line,) = manifest(stored / "out")
    left, right = (
        (written(stored / "out", line, side)[40:-40, 150:-150] == 0).mean(axis=1) for side in ("left", "right")
    )
    assert np.corrcoef(left, right)[0, 1] > 0.95  # the lines of text lie on the same rows


def test_a_run_that_was_killed(stored, inkstream):
    before = manifest(stored / "half-run")
    code, printed, _ = inkstream("run", "pages", "--out", "half-run", "--resume", "--workers", 1)
    after = manifest(stored / "half-run")
    assert (code, len(before)) == (0, 2)
    assert "written 5" in printed
    assert after[:2] == before
    for number, line in enumerate(after):
        expected = stream.binarize(stream.read_image(f"pages/page{number}.jpg"), **line["parameters"])
        assert np.array_equal(written(stored / "half-run", line), expected)


@pytest.mark.parametrize(
    ("archive", "words"),
    [
        *((kind, f"--format {kind}") for kind in ("png", "tiff", "pbm", "pdf")),
        ("sauvola", "--method sauvola --set window=21 --scale 2"),
    ],
)
def test_an_archive_and_its_marks(stored, inkstream, archive, words):
    for page in stored.glob("pages/*"):
        os.utime(page, (0, 0))  # git keeps no times, and these are older than their results
    results = sorted(stored.glob(f"archives/{archive}/*"))
    results[3].unlink()
    printed = inkstream("binarize", "pages", "--out", f"archives/{archive}", *words.split())[1]
    assert printed.startswith("written 1, already done 4")
    assert sorted(stored.glob(f"archives/{archive}/*")) == results


@pytest.mark.parametrize("kind", ["png", "pdf"])
def test_its_marks_never_pass_another_input_off_as_done(stored, inkstream, kind):
    """Another page with the name, the folder's name and the size of page0.jpg."""
    size, before = (stored / "pages/page0.jpg").stat().st_size, (stored / f"archives/{kind}/page0.{kind}").read_bytes()
    other = cv2.imencode(".jpg", stream.read_image("pages/page1.jpg"), [cv2.IMWRITE_JPEG_QUALITY, 60])[1].tobytes()
    (stored / "pages/page0.jpg").write_bytes(other.ljust(size, b"\0"))
    os.utime(stored / "pages/page0.jpg", (0, 0))
    assert "written 1," in inkstream("binarize", "pages/page0.jpg", "--out", f"archives/{kind}", "--format", kind)[1]
    assert (stored / f"archives/{kind}/page0.{kind}").read_bytes() == before
    assert (stored / f"archives/{kind}/page0.jpg.{kind}").exists()


@pytest.mark.slow
def test_its_run_is_not_resumed_with_other_work(stored, inkstream):
    shutil.copytree(stored / "pages", stored / "other/pages")
    for words, difference in (("other/pages", "is now other"), ("pages --method otsu", "method was percentile")):
        code, _, errors = inkstream("run", *words.split(), "--out", "half-run", "--resume", "--workers", 1)
        assert code == 1
        assert difference in errors
