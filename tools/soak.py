"""Send lossless frames through real nodes that are killed and frozen at random, and check every byte.

    python -m tools.soak [--frames 10000] [--faults 100] [--namespaces]

--namespaces (Linux, as root) puts the hub in one network namespace and the others in a second, with keys,
and also cuts the link between them. Needs POSIX signals.
"""

import argparse
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import cv2

import stream
from stream.sinks.bitmaps import Bitmap
from stream.sources.scene import Scene
from stream.wire.keys import generate

_DISTINCT_PAGES = 23
_FLOWING = 40  # more frames than can have been in flight
_STUCK_SECONDS = 90


@dataclass
class Network:
    address: str
    hub_prefix: list[str] = field(default_factory=list)
    node_prefix: list[str] = field(default_factory=list)

    def set_link(self, state: str) -> None:
        subprocess.run([*self.hub_prefix, "ip", "link", "set", "wire", state], check=True)


@contextmanager
def namespaces() -> Iterator[Network]:
    hub, nodes = (f"inkstream-{os.getpid()}-{side}" for side in ("hub", "nodes"))

    def ip(words: str) -> None:
        subprocess.run(["ip", *words.split()], check=True)

    with ExitStack() as stack:
        for name in (hub, nodes):
            ip(f"netns add {name}")
            stack.callback(ip, f"netns delete {name}")
        ip(f"link add wire netns {hub} type veth peer name wire netns {nodes}")
        for number, name in enumerate((hub, nodes), 1):
            ip(f"-n {name} address add 10.77.0.{number}/24 dev wire")
            ip(f"-n {name} link set wire up")
        yield Network("tcp://10.77.0.1:5555", ["ip", "netns", "exec", hub], ["ip", "netns", "exec", nodes])


def loopback() -> Network:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return Network(f"tcp://127.0.0.1:{probe.getsockname()[1]}")


@dataclass
class Report:
    frames: int
    faults: Counter[str]
    recoveries: list[float]
    """Seconds from each node's return, its start-up included, until frames flowed again."""


class Soak:
    def __init__(self, folder: Path, network: Network, frames: int) -> None:
        self._folder, self._network, self._frames = folder, network, frames
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        pages = [Scene(320, 240, seed, letter=0.07).view() for seed in range(_DISTINCT_PAGES)]
        self._expected = [Bitmap.of(stream.binarize(page)).png() for page in pages]
        (folder / "pages").mkdir()
        for index in range(frames):
            if index < len(pages):
                cv2.imwrite(str(folder / f"pages/{index}.png"), pages[index])
            else:
                os.link(folder / f"pages/{index % len(pages)}.png", folder / f"pages/{index}.png")
        generate(folder / "keys", ["client"])

    def run(self, plan: list[tuple[str, str, float]]) -> Report:
        """Each fault is (what happens, to whom, for how many seconds)."""
        report = Report(self._frames, Counter(), [])
        try:
            for name in ("capture", "sink", "worker 1", "worker 2", "hub"):
                self._start(name)
            for number, (fault, name, seconds) in enumerate(plan, 1):
                self._wait_for_lines(number * self._frames // (len(plan) + 4))
                self._inflict(fault, name, seconds)
                returned_at, lines = time.perf_counter(), self._lines()
                assert lines + _FLOWING < self._frames, "too few frames for that many faults"
                self._wait_for_lines(lines + _FLOWING)
                report.faults[f"{fault} {name.split()[0]}"] += 1
                report.recoveries.append(time.perf_counter() - returned_at)
            self._wait_for_lines(self._frames)
            assert self._processes["capture"].wait(_STUCK_SECONDS) == 0
        finally:
            for process in self._processes.values():
                process.kill()
                process.wait()
        self._check()
        return report

    def _inflict(self, fault: str, name: str, seconds: float) -> None:
        if fault == "cut":
            self._network.set_link("down")
            time.sleep(seconds)
            self._network.set_link("up")
            return
        self._processes[name].send_signal(signal.SIGKILL if fault == "kill" else signal.SIGSTOP)
        time.sleep(seconds)
        if fault == "kill":
            self._processes[name].wait()
            self._start(name)
        else:
            self._processes[name].send_signal(signal.SIGCONT)

    def _start(self, name: str) -> None:
        role, network = name.split()[0], self._network
        words = {"capture": ["pages", "--fps", "60"], "sink": ["--out", "out"]}.get(role, [])
        words += ["--bind" if role == "hub" else "--hub", network.address]
        words += ["--keys", "keys"] if network.hub_prefix else []
        prefix = network.hub_prefix if role == "hub" else network.node_prefix
        with (self._folder / f"{name}.log").open("ab") as log:
            command = [*prefix, sys.executable, "-m", "stream", role, *words]
            self._processes[name] = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)

    def _lines(self) -> int:
        return sum(file.read_bytes().count(b"\n") for file in self._folder.glob("out/*/frames.jsonl"))

    def _wait_for_lines(self, count: int) -> None:
        seen, deadline = -1, 0.0
        while (lines := self._lines()) < count:
            if lines > seen:
                seen, deadline = lines, time.perf_counter() + _STUCK_SECONDS
            assert time.perf_counter() < deadline, f"stuck at frame {lines}"
            time.sleep(0.05)

    def _check(self) -> None:
        (run,) = (self._folder / "out").iterdir()
        lines = [json.loads(line) for line in (run / "frames.jsonl").read_text().splitlines()]
        assert [line["index"] for line in lines] == list(range(self._frames))
        assert len(list(run.iterdir())) == self._frames + 1
        for index, line in enumerate(lines):
            assert (run / line["files"]["image"]).read_bytes() == self._expected[index % _DISTINCT_PAGES], index
        assert not any("Traceback" in log.read_text() for log in self._folder.glob("*.log"))


def random_plan(faults: int, cuts: bool, seed: int) -> list[tuple[str, str, float]]:
    chance = random.Random(seed)
    kinds = ["kill", "kill", "freeze", "freeze", *["cut"] * cuts]
    plan = []
    for fault in chance.choices(kinds, k=faults):
        outlasts_timeout = fault != "kill" and chance.random() < 0.25
        name = "link" if fault == "cut" else chance.choice(["hub", "sink", "worker 1", "worker 2"])
        plan.append((fault, name, chance.uniform(4.5, 7) if outlasts_timeout else chance.uniform(0, 0.6)))
    return plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=10_000)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--namespaces", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        network = stack.enter_context(namespaces()) if arguments.namespaces else loopback()
        plan = random_plan(arguments.faults, arguments.namespaces, arguments.seed)
        report = Soak(Path(folder), network, arguments.frames).run(plan)
    times = sorted(report.recoveries)
    print(f"{report.frames} frames right, through {dict(report.faults)}")
    print(f"Frames flowed again after {times[len(times) // 2]:.1f} s (median), at worst {times[-1]:.1f} s")


if __name__ == "__main__":
    main()
