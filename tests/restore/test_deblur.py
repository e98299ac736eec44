"""Print is restored where it is blurred, left alone where it is sharp, and never invented."""

import cv2
import numpy as np
import pytest

import stream
from stream.page.restore import spread as spreads
from stream.sources.scene import Scene
from tests.geometry import drawn
from tools.measure_blur import spread_of

PAGE = np.ascontiguousarray(drawn.page("prose", np.random.default_rng(0), letter=26)[40:440, 60:660])
DOUBLED = np.zeros((21, 21), np.float32)
DOUBLED[7, 8], DOUBLED[14, 13] = 0.6, 0.4


def shot(page, spread=None):
    light = cv2.GaussianBlur((0.12 + 0.75 * page / np.float32(255)) ** 2.2, (0, 0), 0.5)
    light = light if spread is None else cv2.filter2D(light, -1, spread)
    return cv2.convertScaleAbs(255 * light.clip(0) ** (1 / 2.2) + np.random.default_rng(0).normal(0, 1.5, page.shape))


def likeness(picture, page=PAGE):
    """The correlation with the sharp page, at the best offset of a few pixels."""
    return float(cv2.matchTemplate(picture, page[8:-8, 8:-8], cv2.TM_CCOEFF_NORMED).max())


@pytest.mark.parametrize(
    "spread", [spread_of("disc-4", 0), spread_of("shake-11", 1), DOUBLED], ids=["defocus", "shake", "doubled"]
)
def test_blurred_print_is_restored(spread):
    assert likeness(shot(PAGE, spread)) < 0.85
    assert likeness(stream.deblur(shot(PAGE, spread))) > 0.88


def test_the_blur_may_change_across_the_page():
    page = np.tile(PAGE, (1, 2))
    shots = [shot(page, spread_of(kind, 0.5)) for kind in ("disc-4", "shake-9")]
    restored = stream.deblur(np.hstack([shots[0][:, :600], shots[1][:, 600:]]))
    assert min(likeness(half) for half in np.hsplit(restored, 2)) > 0.85


def test_large_letters_are_restored_at_their_own_scale():
    large = cv2.resize(shot(PAGE, spread_of("disc-4", 0)), None, fx=4, fy=4, interpolation=cv2.INTER_CUBIC)
    assert likeness(cv2.resize(stream.deblur(large), PAGE.shape[::-1], interpolation=cv2.INTER_AREA)) > 0.85


@pytest.mark.parametrize(
    "picture",
    [shot(PAGE), np.full((300, 300), 200, np.uint8), np.zeros((1, 1), np.uint8), np.zeros((3, 900, 3), np.uint8)],
    ids=["sharp", "blank", "a pixel", "a strip"],
)
def test_a_picture_without_blurred_print_keeps_its_bytes(picture):
    assert np.array_equal(stream.deblur(picture), picture)


def test_print_that_only_lacks_pixels_keeps_its_bytes():
    picture = Scene(1920, 1080, letter=0.009, blur=(0.9, 0), shade=0.2).view()
    assert np.array_equal(stream.deblur(picture), picture)


def test_show_through_beside_sharp_print_is_no_blur():
    back = 255 - 0.35 * (255 - cv2.GaussianBlur(PAGE[:, ::-1], (0, 0), 2))
    picture = shot(np.vstack([PAGE, back]))
    assert np.array_equal(stream.deblur(picture), picture)


def test_colour_stays():
    restored = stream.deblur(cv2.convertScaleAbs(shot(PAGE, spread_of("disc-4", 0))[..., None] * (0.6, 0.9, 1)))
    assert likeness(np.ascontiguousarray(restored[..., 2])) > 0.88
    assert restored.mean(axis=(0, 1)) / restored[..., 2].mean() == pytest.approx((0.6, 0.9, 1), abs=0.02)


def test_print_that_is_beyond_recovery_keeps_the_photos_pixels_and_is_in_doubt():
    small = cv2.resize(np.tile(PAGE, (2, 2)), None, fx=0.55, fy=0.55, interpolation=cv2.INTER_AREA)
    photo = shot(small, spread_of("disc-7", 0))
    assert (stream.deblur(photo) == photo).mean() > 0.8
    assert any("blurred" in warning for warning in stream.scan(photo)[0].warnings)


def test_a_pairs_blurred_view_becomes_like_its_sharp_one():
    views = shot(PAGE), shot(PAGE, spread_of("disc-4", 0))
    plain, restored = (stream.score(*stream.binarize_pair(*views, deblur=each)).f_measure for each in (False, True))
    assert 100 - restored < (100 - plain) / 2


def test_the_spread_is_found_from_a_sharp_and_a_blurred_picture():
    sharp = PAGE[:256, :256] / np.float32(255)
    true = np.pad(spread_of("shake-9", 0.6), 2)
    true = cv2.GaussianBlur(true, (0, 0), 0.8)
    found = spreads.spread_of(spreads.correlations(sharp, cv2.filter2D(sharp, -1, true)))
    assert np.linalg.norm(found - true) < 0.2 * np.linalg.norm(true)


@pytest.mark.slow
def test_the_flag_reaches_the_workers_and_scan_has_it_by_default(inkstream, tmp_path):
    photo = shot(PAGE, spread_of("disc-4", 0))
    cv2.imwrite("photo.png", photo)
    assert inkstream("binarize", "photo.png", "-o", "page.png", "--deblur")[0] == 0
    assert np.array_equal(stream.read_image("page.png"), stream.binarize(stream.deblur(photo)))
    as_it_lies = {"crop": False, "split": False, "scale": 1}
    assert likeness(stream.scan(photo, **as_it_lies)[0].image) > likeness(
        stream.scan(photo, deblur=False, **as_it_lies)[0].image
    )
