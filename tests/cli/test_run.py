import os
import signal
from pathlib import Path

import cv2
import numpy as np
import psutil
import pytest
from PIL import Image

import stream
from tests.support.processes import eventually, manifest, more_frames, posix_only, save_pages, written

both_methods = pytest.mark.parametrize("method", ["percentile", "guided-sauvola"])


def assert_frames(out, expected, role="image"):
    lines = manifest(out)
    assert [line["index"] for line in lines] == list(range(len(expected)))
    for line, binary in zip(lines, expected, strict=True):
        assert np.array_equal(written(out, line, role), binary), line


def test_demo(inkstream, tmp_path):
    code, printed, _ = inkstream("demo", "--frames", 5, "--out", "demo")
    assert code == 0
    assert "captured 5, written 5, dropped 0" in printed
    first = manifest(tmp_path / "demo")[0]
    assert first.keys() == {"version", "index", "captured_at", "source", "method", "parameters", "files"}
    assert first["files"] == {"left": "left/000000.png", "right": "right/000000.png"}
    assert "auto" not in first["parameters"].values()
    with Image.open(next(tmp_path.glob("demo/*/left/000000.png"))) as image:
        assert image.mode == "1"


def test_the_nodes_keep_quiet_when_they_are_threads(inkstream, scene, tmp_path):
    cv2.imwrite(str(tmp_path / "page.png"), scene.view())
    code, printed, errors = inkstream("run", "page.png", "--out", "out")
    assert (code, "written 1" in printed) == (0, True)
    assert "joined" not in errors and "Finished" not in errors


@both_methods
@pytest.mark.slow
def test_photos_equal_the_library(inkstream, data, tmp_path, method):
    assert inkstream("run", data / "photos/read", "--out", "out", "--workers", 2, "--method", method)[0] == 0
    photos = sorted(data.glob("photos/read/*.jpg"))
    assert_frames(tmp_path / "out", [stream.binarize(stream.read_image(photo), method) for photo in photos])


@both_methods
@pytest.mark.slow
def test_a_video_equals_the_library(inkstream, data, tmp_path, method):
    file = data / "video/page_handheld.mp4"
    assert inkstream("run", file, "--out", "out", "--workers", 2, "--method", method)[0] == 0
    video = cv2.VideoCapture(str(file))
    assert_frames(tmp_path / "out", [stream.binarize(video.read()[1], method) for _ in range(46)])


@pytest.mark.slow
@both_methods
def test_a_real_pair_equals_the_library(inkstream, data, tmp_path, method):
    left, right = (data / f"stereo/book/book_{side}.jpg" for side in ("left", "right"))
    assert inkstream("run", left, "--right", right, "--out", "out", "--workers", 2, "--method", method)[0] == 0
    expected = stream.binarize_pair(stream.read_image(left), stream.read_image(right), method)
    assert_frames(tmp_path / "out", expected[:1], "left")
    assert_frames(tmp_path / "out", expected[1:], "right")


def test_broken_frames_are_recorded_and_the_rest_go_on(inkstream, scene, tmp_path):
    pages = save_pages(tmp_path / "pages", [scene.view(number) for number in range(11)], "jpg")
    (pages / "page2.jpg").write_bytes((pages / "page2.jpg").read_bytes()[:9000])
    (pages / "page4.jpg").write_text("not a picture")
    code, printed, errors = inkstream("run", "pages/*.jpg", "--out", "out", "--set", "window=21")
    assert code == 1
    assert "captured 11, written 9, dropped 0, failed 2" in printed
    assert "page2.jpg" in errors
    assert "page4.jpg" in errors
    lines = manifest(tmp_path / "out")
    assert [line["source"] for line in lines] == [str(Path("pages", f"page{n}.jpg")) for n in range(11)]
    assert [line["index"] for line in lines if "error" in line and not line["files"]] == [2, 4]
    assert lines[10]["parameters"]["window"] == 21


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("run absent.png --out out", 1, "no file or folder absent.png"),
        ("run *.tif --out out", 1, "No image matches *.tif"),
        ("run notes.txt --out out", 1, "notes.txt is not an image or a video"),
        ("run /dev/video87 --out out", 1, "Can't open camera /dev/video87"),
        ("run page0.png --out notes.txt/out", 1, "Can't write to the folder"),
        ("run page0.png --out out --config absent.toml", 1, "absent.toml"),
        ("run page0.png", 2, "--out"),
        ("run page0.png --out out --method savola", 2, "Did you mean sauvola?"),
        ("run page0.png --out out --set windw=3", 2, "Did you mean window?"),
        ("run page0.png --out out --set window", 2, "NAME=VALUE"),
        ("run page0.png --out out --wrokers 2", 2, "Did you mean --workers?"),
        ("run page0.png --out out --workers many", 2, "workers can't be 'many'"),
        ("run page0.png --out out --right page0.png --side-by-side", 2, "exclude each other"),
        ("rnu", 2, "Did you mean run?"),
        ("worker --hub nowhere", 2, "not an address"),
    ],
)
def test_bad_input_gets_one_line(inkstream, tmp_path, words, code, message):
    save_pages(tmp_path, [np.zeros((8, 8), np.uint8)])
    (tmp_path / "notes.txt").write_text("hello")
    result, _, errors = inkstream(*words.split())
    assert (result, errors.count("\n")) == (code, 1)
    assert errors.startswith("error: ")
    assert message in errors


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_finishes_the_frames_in_flight_and_leaves_no_process(commands, tmp_path, number):
    demo = commands.start("demo", "--frames", 100_000, "--fps", 1000, "--out", "out", start_new_session=True)
    eventually(lambda: manifest(tmp_path / "out"))
    children = demo.children()
    os.killpg(demo.pid, number)
    printed, count = demo.finish(), len(manifest(tmp_path / "out"))
    assert f"captured {count}, written {count}, dropped 0" in printed
    assert children
    assert not any(child.is_running() for child in children)


@posix_only
@pytest.mark.slow
def test_dead_nodes_are_restarted_and_none_outlives_its_parent(commands, tmp_path):
    demo = commands.start("demo", "--frames", 100_000, "--workers", 1, "--out", "out")
    for role in ("worker", "hub", "sink", None):
        more_frames(tmp_path / "out", 25)
        children = demo.children(role)
        (children[0] if role else demo).kill()
    lines = manifest(tmp_path / "out")
    assert [line["index"] for line in lines] == list(range(len(lines)))
    eventually(lambda: all(not child.is_running() or child.status() == psutil.STATUS_ZOMBIE for child in children))


@posix_only
@pytest.mark.parametrize("command", ["run", "binarize"])
def test_a_files_name_can_forge_no_line_and_steer_no_terminal(inkstream, tmp_path, command):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/\x1b[2J\u202e\nwritten 9\r.jpg").write_text("not a picture")
    _, printed, errors = inkstream(command, "in", "--out", "out", "--workers", 1, "-v")
    assert "\\x1b[2J" in errors
    assert not {"\x1b", "\u202e", "\r"} & set(printed + errors)
    assert not any(line.startswith("written 9") for line in (printed + errors).splitlines())
