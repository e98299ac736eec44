"""Real inkstream processes for tests, and what they leave on disk."""

import json
import os
import re
import subprocess
import time
from contextlib import suppress

import cv2
import psutil
import pytest

from tools.processes import INKSTREAM, free_address

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def missing(why):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(why)


def eventually(find, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def manifest(out, name=""):
    """The whole lines of the one run in `out`."""
    files = list(out.glob(f"{name}*/frames.jsonl"))
    assert len(files) <= 1
    return [json.loads(line) for file in files for line in file.read_bytes().split(b"\n")[:-1]]


def more_frames(out, count):
    """Waits until the run has so many more."""
    enough = len(manifest(out)) + count
    eventually(lambda: len(manifest(out)) > enough)


def written(out, line, role="image", name=""):
    (folder,) = out.glob(f"{name}*/")
    return cv2.imread(str(folder / line["files"][role]), cv2.IMREAD_UNCHANGED)


def save_pages(folder, pages, suffix="png"):
    folder.mkdir(parents=True, exist_ok=True)
    for number, page in enumerate(pages):
        cv2.imwrite(str(folder / f"page{number}.{suffix}"), page)
    return folder


class Command(subprocess.Popen):
    def __init__(self, words, log, prefix=(), **options):
        self.log = log
        with log.open("ab") as file:
            line = [*prefix, *INKSTREAM, *map(str, words)]
            super().__init__(line, stdout=file, stderr=file, cwd=log.parent, **options)

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def says(self, text):
        eventually(lambda: text in self.output or self.poll() is not None)
        assert text in self.output
        return True

    def url(self, label="Preview"):
        self.says(f"{label}: ")
        return re.search(rf"{label}: (\S+)", self.output)[1]

    def finish(self, code=0):
        assert self.wait(90) == code, self.output
        assert "Traceback" not in self.output
        return self.output

    def children(self, role=None):
        found = []
        for child in psutil.Process(self.pid).children(recursive=True):
            with suppress(psutil.Error):
                found += [child] if role is None or role in child.cmdline() else []
        return found


class Commands:
    """Starts commands, and ends those that a test leaves running."""

    def __init__(self, folder):
        self.folder, self.started = folder, []
        self.address = free_address()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for command in self.started:
            if command.poll() is None:
                for process in [*command.children(), command]:
                    with suppress(psutil.Error):
                        process.kill()
                command.wait()

    def start(self, *words, **options):
        self.started.append(Command(words, self.folder / f"{len(self.started)}-{words[0]}.log", **options))
        return self.started[-1]

    def node(self, role, *words, **options):
        return self.start(role, "--bind" if role == "hub" else "--hub", self.address, *words, **options)

    def pipeline(self, *sink_words, hub_words=()):
        """A hub, a worker and a sink that writes to `self.out`, all ready."""
        self.hub, self.out = self.node("hub", *hub_words), self.folder / "out"
        sink, worker = self.node("sink", "--out", "out", *sink_words), self.node("worker")
        sink.says("Writing")
        worker.says("Working")
        return self
