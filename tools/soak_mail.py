"""A mail room under faults: files are dropped into watched folders, and their documents go to servers that fail.

    python -m tools.soak_mail [--files 1000] [--kills 10]

One `run` delivers to MinIO, which is frozen and killed in turn, and another to a web server, which answers with errors
and hangs. Each is killed that often, with all its processes. Each file is written slowly. Needs `minio`, the `remote`
extra and POSIX signals.
"""

import argparse
import json
import os
import random
import signal
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cv2
import numpy as np

from tools.destinations import PASSWORD, FileServer, WebServer
from tools.processes import INKSTREAM

_WRITERS = 40
_PATIENCE_SECONDS = 400


class MailRoom:
    """One `run --watch`, in a folder of its own."""

    def __init__(self, folder: Path, address: str, environment: dict[str, str]) -> None:
        self.folder = folder
        (folder / "drop").mkdir(parents=True)
        self._words = f"run drop --watch --documents file --out out --workers 1 --deliver {address}".split()
        self._environment = os.environ | environment | {"XDG_STATE_HOME": str(folder / "state")}
        self.start()

    def start(self) -> None:
        with (self.folder / "log").open("ab") as log:
            command = [*INKSTREAM, *self._words]
            self._process = subprocess.Popen(
                command, cwd=self.folder, env=self._environment, stderr=log, stdout=log, start_new_session=True
            )

    def kill(self) -> None:
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def drop(self, number: int) -> None:
        """Write a file in three pieces. Now and then the writer stalls for longer than a file must lie still."""
        page = cv2.putText(np.full((200, 300), 230, np.uint8), str(number), (30, 120), 0, 2, (20,), 3)
        suffix = [".png", ".jpg", ".tif"][number % 3]
        with (self.folder / f"drop/{number}{suffix}").open("wb", buffering=0) as file:
            for piece in np.array_split(cv2.imencode(suffix, page)[1], 3):
                time.sleep(3 if number % 10 == 0 else 1)
                file.write(piece.tobytes())

    def check(self, files: int, delivered: Callable[[], dict[str, bytes]]) -> None:
        """Assert that each file is one line of a manifest, and one document that has arrived whole."""
        deadline = time.perf_counter() + _PATIENCE_SECONDS
        while len(list(self.folder.glob("out/*/documents/*.json"))) < files or any(self.folder.glob("out/undel*/*")):
            assert time.perf_counter() < deadline, (self.folder / "log").read_text()[-3000:]
            time.sleep(1)
        lines = [json.loads(line) for file in self.folder.glob("out/*/frames.jsonl") for line in file.open()]
        assert [line for line in lines if "error" in line] == []
        assert Counter(Path(line["source"]).stem for line in lines) == Counter(map(str, range(files)))
        kept = {file.name: file.read_bytes() for file in self.folder.glob("out/*/documents/*.*")}
        arrived = delivered()
        assert arrived.keys() == kept.keys() and len(kept) == 2 * files
        for name in (name for name in kept if name.endswith(".json")):
            assert json.loads(arrived[name])["pages"] == json.loads(kept[name])["pages"]
            assert arrived[name.replace(".json", ".pdf")].rstrip().endswith(b"%%EOF")
        said = (self.folder / "log").read_text()
        assert "Traceback" not in said and PASSWORD not in said, said[-3000:]


def soak(folder: Path, files: int, kills: int, seed: int = 0) -> str:
    chance = random.Random(seed)
    with FileServer("s3", folder / "minio") as s3, WebServer().serving() as web, ThreadPoolExecutor(_WRITERS) as pool:
        rooms = [
            MailRoom(folder / "s3", s3.address, s3.environment),
            MailRoom(folder / "web", web.url, {"INKSTREAM_DELIVER_AUTHORIZATION": f"Token {PASSWORD}"}),
        ]
        try:
            writing = [pool.submit(room.drop, number) for number in range(files) for room in rooms]
            for turn in range(kills):
                writing[(turn + 1) * len(writing) // (kills + 1)].result()
                if turn % 2:
                    s3.kill()
                else:
                    s3.process.send_signal(signal.SIGSTOP)
                web.status = 503 if turn % 2 else 0
                time.sleep(chance.uniform(0, 4))
                if turn % 2:
                    s3.start()
                s3.process.send_signal(signal.SIGCONT)
                web.status = 200
                time.sleep(chance.uniform(0, 2))
                for room in rooms:
                    room.kill()
                    room.start()
            for each in writing:
                each.result()
            rooms[0].check(files, s3.in_bucket)
            rooms[1].check(files, lambda: {name: data for post in web.taken for name, data in post.files.items()})
        finally:
            for room in rooms:
                room.kill()
    assert all(f"{post.key}.pdf" in post.files for post in web.taken)
    return f"Each of {files} files gave one document, in both rooms. {len(web.taken) - files} posts were repeats."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=1000)
    parser.add_argument("--kills", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(soak(Path(folder), arguments.files, arguments.kills, arguments.seed))


if __name__ == "__main__":
    main()
