"""Several network cameras in one command, and what stalled MJPEG clients cost a stream."""

import re
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import cv2
import psutil

from tools.processes import INKSTREAM, free_port, mjpeg_camera
from tools.samples import frames

_SECONDS, _FPS, _CLIENTS = 30, 15, 20


def several() -> None:
    """At 720p. The cameras are served from these same cores."""
    jpegs = [
        cv2.imencode(".jpg", cv2.applyColorMap(photo, cv2.COLORMAP_BONE))[1].tobytes() for photo in frames(1280, 720)
    ]
    with mjpeg_camera(lambda number: jpegs[number % len(jpegs)]) as url:
        tables = "".join(f'[streams.camera{number}]\nsource = "{url}/{number}/{_FPS}"\n' for number in range(4))
        print("Four cameras:", *_run(tables, 0), sep="\n  ")
        print(
            "With a fifth that is off:",
            *_run(f'{tables}[streams.off]\nsource = "http://127.0.0.1:{free_port()}/"', 0),
            sep="\n  ",
        )
        print(f"With {_CLIENTS} stalled clients:", *_run(tables, _CLIENTS), sep="\n  ")


def _run(tables: str, clients: int) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        Path(scratch, "all.toml").write_text(tables)
        words = [
            "run",
            "--config",
            "all.toml",
            "--out",
            "out",
            "--frames",
            _SECONDS * _FPS,
            "--preview",
            port := free_port(),
        ]
        command = [*INKSTREAM, *map(str, words)]
        run = stack.enter_context(
            subprocess.Popen(command, cwd=scratch, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        )
        while not list(Path(scratch).glob("out/camera0*")):
            time.sleep(0.1)
        for _ in range(clients):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            client.sendall(b"GET /streams/camera0.mjpg HTTP/1.1\r\nHost: localhost\r\n\r\n")
        sizes = []
        for _ in range(3):
            time.sleep(_SECONDS / 4)
            sizes.append(f"{psutil.Process(run.pid).memory_info().rss >> 20}")
        return [*re.findall(r"captured .*", run.communicate()[0]), f"its memory: {', '.join(sizes)} MB"]
