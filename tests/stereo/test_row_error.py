"""A rig that has been knocked says so."""

import cv2
import numpy as np
import pytest

from stereo.rig_files.opencv import opencv_text
from stereo.row_error import row_error
from stream.nodes.rules.capture import RowWatch
from tests.support.clip import write_clip
from tests.support.processes import manifest
from tests.support.rig import RIG, photograph
from tools.scenes import Scene


def lowered(view, rows):
    return cv2.warpAffine(
        view, np.float32([[1, 0, 0], [0, 1, rows]]), view.shape[::-1], borderMode=cv2.BORDER_REPLICATE
    )


@pytest.mark.parametrize("rows", [0, 1.5, -6, 30])
def test_the_error_is_measured_on_print_and_in_a_room(scene, data, rows):
    for left, right in (scene.pair(), Scene.named("MotorcycleE")[:2]):
        assert row_error(left, lowered(right, rows)) == pytest.approx(abs(rows), abs=0.3)


def test_views_that_share_nothing_give_none(scene):
    assert row_error(scene.view(), np.full_like(scene.view(), 128)) is None
    assert row_error(*np.random.default_rng(0).integers(0, 256, (2, 400, 600), np.uint8)) is None


@pytest.mark.parametrize(
    ("errors", "states"),
    [
        ([0.2, 0.2, 4, 0.3, 0.5], "....."),
        ([0.2, 0.2, 1, 1, 1, 0.2, 0.2], "...kkk."),
        ([3, 3], ".k"),
        ([0.8, 1, 1.2], "..."),
    ],
)
def test_an_error_that_has_grown_or_is_large_twice_in_a_row_counts(errors, states):
    watch = RowWatch()
    assert "".join("k" if watch.take(error) or watch.is_knocked else "." for error in errors) == states


@pytest.mark.slow
def test_a_stream_warns(inkstream, scene, tmp_path):
    left, right = photograph(scene.view(), 0.7, (0, 0, 0), (30, 0, 500))
    write_clip(tmp_path / "film.avi", (np.hstack([left, lowered(right, 3 * (number > 100))]) for number in range(200)))
    (tmp_path / "rig.yml").write_text(opencv_text(RIG))
    code, printed, errors = inkstream("run", "film.avi", "--side-by-side", "--calibration", "rig.yml", "--out", "out")
    measured = [found for line in manifest(tmp_path / "out") if (found := line.get("findings", {}).get("row_error"))]
    assert measured == pytest.approx([0, 0, 3, 3], abs=0.3)
    assert (code, errors.count("If the rig was knocked"), "(calibrate again)" in printed) == (0, 1, True)
