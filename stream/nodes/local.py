"""The hub, the workers and the sink as processes on this machine, each restarted if it dies."""

import json
import logging
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any, Self

from stream.errors import InkstreamError
from stream.machine import cores

log = logging.getLogger(__name__)

_MOST_USUAL_WORKERS = 8
_FALSE_STARTS = 3
_EXIT_SECONDS = 12
# Each node is one process among several, and none does linear algebra worth a pool of threads.
_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class _Child:
    def __init__(self, role: str, orders: dict[str, Any], closing: threading.Event) -> None:
        self.role, self._orders, self._closing = role, orders, closing
        self.ready = threading.Event()
        self.gave_up = self.was_closed = False
        self._lock = threading.Lock()
        self._process = self._start()
        threading.Thread(target=self._keep_alive, daemon=True).start()

    def ask_to_stop(self) -> None:
        with self._lock, suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()

    def wait(self, deadline: float) -> None:
        try:
            self._process.wait(max(0, deadline - time.perf_counter()) if self.ready.is_set() else 0)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _start(self) -> subprocess.Popen[bytes]:
        process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "stream.nodes.child",
                self.role,
            ],  # -P: not a stream.py of the user's
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=_ENVIRONMENT | dict(os.environ),
            # Out of the terminal's reach, so that Ctrl-C comes to the parent alone.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        with suppress(OSError):
            assert process.stdin
            process.stdin.write(json.dumps(self._orders).encode() + b"\n")
        return process

    def _keep_alive(self) -> None:
        false_starts = 0
        while True:
            with self._process as process:
                assert process.stdout
                if started := bool(process.stdout.readline()):
                    self.ready.set()
                code = process.wait()
            # A node that was killed may well work again. One that keeps failing by itself won't.
            false_starts = false_starts + 1 if code > 0 and not started else 0
            self.gave_up = false_starts >= _FALSE_STARTS
            self.was_closed = self.role == "window" and code == 0
            if self.gave_up or self.was_closed or self._closing.wait(0.1):
                return
            log.warning("A %s process ended with code %d. Starting another.", self.role, code)
            with self._lock:
                if self._closing.is_set():
                    return
                self._process = self._start()


class LocalNodes:
    def __init__(
        self, workers: int, recipe: dict[str, Any], output: dict[str, Any] | None, show: bool, verbose: bool
    ) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        self._workers = workers or min(cores(), _MOST_USUAL_WORKERS)
        self._orders: dict[str, Any] = {"hub": self.address, "recipe": recipe, "output": output, "verbose": verbose}
        self._orders["threads"] = max(1, cores() // self._workers)
        self._roles = ["worker"] * self._workers + ["hub"] + ["sink"] * bool(output) + ["window"] * show
        self._children: list[_Child] = []
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        for role in self._roles:
            self._children.append(_Child(role, {**self._orders, "speaks": not self._children}, self._closing))
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        for child in self._children:
            child.ask_to_stop()
        deadline = time.perf_counter() + _EXIT_SECONDS
        for child in self._children:
            child.wait(deadline)

    def wait_until_ready(self, stop: threading.Event) -> None:
        for child in self._children:
            while not (child.ready.wait(0.1) or stop.is_set()):
                self.check(stop)

    def check(self, stop: threading.Event) -> None:
        for child in self._children:
            if child.was_closed:
                stop.set()
            if child.gave_up:
                raise InkstreamError(f"The {child.role} process fails to start; its own message is above.")
