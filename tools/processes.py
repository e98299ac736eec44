"""What the tools and the tests need to run real nodes: a command, an address, a camera and a disk."""

import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

INKSTREAM = [sys.executable, "-m", "stream"]
QUIET_CHROMIUM = [f"--disable-{name}" for name in "gpu quic background-networking component-update sync".split()]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def free_address() -> str:
    """For a hub on loopback."""
    return f"tcp://127.0.0.1:{free_port()}"


@contextmanager
def mjpeg_camera(jpeg_of: Callable[[int], bytes]) -> Iterator[str]:
    """Gives a URL, to which any path that ends in a frame rate can be added. `jpeg_of` gets each frame's number."""

    class Camera(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
            self.end_headers()
            period = 1 / int(self.path.rpartition("/")[2])
            with suppress(OSError):
                while True:
                    time.sleep(period - time.perf_counter() % period)
                    jpeg = jpeg_of(int(time.perf_counter() / period))
                    part = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%b\r\n"
                    self.wfile.write(part % (len(jpeg), jpeg))

        def log_message(self, *_: object) -> None:
            """Nothing is logged."""

    with ThreadingHTTPServer(("127.0.0.1", 0), Camera) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def own_disk(folder: Path, size: int | str) -> Iterator[None]:
    """A file system in memory, at that new folder. It needs root on Linux."""
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder], check=True)
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def resize_disk(folder: Path, size: int | str) -> bool:
    """False if more than that is in use."""
    return subprocess.run(["mount", "-o", f"remount,size={size}", folder], capture_output=True).returncode == 0


def route(url: str, path: str) -> str:
    """The address of a path, which may have a query, on the server that printed `url` with its token."""
    site, _, token = url.partition("?")
    return f"{site}{path}{'&' if '?' in path else '?'}{token}"
