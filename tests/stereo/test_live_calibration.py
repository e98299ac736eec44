"""A board that is carried into a real room, on film."""

import re
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest

import stream
from stereo.calibration.board import Chessboard
from stereo.calibration.poses import PoseCollector
from stereo.calibration.recognition import Description
from tests.support.clip import write_clip
from tests.support.rig import SIZE, photograph
from tools.desks import room

SHEET = np.pad(Chessboard((9, 6)).draw(50), 40, constant_values=255) // 4 * 3 + 30
TILES = np.pad(Chessboard((3, 3)).draw(22), 10, constant_values=255) // 4 * 3 + 30


def held_in(views, turn, position):
    masks = photograph(np.zeros_like(SHEET), 0.5, turn, position)
    board = photograph(SHEET, 0.5, turn, position)
    return np.hstack([np.where(mask < 100, *both) for mask, *both in zip(masks, board, views, strict=True)])


def carried_into(name, tilt=0.45):
    """The room has a small chequered thing. The board is raised by degrees, with a rest while it is cut off."""
    views, random = room(name, SIZE), np.random.default_rng(list(name.encode()))
    for view, left in zip(views, (30, 12), strict=True):
        view[10 : 10 + len(TILES), left : left + len(TILES)] = TILES
    yield from [np.hstack(views)] * 6
    for height in (200, 170, 150, 130):
        yield from [held_in(views, (0, 0, 0), (60, height, 500))] * 4
    for _ in range(14):
        turn, position = random.uniform(-1, 1, 3) * (tilt, tilt, 0.3), random.uniform((-10, -25, 480), (150, 35, 620))
        yield from [held_in(views, turn, position)] * 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Adirondack", "Jadeplant", "Motorcycle", "Piano", "Shelves"])
def test_the_true_baseline(inkstream, data, tmp_path, name):
    write_clip(tmp_path / "film.avi", carried_into(name), fps=5)
    code, printed, errors = inkstream("calibrate", "film.avi", "--side-by-side", "--square", 25, "--pairs", 8)
    assert (code, "--swap" in printed + errors) == (0, False), errors
    assert float(re.search(r"baseline ([\d.]+\d)", printed)[1]) == pytest.approx(60, abs=0.6)


@pytest.mark.slow
def test_untilted_poses_are_named_at_the_third_and_the_search_goes_on(inkstream, data, tmp_path):
    write_clip(
        tmp_path / "film.avi", [*list(carried_into("Piano", tilt=0))[22:], *list(carried_into("Piano"))[22:]], fps=5
    )
    code, _, errors = inkstream("calibrate", "film.avi", "--side-by-side", "--square", 25, "--pairs", 5)
    assert code == 0, errors
    assert errors.index("Tilt the board") < errors.index("Took pose 4")


@pytest.mark.parametrize(("flags", "cause"), [("--pairs 2", "at least 3"), ("--out file/rig.yml", "Can't write")])
def test_what_would_fail_at_the_end_is_said_before_the_camera_opens(inkstream, tmp_path, flags, cause):
    (tmp_path / "file").touch()
    code, _, errors = inkstream("calibrate", "missing.avi", "--side-by-side", *flags.split())
    assert (code > 0, cause in errors) == (True, True)


@pytest.mark.slow
def test_a_real_boards_edge_is_not_taken_for_one_more_row(data):
    random = np.random.default_rng(0)
    counts = []
    with ThreadPoolExecutor(2) as pool:
        collector = PoseCollector(Description(), pool)
        for left in sorted(data.glob("stereo/chessboard/left*.jpg")):
            views = [stream.read_image(file) for file in (left, left.with_name(left.name.replace("left", "right")))]
            for _ in range(4):
                collector.see("", [cv2.convertScaleAbs(view + random.normal(0, 2, view.shape)) for view in views])
                counts.append(len(collector.current.poses) if collector.current else 0)
    assert counts == sorted(counts)
    assert (collector.current.board.counts, counts[-1]) == ((9, 6), 12)
