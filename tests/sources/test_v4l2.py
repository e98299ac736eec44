"""Whole commands on OpenCV's real V4L2 code, with a stand-in for the hardware beneath it."""

import json
import re
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import cv2
import numpy as np
import pytest

import stream
from stereo.rig_files import opencv_text
from stream.sources.scene import Scene
from tests.support import v4l2
from tests.support.oracles import f_measure
from tests.support.processes import eventually, manifest, more_frames, written
from tests.support.rig import RIG, photograph

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="V4L2 is Linux's")]

WEBCAM = [
    "YUYV 640 480 30",
    "YUYV 1920 1080 5",
    *(f"MJPG {mode}" for mode in ("640 480 30", "672 376 30", "1280 720 30", "1920 1080 30", "2560 1440 15")),
]
SMALL = ["MJPG 640 360 30"]
RUN = "run", 0, "--out", "out", "--workers", 1


@pytest.fixture(scope="module")
def library(tmp_path_factory, program):
    program("gcc")
    return v4l2.build(tmp_path_factory.mktemp("v4l2"))


@pytest.fixture
def plug_in(library, tmp_path, monkeypatch, scene):
    monkeypatch.setenv("LD_PRELOAD", str(library))
    monkeypatch.setenv("FAKE_CAMERAS", str(tmp_path / "dev"))
    return lambda modes, picture=None, number=0: v4l2.Camera(
        tmp_path / f"dev/video{number}", modes, scene.view() if picture is None else picture
    )


def test_cameras_lists_the_modes(plug_in, commands):
    plug_in(WEBCAM, number=2)
    (listed,) = json.loads(commands.start("cameras", "--json").finish())
    assert (listed["index"], listed["name"], listed["mode"]) == (2, "Desk Cam", "640x480")
    assert ["{} {} {} {:g}".format(m["fourcc"], *m["size"], m["fps"]) for m in listed["modes"]] == WEBCAM
    assert "   2560x1440 MJPG at 15 frames a second\n" in commands.start("cameras").finish()


@pytest.mark.parametrize(
    ("modes", "words", "said"),
    [
        (WEBCAM, "", "1920x1080 MJPG at 30 frames a second."),
        (WEBCAM, "--keep pages", "2560x1440 MJPG at 15 frames a second."),
        (WEBCAM, "--size 1300x700 --fourcc H264", "not the 1300x700 and H264 asked for."),
        (["YUYV 640 480 30", "YUYV 1280 720 30", "YUYV 1920 1080 5"], "", "1280x720 YUYV at 30 frames a second."),
    ],
)
def test_the_mode_suits_the_run(plug_in, commands, tmp_path, modes, words, said):
    plug_in(modes)
    printed = commands.start(*RUN, "--frames", 1, *words.split()).finish()
    assert said in printed
    width, height = map(int, re.search(r"as (\d+)x(\d+)", printed).groups())
    page = written(tmp_path / "out", manifest(tmp_path / "out")[0])
    assert page.shape == (height, width)
    assert 0.01 < (page == 0).mean() < 0.3


def test_fixed_values_are_put_back_and_auto_is_switched_on(plug_in, commands, tmp_path):
    camera = plug_in(SMALL)
    run = commands.start(*RUN, "--exposure", 80, "--focus", 300)
    more_frames(tmp_path / "out", 5)
    assert camera.controls == {"auto_exposure": 1, "exposure": 80, "auto_focus": 0, "focus": 250}
    run.terminate()
    assert "The focus of camera 0 is 250, not the 300 asked for." in run.finish()
    assert camera.controls == v4l2.AS_BOUGHT
    camera.set(auto_exposure=1, auto_focus=0)
    commands.start(*RUN, "--frames", 1).finish()
    assert camera.controls == v4l2.AS_BOUGHT


def test_a_sensor_of_ten_bits_is_read_whole(plug_in, commands, tmp_path, scene):
    plug_in(["Y16_ 960 540 30"])
    commands.start(*RUN, "--frames", 1).finish()
    assert f_measure(written(tmp_path / "out", manifest(tmp_path / "out")[0]), stream.binarize(scene.view())) > 98


def test_an_empty_or_halved_buffer_costs_one_frame(plug_in, commands, tmp_path):
    folder = plug_in(SMALL).folder
    whole = (folder / "MJPG-640x360.0").read_bytes()
    for number, data in enumerate([whole, b"", whole, whole[: len(whole) // 2]], 1):
        (folder / f"MJPG-640x360.{number}").write_bytes(data)
    assert "Lost camera" not in commands.start(*RUN, "--mode", "lossless", "--frames", 20).finish(1)
    errors = [line["error"] for line in manifest(tmp_path / "out") if "error" in line]
    assert errors == ["The picture that camera 0 sent is damaged or cut off."] * 8


@pytest.mark.parametrize("fault", ["silent", "unplugged"])
def test_a_camera_is_missed_within_its_time_out_and_comes_back(plug_in, commands, tmp_path, fault):
    marker = plug_in(SMALL).folder / fault
    run = commands.start(*RUN)
    more_frames(tmp_path / "out", 5)
    marker.touch()
    began = time.monotonic()
    run.says("Lost camera 0")
    assert time.monotonic() - began < 9  # OpenCV alone would wait for 10 s
    marker.unlink()
    more_frames(tmp_path / "out", 5)
    run.terminate()
    run.finish()


def test_the_readmes_webcam_commands(plug_in, commands, tmp_path, page, program):
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    lines = re.findall(r"`inkstream (\w+ 0 .*)`", readme)
    words = {" ".join(line.split()[:3]): shlex.split(line, comments=True) for line in lines}
    assert words.keys() == {
        "run 0 --preview",
        "scan 0 -o",
        "run 0 --right",
        "run 0 --keep",
    }  # the last has its own test
    scene = Scene(1920, 1080)
    plug_in(WEBCAM[:-1], scene.view())

    preview = commands.start(*words["run 0 --preview"], "0")
    page.goto(preview.url())
    page.wait_for_function("() => document.querySelector('canvas')?.width === 1920")
    preview.send_signal(signal.SIGINT)
    preview.finish()

    scan = commands.start(*words["scan 0 -o"], "--preview", "0")
    eventually(lambda: list(tmp_path.glob("book.scan/cache/*.page")) or scan.poll() is not None, seconds=180)
    scan.send_signal(signal.SIGINT)
    assert "Wrote 1 page" in scan.finish()
    assert scene.text.splitlines()[0] in subprocess.check_output(
        [program("pdftotext"), tmp_path / "book.pdf", "-"], text=True
    )

    views = photograph(Scene(960, 540, letter=0.04).view(), 0.7, (0, 0, 0), (30, 0, 500))
    (tmp_path / "dev/video0/MJPG-672x376.0").write_bytes(v4l2.encoded(views[0], "MJPG"))
    plug_in(WEBCAM, views[1], number=1)
    (tmp_path / "rig.yml").write_text(opencv_text(RIG))
    rig = commands.start(*words["run 0 --right"])
    (line, *_) = eventually(lambda: manifest(tmp_path / "depth"))
    rig.send_signal(signal.SIGINT)
    assert rig.finish().count("as 672x376 MJPG") == 2
    disparity = cv2.imread(str(next(tmp_path.glob("depth/*")) / line["files"]["disparity"]), cv2.IMREAD_UNCHANGED)
    assert np.nanmedian(stream.points(disparity, tmp_path / "rig.yml")[..., 2]) == pytest.approx(500, rel=0.03)
