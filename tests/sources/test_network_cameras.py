"""Real network cameras that stall, die, send damage, or are late beside their partner."""

import signal

import cv2
import numpy as np
import pytest

from stream.text import without_secrets
from tests.support.moving_cameras import number_in, picture
from tests.support.processes import eventually, manifest, more_frames, posix_only, written
from tests.support.slow_link import slow_link
from tools.processes import free_port

pytestmark = pytest.mark.slow


@posix_only
@pytest.mark.parametrize("scheme", ["http", "rtsp"])
def test_a_camera_that_stalls_or_dies_is_reopened(serve, commands, tmp_path, scheme):
    port = free_port()
    server = serve(scheme, port)
    run = commands.start("run", f"{scheme}://me:hunter2@127.0.0.1:{port}/video", "--out", "out", "--workers", 1, "-v")
    more_frames(tmp_path / "out", 10)

    server.send_signal(signal.SIGSTOP)
    run.says("Lost camera")
    server.send_signal(signal.SIGCONT)
    more_frames(tmp_path / "out", 10)

    server.kill()
    eventually(lambda: run.output.count("Lost camera") == 2)
    serve(scheme, port)
    more_frames(tmp_path / "out", 10)

    run.terminate()
    printed = run.finish()
    assert f"Opened camera {scheme}://127.0.0.1:{port}/*** as 320x240" in printed
    assert "hunter2" not in printed + str(manifest(tmp_path / "out")) + str(list(tmp_path.glob("out/*")))


def test_a_wrong_password_gets_one_line_without_it(serve, commands):
    port = free_port()
    serve("http", port)
    printed = commands.start("run", f"http://me:hunter3@127.0.0.1:{port}/", "--out", "out").finish(1)
    assert printed.count("\n") == 1
    assert "password" in printed
    assert "hunter3" not in printed


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("rtsp://me:secret@cam:554/main", "rtsp://cam:554/***"),
        ("RTSP://me:se/c@r?e#t@cam/main", "RTSP://***"),
        ("http://cam/video?user=me&pwd=secret", "http://cam/***"),
        ("http://cam/video?pwd=a@secret", "http://***"),
        ("rtsp://cam/user=me&password=secret&channel=1", "rtsp://cam/***"),
        ("rtsp:/me:secret@cam/main", "rtsp:/cam/***"),
        ("me:secret@cam/main", "cam/***"),
        ("cam/video?pwd=secret", "cam/***"),
        ("rtsps://cam:7441/secret?enableSrtp", "rtsps://cam:7441/***"),
        ("rtmp://cam/live/a@secret", "rtmp://***"),
        ("http://cam?secret==", "http://cam/***"),
        ("http://me:secret@[::1]:80/", "http://[::1]:80"),
        ("photos/me@home/page?.jpg", "photos/me@home/page?.jpg"),
        ("C:\\scans\\me@home", "C:\\scans\\me@home"),
    ],
)
def test_secrets_are_cut_from_addresses(url, shown):
    assert without_secrets(url) == shown


@pytest.mark.parametrize(
    "words",
    [
        *(
            f"run {url} --out out"
            for url in ("rtsp:/me:secret@127.0.0.1/a", "me:secret@127.0.0.1", "rstp://me:secret@x")
        ),
        "run 127.0.0.1/video?pwd=secret --out out",
        "run . --right rtsp//me:secret@127.0.0.1 --out out",
        "binarize http://me:secret@127.0.0.1/a --out out",
        "worker --hub me:secret@127.0.0.1:1",
        "rtsp://me:secret@127.0.0.1/a",
    ],
)
def test_a_mistyped_address_gives_no_password_away(inkstream, words):
    code, printed, errors = inkstream(*words.split())
    assert code
    assert errors.count("\n") == 1
    assert "secret" not in printed + errors


def test_a_stream_is_waited_for_until_its_next_key_frame(serve, inkstream, tmp_path):
    serve("http", port := free_port())
    url = f"http://me:hunter2@127.0.0.1:{port}/late"
    assert inkstream("run", url, "--frames", 5, "--out", "out", "--workers", 1)[0] == 0
    assert written(tmp_path / "out", manifest(tmp_path / "out")[0]).shape == (240, 320)


def test_half_a_jpeg_is_a_failed_frame(serve, inkstream, tmp_path):
    serve("http", port := free_port())
    url = f"http://me:hunter2@127.0.0.1:{port}/half"
    assert inkstream("run", url, "--mode", "lossless", "--frames", 30, "--out", "out", "--workers", 1)[0] == 1
    failed = [line["index"] for line in manifest(tmp_path / "out") if "damaged or cut off" in line.get("error", "")]
    assert len(failed) == 3


def test_a_camera_that_changes_its_size_keeps_each_shape(serve, inkstream, tmp_path):
    serve("http", port := free_port())
    url = f"http://me:hunter2@127.0.0.1:{port}/turning"
    inkstream("run", url, "--mode", "lossless", "--frames", 25, "--out", "out", "--workers", 1)
    shapes = {written(tmp_path / "out", line).shape for line in manifest(tmp_path / "out") if line["files"]}
    assert shapes == {(240, 320), (320, 240)}


@posix_only
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_a_cameras_frames_outlast_the_capture_node_while_the_hub_is_down(serve, commands, tmp_path, ending):
    serve("http", port := free_port())
    words = f"http://me:hunter2@127.0.0.1:{port}/", "--mode", "lossless", "--spool", "spool"
    capture = commands.node("capture", *words)
    eventually(lambda: len(list(tmp_path.glob("spool/*/*/*.frame"))) >= 10)
    capture.send_signal(signal.Signals[ending])
    assert capture.wait(60) != 0
    (left,) = tmp_path.glob("spool/*/*/")
    count = len(list(left.glob("*.frame")))
    if ending == "SIGTERM":
        assert f"{count} frames wait in spool" in capture.output
    for role, *options in (("hub",), ("worker",), ("sink", "--out", "out")):
        commands.node(role, *options)
    again = commands.node("capture", *words, "--frames", 3)
    again.wait(60)
    assert f"{count} frames that were left from {left.name}" in again.output
    assert [line["index"] for line in manifest(tmp_path / "out", left.name)] == list(range(count))
    assert not list(tmp_path.glob("spool/*/*"))


STALL_AT = 16


def streamed(commands, tmp_path, left, right):
    """Of the pairs after the first ten seconds: the share that show one moment, and the last one's line."""
    words = "--method", "otsu", "--frames", 450, "--out", "out", "--workers", 1
    printed = commands.start("run", left, "--right", right, *words).finish()
    lines = manifest(tmp_path / "out")
    later = [line for line in lines if line["index"] >= 250]
    numbers = [[number_in(written(tmp_path / "out", line, side)) for side in ("left", "right")] for line in later]
    share = np.mean([left == right for left, right in numbers])
    print(f"{share:.1%} of {len(later)};", printed)
    assert len(later) > 100
    return share, lines[-1], printed


@pytest.mark.parametrize(
    ("scene", "lag", "has_stamps", "basis", "words"),
    [
        ("hand", 0.1, False, "movement", "by movement"),
        ("shake", 0.5, False, "movement", "by movement"),
        ("still", 0.3, True, "stamps", "by time stamps"),
    ],
)
def test_mjpeg(serve, commands, tmp_path, scene, lag, has_stamps, basis, words):
    serve("moving", port := free_port(), scene, lag, STALL_AT, has_stamps)
    share, line, printed = streamed(commands, tmp_path, *(f"http://127.0.0.1:{port}/{side}" for side in (0, 1)))
    assert (share >= 0.98, line["skew_basis"], words in printed) == (True, basis, True)
    assert line["right_delay_ms"] == pytest.approx(1000 * lag, abs=20)


@pytest.mark.parametrize(("scene", "lag"), [("still", 0.2), ("hand", 0.45)])
def test_rtsp(serve, commands, tmp_path, scene, lag):
    for side, number in np.ndindex(2, 1000):
        cv2.imwrite(
            str(tmp_path / f"{side}-{number:03d}.jpg"), cv2.cvtColor(picture(scene, side, number), cv2.COLOR_GRAY2BGR)
        )
    serve("rtsp", port := free_port(), tmp_path)
    with slow_link(port, lag, STALL_AT) as late:
        share, line, _ = streamed(commands, tmp_path, f"rtsp://127.0.0.1:{port}/0", f"rtsp://127.0.0.1:{late}/1")
    assert (share >= 0.98, line["skew_basis"]) == (True, "stamps")
