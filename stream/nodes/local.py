"""The hub, the workers and the sink as processes on this machine, each restarted if it dies, within reason."""

import json
import logging
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any, Self

from stream.errors import InkstreamError
from stream.machine import cores
from stream.nodes.child import READY

log = logging.getLogger(__name__)

_MOST_USUAL_WORKERS = 8
_SHORT_LIFE_SECONDS = 30
_SHORT_LIVES = 5  # in a row, after which a node is given up
_FRUITLESS_WORKERS = 20  # likewise, for a worker that has started
_EXIT_SECONDS = 12


class _Child:
    """One node's process, with a thread that starts another whenever it ends."""

    def __init__(self, role: str, orders: dict[str, Any], closing: threading.Event) -> None:
        self.role = role
        self._orders = orders
        self._closing = closing
        self.ready = threading.Event()
        self.was_closed = False
        self.failure = ""
        self.fruitless_lives = self._crashes = 0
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
            [sys.executable, "-P", "-m", "stream.nodes.child", self.role],  # -P: not a stream.py of the user's
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            # Out of the terminal's reach, so that Ctrl-C comes to the parent alone.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        with suppress(OSError):
            assert process.stdin
            process.stdin.write(json.dumps(self._orders).encode() + b"\n")
        return process

    def _keep_alive(self) -> None:
        while True:
            began = time.perf_counter()
            with self._process as process:
                assert process.stdout
                lines = (line.decode(errors="replace").strip() for line in process.stdout)
                if (last_words := next(lines, "")) == READY:
                    self.ready.set()
                    last_words = ""
                last_words = next(lines, last_words)
                code = process.wait()
            self.was_closed = self.role == "window" and code == 0
            if self.was_closed or self._closing.wait(0.1):
                return
            cause = last_words or _ending(code)
            if self._keeps_ending(code, time.perf_counter() - began):
                self.failure = f"The {self.role} process keeps ending, so there is no point in going on: {cause}"
                return
            log.warning("A %s process ended: %s. Starting another.", self.role, cause.rstrip("."))
            with self._lock:
                if self._closing.is_set():
                    return
                self._process = self._start()

    def _keeps_ending(self, code: int, seconds: float) -> bool:
        """Whether to give it up. A node that was killed may well work again; one that crashes by itself won't."""
        if seconds > _SHORT_LIFE_SECONDS:
            self.fruitless_lives = self._crashes = 0
        self.fruitless_lives += 1
        # A bad frame may crash several workers before it is given up, so theirs count only if nothing gets through.
        if self.role == "worker":
            return self.fruitless_lives >= (_FRUITLESS_WORKERS if self.ready.is_set() else _SHORT_LIVES)
        if code != -getattr(signal, "SIGKILL", 0):
            self._crashes += 1
        return max(self.fruitless_lives, self._crashes) >= _SHORT_LIVES


def _ending(code: int) -> str:
    with suppress(ValueError):
        return f"it got {signal.Signals(-code).name}"
    return f"its exit code was {code}"


class LocalNodes:
    """Starts the nodes on entering, and ends them on leaving. Without `output` there is no sink."""

    def __init__(self, workers: int, recipes: list[dict[str, Any]], output: dict[str, Any] | None, show: bool) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        self._workers = workers or min(cores(), _MOST_USUAL_WORKERS)
        self._orders: dict[str, Any] = {
            "hub": self.address,
            "recipes": recipes,
            "output": output,
            "level": log.getEffectiveLevel(),
            "threads": max(1, cores() // self._workers),
        }
        self._settled = 0
        self._roles = ["worker"] * self._workers + ["hub"]
        self._roles += [role for role, is_wanted in (("sink", output), ("window", show)) if is_wanted]
        self._children: list[_Child] = []
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        for role in self._roles:
            self._children.append(_Child(role, {**self._orders, "speaks": not self._children}, self._closing))
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._closing.set()
        deadline = time.perf_counter() + (0 if kind is KeyboardInterrupt else _EXIT_SECONDS)
        for is_hub in (False, True):  # it goes last, or the others would wait to say goodbye to it
            children = [child for child in self._children if (child.role == "hub") == is_hub]
            for child in children:
                child.ask_to_stop()
            for child in children:
                child.wait(deadline)

    def wait_until_ready(self, stop: threading.Event) -> None:
        for child in self._children:
            while not (child.ready.wait(0.1) or stop.is_set()):
                self.check(stop)

    def check(self, stop: threading.Event, settled: int = 0) -> None:
        """Raise if a node has been given up. `settled` is how many frames have got through so far."""
        has_moved = settled > self._settled
        self._settled = settled
        for child in self._children:
            if has_moved:
                child.fruitless_lives = 0
            if child.was_closed:
                stop.set()
            if child.failure:
                raise InkstreamError(child.failure)
