"""The attributes, shells and switches that the docs name."""

import re
from pathlib import Path

import numpy as np
import pytest

import stream


@pytest.mark.parametrize(("tone", "channels"), [("bw", ()), ("gray", ()), ("colour", (3,))])
def test_a_scanned_page_has_its_attributes(stored, tone, channels):
    photo = stream.read_image(stored / "pages/page0.jpg", colour=True)
    (page,) = stream.scan(photo, tone=tone, method="otsu", crop=False, split=False, scale=1)
    assert (page.image.dtype, page.binary.dtype, page.dpi) == (np.uint8, np.uint8, None)
    assert page.image.shape == (*page.binary.shape, *channels)
    assert np.unique(page.binary).tolist() == [0, 255]
    assert np.array_equal(page.image, page.binary) == (tone == "bw")
    assert np.array_equal(np.asarray(page), page.image)


@pytest.mark.slow
def test_a_page_that_a_rig_has_measured_has_its_dpi(stored):
    views = np.hsplit(stream.read_image(stored / "book/spread.png"), 2)
    left, _ = stream.scan(*views, calibration=stored / "book-rig.yml", method="otsu")
    across, down = left.dpi
    assert np.divide(left.image.shape, (down, across)) * 25.4 == pytest.approx((210, 150), rel=0.05)


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish", "powershell"])
def test_completion(inkstream, shell):
    code, script, _ = inkstream("completion", shell)
    assert code == 0
    assert {"inkstream", "scan", "binarize", "tone", "guided-sauvola"} <= set(re.findall(r"\w[\w-]*", script))


def test_the_flags_that_switch_off_and_those_of_every_command(stored, inkstream):
    words = "scan pages/page0.jpg -o new.pdf --method otsu --no-crop --no-split --no-fuse --no-ocr".split()
    for flag, is_told in (("--quiet", False), ("-q", False), ("--verbose", True), ("-v", True)):
        code, printed, _ = inkstream(*words, flag)
        assert (code, "new.pdf" in printed) == (0, is_told)
    assert Path("new.pdf").read_bytes().startswith(b"%PDF")
