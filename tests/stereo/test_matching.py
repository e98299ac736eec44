"""Both matchers on pages and scenes, and the choice between them."""

import tracemalloc

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stereo
import stream
from stereo import depth_files, features
from stereo.disparity import by_gray
from stereo.rig import Rig
from stream.page.recipe import Recipe
from stream.page.shaping import shape_pages
from stream.sources.book import OpenBook
from tests.support.pages import pages_from
from tests.support.rig import LENSES, SIZE, TURN, photograph
from tools import measure_scenes
from tools.measure_stereo import ink_matched, share_within_a_pixel, warped_pair
from tools.scenes import HELD_OUT, Scene, mean_score, right_and_wrong

DEPTH = Recipe(disparity=True, match_focus=True)


def texture(shape, seed=0):
    grain = cv2.GaussianBlur(np.random.default_rng(seed).random(shape), (0, 0), 1.2)
    coarse = cv2.resize(np.random.default_rng(seed).random((shape[0] // 12, shape[1] // 12)), shape[::-1])
    return cv2.normalize(grain + 0.3 * coarse, None, 30, 220, cv2.NORM_MINMAX, cv2.CV_8U)


def box_before_a_wall(shape, wall, box):
    """Both views, and the disparity of what both show."""
    height, width = shape
    back, front = texture((height, 3 * width)), texture(shape, 1)
    left, right = back[:, width : 2 * width].copy(), back[:, width + wall : 2 * width + wall].copy()
    rows, start, end = slice(height // 4, 3 * height // 4), width // 2, 3 * width // 4
    left[rows, start:end] = right[rows, start - box : end - box] = front[rows, start:end]
    truth = np.full(shape, wall, np.float32)
    truth[rows, start - (box - wall) : start], truth[rows, start:end] = np.nan, box
    truth[:, : max(wall, 0)] = truth[:, width + min(wall, 0) :] = np.nan
    return left, right, truth


def print_only(scene, top=90):
    return [np.ascontiguousarray(view[top : top + 360, 170:800]) for view in scene.pair()]


@pytest.mark.slow
@pytest.mark.parametrize("names", [HELD_OUT, ["Street"]], ids=["rooms", "street"])
def test_real_scenes_are_matched_better_than_by_opencv(data, names):
    def score(match):
        return mean_score({name: match(Scene.named(name)) for name in names})

    ours, peer = score(measure_scenes.ours), score(measure_scenes.peer)
    assert ours[0] > peer[0] + 3
    assert ours[1] <= peer[1]
    assert score(lambda scene: pages_from(scene[:2], DEPTH)[0].disparity)[0] > ours[0] - 2
    assert score(lambda scene: measure_scenes.ours(measure_scenes.with_a_poor_right_view(scene)))[0] > ours[0] - 7
    assert score(measure_scenes.peer_on_two_levels)[0] > 0.85 * peer[0]
    assert score(lambda scene: stereo.match(*stream.binarize_pair(*scene[:2], preset="match")))[0] > 0.85 * peer[0]


@pytest.mark.parametrize(
    ("shape", "wall", "box"), [((240, 320), 4, 24), ((301, 517), -40, -10), ((720, 1280), 100, 300)]
)
def test_a_step_in_depth_is_found_with_no_range_and_what_it_hides_is_unknown(shape, wall, box):
    left, right, truth = box_before_a_wall(shape, wall, box)
    found = stereo.match(left, right)
    right_share, wrong_share = right_and_wrong(found, truth)
    assert right_share > 95
    assert wrong_share < 2
    assert np.isnan(found[np.isnan(truth)]).mean() > 0.7


@pytest.mark.parametrize("shape", [(240, 320), (720, 1280), (1080, 1920)])
def test_fractions_of_a_pixel_on_a_leaning_wall(shape):
    right, (y, x) = texture(shape), np.indices(shape, np.float32)
    truth = 10 + 0.01 * x + 0.02 * y
    left = cv2.remap(right, x - truth, y, cv2.INTER_CUBIC)
    assert np.nanmedian(np.abs(stereo.match(left, right) - truth)) < 0.15


def test_views_with_nothing_in_common_get_no_answer():
    noise = np.random.default_rng(0).normal(128, 2, (2, 300, 400)).astype(np.uint8)
    for left, right in (noise, (texture((300, 400), 2), texture((300, 400), 3))):
        assert np.isnan(stereo.match(left, right)).mean() > 0.97


def test_threads_change_no_value(monkeypatch):
    views = box_before_a_wall((480, 640), 5, 30)[:2]
    monkeypatch.setattr(cv2, "getNumThreads", lambda: 1)
    alone = stereo.match(*views)
    monkeypatch.setattr(cv2, "getNumThreads", lambda: 3)
    assert np.array_equal(stereo.match(*views), alone, equal_nan=True)


def test_memory_does_not_grow_with_the_range():
    views, peaks = box_before_a_wall((720, 1280), 5, 30)[:2], []
    for limit in (64, 64, 1200):
        tracemalloc.start()
        by_gray(*views, limit)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1] < 30 * views[0].size


@given(st.integers(1, 400), st.integers(1, 150), st.integers(-40, 40), st.sampled_from([None, 1, 64, 2000]))
def test_any_pair_of_gray_views_gives_a_float_within_the_range_or_nan(width, height, shift, limit):
    left = np.random.default_rng(width).integers(0, 256, (height, width), np.uint8)
    found = stereo.match(left, np.roll(left, -shift, axis=1), limit)
    assert (found.shape, found.dtype) == ((height, width), np.float32)
    assert not ((found < (-0.5 if limit else -width)) | (found > (limit or width) + 0.5)).any()


def test_a_page_on_a_desk_gets_depth_for_both(scene):
    photo = np.where(scene.on_sheet, scene.view(), texture(scene.ink.shape) // 8 + 80)
    *views, truth = warped_pair(photo, 1)
    (page,) = pages_from(views, DEPTH)
    assert page.findings.matcher == "gray"
    assert share_within_a_pixel(page.disparity, truth, scene.ink == 0) > 98
    assert share_within_a_pixel(page.disparity, truth, ~scene.on_sheet) > 85


def test_auto_is_the_gray_matcher_also_where_print_fills_the_view(scene):
    matchers = [
        pages_from(print_only(scene), DEPTH.replace(matcher=each))[0].findings.matcher for each in ("auto", "ink")
    ]
    assert matchers == ["gray", "ink"]


def test_what_lies_outside_the_cameras_picture_has_no_depth():
    shift = np.array([-40.0, 6, 0])
    rig = Rig.from_pose(LENSES, cv2.Rodrigues(TURN)[0], shift, SIZE)
    recipe, views = (
        DEPTH.replace(calibration=[rig.plain()]),
        photograph(texture((900, 1200)), 0.8, (0, 0, 0), (0, 0, 400), shift),
    )
    outside = cv2.erode(shape_pages(views, recipe)[0][0].blanks[0], np.ones((3, 3), np.uint8)) > 0
    assert outside.mean() > 0.01
    assert np.isnan(pages_from(views, recipe)[0].disparity[outside]).all()


@pytest.mark.parametrize(("sigma", "blur_left", "least"), [(1.2, False, 98), (2.4, True, 95), (3.5, False, 90)])
@pytest.mark.parametrize("matcher", ["ink", "gray"])
def test_ink_of_a_real_photo_is_matched_despite_blur(data, matcher, sigma, blur_left, least):
    photo = cv2.resize(
        stream.read_image(data / "photos/read/doceng211v2.jpg"), (1350, 1920), interpolation=cv2.INTER_AREA
    )
    assert ink_matched(photo[380:1000, 200:1200], sigma, blur_left, matcher=matcher) >= least


@pytest.mark.parametrize("shift", [-70, 0, 200])
def test_the_range_is_found_from_the_pair(scene, shift):
    left, right = stream.binarize_pair(*scene.pair(), match_focus=True)
    found = stereo.match(left, np.roll(right, -shift, axis=1))
    counted = (left == 0) & scene.on_sheet & (np.arange(960) < 850)
    assert found.dtype == np.float32
    assert share_within_a_pixel(found, scene.disparity + shift, counted) > 95


def test_a_row_error_is_made_up_for(scene):
    left, right = stream.binarize_pair(*scene.pair(), match_focus=True)
    found = stereo.match(left, np.roll(right, 3, axis=0), max_disparity=48)
    assert share_within_a_pixel(found, scene.disparity, (left == 0) & scene.on_sheet) > 95


def test_what_only_one_camera_sees_is_unknown(scene):
    left, right = stream.binarize_pair(*scene.pair(), match_focus=True)
    right[150:350, 300:600] = 255
    assert np.isnan(stereo.match(left, right, 48)[180:320, 370:570]).mean() > 0.95


@pytest.mark.parametrize("shape", [(1, 1), (2, 50), (50, 2), (60, 80, 3)])
@pytest.mark.parametrize("limit", [None, 16])
def test_blank_and_tiny_pairs_are_unknown(shape, limit):
    found = stereo.match(np.ones(shape), np.ones(shape), limit)
    assert found.shape == shape[:2]
    assert np.isnan(found).all()
    assert not depth_files.colour(found, depth_files.colour_range(found)).any()


def test_bad_values_are_named():
    with pytest.raises(ValueError, match="one size"):
        stereo.match(np.ones((4, 4)), np.ones((4, 5)))
    with pytest.raises(ValueError, match="max_disparity can't be -3"):
        stereo.match(np.ones((4, 4)), np.ones((4, 4)), -3)


def test_an_uncalibrated_pair_is_rectified_from_its_features(scene):
    views = photograph(scene.view(), 0.7, (0.2, 0.1, 0), (30, 0, 500))
    views[1] = cv2.warpAffine(views[1], cv2.getRotationMatrix2D((0, 0), 5, 1), SIZE, borderValue=200)
    raw, rectified = (pages_from(views, Recipe(rectify=on, disparity=True))[0] for on in (False, True))
    assert np.isfinite(raw.disparity)[raw.binary == 0].mean() < 0.5
    assert np.isfinite(rectified.disparity)[rectified.binary == 0].mean() > 0.8
    assert features.homographies(*scene.pair()) is None
    with pytest.raises(ValueError, match="too few"):
        features.homographies(views[0], np.zeros_like(views[0]))


def test_a_vertical_rig_is_matched_along_columns(scene):
    shift = np.array([0.5, -40.0, 0])
    rig = Rig.from_pose(LENSES, cv2.Rodrigues(TURN)[0], shift, SIZE)
    views = photograph(np.ascontiguousarray(np.rot90(scene.view())), 0.7, (0, 0, 0), (0, 0, 500), shift)
    disparity = pages_from(views, Recipe(calibration=[rig.plain()], disparity=True))[0].disparity
    assert np.median(depth_files.points(disparity, rig.reprojection)[0][:, 2]) == pytest.approx(500, abs=5)


def test_exchanged_views_are_not_passed_off_as_an_empty_cloud(scene):
    rig = OpenBook(scene.width, scene.height).rig
    with pytest.raises(ValueError, match="--swap"):
        pages_from(scene.pair()[::-1], Recipe(calibration=[rig.plain()], disparity=True))


def test_a_fraction_of_a_pixel_is_found(scene):
    left, right = stream.binarize_pair(*scene.pair(), match_focus=True)
    errors = (stereo.match(left, right) - scene.disparity)[(left == 0) & scene.on_sheet]
    assert np.nanmedian(np.abs(errors)) < 0.15


@pytest.mark.parametrize("levels", [(False, True), (0, 1), (30.0, 200.0)])
def test_any_two_levels_are_matched_alike(scene, levels):
    binaries = stream.binarize_pair(*scene.pair())
    recast = [np.where(binary, levels[1], levels[0]) for binary in binaries]
    assert np.array_equal(stereo.match(*recast), stereo.match(*binaries), equal_nan=True)


def test_gray_views_are_matched(scene):
    assert share_within_a_pixel(stereo.match(*scene.pair()), scene.disparity, scene.on_sheet & (scene.ink == 0)) > 95


@given(
    st.integers(1, 700), st.integers(1, 90), st.integers(-40, 40), st.sampled_from([None, 1, 64, 2000]), st.floats(0, 1)
)
def test_any_pair_of_binary_views_gives_a_float_for_each_pixel(width, height, shift, limit, share):
    left = np.where(np.random.default_rng(width).random((height, width)) < share, 0, 255).astype(np.uint8)
    found = stereo.match(left, np.roll(left, -shift, axis=1), limit)
    assert (found.shape, found.dtype, np.isinf(found).any()) == ((height, width), np.float32, False)
