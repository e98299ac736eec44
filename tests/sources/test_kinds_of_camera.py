"""Snapshots, slow cameras, other schemes, passwords, certificates and playlists, against real servers."""

import re
import signal
import subprocess
from datetime import datetime

import cv2
import numpy as np
import pytest

import stream
from tests.support.mjpeg_server import picture_of
from tests.support.processes import eventually, manifest, more_frames, posix_only, written
from tools.processes import free_port

pytestmark = pytest.mark.slow

QUICK = "--out", "out", "--workers", 1, "--method", "otsu"
TEST_PICTURE = "-f", "lavfi", "-i", "testsrc=size=320x240:rate=25"
H264 = "-c:v", "libx264", "-pix_fmt", "yuv420p", "-g", "10", "-tune", "zerolatency"


@pytest.fixture
def pem(program, tmp_path):
    """A key and a certificate that it has signed itself, for another name than the camera has."""
    words = "req -x509 -newkey rsa:2048 -nodes -subj /CN=camera.example -keyout own.pem -out own.pem"
    subprocess.run([program("openssl"), *words.split()], cwd=tmp_path, check=True, capture_output=True)
    return tmp_path / "own.pem"


def seconds_apart(lines):
    return np.diff([datetime.fromisoformat(line["captured_at"]).timestamp() for line in lines])


def comes_back(commands, tmp_path, start_server, url, *words):
    server = start_server()
    run = commands.start("run", url, *QUICK, *words)
    return outlasts_a_restart(run, tmp_path / "out", server, start_server, frames_after=30)


def outlasts_a_restart(run, out, server, start_server, frames_after):
    """Ends the run, and returns what it printed."""
    more_frames(out, 10)
    server.kill()
    server.wait()
    start_server()
    more_frames(out, frames_after)
    run.terminate()
    return run.finish()


@posix_only
@pytest.mark.parametrize(("path", "fps"), [("snapshot", 8), ("digest", 10)])
def test_a_camera_gives_the_rate_that_is_asked_and_comes_back(serve, commands, tmp_path, path, fps):
    port = free_port()
    comes_back(
        commands, tmp_path, lambda: serve("http", port), f"http://me:hunter2@127.0.0.1:{port}/{path}", "--fps", fps
    )
    assert seconds_apart(manifest(tmp_path / "out")[-20:]).mean() == pytest.approx(1 / fps, rel=0.25)


@posix_only
@pytest.mark.parametrize(
    ("ours", "theirs", "container"),
    [
        ("udp://{}", "udp://{}?pkt_size=1316", "mpegts"),
        ("rtp://{}", "rtp://{}", "rtp_mpegts"),
        ("tcp://{}", "tcp://{}?listen", "mpegts"),
        ("http://{}", "http://{}", "mpegts"),
        ("http://{}", "http://{}", "mpjpeg"),
        ("http://{}", "http://{}", "mjpeg"),
        ("rtmp://{}/live/a", "rtmp://{}/live/a", "flv"),
    ],
    ids=lambda word: word[:4],
)
def test_other_schemes_come_back(ffmpeg, commands, tmp_path, ours, theirs, container):
    place, listens = f"127.0.0.1:{free_port()}", ["-listen", "1"] if ours[:4] in ("rtmp", "http") else []

    def start():
        return ffmpeg(
            "-re",
            *TEST_PICTURE,
            *(() if "jpeg" in container else H264),
            "-f",
            container,
            *listens,
            theirs.format(place),
        )

    server = start()
    while (run := commands.start("run", ours.format(place), *QUICK)).says("camera") and "Can't open" in run.output:
        assert len(commands.started) < 5  # the server wasn't listening yet
    assert "failed 0" in outlasts_a_restart(run, tmp_path / "out", server, start, frames_after=60)
    assert written(tmp_path / "out", manifest(tmp_path / "out")[-1]).shape == (240, 320)


def test_a_camera_with_a_frame_every_30_seconds_loses_none(serve, commands, tmp_path):
    serve("http", port := free_port())
    url = f"http://me:hunter2@127.0.0.1:{port}/every/30"
    assert "Lost" not in commands.start("run", url, *QUICK, "--mode", "lossless", "--frames", 3).finish()
    pages = [written(tmp_path / "out", line) for line in manifest(tmp_path / "out")]
    assert [
        np.mean(page != stream.binarize(picture_of(number), "otsu")) < 0.001 for number, page in enumerate(pages)
    ] == [True] * 3


@posix_only
def test_a_certificate_is_named_as_the_cause_and_can_be_trusted(serve, commands, tmp_path, pem):
    server = serve("http", port := free_port(), pem)
    url = f"https://me:hunter2@127.0.0.1:{port}/"
    refusal = commands.start("run", url, *QUICK).finish(1)
    assert (refusal.count("\n"), "The certificate of camera" in refusal) == (1, True)
    fingerprint = re.search(r"--certificate (\S+)", refusal)[1]
    assert "not the one" in commands.start("run", url, *QUICK, "--certificate", "sha256:" + "0" * 64).finish(1)
    commands.start("run", url + "late", "--out", "h264", "--frames", 3, "--certificate", pem).finish()
    server.kill()
    server.wait()
    comes_back(commands, tmp_path, lambda: serve("http", port, pem), url, "--certificate", fingerprint)


def test_an_address_that_gives_no_video_fails(serve, inkstream):
    serve("http", port := free_port())
    code, _, errors = inkstream("run", f"http://me:hunter2@127.0.0.1:{port}/page", *QUICK)
    assert (code, errors.count("\n"), "no video" in errors) == (1, 1, True)


@posix_only
def test_a_silent_address_can_be_interrupted_and_does_not_exit_with_0(commands):
    run = commands.start("run", f"udp://127.0.0.1:{free_port()}", *QUICK)
    run.says("Waiting for the first picture")
    run.send_signal(signal.SIGINT)
    assert run.wait(10) == 1


@pytest.fixture
def playlists(ffmpeg, serve, tmp_path, monkeypatch):
    """The address of a folder that has film.m3u8, of 50 frames."""
    assert ffmpeg(*TEST_PICTURE, "-t", "2", *H264, "-hls_time", "1", "film.m3u8").wait() == 0
    monkeypatch.setenv("CAMERA_FILES", str(tmp_path))
    serve("http", port := free_port())
    return f"http://127.0.0.1:{port}/files/"


def test_a_playlist_is_read_to_its_end_even_if_it_names_none(inkstream, playlists, tmp_path):
    (tmp_path / "open.m3u8").write_text((tmp_path / "film.m3u8").read_text().replace("#EXT-X-ENDLIST", ""))
    for source in (playlists + "film.m3u8", "film.m3u8", "open.m3u8"):
        code, printed, _ = inkstream("run", source, *QUICK)
        assert (code, "written 50," in printed) == (0, True), source


@posix_only
def test_a_live_playlist_is_a_camera(ffmpeg, playlists, commands, tmp_path):
    ffmpeg("-re", *TEST_PICTURE, *H264, "-hls_time", "1", "-hls_flags", "temp_file", "live.m3u8")
    eventually((tmp_path / "live.m3u8").exists)
    commands.start("run", playlists + "live.m3u8", *QUICK, "--frames", 100).finish()
    assert len(manifest(tmp_path / "out")) > 80


@pytest.mark.parametrize(
    "name", ["file://{}/film0.ts", "{}/film0.ts", "../{.name}/film0.ts", "crypto+file://{}/film0.ts"]
)
def test_a_playlist_can_not_name_a_file_elsewhere(commands, playlists, tmp_path, name):
    text = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{name.format(tmp_path)}\n#EXT-X-ENDLIST\n"
    (tmp_path / "bad.m3u8").write_text(text)
    with (tmp_path / "bad.m3u8").open() as piped:
        for source in (playlists + "bad.m3u8", "bad.m3u8", "-"):
            assert commands.start("run", source, *QUICK, stdin=piped).finish(1).count("error") == 1
    assert not manifest(tmp_path / "out")


@posix_only
def test_several_cameras_have_their_own_settings_and_one_that_fails_disturbs_no_other(serve, commands, tmp_path, page):
    ports = [free_port() for _ in range(3)]
    _, dying = (serve("http", port) for port in ports[:2])
    tables = ['method = "sauvola"\nmethods.sauvola.k = 0.3', 'region = "200x100+10+20"', ""]
    (tmp_path / "all.toml").write_text(
        'out = "out"\nmethod = "otsu"\nfps = 10\n'
        + "".join(
            f'[streams.{name}]\nsource = "http://me:hunter2@127.0.0.1:{port}/"\n{table}\n'
            for name, port, table in zip(("door", "desk", "yard"), ports, tables, strict=True)
        )
    )
    run, out = commands.start("run", "--config", "all.toml", "--preview", "0"), tmp_path / "out"
    eventually(lambda: manifest(out, "door") and manifest(out, "desk"))
    dying.kill()
    run.says("Lost camera")
    serve("http", ports[2])
    page.goto(run.url())
    eventually(
        lambda: page.locator("#stream option").all_inner_texts() == ["desk", "door", "yard"] and manifest(out, "yard")
    )
    run.terminate()
    assert "hunter2" not in run.finish()
    door, desk = manifest(out, "door"), manifest(out, "desk")
    assert (door[0]["parameters"]["k"], desk[0]["method"]) == (0.3, "otsu")
    assert cv2.imread(str(next(out.glob("desk*/*.png")))).shape[:2] == (100, 200)
    assert seconds_apart(door).max() < 2
