import json
import re
import tarfile
from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml

import stereo
import stream
from stereo import rig_files
from stereo.rectify import rectifications
from stereo.rig import Camera, Rig, fit
from stereo.rig_files import opencv_text, ros_text
from stream.settings.files import read_text
from stream.sinks.calibration import write_calibration
from tests.support.rig import LENSES, RIG, SHIFT, SIZE, TURN, photograph
from tools.scenes import ROOMS, Scene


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
    expected = RIG.in_metres(1) if name == "rig/right.yaml" else RIG
    assert np.allclose(Rig.from_plain(rig.plain()).reprojection, expected.reprojection)


def test_ros_files_are_in_metres_and_are_not_written_for_an_unknown_unit(files):
    projection = yaml.safe_load((files / "rig/right.yaml").read_text())["projection_matrix"]["data"]
    assert -projection[3] / projection[0] == pytest.approx(np.linalg.norm(RIG.pose[1]) / 1000)
    written = write_calibration(files / "squares", replace(RIG, unit=0), [np.zeros(SIZE[::-1], np.uint8)] * 2)
    assert [file.name for file in written] == ["intrinsics.yml", "extrinsics.yml", "rectified.png"]
    assert load(files / "squares")[0].unit_in_mm() is None


@pytest.mark.parametrize("name", ["cam0/sensor.yaml", "cam1/sensor.yaml", "."])
def test_euroc_files_in_their_own_folders(data, tmp_path, name):
    for camera in ("cam0", "cam1"):
        (tmp_path / camera).mkdir()
        (tmp_path / camera / "sensor.yaml").write_bytes((data / f"stereo/still-rig/{camera}_sensor.yaml").read_bytes())
    (rig,) = load(tmp_path / name)
    assert (rig.size, rig.unit, rig.pose[1][0]) == ((752, 480), 1000, pytest.approx(-0.110, abs=0.001))


def test_an_unknown_lens_model_is_refused(tmp_path):
    (tmp_path / "rig.yml").write_text(opencv_text(RIG).replace("plumb_bob", "double_sphere"))
    with pytest.raises(ValueError, match="'double_sphere' is none of"):
        load(tmp_path / "rig.yml")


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


def test_real_fisheye_and_zed_x_files_and_one_without_a_size(data):
    (fisheye,), (newer,) = (load(data / f"faults/zed_{kind}.conf") for kind in ("fisheye", "x"))
    assert fisheye.left.fisheye
    assert fisheye.left.distortion[3] == 0.0167972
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
        (files / f"rig/{side}.yaml").write_text(ros_text(Rig(lens, lens, SIZE, unit=1000), side))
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


def test_a_fisheye_rig_keeps_its_model_in_every_file(tmp_path):
    rig = Rig.from_pose([LENSES[0], LENSES[1][:4]] * 2, *RIG.pose, SIZE, fisheye=True)
    for target in ("rig.yml", "rig.xml", "rig"):
        write_calibration(tmp_path / target, rig, [np.zeros(SIZE[::-1], np.uint8)] * 2)
    for name in ("rig.yml", "rig.xml", "rig/intrinsics.yml", "rig/left.yaml"):
        assert np.abs(maps(load(tmp_path / name)[0]) - maps(rig)).max() < 1e-3
    assert "distortion_model: equidistant" in (tmp_path / "rig/left.yaml").read_text()


@pytest.mark.parametrize(
    ("name", "size", "baseline"),
    [
        ("kitti_calib_cam_to_cam.txt", (1224, 370), 0.537),
        ("kitti_calib_cam_to_cam.txt", (1392, 512), 0.537),
        ("simplestereo.json", (1280, 720), 80.256),
    ],
)
def test_other_programs_files(data, name, size, baseline):
    rig = fit(load(data / "stereo/rig-files" / name), size)
    assert np.linalg.norm(rig.pose[1]) == pytest.approx(baseline, rel=1e-3)
    assert rig.left.is_ideal == (size == (1224, 370))
    lenses, points = (
        (rig.left, rig.right),
        np.random.default_rng(0).uniform((-2, -1, 10), (2, 1, 20), (9, 3)) * baseline,
    )
    poses = (np.zeros(3), np.zeros(3)), (cv2.Rodrigues(rig.pose[0])[0], rig.pose[1])
    left, right = (
        c.rectified(cv2.projectPoints(points, *p, c.matrix, c.distortion)[0])
        for c, p in zip(lenses, poses, strict=True)
    )
    assert np.abs(left - right)[:, 1].max() < 0.05


def test_kittis_colour_cameras_are_measured_from_the_left_of_them(tmp_path):
    rows = "700 0 600 {} 0 700 180 0.2 0 0 1 0.003"
    (tmp_path / "calib.txt").write_text(f"P2: {rows.format(42)}\nP3: {rows.format(-329)}\n")
    assert load(tmp_path)[0].pose[1] == pytest.approx([-0.53, 0, 0])


def test_a_stereovision_folder(data, tmp_path):
    folder = data / "stereo/rig-files/stereovision"
    for path in (folder, folder / "cam_mats_left.npy"):
        assert load(path)[0].pose[1] == pytest.approx(np.load(folder / "trans_vec.npy").ravel())
    for file in folder.glob("[crd]*"):
        (tmp_path / file.name).write_bytes(file.read_bytes())
    with pytest.raises(ValueError, match=r"lacks trans_vec\.npy"):
        load(tmp_path)


@pytest.mark.parametrize("room", ROOMS)
def test_a_rooms_points_follow_middleburys_formula_and_its_views_stay_as_they_are(data, room):
    file, scene = data / "stereo/scenes" / room / "calib.txt", Scene.named(room)
    focal, _, centre, _, _, middle = map(float, re.findall(r"[\d.]+", file.read_text().partition("[")[2])[:6])
    doffs, baseline = (float(re.search(rf"{name}= *([-\d.]+)", file.read_text())[1]) for name in ("doffs", "baseline"))
    depth, (y, x) = baseline * focal / (scene.truth + doffs), np.indices(scene.truth.shape)
    expected = np.dstack([(x - centre) * depth / focal, (y - middle) * depth / focal, depth])
    np.testing.assert_allclose(stream.points(scene.truth, file), expected, rtol=1e-4, atol=0.01)
    assert np.array_equal(stream.rectify(scene.left, scene.right, file), scene[:2])
    assert np.array_equal(*(stream.binarize_pair(*scene[:2], **given) for given in ({}, {"calibration": file})))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n" * 300_000, "it is empty"),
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


@pytest.mark.parametrize(
    "retyped",
    [
        lambda text: text.replace(" ", "\u00a0"),
        lambda text: text.replace(": ", ":\t"),
        lambda text: re.sub(r"(?<![\w.])[a-zA-Z]\w+", lambda word: word[0].upper(), text),
        lambda text: f"# 玻劫旧华\n{text}",
    ],
    ids=["no-break spaces", "tabs", "capitals", "a Chinese comment"],
)
@pytest.mark.parametrize("name", ["rig.yml", "rig/left.yaml", "SN1.conf", "rig.json", "camchain.yaml"])
def test_a_file_that_is_typed_otherwise_gives_the_same_rig(files, name, retyped):
    (files / name).write_text(retyped((files / name).read_text()), "utf-8")
    (rig,) = load(files / name)
    assert rig.size == SIZE
    assert np.abs(maps(rig) - maps(RIG)).max() < 1e-3


def test_letter_case_changes_no_lens_model_and_drops_no_entry(files):
    rig = Rig.from_pose([LENSES[0], LENSES[1][:4]] * 2, *RIG.pose, SIZE, fisheye=True)
    (files / "rig.yml").write_text(rig_files.opencv_text(rig).replace("fisheye", "Fisheye"))
    assert load(files / "rig.yml")[0].left.fisheye
    lens = "[700 0 300; 0 700 200; 0 0 1]"
    (files / "calib.txt").write_text(f"Cam0={lens}\nCam1={lens}\nDoffs\u00a0=\t20\nBaseline=100\n", "utf-8")
    assert load(files / "calib.txt")[0].right.projection[0, 2] == 320
    (files / "calib.txt").write_text("p0:\u00a07 0 6 0 0 7 1 0 0 0 1 0\np1:\t7 0 6 -7 0 7 1 0 0 0 1 0\n", "utf-8")
    assert np.linalg.norm(load(files / "calib.txt")[0].pose[1]) == pytest.approx(1)


def test_a_tab_among_spaces_is_named(files):
    (files / "camchain.yaml").write_text(kalibr_text().replace("  camera_model", "\tcamera_model", 1))
    with pytest.raises(ValueError, match="line 2 is indented with a tab"):
        load(files / "camchain.yaml")
