import os
import re
import subprocess
import sys
from importlib.metadata import distributions, version
from pathlib import Path

import numpy as np
import pytest

import stream
from stream.page.methods import METHODS
from tests.support.processes import missing


@pytest.mark.parametrize(
    "form",
    [
        lambda gray: np.dstack([gray] * 3),
        lambda gray: np.dstack([gray] * 3 + [np.full_like(gray, 255)]),
        lambda gray: gray[..., None],
        lambda gray: gray.astype(np.uint16) * 257,
        lambda gray: (gray.astype(np.uint16) * 257).astype(">u2"),
        lambda gray: np.rint(gray * (1023 / 255)).astype(np.uint16),
        lambda gray: np.rint(gray * (4095 / 255)).astype(np.uint16),
        lambda gray: gray / 255,
        lambda gray: np.asfortranarray(gray / np.float32(255)),
    ],
)
def test_every_form_of_one_picture_gives_one_result(scene, form):
    gray = scene.view()
    assert np.array_equal(stream.binarize(form(gray)), stream.binarize(gray))


def test_true_is_paper(scene):
    assert np.array_equal(stream.binarize(scene.ink > 0, "otsu"), scene.ink)


def test_transparency_is_paper(scene):
    black_on_nothing = np.dstack([np.zeros_like(scene.ink)] * 3 + [~scene.ink])
    assert np.array_equal(stream.binarize(black_on_nothing, "otsu"), scene.ink)


def test_max_sees_through_a_highlighter(scene):
    page = np.dstack([scene.ink] * 3)
    page[100:200] = np.minimum(page[100:200], (160, 30, 255))
    assert np.array_equal(stream.binarize(page, "otsu", gray="max"), scene.ink)
    assert np.array_equal(stream.binarize(page, "otsu", gray="red"), scene.ink)
    assert not stream.binarize(page, "otsu", gray="green")[100:200].any()


@pytest.mark.parametrize(
    ("image", "arguments", "message"),
    [
        (None, {}, "image is None"),
        ("page.png", {}, "read_image"),
        (np.zeros((0, 4), np.uint8), {}, r"shape \(0, 4\)"),
        (np.zeros((4, 4, 2), np.uint8), {}, r"shape \(4, 4, 2\)"),
        (np.zeros((4, 4), np.int64), {}, "dtype int64"),
        (np.full((4, 4), 200.0), {}, "0..1"),
        (np.full((4, 4), np.nan), {}, "nan"),
        (np.broadcast_to(np.uint8(0), (20_000, 20_000)), {}, "260 megapixels"),
        (np.zeros((4, 4)), {"method": "savola"}, "Did you mean sauvola"),
        (np.zeros((4, 4)), {"windw": 3}, "'windw'. Did you mean window"),
        (
            np.zeros((4, 4)),
            {"window": -3},
            "window can't be -3. It must be auto or a whole number from 1 to 255",
        ),
        (np.zeros((4, 4)), {"window": True}, "window can't be True"),
        (np.zeros((4, 4)), {"threshold": float("nan")}, "threshold can't be nan"),
        (np.zeros((4, 4)), {"polarity": "ligth"}, "Did you mean light"),
    ],
)
def test_a_bad_value_is_named(image, arguments, message):
    with pytest.raises(ValueError, match=message):
        stream.binarize(image, **arguments)


def test_numpy_numbers_are_numbers(scene):
    gray = scene.view()
    given = stream.binarize(gray, "sauvola", window=np.int64(21), k=np.float32(0.25))
    assert np.array_equal(given, stream.binarize(gray, "sauvola", window=21, k=0.25))


def test_a_pair_needs_one_size():
    with pytest.raises(ValueError, match="left view is 5×4 and the right view is 4×4"):
        stream.binarize_pair(np.zeros((4, 5)), np.zeros((4, 4)))


def test_the_version_and_the_methods_are_listed():
    assert tuple(METHODS) == stream.METHODS
    if not list(distributions(name="inkstream")):
        missing("inkstream is not installed")
    assert stream.__version__ == version("inkstream")


@pytest.mark.slow
def test_the_type_checker_catches_a_misspelt_method(tmp_path):
    calls = [f"stream.binarize([[0.5]], {name})" for name in ("'sauvola'", "stream.METHODS[0]", "'savola'")]
    check = [sys.executable, "-m", "mypy", "--config-file=", "--follow-imports=silent"]
    check += ["-c", "\n".join(["import stream", *calls])]
    report = subprocess.run(check, capture_output=True, text=True, cwd=Path(__file__).parent.parent).stdout
    assert re.findall(r"<string>:(\d): error", report) == ["4"]


def test_the_library_leaves_the_process_as_it_is(tmp_path):
    code = """
import os, warnings, cv2, numba, numpy, PIL.Image, stream.machine
state = lambda: (dict(os.environ), PIL.Image.MAX_IMAGE_PIXELS, [f for f in warnings.filters if "PIL" in str(f)])
before, stream.machine.claim_process = state(), None
stream.binarize(stream.read_image(cv2.imencode(".png", numpy.zeros((9, 9), "u1"))[1].tobytes()), "otsu")
[getattr(stream, name) for name in stream.__all__]
print(state() == before)
"""
    clean = {name: value for name, value in os.environ.items() if not name.startswith(("OPENCV", "OPENBLAS", "MKL"))}
    assert subprocess.check_output([sys.executable, "-c", code], env=clean, text=True) == "True\n"
