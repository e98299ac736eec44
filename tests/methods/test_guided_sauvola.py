import cv2
import numpy as np
import pytest

import stream
from stream.sources.generated.scene import Scene
from tests.support import oracles


def assert_follows_the_whole_bank(gray):
    """Plain Sauvola with either k agrees with most pixels too, so the bar must lie above it."""
    literal = oracles.guided_sauvola(gray, window=15, k_ridge=0.05, k_background=0.2, ridge_floor=0.005)
    fast = stream.binarize(gray, "guided-sauvola", preset="paper")
    plain = max(oracles.f_measure(stream.binarize(gray, "sauvola", window=15, k=k), literal) for k in (0.05, 0.2))
    assert oracles.f_measure(fast, literal) > 94 > plain


def with_a_noisy_margin(gray):
    """The gentle k speckles the margin, and the strict one loses the faint text."""
    page = np.pad(110 + 0.45 * gray, ((0, 160), (0, 0)), constant_values=110 + 0.45 * np.percentile(gray[-30:], 80))
    return (page + np.random.default_rng(0).normal(0, 5, page.shape)).astype(np.uint8)


def test_agrees_with_all_270_filters_on_a_generated_page():
    scene = Scene(1280, 720, letter=0.045, blur=(1.2, 0), shade=0, noise=0)
    assert_follows_the_whole_bank(with_a_noisy_margin(scene.view()[90:270, 220:520]))


def test_agrees_with_all_270_filters_on_a_photo(data):
    photo = stream.read_image(data / "photos/read/doceng211v2.jpg")
    assert_follows_the_whole_bank(with_a_noisy_margin(photo[1700:1900, 400:800]))


@pytest.mark.parametrize("turns", [0, 1])
def test_keeps_faint_lines_that_plain_sauvola_loses_and_not_its_noise(turns):
    scene = Scene(960, 540, letter=0.05, blur=(2, 2), shade=0, noise=0)
    faint = 130 + 0.4 * scene.view()[50:490, 130:830] + np.random.default_rng(0).normal(0, 4, (440, 700))
    gray = np.rot90(cv2.copyMakeBorder(faint, 0, 200, 0, 0, cv2.BORDER_CONSTANT, value=212), turns)
    gray = (
        gray + np.rot90(np.pad(np.random.default_rng(1).normal(0, 4, (200, 700)), ((440, 0), (0, 0))), turns)
    ).astype(np.uint8)
    guided, gentle, strict = (
        np.rot90(binary, -turns) == 0
        for binary in (
            stream.binarize(gray, "guided-sauvola", window=21, k_ridge=0.05, k_background=0.2, text_scale=1),
            stream.binarize(gray, "sauvola", window=21, k=0.05),
            stream.binarize(gray, "sauvola", window=21, k=0.2),
        )
    )
    true = scene.ink[50:490, 130:830] == 0
    assert guided[:440][true].mean() > 0.95 * gentle[:440][true].mean() > 3 * strict[:440][true].mean()
    assert not guided[500:].any()
    assert gentle[500:].any()
