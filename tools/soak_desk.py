"""The soak's document camera: it shows one sheet after another, and checks what was picked of them."""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from pathlib import Path
from typing import Any

import cv2
import numpy as np

import stream
from stream.sources.scene import Scene

_SHEETS = 23
_SECONDS_A_SHEET = 4
_FPS = 10


class Desk:
    def __init__(self) -> None:
        sheets = [Scene(480, 360, seed, letter=0.05).view() for seed in range(100, 100 + _SHEETS)]
        self._jpegs = [cv2.imencode(".jpg", sheet)[1].tobytes() for sheet in sheets]
        self._pages = [stream.binarize(stream.read_image(jpeg)) for jpeg in self._jpegs]

    @contextmanager
    def serving(self) -> Iterator[str]:
        """Send MJPEG on loopback, and give its address."""
        jpegs = self._jpegs

        class Camera(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                self.send_response(200)
                self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
                self.end_headers()
                with suppress(OSError):
                    while True:
                        jpeg = jpegs[int(time.monotonic() / _SECONDS_A_SHEET) % _SHEETS]
                        header = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                        self.wfile.write(header + jpeg + b"\r\n")
                        time.sleep(1 / _FPS)

            def log_message(self, *_: Any) -> None:
                pass

        with ThreadingHTTPServer(("127.0.0.1", 0), Camera) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            try:
                yield f"http://127.0.0.1:{server.server_port}/"
            finally:
                server.shutdown()

    def check(self, run: Path, lines: Sequence[dict[str, Any]], exit_code: int) -> str:
        """Assert that each sheet is a page, or that a failed frame stands in its place. Returns the counts in words."""
        written = [line for line in lines if "error" not in line]
        sheets = [self._sheet_in(run / line["files"]["image"]) for line in written]
        assert len(set(sheets)) > 1, "no two sheets were picked"
        lost = 0
        for (before, sheet_before), (after, sheet_after) in pairwise(zip(written, sheets, strict=True)):
            if (step := (sheet_after - sheet_before) % _SHEETS) > 1:
                assert after["index"] > before["index"] + 1, (
                    f"a sheet was lost in silence: {lines[max(0, before['index'] - 2) : after['index'] + 2]}"
                )
                lost += step - 1
        failed = len(lines) - len(written)
        assert exit_code == (1 if failed else 0)
        return f"The camera picked {len(written)} pages and lost {lost} sheets; its manifest has {failed} failed frames"

    def _sheet_in(self, file: Path) -> int:
        page = stream.read_image(file)
        return int(np.argmin([np.count_nonzero(page != each) for each in self._pages]))
