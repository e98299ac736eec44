import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stereo
import stream
from stereo import depth_files, features
from stereo.rig import Rig
from stream.page.recipe import Recipe
from stream.sources.generated.book import OpenBook
from tests.support.pages import pages_from
from tests.support.rig import LENSES, SIZE, TURN, photograph
from tools.measure_stereo import ink_matched, share_within_a_pixel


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
