"""A rig that has been knocked, or whose cameras are exchanged, says so."""

import logging
import threading

import cv2
import numpy as np
import pytest

import stream
from stereo import features, rig_files
from stereo.calibration.board import BoardDetection, Chessboard
from stereo.calibration.fitting import right_is_on_the_left
from stereo.errors import StereoError
from stereo.features import row_error
from stereo.rig import fit
from stereo.rig_files import opencv_text
from stream.engine.swap_check import SwapCheck
from stream.nodes.rules.capture import RowWatch
from stream.page.frame import Frame
from stream.page.recipe import Recipe
from stream.settings.files import read_text
from tests.support.clip import write_clip
from tests.support.processes import manifest, save_pages
from tests.support.rig import RIG, SIZE, board_pairs, photograph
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
    assert code == 0
    assert errors.count("If the rig was knocked") == 1
    assert "(calibrate again)" in printed


@pytest.fixture
def shot(scene):
    return photograph(scene.view(), 0.7, (0.2, 0.1, 0), (30, 0, 500))


def test_a_calibrated_pair_tells_which_way_round_it_is(shot):
    assert features.are_exchanged(*shot, RIG) is False
    assert features.are_exchanged(*shot[::-1], RIG) is True


def test_so_does_a_real_one_with_a_rough_calibration(data):
    left, right = (stream.read_image(data / f"stereo/curled-book/{side}.jpg") for side in ("left", "right"))
    rig = fit(rig_files.load(data / "stereo/curled-book/rig.yml", read_text), left.shape[::-1])
    assert (features.are_exchanged(left, right, rig), features.are_exchanged(right, left, rig)) == (False, True)


@pytest.mark.parametrize("room", ["Motorcycle", "Piano", "Adirondack"])
@pytest.mark.parametrize("way", [1, -1])
def test_views_that_fit_their_rig_either_way_round_get_a_warning_if_they_are_exchanged(data, caplog, room, way):
    folder = data / "stereo/scenes" / room
    views = tuple(stream.read_image(folder / f"{side}.png") for side in ("left", "right")[::way])
    rigs = [rig.plain() for rig in rig_files.load(folder / "calib.txt", read_text)]
    logger = logging.getLogger("stream.engine.swap_check")
    logger.addHandler(caplog.handler)  # a command that ran before has taken over the package's log
    try:
        SwapCheck(Recipe(calibration=rigs, disparity=True)).look(Frame(views))
    finally:
        logger.removeHandler(caplog.handler)
    assert (features.EXCHANGED in caplog.text) == (way == -1)


@pytest.mark.parametrize("shape", [(1, 1), SIZE[::-1]])
def test_a_blank_pair_does_not_tell(shape):
    blank = np.full(shape, 200, np.uint8)
    assert features.are_exchanged(blank, blank, RIG) is None


def test_one_detection_of_a_board_tells():
    board = Chessboard((9, 6))
    for views in board_pairs(6):
        left, right = (board.find(view) for view in views)
        right = board.numbered_like(right, left)
        assert not right_is_on_the_left([BoardDetection("", left, right)], board, SIZE)
        assert right_is_on_the_left([BoardDetection("", right, left)], board, SIZE)


def test_a_run_stops_at_its_first_pair(inkstream, tmp_path, shot):
    save_pages(tmp_path / "shots", [np.hstack(shot)] * 3)
    (tmp_path / "rig.yml").write_text(opencv_text(RIG))
    words = ["run", "shots", "--side-by-side", "--calibration", "rig.yml", "--disparity", "--swap", "--workers", 1]
    assert inkstream(*words, "--out", "out")[::2] == (1, f"error: {features.EXCHANGED}\n")
    assert not list((tmp_path / "out").glob("*/*"))


@pytest.mark.slow
def test_an_uncalibrated_stream_with_a_range_is_warned(inkstream, tmp_path, scene):
    save_pages(tmp_path / "shots", [np.hstack(scene.pair()[::-1])] * 2)
    words = ["run", "shots", "--side-by-side", "--disparity", "--max-disparity", 48, "--no-rectify", "--workers", 1]
    code, _, errors = inkstream(*words, "--out", "out")
    assert (code, errors.count(features.EXCHANGED)) == (0, 1)


def test_frames_that_cannot_wait_go_on_during_the_look_and_the_verdict_still_comes(shot, monkeypatch):
    may_end, real = threading.Event(), features.are_exchanged
    monkeypatch.setattr(features, "are_exchanged", lambda *pair: may_end.wait(30) and real(*pair))
    check = SwapCheck(Recipe(calibration=[RIG.plain()], disparity=True), cannot_wait=True)
    views = [view.copy() for view in shot[::-1]]
    for _ in range(3):
        check.look(Frame(tuple(views), is_borrowed=True))
        views[0][:] = 0  # a camera's buffer is filled again
    may_end.set()
    with pytest.raises(StereoError, match="exchanged"):
        check.finish()
