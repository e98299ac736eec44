import json
import re
import tarfile

import cv2
import numpy as np
import pytest
import yaml
from PIL import Image

import stereo
import stream
from stereo import board, depth_files, rig_files
from stereo.rectify import rectifications
from stereo.rig import Camera, Rig, fit
from stereo.rig_files.ros import ros_text
from stream.settings.textfile import read_text
from stream.sinks.calibration import write_calibration
from tests.support.clip import write_clip
from tests.support.processes import manifest, save_pages, written
from tests.support.rig import LENSES, RIG, SHIFT, SIZE, TURN, board_pairs, photograph


def load(path):
    return rig_files.load(path, read_text)


def zed_text():
    text = ""
    for side, (matrix, distortion) in (("LEFT", LENSES[:2]), ("RIGHT", LENSES[2:])):
        values = zip(
            ["fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3"],
            [*matrix[[0, 1, 0, 1], [0, 1, 2, 2]], *distortion],
            strict=True,
        )
        text += f"[{side}_CAM_VGA]\n" + "".join(f"{name}={value}\n" for name, value in values)
    text += f"[STEREO]\nBaseline={-SHIFT[0]}\nTY={SHIFT[1]}\nTZ_VGA={SHIFT[2]}\n"
    return f"{text}RX_VGA={TURN[0]}\nCV_VGA={TURN[1]}\nRZ_VGA={TURN[2]}\n"


def kalibr_text():
    cameras = {
        f"cam{number}": {
            "camera_model": "pinhole",
            "intrinsics": matrix[[0, 1, 0, 1], [0, 1, 2, 2]].tolist(),
            "distortion_model": "radtan",
            "distortion_coeffs": distortion.tolist(),
            "resolution": list(SIZE),
        }
        for number, (matrix, distortion) in enumerate((LENSES[:2], LENSES[2:]))
    }
    cameras["cam1"]["T_cn_cnm1"] = np.vstack([np.column_stack(RIG.pose), [0, 0, 0, 1]]).tolist()
    return yaml.safe_dump(cameras)


@pytest.fixture
def files(tmp_path):
    blank = [np.zeros(SIZE[::-1], np.uint8)] * 2
    write_calibration(tmp_path / "rig.yml", RIG, blank)
    write_calibration(tmp_path / "rig", RIG, blank)
    (tmp_path / "SN1.conf").write_text(zed_text())
    (tmp_path / "old").mkdir()
    for name in ("intrinsics.yml", "extrinsics.yml"):  # as OpenCV's sample writes them
        text = re.sub(r"(?m)^(image_|inkstream).*\n", "", (tmp_path / "rig" / name).read_text())
        (tmp_path / "old" / name).write_text(re.sub(r"^%YAML.*", "%YAML:1.0", text))
    storage = cv2.FileStorage(str(tmp_path / "rig.xml"), cv2.FILE_STORAGE_WRITE)
    for name, value in zip(
        ["M1", "D1", "M2", "D2", "R", "T", "image_width", "image_height"], [*LENSES, *RIG.pose, *SIZE], strict=True
    ):
        storage.write(name, value)
    storage.release()
    names = "cameraMatrix1 distCoeffs1 cameraMatrix2 distCoeffs2 R T imageSize".split()
    arrays = dict(zip(names, [*LENSES, *RIG.pose, np.array(SIZE)], strict=True))
    np.savez(tmp_path / "rig.npz", **arrays, map_left=np.zeros((1000, 1000)))
    names = "K1 D1 K2 D2 R T image_size".split()
    (tmp_path / "rig.json").write_text(json.dumps({n: a.tolist() for n, a in zip(names, arrays.values(), strict=True)}))
    (tmp_path / "camchain.yaml").write_text(kalibr_text())
    with tarfile.open(tmp_path / "calibrationdata.tar.gz", "w:gz") as archive:
        for name in ("rig.npz", "rig/left.yaml", "rig/right.yaml"):
            archive.add(tmp_path / name, name.removeprefix("rig/"))
    return tmp_path


def maps(rig):
    return np.array([warp.maps for warp in rectifications(rig)])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "name",
    [
        "rig.yml",
        "rig.xml",
        "rig",
        "rig/extrinsics.yml",
        "rig/right.yaml",
        "old",
        "SN1.conf",
        "rig.json",
        "camchain.yaml",
    ],
)
def test_every_format_gives_one_rectification(files, name, encoding):
    for file in files.rglob("*.[yxcj]*"):
        file.write_text(file.read_text(), encoding, newline="\n" if encoding == "utf-8" else "\r\n")
    rig = fit(load(files / name), SIZE)
    assert np.abs(maps(rig) - maps(RIG)).max() < 1e-3
    assert np.allclose(Rig.from_plain(rig.plain()).reprojection, RIG.reprojection)


@pytest.mark.parametrize("name", ["rig.npz", "calibrationdata.tar.gz"])
def test_so_do_arrays_and_archives_unless_they_are_cut_off(files, name):
    assert np.abs(maps(fit(load(files / name), SIZE)) - maps(RIG)).max() < 1e-3
    (files / name).write_bytes((files / name).read_bytes()[:-400])
    with pytest.raises(ValueError, match=f"{name}: it is damaged"):
        load(files / name)


def test_a_pose_without_a_size_puts_each_point_on_one_row(files):
    (files / "rig.json").write_text((files / "rig.json").read_text().replace("image_size", "notes"))
    rig, points = (
        fit(load(files / "rig.json"), SIZE),
        np.random.default_rng(0).uniform((-90, -90, 400), (90, 90, 600), (20, 3)),
    )
    left = rig.left.rectified(cv2.projectPoints(points, np.zeros(3), np.zeros(3), *LENSES[:2])[0])
    right = rig.right.rectified(cv2.projectPoints(points, TURN, SHIFT, *LENSES[2:])[0])
    assert np.abs(left - right)[:, 1].max() < 0.01


def test_every_coefficient_of_a_zed_file_counts(files):
    full = {"k1": -1.4, "k2": 2.7, "p1": 0.001, "p2": 0.002, "k3": 0.1, "k4": -1.3, "k5": 2.5, "k6": 0.3}
    lines = "".join(f"{name}={value}\n" for name, value in full.items())
    (files / "SN1.conf").write_text(f"{zed_text()}[LEFT_DISTO]\n{lines}[RIGHT_DISTO]\n{lines}s3=0.01\n")
    (rig,) = load(files / "SN1.conf")
    assert rig.left.distortion.tolist() == list(full.values())
    assert rig.right.distortion.tolist() == [*full.values(), 0, 0, 0.01, 0]


def test_a_skewed_sensor_is_straightened():
    skewed = Camera(LENSES[0] + [[0, 9, 0], [0, 0, 0], [0, 0, 0]], np.zeros(4), np.eye(3), RIG.right.projection)
    seen = skewed.matrix @ np.linalg.solve(skewed.projection[:, :3], [500, 20, 1])
    assert np.array(rectifications(Rig(skewed, skewed, SIZE))[0].maps)[:, 20, 500] == pytest.approx(seen[:2], abs=0.01)
    assert skewed.rectified(seen[:2])[0] == pytest.approx([500, 20], abs=0.01)


def test_the_files_that_release_1_got_wrong(data):
    (fisheye,), (newer,) = (load(data / f"faults/zed_{kind}.conf") for kind in ("fisheye", "x"))
    assert (fisheye.left.fisheye, fisheye.left.distortion[3]) == (True, 0.0167972)
    assert (newer.size, newer.left.fisheye) == ((1920, 1200), False)
    views = [stream.read_image(data / f"stereo/curled-book/{side}.jpg") for side in ("left", "right")]
    ours, with_size = (
        stream.rectify(*views, data / f) for f in ("faults/rig_without_size.yml", "stereo/curled-book/rig.yml")
    )
    assert cv2.absdiff(ours[0], with_size[0]).mean() < 1


def test_from_two_pictures_to_points_without_a_hub(files, scene):
    views, rig = photograph(scene.view(), 0.7, (0, 0, 0), (30, 0, 500)), files / "rig.yml"
    for rectified in (stream.rectify(*views, rig), stream.binarize_pair(*views, calibration=rig)):
        space = stream.points(stereo.match(*rectified), rig)
        assert space.shape == (*SIZE[::-1], 3)
        assert np.isnan(space).any()
        assert np.nanmedian((space @ RIG.left.rotation)[..., 2]) == pytest.approx(500, abs=2.5)
    assert stream.rectify(*(np.dstack([view] * 3) for view in views), rig)[0].shape == (*SIZE[::-1], 3)
    with pytest.raises(ValueError, match="no calibration file absent"):
        stream.rectify(*views, "absent")


def test_opencv_reads_what_we_write(files):
    storage = cv2.FileStorage(str(files / "rig.yml"), cv2.FILE_STORAGE_READ)
    rotation = cv2.Rodrigues(TURN)[0]
    assert np.allclose(storage.getNode("T").mat().ravel(), SHIFT)
    assert np.allclose(storage.getNode("R").mat(), rotation)
    assert np.allclose(
        storage.getNode("Q").mat(), cv2.stereoRectify(*LENSES, SIZE, rotation, SHIFT[:, None], flags=0)[4]
    )


def test_an_xml_name_gets_an_xml_file(tmp_path):
    write_calibration(tmp_path / "rig.XML", RIG, [np.zeros(SIZE[::-1], np.uint8)] * 2)
    assert (tmp_path / "rig.XML").read_text().startswith("<?xml")
    assert np.abs(maps(load(tmp_path / "rig.XML")[0]) - maps(RIG)).max() < 1e-3


def test_a_fisheye_ros_file(files):
    lens = Camera(LENSES[0], np.array([0.1, 0, 0, 0]), np.eye(3), RIG.right.projection, fisheye=True)
    for side in ("left", "right"):
        (files / f"rig/{side}.yaml").write_text(ros_text(Rig(lens, lens, SIZE), side))
    x = rectifications(load(files / "rig/left.yaml")[0])[0].maps[0]
    ray = np.linalg.solve(lens.projection[:, :3], [500, 185, 1])
    angle = np.arctan(np.hypot(*ray[:2]))
    assert x[185, 500] == pytest.approx(340 + 520 * (angle + 0.1 * angle**3) * ray[0] / np.hypot(*ray[:2]), abs=0.01)


def test_the_same_shape_is_scaled_and_any_other_refused(files):
    doubled = maps(fit([RIG], (2 * SIZE[0], 2 * SIZE[1])))[..., 200:500, 300:1000]
    means = doubled.reshape(2, 2, 150, 2, 350, 2).mean((3, 5))
    assert np.abs((means - 0.5) / 2 - maps(RIG)[..., 100:250, 150:500]).max() < 0.01
    with pytest.raises(ValueError, match="made at 672x376, but the views are 640x480"):
        fit([RIG], (640, 480))
    with pytest.raises(ValueError, match="states no size"):
        fit(load(files / "old"), (2 * SIZE[0], 2 * SIZE[1]))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("SN1.conf", "k1=-0.12", "k1=-0,12", "line 6, k1 is '-0,12'.*point"),
        ("SN1.conf", "Baseline", "Base", "no Baseline"),
        ("rig/left.yaml", "520.0", "520,0", "camera_matrix has 11 values.*comma"),
        ("rig/left.yaml", "plumb_bob", "other", "distortion_model"),
        ("rig/left.yaml", "520.0", "0.0", "never calibrated"),
        ("SN1.conf", "k1=-0.12", "k1=-0.12\nk9=1", "k9, which belongs to no lens model"),
        ("camchain.yaml", "pinhole", "omni", "omni-radtan"),
        ("rig.yml", "M2", "M7", "M2 is missing"),
        ("rig.yml", "version: 1", "version: 2", "later release"),
        ("rig.yml", "rows: 3", "rows: [3", "not YAML"),
    ],
)
def test_a_damaged_file_is_named_with_its_cause(files, name, old, new, message):
    (files / name).write_text((files / name).read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        load(files / name)


def test_corners_numbered_from_the_other_end_are_turned_round():
    grid = board.find(next(board_pairs(1))[0], (9, 6))
    assert np.array_equal(board.numbered_like(grid[::-1, ::-1] + 30, grid), grid + 30)


def test_the_printed_board_has_its_size_and_is_found(inkstream, tmp_path):
    assert inkstream("calibrate", "--print-board", "board.png", "--board", "7x4", "--square", 30)[0] == 0
    grid = board.find(stream.read_image(tmp_path / "board.png"), (7, 4))
    with Image.open(tmp_path / "board.png") as image:
        assert np.linalg.norm(grid[0, 1] - grid[0, 0]) / image.info["dpi"][0] * 25.4 == pytest.approx(30, abs=0.05)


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


def test_from_a_film_only_new_poses_that_are_held_still_count(inkstream, tmp_path):
    write_clip(tmp_path / "film.avi", (np.hstack(pair) for pair in board_pairs(9) for _ in range(3)), fps=10)
    code, printed, _ = inkstream("calibrate", "film.avi", "--side-by-side", "--square", 25, "--pairs", 5)
    assert code == 0
    assert "Used 5 pairs" in printed


def test_the_real_chessboard(inkstream, data):
    folder = data / "stereo/chessboard"
    printed = inkstream("calibrate", folder / "left*", "--right", folder / "right*", "--pair-by", "name")[1]
    rms, rows = map(float, re.search(r"Used 13 pairs: .* ([\d.]+) px RMS, .* ([\d.]+) px", printed).groups())
    assert rms <= 0.25
    assert rows <= 0.15


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n" * 300_000, "not in OpenCV's"),
        ("a: " + "[" * 300_000, "limits of 32 levels"),
        ("a: [" + "1," * 400_000 + "]", "300000 values"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "DOCTYPE"),
        ("[LEFT_CAM_HD]\n" + "x\n" * 300_000, "2000 lines"),
        (" " * 5_000_000, "limit of 4096 KB"),
    ],
    ids=range(6),
)
def test_a_file_past_a_limit_is_refused(tmp_path, text, message):
    (tmp_path / "rig.yml").write_text(text)
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "rig.yml")
