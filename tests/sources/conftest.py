import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import missing

ROOT = Path(__file__).parents[2]
_SERVERS = {
    "http": [sys.executable, "-m", "tests.support.mjpeg_server"],
    "moving": [sys.executable, "-m", "tests.support.moving_cameras"],
    "h264": [sys.executable, "-m", "tests.support.h264_server"],
    "tls": [sys.executable, "-m", "tests.support.tls_server"],
    "rtsp": ["/usr/bin/python3", "tests/support/rtsp_server.py"],
}


@pytest.fixture
def ffmpeg(program, tmp_path):
    started = []

    def start(*words):
        started.append(subprocess.Popen([program("ffmpeg"), "-nostdin", "-v", "quiet", *words], cwd=tmp_path))
        return started[-1]

    yield start
    for each in started:
        each.kill()
        each.wait()


@pytest.fixture
def serve():
    """Starts a camera's server of that kind, with those arguments."""
    servers = []

    def start(kind, *arguments):
        if not Path(_SERVERS[kind][0]).exists():
            missing("the RTSP server needs the system's Python")
        servers.append(subprocess.Popen([*_SERVERS[kind], *map(str, arguments)], stdout=subprocess.PIPE, cwd=ROOT))
        if not servers[-1].stdout.readline():
            missing("the RTSP server needs GStreamer's Python bindings")
        return servers[-1]

    yield start
    for server in servers:
        server.kill()
        server.communicate()
