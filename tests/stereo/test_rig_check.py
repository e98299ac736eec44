"""A rig that has been knocked, or whose cameras are exchanged, says so."""

import cv2
import numpy as np
import pytest

import stream
from stereo import rig_files
from stereo.calibration.board import BoardDetection, Chessboard
from stereo.calibration.fitting import right_is_on_the_left
from stereo.errors import StereoError
from stereo.rig import Camera, Rig, fit
from stereo.rig_check import EXCHANGED, Verdict, row_error, verdict_on
from stereo.rig_files import opencv_text
from stream.engine.rig_check import RigCheck
from stream.nodes.rules.capture import RowWatch
from stream.page.frame import Frame
from stream.page.recipe import Recipe
from stream.settings.files import read_text
from tests.stereo.test_matching import box_before_a_wall
from tests.support.clip import write_clip
from tests.support.pages import pages_from
from tests.support.processes import manifest, save_pages
from tests.support.rig import RIG, SIZE, board_pairs, photograph
from tools.scenes import ROOMS, Scene


def ideal_rig(view, offset=0):
    """Rectified cameras that stand 60 mm apart, with a focal length of 600."""
    left, right = (
        np.array([[600, 0, 200 + x, shift], [0, 600, 150, 0], [0, 0, 1, 0]], float)
        for x, shift in ((0, 0), (offset, -36_000))
    )
    return Rig(Camera.ideal(left), Camera.ideal(right), view.shape[::-1])


def lowered(view, rows):
    return cv2.warpAffine(
        view, np.float32([[1, 0, 0], [0, 1, rows]]), view.shape[::-1], borderMode=cv2.BORDER_REPLICATE
    )


@pytest.mark.parametrize("rows", [0, 1.5, -6, 30])
def test_the_error_is_measured_on_print_and_in_a_room(scene, data, rows):
    for left, right in (scene.pair(), Scene.named("MotorcycleE")[:2]):
        assert row_error(left, lowered(right, rows), ideal_rig(left)) == pytest.approx(abs(rows), abs=0.3)


def test_views_that_share_nothing_give_none(scene):
    assert row_error(scene.view(), np.full_like(scene.view(), 128), RIG) is None
    assert row_error(*np.random.default_rng(0).integers(0, 256, (2, 400, 600), np.uint8), RIG) is None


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
    assert [*measured[:2], *measured[-2:]] == pytest.approx([0, 0, 3, 3], abs=0.3)
    assert code == 0
    assert errors.count("If the rig was knocked") == 1
    assert "(calibrate again)" in printed


@pytest.fixture
def shot(scene):
    return photograph(scene.view(), 0.7, (0.2, 0.1, 0), (30, 0, 500))


def verdict(views, rig):
    return verdict_on(*views, rig, rig)


def test_a_calibrated_pair_tells_which_way_round_it_is(shot):
    assert (verdict(shot, RIG), verdict(shot[::-1], RIG)) == (Verdict(), Verdict(EXCHANGED))


@pytest.mark.parametrize(
    ("left", "calibration"),
    [
        ("curled-book/left.jpg", "curled-book/rig.yml"),
        ("still-rig/left/07.jpg", "still-rig"),
        *((f"scenes/{room}/left.png", f"scenes/{room}/calib.txt") for room in ROOMS),
    ],
)
def test_a_public_rig_passes_and_is_stopped_or_doubted_if_exchanged(data, left, calibration):
    views = [stream.read_image(data / "stereo" / left.replace("left", side)) for side in ("left", "right")]
    rigs = rig_files.load(data / "stereo" / calibration, read_text)
    rig = fit(rigs, views[0].shape[::-1])
    assert verdict_on(*views, rig, rigs[0]) == Verdict()
    assert EXCHANGED in verdict_on(*views[::-1], rig, rigs[0])


def test_a_converging_rig_whose_disparities_are_all_negative_passes():
    left, right, _ = box_before_a_wall((300, 520), -40, -10)
    left[75:225, 260:390] //= 2
    right[75:225, 270:400] //= 2
    rig = ideal_rig(left, offset=60)
    assert verdict([left, right], rig) == Verdict()
    assert np.nanmedian(
        pages_from([left, right], Recipe(calibration=[rig.plain()], disparity=True))[0].depth
    ) == pytest.approx(1.8, 0.02)


@pytest.mark.parametrize(
    ("left", "right", "calibration", "outcome"),
    [
        ("fisheye_left.jpg", "fisheye_right.jpg", "fisheye.yml", "distortion_model: fisheye"),
        ("fisheye_left.jpg", "fisheye_right.jpg", "fisheye_capital.yml", 0.6),
        ("wall800_left.jpg", "wall800_right.jpg", "no_size.yml", "about 640x480"),
        ("wall800_left.jpg", "wall800_right.jpg", "with_size.yml", 1),
        ("wall640_left.jpg", "wall640_right.jpg", "no_size.yml", 1),
        ("wall640_left.jpg", "knocked_right.jpg", "with_size.yml", "rows 7.3 px apart"),
        ("box_right.jpg", "box_left.jpg", "box_calib.txt", "--swap"),
        ("image_2/000000.jpg", "image_3/000000.jpg", "kitti_calib.txt", 19.22),
    ],
)
def test_a_distance_is_right_or_the_cause_is_named(data, inkstream, tmp_path, left, right, calibration, outcome):
    left, right, calibration = (data / "faults/depth" / name for name in (left, right, calibration))
    words = ["--calibration", calibration, "--disparity", "--depth-files", "millimetres", "--out", "out"]
    code, _, errors = inkstream("run", left, "--right", right, *words)
    if isinstance(outcome, str):
        assert (code, outcome in errors, errors.count("\n")) == (1, True, 1), errors
        for call in (stream.rectify, lambda *views: stream.binarize_pair(*views[:2], calibration=views[2])):
            with pytest.raises(ValueError, match=outcome):
                call(stream.read_image(left), stream.read_image(right), calibration)
    else:
        millimetres = cv2.imread(str(next(tmp_path.glob("out/*/millimetres/*.png"))), cv2.IMREAD_UNCHANGED)
        assert np.percentile(millimetres[millimetres > 0], [10, 90]) / 1000 == pytest.approx([outcome] * 2, rel=0.02)
        assert np.median(millimetres[millimetres > 0]) / 1000 == pytest.approx(outcome, rel=0.007)


@pytest.mark.parametrize("shape", [(1, 1), SIZE[::-1]])
def test_a_blank_pair_does_not_tell_and_the_first_that_shows_enough_does(shape, shot):
    blank = np.full(shape, 200, np.uint8)
    assert verdict([blank, blank], RIG) is None
    check = RigCheck(Recipe(calibration=[RIG.plain()], disparity=True))
    check.look(Frame((np.zeros_like(shot[0]),) * 2))
    with pytest.raises(StereoError, match="exchanged"):
        check.look(Frame(tuple(shot[::-1])))


@pytest.mark.parametrize("rows", [4, 7])
def test_one_pair_of_a_knocked_rig_has_no_depth(rows):
    left, right, _ = box_before_a_wall((480, 640), 4, 24)
    (page,) = pages_from(
        [left, lowered(right, rows)], Recipe(calibration=[ideal_rig(left).plain()], disparity=True, fill=True)
    )
    assert np.isnan(page.depth).all()
    assert "Calibrate" in page.warnings[0]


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
    assert inkstream(*words, "--out", "out")[::2] == (1, f"error: {EXCHANGED}\n")
    assert not list((tmp_path / "out").glob("*/*"))


@pytest.mark.slow
def test_an_uncalibrated_stream_with_a_range_is_warned(inkstream, tmp_path, scene):
    save_pages(tmp_path / "shots", [np.hstack(scene.pair()[::-1])] * 2)
    words = ["run", "shots", "--side-by-side", "--disparity", "--max-disparity", 48, "--no-rectify", "--workers", 1]
    code, _, errors = inkstream(*words, "--out", "out")
    assert (code, errors.count(EXCHANGED)) == (0, 1)
