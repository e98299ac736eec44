"""Nothing near is missed, what repeats or shows nothing is unknown, and the confidence predicts the error."""

import cv2
import numpy as np
import pytest

import stereo
import stream
from stereo.disparity import by_gray
from stereo.grid import LEAST_CONFIDENCE
from stream.page.recipe import Recipe
from tests.stereo.test_matching import box_before_a_wall, texture
from tests.support.pages import pages_from
from tools.scenes import HELD_OUT, Scene, bad_shares, sgbm, with_a_pole


def fault(data, name):
    """What is found in a pair of the faults' folder, and its truth."""
    found = stereo.match(*(stream.read_image(data / f"faults/depth/{name}_{side}.png") for side in ("left", "right")))
    return found, cv2.imread(str(data / f"faults/depth/{name}_truth.png"), cv2.IMREAD_UNCHANGED) / 256


@pytest.mark.parametrize("width", [12, 24, 48])
def test_poles_before_rooms_are_found_nearly_as_by_sgbm_and_are_never_free_space(data, width):
    scenes = [with_a_pole(Scene.named(room), width) for room in ("Motorcycle", "Shelves")]
    ours, peers = (
        np.array([(match(scene) - scene.truth)[~np.isnan(scene.truth)] for scene in scenes])
        for match in (lambda s: stereo.match(s.left, s.right), lambda s: sgbm(s.left, s.right, s.disparities))
    )
    assert np.mean(np.abs(ours) <= 2) > np.mean(np.abs(peers) <= 2) - 0.1
    assert np.mean(ours < -2, axis=1).max() < 0.05


@pytest.mark.parametrize("angle", [0, 30, 60])
def test_so_is_a_small_or_a_leaning_thing(angle):
    wall, front = texture((480, 760)), texture((480, 640), 1)
    mask = np.zeros((480, 640), np.uint8)
    cv2.fillConvexPoly(mask, cv2.boxPoints(((400, 240), (16, 300 if angle else 24), angle)).astype(np.int32), 1)
    left = np.where(mask, front, wall[:, :640])
    right = np.where(np.roll(mask, -110, 1), np.roll(front, -110, 1), wall[:, 6:646])
    assert np.mean(np.abs(stereo.match(left, right)[mask > 0] - 110) < 1) > 0.7


def test_poles_of_4_to_24_pixels(data):
    found, truth = fault(data, "thin_poles")
    count, poles = cv2.connectedComponents((truth == 48).view(np.uint8))
    assert count == 6
    assert min(np.mean(np.abs(found[poles == pole] - 48) <= 2) for pole in range(1, count)) > 0.8


@pytest.mark.parametrize(
    ("name", "own", "most"), [("slatted_wall", 33.7, 0.05), ("railing", 45.3, 0.1), ("clear_sky", 0, 0.03)]
)
def test_what_repeats_or_shows_nothing_is_right_or_unknown(data, name, own, most):
    found, truth = fault(data, name)
    is_it = (truth > 0) & (np.abs(truth - own) < (0.01 if own else 1))
    assert is_it.mean() > 0.05
    assert np.mean(np.abs(found - truth)[is_it] > 2) < most


def test_a_thing_on_a_page_is_found(data):
    views = [stream.read_image(data / f"faults/depth/thing_on_page_{side}.jpg") for side in ("left", "right")]
    found = pages_from(views, Recipe(disparity=True))[0].disparity
    assert np.mean(found > np.nanmedian(found) + 5) > 0.005


@pytest.mark.parametrize("room", HELD_OUT)
def test_filled_rooms_are_dense_and_the_least_confident_tenth_holds_many_errors(data, room):
    scene = Scene.named(room)
    grid = by_gray(scene.left, scene.right, scene.disparities, fill=True)
    has_truth = ~np.isnan(scene.truth)
    found, truth = grid.per_pixel()[has_truth], scene.truth[has_truth]
    surer = np.argsort(grid.confidence_per_pixel()[has_truth])[len(found) // 10 :]
    assert not np.isnan(grid.values).any()
    assert bad_shares(found[surer], truth[surer])[0] < 0.8 * bad_shares(found, truth)[0]


@pytest.mark.parametrize("matcher", ["gray", "ink"])
def test_only_what_is_filled_has_a_low_confidence(scene, matcher):
    plain, filled = (
        pages_from(scene.pair(), Recipe(disparity=True, matcher=matcher, fill=fill))[0] for fill in (False, True)
    )
    is_unknown = np.isnan(plain.disparity)
    assert 0.01 < is_unknown.mean() < 0.9
    assert np.array_equal(plain.confidence == 0, is_unknown)
    assert plain.confidence[~is_unknown].min() >= np.float32(LEAST_CONFIDENCE / 255) - 1e-6
    assert np.isfinite(filled.disparity).all()
    assert np.mean(filled.confidence[is_unknown] < LEAST_CONFIDENCE / 255) > 0.8
    assert np.mean(np.abs(filled.disparity - plain.disparity)[~is_unknown] < 0.5) > 0.95


def test_what_a_box_hides_is_filled_with_the_wall():
    left, right, truth = box_before_a_wall((240, 320), 4, 24)
    assert np.median(stereo.match(left, right, fill=True)[np.isnan(truth)]) == pytest.approx(4, abs=0.5)


def test_with_nothing_to_match_nothing_is_made_up():
    assert np.isnan(stereo.match(np.ones((60, 80)), np.ones((60, 80)), fill=True)).all()
