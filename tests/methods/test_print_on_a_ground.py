"""Light print, and print on a colour, under the main methods' defaults."""

import cv2
import numpy as np
import pytest

import stream
from stream.page.methods import make_method
from tests.methods.test_no_ink_is_lost import letters, main_methods, photographed, written_page
from tests.support.oracles import as_binary, f_measure

SHAPE = 640, 880
TEXT = letters(SHAPE, range(30, 600, 45))


def dark_page():
    return photographed(0.15 + 0.8 * TEXT)


@main_methods
def test_a_dark_page_comes_out_black_on_white(method):
    assert f_measure(stream.binarize(dark_page(), method), as_binary(TEXT > 0.5)) > 80


def test_a_slide_with_large_letters_does_too():
    text = letters(SHAPE, range(20, 560, 130), size=95, bold=2)
    assert f_measure(stream.binarize(photographed(0.15 + 0.8 * text)), as_binary(text > 0.5)) > 90


@main_methods
@pytest.mark.parametrize("area", [np.s_[:, :300], np.s_[:200], np.s_[430:]], ids=["sidebar", "header", "footer"])
def test_light_print_up_to_the_edge_is_white_on_black(method, area):
    page = 1 - 0.88 * TEXT
    page[area] = 0.15 + 0.8 * TEXT[area]
    binary = stream.binarize(photographed(page), method)
    assert f_measure(~binary[area][8:-8, 8:-8], as_binary(TEXT[area] > 0.5)[8:-8, 8:-8]) > 80


@main_methods
@pytest.mark.parametrize(("height", "tone", "words"), [(44, 0.35, "Quiet harbour bridges"), (150, 0.3, "TOTAL 4815")])
def test_black_words_on_a_dark_colour_can_be_read(method, height, tone, words):
    band = np.s_[320 - height // 2 : 320 + height // 2, 30:850]
    text = letters(SHAPE, [302], words=words)
    page = written_page()
    page[band] = tone * (1 - 0.7 * text[band])
    assert f_measure(stream.binarize(photographed(page), method)[band], as_binary(text[band] > 0.5)) > 75


@pytest.mark.parametrize("given", [{"preset": "paper"}, {"threshold": 0.85}])
def test_a_preset_or_a_threshold_is_the_plain_formula(given):
    assert np.array_equal(stream.binarize(dark_page(), **given), stream.binarize(dark_page(), polarity="dark", **given))


def test_a_pair_gets_one_polarity_though_one_view_is_blurred():
    left, right = stream.binarize_pair(dark_page(), cv2.GaussianBlur(dark_page(), (0, 0), 5))
    assert min(left.mean(), right.mean()) > 170


def test_a_small_sheet_on_a_dark_desk_is_no_dark_page():
    desk = np.pad(written_page((200, 880)), 500, constant_values=0.12)
    assert make_method("percentile", {}).resolve([photographed(desk)]).polarity == "dark"


@pytest.mark.slow
def test_no_room_or_street_is_turned_into_its_negative(data):
    files = sorted(data.glob("stereo/*/*/left.png"))
    assert len(files) > 40
    for dim in (1, 0.3):
        grays = (cv2.convertScaleAbs(stream.read_image(file), alpha=dim) for file in files)
        assert {make_method("percentile", {}).resolve([gray]).polarity for gray in grays} == {"dark"}
