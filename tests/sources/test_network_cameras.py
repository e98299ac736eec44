import signal
import subprocess
import sys
from pathlib import Path

import pytest

from stream.sources.device import without_secrets
from tests.support.processes import eventually, free_port, manifest, missing, posix_only

SUPPORT = Path(__file__).parent.parent / "support"


@pytest.fixture
def serve():
    servers = []

    def start(scheme, port):
        command = (
            [sys.executable, SUPPORT / "mjpeg_server.py"]
            if scheme == "http"
            else ["/usr/bin/python3", SUPPORT / "rtsp_server.py"]
        )
        if not Path(command[0]).exists():
            missing("the RTSP server needs the system's Python")
        servers.append(subprocess.Popen([*command, str(port)], stdout=subprocess.PIPE))
        if not servers[-1].stdout.readline():
            missing("the RTSP server needs GStreamer's Python bindings")
        return servers[-1]

    yield start
    for server in servers:
        server.kill()
        server.communicate()


@posix_only
@pytest.mark.parametrize("scheme", ["http", "rtsp"])
def test_a_camera_that_stalls_or_dies_is_reopened(serve, commands, tmp_path, scheme):
    def wait_for_frames():
        enough = len(manifest(tmp_path / "out")) + 10
        eventually(lambda: len(manifest(tmp_path / "out")) > enough)

    port = free_port()
    server = serve(scheme, port)
    run = commands.start("run", f"{scheme}://me:hunter2@127.0.0.1:{port}/video", "--out", "out", "--workers", 1, "-v")
    wait_for_frames()

    server.send_signal(signal.SIGSTOP)
    run.says("Lost camera")
    server.send_signal(signal.SIGCONT)
    wait_for_frames()

    server.kill()
    eventually(lambda: run.output.count("Lost camera") == 2)
    serve(scheme, port)
    wait_for_frames()

    run.terminate()
    printed = run.finish()
    assert f"Opened camera {scheme}://127.0.0.1:{port}/video as 320x240" in printed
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
        ("rtsp://me:secret@cam:554/main", "rtsp://cam:554/main"),
        ("RTSP://me:se/c@r?e#t@cam/main", "RTSP://cam/main"),
        ("http://cam/video?user=me&pwd=secret", "http://cam/video?user=***&pwd=***"),
        ("http://cam/video?pwd=a@secret", "http://***"),
        ("rtsp://cam/user=me&password=secret&channel=1", "rtsp://cam/user=me&password=***"),
    ],
)
def test_secrets_are_cut_from_addresses(url, shown):
    assert without_secrets(url) == shown
