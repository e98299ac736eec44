"""The files that a disparity is written as."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from stereo import depth_files
from stereo.rig import Rig
from stereo.rig_files import opencv_text
from tests.support.processes import manifest, written

FOCAL_LENGTH, BASELINE = 800, 60


@pytest.fixture
def pair(scene, tmp_path):
    """The words that name a pair and its calibration."""
    for name, view in zip(("left.png", "right.png"), scene.pair(), strict=True):
        cv2.imwrite(str(tmp_path / name), view)
    lens = [np.array([[FOCAL_LENGTH, 0, 479.5], [0, FOCAL_LENGTH, 269.5], [0, 0, 1]]), np.zeros(5)]
    rig = Rig.from_pose(lens * 2, np.eye(3), np.array([-BASELINE, 0.0, 0]), (960, 540))
    (tmp_path / "rig.yml").write_text(opencv_text(rig))
    return "left.png", "--right", "right.png", "--disparity", "--out", "out", "--calibration", "rig.yml"


def test_a_run_has_the_chosen_files_and_names_its_matcher(inkstream, pair, tmp_path):
    assert inkstream("run", *pair, "--depth-files", "depth, kitti,pfm", "--workers", 1)[0] == 0
    (line,) = manifest(tmp_path / "out")
    assert (line["findings"]["matcher"], [*line["files"]]) == ("gray", ["left", "right", "disparity", "kitti", "depth"])
    disparity, kitti, depth = (written(tmp_path / "out", line, role) for role in ("disparity", "kitti", "depth"))
    assert (kitti.dtype, np.isnan(disparity).mean() < 0.5) == (np.uint16, True)
    assert np.array_equal(kitti, np.where(disparity >= -0.5, np.maximum(256 * disparity, 1), 0))  # 0 is unknown
    np.testing.assert_allclose(depth, FOCAL_LENGTH * BASELINE / np.where(disparity > 0, disparity, np.nan), rtol=1e-3)


def test_three_files_are_the_default_and_an_archive_adds_what_is_asked_later(inkstream, pair):
    assert inkstream("binarize", *pair)[0] == 0
    assert sorted(file.suffix for file in Path("out").glob("*-disparity.*")) == [".pfm", ".ply", ".png"]
    assert inkstream("binarize", *pair, "--depth-files", "kitti")[0] == 0
    assert cv2.imread("out/left-kitti.png", cv2.IMREAD_UNCHANGED).dtype == np.uint16


@pytest.mark.parametrize(("files", "words"), [("depth", "need a --calibration"), ("kiti", "kitti"), ("", "can't have")])
@pytest.mark.parametrize("command", ["run", "binarize"])
def test_a_file_that_can_not_be_made_is_refused(inkstream, pair, command, files, words):
    code, _, errors = inkstream(command, *pair[:-2], "--depth-files", files)
    assert (code > 0, words in errors, len(errors.splitlines())) == (True, True, 1)


def test_kitti_has_zero_only_for_what_is_unknown_or_does_not_fit():
    disparities = np.float32([np.nan, -3, -0.2, 0, 1.5, 255.99, 256])
    assert depth_files.kitti(disparities).tolist() == [0, 0, 1, 1, 384, 65533, 0]


def test_points_are_those_of_opencv():
    q = np.array([[1, 0, 0, -3.5], [0, 1, 0, -2], [0, 0, 0, 700], [0, 0, 1 / 60, 0.2]])
    disparity = np.random.default_rng(0).uniform(1, 50, (5, 8)).astype(np.float32)
    expected = cv2.reprojectImageTo3D(disparity, q).reshape(-1, 3)
    np.testing.assert_allclose(depth_files.points(disparity, q)[0], expected, rtol=1e-5)
