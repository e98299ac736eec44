import logging
import threading

import numpy as np
import pytest

import stream
from stereo import rig_files, swap_check
from stereo.calibration.board import BoardDetection
from stereo.calibration.chessboard import Chessboard
from stereo.calibration.plausibility import right_is_on_the_left
from stereo.errors import StereoError
from stereo.rig import fit
from stereo.rig_files.opencv import opencv_text
from stream.engine.swap_check import SwapCheck
from stream.page.frame import Frame
from stream.page.recipe import Recipe
from stream.settings.files import read_text
from tests.support.processes import save_pages
from tests.support.rig import RIG, SIZE, board_pairs, photograph


@pytest.fixture
def shot(scene):
    return photograph(scene.view(), 0.7, (0.2, 0.1, 0), (30, 0, 500))


def test_a_calibrated_pair_tells_which_way_round_it_is(shot):
    assert swap_check.are_exchanged(*shot, RIG) is False
    assert swap_check.are_exchanged(*shot[::-1], RIG) is True


def test_so_does_a_real_one_with_a_rough_calibration(data):
    left, right = (stream.read_image(data / f"stereo/curled-book/{side}.jpg") for side in ("left", "right"))
    rig = fit(rig_files.load(data / "stereo/curled-book/rig.yml", read_text), left.shape[::-1])
    assert (swap_check.are_exchanged(left, right, rig), swap_check.are_exchanged(right, left, rig)) == (False, True)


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
    assert (swap_check.EXCHANGED in caplog.text) == (way == -1)


@pytest.mark.parametrize("shape", [(1, 1), SIZE[::-1]])
def test_a_blank_pair_does_not_tell(shape):
    blank = np.full(shape, 200, np.uint8)
    assert swap_check.are_exchanged(blank, blank, RIG) is None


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
    assert inkstream(*words, "--out", "out")[::2] == (1, f"error: {swap_check.EXCHANGED}\n")
    assert not list((tmp_path / "out").glob("*/*"))


@pytest.mark.slow
def test_an_uncalibrated_stream_with_a_range_is_warned(inkstream, tmp_path, scene):
    save_pages(tmp_path / "shots", [np.hstack(scene.pair()[::-1])] * 2)
    words = ["run", "shots", "--side-by-side", "--disparity", "--max-disparity", 48, "--no-rectify", "--workers", 1]
    code, _, errors = inkstream(*words, "--out", "out")
    assert (code, errors.count(swap_check.EXCHANGED)) == (0, 1)


def test_frames_that_cannot_wait_go_on_during_the_look_and_the_verdict_still_comes(shot, monkeypatch):
    may_end, real = threading.Event(), swap_check.are_exchanged
    monkeypatch.setattr(swap_check, "are_exchanged", lambda *pair: may_end.wait(30) and real(*pair))
    check = SwapCheck(Recipe(calibration=[RIG.plain()], disparity=True), cannot_wait=True)
    views = [view.copy() for view in shot[::-1]]
    for _ in range(3):
        check.look(Frame(tuple(views), is_borrowed=True))
        views[0][:] = 0  # a camera's buffer is filled again
    may_end.set()
    with pytest.raises(StereoError, match="exchanged"):
        check.finish()
