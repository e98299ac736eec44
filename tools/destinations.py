"""Real servers on loopback that documents can be delivered to."""

import os
import socket
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple

from tools.processes import free_port

USER, PASSWORD = "mailroom", "hunter2-hunter2"


class Post(NamedTuple):
    key: str
    authorization: str
    files: dict[str, bytes]


class WebServer:
    """It takes multipart POSTs, and answers with `status`. With 0 it takes them and hangs, until that is changed."""

    def __init__(self) -> None:
        self.status = 200
        self.taken: list[Post] = []
        self.url = ""

    @contextmanager
    def serving(self) -> Iterator["WebServer"]:
        web = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                length, status = int(self.headers["Content-Length"]), web.status
                if len(body := self.rfile.read(length)) < length:
                    return
                form = message_from_bytes(bytes(self.headers) + body, policy=policy.HTTP)
                files = {str(part.get_filename()): part.get_payload(decode=True) for part in form.iter_parts()}
                if status < 300:
                    web.taken.append(Post(self.headers["Idempotency-Key"], self.headers["Authorization"], files))  # type: ignore[arg-type]
                while not web.status:
                    time.sleep(0.1)
                with suppress(OSError):
                    self.send_response(status or 504)
                    self.end_headers()

            def log_message(self, *_: object) -> None:
                """Nothing is logged."""

        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            self.url = f"http://127.0.0.1:{server.server_port}/documents"
            try:
                yield self
            finally:
                self.status = 200
                server.shutdown()


class FileServer:
    """MinIO for "s3", or rclone for "sftp" and "webdav". It can be killed and started again."""

    def __init__(self, kind: str, folder: Path) -> None:
        self.port = free_port()
        place = f"127.0.0.1:{self.port}"
        (folder / "inbox").mkdir(parents=True)
        rclone = ["rclone", "serve", kind, str(folder), "--addr", place, "--user", USER, "--pass", PASSWORD]
        minio = ["minio", "server", str(folder), "--address", place, "--console-address", f"127.0.0.1:{free_port()}"]
        self._command = minio if kind == "s3" else rclone
        self._own = {"MINIO_ROOT_USER": USER, "MINIO_ROOT_PASSWORD": PASSWORD, "MINIO_UPDATE": "off"}
        self._own |= {"MINIO_BROWSER": "off", "HOME": str(folder.parent)}
        self.address, self.environment = {
            "s3": (
                "s3://inbox",
                {
                    "AWS_ACCESS_KEY_ID": USER,
                    "AWS_SECRET_ACCESS_KEY": PASSWORD,
                    "FSSPEC_S3_ENDPOINT_URL": f"http://{place}",
                },
            ),
            "sftp": (f"sftp://{USER}@{place}/inbox", {"FSSPEC_SFTP_PASSWORD": PASSWORD}),
            "webdav": ("webdav://inbox", {"FSSPEC_WEBDAV_BASE_URL": f"http://{USER}:{PASSWORD}@{place}"}),
        }[kind]
        self.environment["AWS_EC2_METADATA_DISABLED"] = "true"

    def __enter__(self) -> "FileServer":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        quiet = subprocess.DEVNULL
        self.process = subprocess.Popen(self._command, env=os.environ | self._own, stdout=quiet, stderr=quiet)
        while self.process.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return
            time.sleep(0.1)
        raise RuntimeError(f"{self._command[0]} has ended")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def in_bucket(self) -> dict[str, bytes]:
        """The files that MinIO holds, by name."""
        import fsspec

        url = f"http://127.0.0.1:{self.port}"
        files = fsspec.filesystem("s3", key=USER, secret=PASSWORD, endpoint_url=url, skip_instance_cache=True)
        return {name.rpartition("/")[2]: files.cat(name) for name in files.ls("inbox")}
