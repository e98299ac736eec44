import cv2
import numpy as np
import pytest

from stereo.rectify import rectifications
from stream.page.geometry.warp import Warp
from stream.page.recipe import Recipe
from tests.support.pages import pages_from
from tests.support.rig import RIG, photograph


def shifted(by):
    return lambda x, y: (x + by, y)


def test_steps_that_cancel_cost_no_sharpness(scene):
    gray = scene.view()
    plain = Warp.of(gray)
    result, outside = (
        plain.then(shifted(0.5), plain.size).scaled(0.5).scaled(2).then(shifted(-0.5), plain.size).resample(gray)
    )
    assert np.array_equal(result, gray)
    assert not outside.any()


def test_tiles_have_no_seams_and_what_lies_outside_is_marked():
    gray = np.random.default_rng(0).integers(0, 256, (20, 40_000), np.uint8)  # wider than cv2.remap takes
    result, outside = Warp.of(gray).then(shifted(7), (40_000, 20)).resample(gray)
    assert np.array_equal(result[:, :-7], gray[:, 7:])
    assert np.array_equal(np.flatnonzero(outside.any(axis=0)), np.arange(39_993, 40_000))


def test_shrinking_makes_no_moire():
    stripes = np.tile(np.array([0, 0, 255], np.uint8), (300, 100))
    result, _ = Warp.of(stripes).then(shifted(0), (300, 300)).scaled(0.3).resample(stripes)
    assert result[5:-5, 5:-5].std() < 12


def test_rectifying_and_enlarging_are_one_resampling(scene):
    views = photograph(scene.view(), 0.7, (0, 0, 0), (30, 0, 500))
    (page,) = pages_from(views, Recipe(calibration=[RIG.plain()], scale=2))
    size = page.views[0].shape[::-1]
    camera = RIG.resized(size).left
    maps = cv2.initUndistortRectifyMap(
        RIG.left.matrix, camera.distortion, camera.rotation, camera.projection, size, cv2.CV_32FC1
    )
    once = cv2.remap(views[0], *maps, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    twice = cv2.resize(rectifications(RIG)[0].resample(views[0]), None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    assert cv2.absdiff(page.views[0], once).mean() == pytest.approx(0, abs=0.1)
    assert cv2.absdiff(twice, once).mean() > 0.5
