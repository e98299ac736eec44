import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import missing

ROOT = Path(__file__).parents[2]
_SERVERS = {
    "http": [sys.executable, "-m", "tests.support.mjpeg_server"],
    "moving": [sys.executable, "-m", "tests.support.moving_cameras"],
    "rtsp": ["/usr/bin/python3", "tests/support/rtsp_server.py"],
}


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
