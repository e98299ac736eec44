"""What holds for all methods, and their presets."""

import cv2
import numpy as np
import pytest
from hypothesis import given, settings

import stream
from stream.page.methods import METHODS, make_method
from stream.sources.scene import Scene
from tests.support import oracles
from tests.support.oracles import f_measure
from tests.support.strategies import grays

every_method = pytest.mark.parametrize("method", METHODS)
CAMERA_METHODS = ["percentile", "percentile-stretch", "guided-sauvola", "swt-sauvola", "hybrid", "learned", "sauvola"]
BLACKEN_BLANK_PAGES = ["niblack", "bernsen", "wolf", "su", "eikvil"]  # by their formulas, as docs/methods.md says


@every_method
@settings(max_examples=25)
@given(gray=grays(40))
def test_any_size_and_layout_gives_ink_and_paper(method, gray):
    before = gray.copy()
    binary = stream.binarize(gray, method, polarity="auto")
    assert (binary.shape, binary.dtype) == (gray.shape, np.uint8)
    assert set(np.unique(binary)) <= {0, 255}
    assert np.array_equal(binary, stream.binarize(before, method, polarity="auto"))
    assert np.array_equal(gray, before)


@every_method
def test_threads_change_no_byte(method):
    gray = Scene(1283, 721).view()
    two = stream.binarize(gray, method)
    cv2.setNumThreads(1)
    try:
        assert np.array_equal(stream.binarize(gray, method), two)
    finally:
        cv2.setNumThreads(2)


def blank_page(paper, noise):
    return np.random.default_rng(1).normal(paper, noise, (480, 640)).clip(0, 255).astype(np.uint8)


@every_method
def test_a_blank_page_is_white_or_the_method_says_that_it_is_not(method):
    pages = [(255, 0), (128, 0), (220, 2), (200, 6), (90, 3), (180, 7), (60, 2)]
    specks = max(np.count_nonzero(stream.binarize(blank_page(*page), method) == 0) for page in pages)
    if method in BLACKEN_BLANK_PAGES:
        assert specks > 10_000
        assert "blank" in METHODS[method].summary()
    else:
        assert specks <= (3 if method in (*CAMERA_METHODS, "region-svm", "otsu") else 30)


@pytest.mark.parametrize("method", [*CAMERA_METHODS[:-1], "region-svm"])
def test_the_papers_methods_adapt_to_heavy_noise(method):
    assert np.count_nonzero(stream.binarize(blank_page(150, 12), method) == 0) <= 3


@pytest.mark.parametrize("method", [*CAMERA_METHODS, "region-svm"])
def test_a_blank_page_in_uneven_light_is_white(method):
    assert np.count_nonzero(stream.binarize(blank_page(np.linspace(80, 220, 640), 3), method) == 0) <= 10


@pytest.mark.parametrize("method", CAMERA_METHODS)
@pytest.mark.parametrize("letter", [0.04, 0.16])
def test_defaults_find_small_and_large_text_under_shade(method, letter):
    scene = Scene(1280, 720, letter=letter)
    inside = cv2.erode(scene.on_sheet.astype(np.uint8), np.ones((15, 15))) > 0
    assert f_measure(stream.binarize(scene.view(), method)[inside], scene.ink[inside]) > 82


@pytest.mark.parametrize("method", CAMERA_METHODS)
def test_a_pair_shares_its_parameters(method, scene):
    left, right = scene.view(), cv2.GaussianBlur(scene.view(), (0, 0), 2.5)
    shared = make_method(method, {}).resolve([left, right]).model_dump()
    assert "auto" not in shared.values()
    if method != "learned":  # which has no auto
        assert make_method(method, {}).resolve([left]) != make_method(method, {}).resolve([right])
    for view, binary in zip((left, right), stream.binarize_pair(left, right, method), strict=True):
        assert np.array_equal(binary, stream.binarize(view, method, **shared))


def test_light_text(scene):
    gray = scene.view()[60:480, 130:830]
    expected = stream.binarize(gray)
    assert np.array_equal(stream.binarize(~gray, polarity="light"), expected)
    assert np.array_equal(stream.binarize(~gray, polarity="auto"), expected)
    assert np.array_equal(stream.binarize(gray, polarity="auto"), expected)


def test_automatic_polarity_decides_by_region():
    scene = Scene(1280, 720, shade=0.15)
    gray = scene.view()[60:660, 170:1110].copy()
    truth = scene.ink[60:660, 170:1110]
    gray[200:420] = ~gray[200:420]
    binary = stream.binarize(gray, polarity="auto")
    for band in (slice(0, 195), slice(205, 415), slice(425, 600)):
        assert f_measure(binary[band], truth[band]) > 80


def test_percentiles_preset_is_equation_9_with_the_papers_numbers(scene):
    gray = scene.view()[60:200, 150:400]
    assert np.array_equal(stream.binarize(gray, preset="paper"), oracles.percentile(gray, 70, 11, 0.88))


def test_explicit_parameters_override_the_preset(scene):
    gray = scene.view()[60:200, 150:400]
    assert np.array_equal(stream.binarize(gray, preset="paper", window=25), oracles.percentile(gray, 70, 25, 0.88))


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if method.paper])
def test_a_preset_travels_as_plain_parameters(name):
    method = make_method(name, {"preset": "paper"})
    assert make_method(name, method.model_dump()) == method
    assert method != make_method(name, {})


@pytest.mark.parametrize(
    ("name", "preset", "words"), [("learned", "paper", "These have one"), ("otsu", "best", "'best'")]
)
def test_a_preset_that_there_is_not_is_refused(name, preset, words):
    with pytest.raises(ValueError, match=words):
        make_method(name, {"preset": preset})
