import re
import signal
from itertools import pairwise

import cv2
import numpy as np
import pytest
from PIL import Image

import stream
from stereo import depth_files, rig_files
from stereo.calibration.adjustment import FISHEYE, PLAIN, RATIONAL
from stereo.calibration.board import AsymmetricCircles, BoardDetection, Chessboard, Circles, is_seen
from stereo.calibration.charuco import Charuco
from stereo.calibration.fitting import calibrate
from stereo.calibration.recognition import Description
from stereo.rectify import rectifications
from stereo.rig import fit
from stream.settings.files import read_text
from tests.support.clip import write_clip
from tests.support.processes import manifest, posix_only, save_pages, written
from tests.support.rig import SHIFT, SIZE, TURN, board_pairs, photograph

BOARD, WIDE = Chessboard((11, 8)), (1280, 800)
LENSES = {
    PLAIN: [900, 905, 630, 410, -0.2, 0.06, 0.001, -0.001, 0],
    FISHEYE: [420, 421, 630, 410, 0.02, -0.01, 0, 0],
    RATIONAL: [560, 561, 630, 410, 2.0, 0.1, 0.004, -0.003, 0, 2.4, 0.6, 0.02],
}


def load(path):
    return rig_files.load(path, read_text)


def detections(model=PLAIN, tilt=0.5, between=(*TURN, *SHIFT / 25), count=12, noise=0.1):
    """Of a board that is held all over the picture, and so partly outside it."""
    random, lens = np.random.default_rng(0), np.array(LENSES[model], float)
    points = np.pad(BOARD.points - BOARD.points.mean(axis=0), [(0, 0), (0, 1)])
    for _ in range(count):
        place = *random.uniform((-6, -3), (8, 3)), lens[0] / 55 * random.uniform(0.9, 1.3)
        space = points @ cv2.Rodrigues(random.uniform(-tilt, tilt, 3))[0].T + place
        views = np.array(
            [model.project(space, np.array(pose, float), lens)[0].reshape(-1, 2) for pose in ([0] * 6, between)]
        )
        views[((views < 0) | (views > WIDE)).any(axis=2)] = np.nan
        yield BoardDetection("", *(views + random.normal(0, noise, views.shape)))


@pytest.mark.slow
@pytest.mark.parametrize("model", LENSES, ids=lambda model: model.name)
def test_each_lens_gets_its_model_and_the_true_baseline(model):
    result = calibrate(list(detections(model)), BOARD, WIDE, 25)
    assert (result.model, result.rig.left.fisheye) == (model.name, model is FISHEYE)
    assert result.rms == pytest.approx(0.14, abs=0.01)
    assert result.row_error < 0.2
    assert result.rig.pose[1] == pytest.approx(SHIFT, abs=0.3)


@pytest.mark.slow
def test_the_fit_is_the_one_that_opencv_finds():
    whole = [each for each in detections(count=30) if np.isfinite(each.views).all()]
    ours = calibrate(whole, BOARD, WIDE, 1, "pinhole")
    points = [np.pad(BOARD.points, [(0, 0), (0, 1)]).astype(np.float32)] * len(whole)
    sides = [[each.views[side].astype(np.float32) for each in whole] for side in (0, 1)]
    rms, matrix, *_, shift, _, _ = cv2.stereoCalibrate(points, *sides, None, None, None, None, WIDE, flags=0)
    assert (ours.rms, ours.rig.pose[1]) == (pytest.approx(rms, rel=1e-3), pytest.approx(shift.ravel(), abs=1e-3))
    assert ours.rig.left.matrix == pytest.approx(matrix, abs=0.1)


def out_of_step():
    pairs = list(detections())
    return [BoardDetection("", each.left, later.right) for each, later in pairwise(pairs)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        (out_of_step, "the same moments"),
        (lambda: detections(tilt=0.01), "tilt it"),
        (lambda: [*detections(count=1)] * 8, "tilt it"),
        (lambda: detections(between=[0] * 6), "from one place"),
        (lambda: detections(between=[0, 0, 0, 0.1, 0, 3]), "behind the other"),
        (lambda: detections(between=[0, 0, 3.1, 2, 0, 0]), "the same way up"),
        (lambda: detections(noise=3), "flat and sharp"),
    ],
    ids=range(7),
)
def test_a_rig_that_makes_no_sense_is_refused_with_its_cause(pairs, cause):
    with pytest.raises(ValueError, match=cause):
        calibrate(list(pairs()), BOARD, WIDE, 25, "pinhole")


@pytest.mark.parametrize(
    "board",
    [
        Chessboard((7, 5)),
        Circles((7, 5)),
        AsymmetricCircles((4, 7)),
        AsymmetricCircles((4, 6)),
        Charuco((8, 6), "5X5_1000"),
        Charuco((8, 6), "6X6_1000", starts_white=True),
        Charuco((7, 6), "APRILTAG_36h11", starts_white=True),
    ],
    ids=repr,
)
def test_a_board_is_recognised_and_its_points_are_numbered_alike(board):
    sheet = np.pad(board.draw(80), 60, constant_values=255) // 4 * 3 + 30
    views = photograph(np.rot90(sheet, 2).copy(), 0.45, (0.3, -0.2, 0.1), (30, 0, 420))
    seen = Description().agreed([Description().seen_in(view) for view in views])
    assert (str(seen), getattr(seen, "starts_white", None)) == (str(board), getattr(board, "starts_white", None))
    left, right = map(seen.find, views)
    assert np.nanstd(seen.numbered_like(right, left) - left, axis=0).max() < 8
    if not isinstance(board, Charuco) and board.counts != (4, 7):
        assert np.array_equal(seen.numbered_like(left[::-1], left), left)


def test_a_part_of_a_charuco_board_is_enough():
    board = Charuco((12, 9))
    sheet = np.pad(board.draw(60), 30, constant_values=255)[:, 200:]
    sheet[200:330, 100:300] = 128
    found = (seen := Description().seen_in(sheet)).find(sheet)
    assert seen.counts == (12, 9)
    assert 30 < is_seen(found).sum() < 70
    assert np.nanmax(np.abs(found - (60 * board.points + (89.5 - 200, 89.5)))) < 0.6


@pytest.mark.parametrize("pattern", ["chessboard", "charuco", "circles", "acircles"])
def test_a_printed_board_fits_a4_has_its_size_and_is_found(inkstream, tmp_path, pattern):
    assert inkstream("calibrate", "--print-board", "board.png", "--pattern", pattern)[0] == 0
    gray = stream.read_image(tmp_path / "board.png")
    board = Description().seen_in(gray)
    found = board.find(gray)
    with Image.open(tmp_path / "board.png") as image:
        mm = 25.4 / image.info["dpi"][0]
    assert board.pattern == pattern
    assert max(gray.shape) * mm < 280
    assert min(gray.shape) * mm < 251
    assert np.linalg.norm(found[-1] - found[0]) * mm / np.linalg.norm(board.points[-1]) == pytest.approx(25, abs=0.05)


def calibrated(inkstream, data, name, *flags):
    folder = data / "stereo" / name
    return inkstream("calibrate", folder / "left*", "--right", folder / "right*", *flags)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "square", "model", "most_rms", "baseline", "margin"),
    [
        ("charuco", 49.33, "rational", 0.35, 75, 0.5),
        ("fisheye", 24.23, "fisheye", 0.47, 110, 2),
        ("circles", 20, "plain", 0.1, 60, 0.3),
    ],
)
def test_real_rigs_need_no_flag(inkstream, data, name, square, model, most_rms, baseline, margin):
    code, printed, _ = calibrated(inkstream, data, name, "--square", square)
    rms, found = map(float, re.search(r"([\d.]+) px RMS, .* baseline ([\d.]*\d)", printed).groups())
    assert code == 0
    assert f"Lens model: {model}" in printed
    assert rms <= most_rms
    assert found == pytest.approx(baseline, abs=margin)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "advice"),
    [
        *(
            ("charuco", flags, "--pattern charuco --board 31x16")
            for flags in ("--pattern chessboard", "--board 30x15", "--board 16x31")
        ),
        ("charuco", "--dictionary DICT_5X5_100", "--dictionary 4X4_1000"),
        *(
            ("circles", flags, "--pattern acircles --board 4x11")
            for flags in ("--pattern circles", "--board 4x9", "--pattern chessboard --board 7x3")
        ),
        *(
            ("fisheye", flags, "--pattern chessboard --board 9x6")
            for flags in ("--pattern charuco", "--board 8x5", "--board 10x7")
        ),
    ],
)
def test_a_wrong_description_is_put_right(inkstream, data, tmp_path, name, flags, advice):
    code, _, errors = calibrated(inkstream, data, name, *flags.split())
    assert code == 1
    assert errors.count("error: ") == 1
    assert advice in errors
    assert list(tmp_path.iterdir()) == []


@posix_only
@pytest.mark.slow
def test_a_signal_ends_the_search_and_writes_nothing(commands, data, tmp_path):
    for side in ("left", "right"):
        save_pages(tmp_path / side, [stream.read_image(data / f"stereo/charuco/{side}_p0_0.jpg")] * 150, "jpg")
    search = commands.start("calibrate", "left", "--right", "right")
    search.says("The pictures show")
    search.send_signal(signal.SIGTERM)
    assert "Interrupted" in search.finish(1)
    assert not (tmp_path / "rig.yml").exists()


@pytest.mark.slow
def test_from_board_to_point_cloud(inkstream, scene, tmp_path):
    lefts, rights = map(list, zip(*board_pairs(12), strict=True))
    rights[3], rights[7] = np.full_like(rights[3], 128), np.roll(rights[7], 9, axis=0)
    save_pages(tmp_path / "left", lefts)
    save_pages(tmp_path / "right", rights)
    code, printed, errors = inkstream("calibrate", "left", "--right", "right", "--square", 25)
    assert code == 0
    assert re.search(r"Skipped .*page3.* right view", errors)
    assert re.search(r"Skipped .*page7", printed)
    assert float(re.search(r"baseline ([\d.]+\d)", printed)[1]) == pytest.approx(60, abs=0.3)
    assert cv2.imread(str(tmp_path / "rig-rectified.png")).shape == (376, 2 * 672, 3)

    save_pages(tmp_path / "shot", [np.hstack(photograph(scene.view(), 0.7, (0, 0, 0), (30, 0, 500)))])
    assert inkstream("run", "shot", "--side-by-side", "--calibration", "rig.yml", "--disparity", "--out", "out")[0] == 0
    (line,), (folder,) = manifest(tmp_path / "out"), (tmp_path / "out").iterdir()
    header, _, body = (folder / line["files"]["points"]).read_bytes().partition(b"end_header\n")
    points = np.frombuffer(body, [("xyz", "<f4", 3), ("rgb", "u1", 3)])["xyz"]
    assert f"element vertex {len(points)}".encode() in header
    assert len(points) > 50_000
    disparity = cv2.imread(str(folder / line["files"]["disparity"]), cv2.IMREAD_UNCHANGED)
    rig = fit(load(tmp_path / "rig.yml"), SIZE)
    assert np.median(np.abs((points @ rig.left.rotation)[:, 2] - 500)) < 2.5
    assert np.allclose(depth_files.points(disparity, rig.reprojection)[0], points)
    outside = rectifications(rig)[0].outside > 0
    assert outside.any()
    assert written(tmp_path / "out", line, "left")[outside].all()

    code, _, errors = inkstream("run", "shot", "--top-bottom", "--calibration", "rig.yml", "--out", "out")
    assert (code, errors.count("\n")) == (1, 1)
    assert "a different shape" in errors


@pytest.mark.slow
def test_from_a_film_only_new_poses_that_are_held_still_count(inkstream, tmp_path):
    write_clip(tmp_path / "film.avi", (np.hstack(pair) for pair in board_pairs(9) for _ in range(3)), fps=10)
    code, printed, _ = inkstream("calibrate", "film.avi", "--side-by-side", "--square", 25, "--pairs", 5)
    assert code == 0
    assert "Used 5 pairs" in printed


@pytest.mark.slow
def test_the_real_chessboard(inkstream, data):
    folder = data / "stereo/chessboard"
    printed = inkstream("calibrate", folder / "left*", "--right", folder / "right*", "--pair-by", "name")[1]
    rms, rows = map(float, re.search(r"Used 13 pairs: .* ([\d.]+) px RMS, .* ([\d.]+) px", printed).groups())
    assert rms <= 0.25
    assert rows <= 0.15
