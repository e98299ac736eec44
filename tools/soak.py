"""Send lossless frames through real nodes under random faults, and check every byte.

    python -m tools.soak [--frames 20000] [--faults 50] [--namespaces] [--ocr] [--two-hubs]

The hub, two workers, two sinks, a lossless subscriber and the capture node are killed and frozen, and workers hang. As
root on Linux, the results go to a small disk that fills up now and then. Beside that stream, a camera picks pages at
the lowest priority, and is frozen now and then.

--namespaces (as root too) puts the hub in one network namespace and the others in a second, with keys, and also cuts
the link between them. With --ocr the workers read each page for sinks that have no Tesseract, and every text file and
the PDF are checked too. Neither has the camera. Needs POSIX signals.

--two-hubs kills two hubs in turn, and nothing else. Frames must flow through the one before the other is back.
"""

import argparse
import json
import math
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import cv2

import stream
from stream.image.bitmap import Bitmap
from stream.nodes.wire.keys import generate
from stream.sinks.runs.documents import PAGES_A_VOLUME, volume_path
from stream.sources.scene import Scene
from tools.processes import free_address, own_disk, resize_disk
from tools.soak_desk import Desk

_DISTINCT_PAGES = 23
_FLOWING = 60  # more frames than can have been in flight
_STUCK_SECONDS = 90
_STARVED_SECONDS = 900  # for the camera to catch up, on a machine that has other work
_SPARE_STRETCHES = 4  # of frames, after the last fault
DISK_BYTES, _LAST_BYTES = 2 << 30, 64 << 10
_WORKER_THAT_CAN_HANG = """
import os, sys, time
from stream import cli
from stream.nodes import worker

def answer(*job, answer=worker.answer):
    while os.path.exists(f"hang-{os.getpid()}"):
        time.sleep(0.1)
    return answer(*job)

worker.answer = answer
sys.exit(cli.main())
"""

_SUBSCRIBER = """
import sys, zlib, stream
results = stream.subscribe(sys.argv[3], keys="keys" if "--keys" in sys.argv else None, lossless=True)
with results, open("read.txt", "ab", buffering=0) as read:
    for result in results:
        read.write(f"{result.name} {result.index} {zlib.crc32(result.image)}\\n".encode())
"""

NODES = ["hub", "subscriber", "sink 1", "sink 2", "worker 1", "worker 2", "capture"]


@dataclass
class Network:
    address: str
    hub_prefix: list[str] = field(default_factory=list)
    node_prefix: list[str] = field(default_factory=list)
    second_address: str = ""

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


@dataclass
class Report:
    frames: int
    faults: Counter[str]
    recoveries: list[tuple[float, str]]
    """Seconds from each node's return, its start-up included, until frames flowed again; and the fault."""
    camera: str = ""


class Soak:
    def __init__(
        self, folder: Path, network: Network, frames: int, fps: int = 100, ocr: bool = False, desk: Desk | None = None
    ) -> None:
        self._desk = desk
        self._folder, self._network, self._frames, self._fps = folder, network, frames, fps
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        pages = [Scene(320, 240, seed, letter=0.07).view() for seed in range(_DISTINCT_PAGES)]
        bitmaps = [Bitmap.of(stream.binarize(page)) for page in pages]
        self._checksums = [zlib.crc32(stream.binarize(page).data) for page in pages]
        self._expected = [bitmap.png() for bitmap in bitmaps]
        scan = partial(stream.scan, method="percentile", crop=False, split=False, scale=1, ocr=True)
        self._texts = [scan(page)[0].text or "" for page in pages] if ocr else []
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
        with ExitStack() as stack:
            stack.callback(self._kill_all)
            for name in ["hub 2"] * bool(self._network.second_address) + NODES:
                if name == "capture":  # a subscriber gets the runs that begin while it is there
                    _wait_for(lambda: (self._folder / "hub.log").read_text().count("A sink joined"), 3)
                self._start(name)
            if self._desk:
                self._start("camera", stack.enter_context(self._desk.serving()))
            for number, (fault, name, seconds) in enumerate(plan, 1):
                _wait_for(self._lines, number * self._frames // (len(plan) + _SPARE_STRETCHES))
                self._inflict(fault, name, seconds)
                returned_at, lines = time.perf_counter(), self._lines()
                assert lines + _FLOWING < self._frames, "too few frames for that many faults"
                _wait_for(self._lines, lines + _FLOWING)
                report.faults[kind := f"{fault} {name.split()[0]}"] += 1
                report.recoveries.append((time.perf_counter() - returned_at, kind))
                if fault == "lose":
                    self._start(name)
            _wait_for(self._lines, self._frames)
            if self._texts:
                _wait_for(lambda: len(list(self._folder.glob("out/*/*.txt"))), self._frames)
            assert self._processes["capture"].wait(_STUCK_SECONDS) == 0
            self._check()
            if self._desk:
                report.camera = self._end_camera(self._desk)
        return report

    def _kill_all(self) -> None:
        for process in self._processes.values():
            process.kill()
            process.wait()

    def _end_camera(self, desk: Desk) -> str:
        self._processes["camera"].send_signal(signal.SIGTERM)
        exit_code = self._processes["camera"].wait(_STARVED_SECONDS)
        (run,) = self._folder.glob("out/camera-*")
        lines = _manifest(run)
        files = {line["index"]: run / line["files"]["image"] for line in lines if "error" not in line}
        assert self._read("camera") == {
            (index, zlib.crc32(stream.read_image(file).data)) for index, file in files.items()
        }
        return desk.check(run, lines, exit_code)

    def _read(self, name: str) -> set[tuple[int, int]]:
        """The index and the checksum of each page of that stream that the subscriber has had."""
        lines = map(str.split, (self._folder / "read.txt").read_text().splitlines())
        return {(int(index), int(checksum)) for of, index, checksum in lines if of == name}

    def _inflict(self, fault: str, name: str, seconds: float) -> None:
        """Returns when the fault is over."""
        if fault == "cut":
            self._network.set_link("down")
            time.sleep(seconds)
            self._network.set_link("up")
        elif fault == "fill":
            self._fill_disk(seconds)
        elif fault == "hang":
            order = self._folder / f"hang-{self._processes[name].pid}"
            order.touch()
            time.sleep(seconds)
            order.unlink()
        elif fault == "lose":
            self._processes[name].kill()
            self._processes[name].wait()
        elif fault == "kill":
            self._processes[name].kill()
            self._processes[name].wait()
            time.sleep(seconds)
            self._start(name)
        else:
            self._processes[name].send_signal(signal.SIGSTOP)
            time.sleep(seconds)
            self._processes[name].send_signal(signal.SIGCONT)

    def _fill_disk(self, seconds: float) -> None:
        out = self._folder / "out"
        assert out.is_mount(), "only a disk of the soak's own may be filled"
        while not resize_disk(out, shutil.disk_usage(out).used + _LAST_BYTES):
            pass
        time.sleep(seconds)
        assert resize_disk(out, DISK_BYTES)

    def _start(self, name: str, *sources: str) -> None:
        role, network = name.split()[0], self._network
        words = {
            "capture": ["pages", "--fps", str(self._fps), "--resume"],
            "camera": [*sources, "--name", "camera", "--keep", "pages", "--spool", "spool"],
            "sink": ["--out", "out"],
        }.get(role, [])
        if role == "hub":
            words += ["--bind", network.second_address if name == "hub 2" else network.address]
        else:
            words += ["--hub", ",".join(filter(None, [network.address, network.second_address]))]
        words += ["--keys", "keys"] if network.hub_prefix else []
        prefix = network.hub_prefix if role == "hub" else network.node_prefix
        if role == "sink" and self._texts:
            prefix, words = [*prefix, "env", "PATH="], [*words, "--ocr"]
        if role == "camera":
            prefix, role = [*prefix, "nice", "-n", "19"], "capture"
        script = {"worker": _WORKER_THAT_CAN_HANG, "subscriber": _SUBSCRIBER}.get(role)
        program = ["-c", script] if script else ["-m", "stream"]
        with (self._folder / f"{name}.log").open("ab") as log:
            command = [*prefix, sys.executable, *program, role, *words]
            self._processes[name] = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)

    def _lines(self) -> int:
        """By the last line's index, as counting a long manifest again and again would take all the time."""
        for manifest in self._folder.glob("out/pages-*/frames.jsonl"):
            with manifest.open("rb") as file:
                file.seek(max(0, manifest.stat().st_size - 4096))
                return max((int(index) + 1 for index in re.findall(rb'"index": (\d+),.*\n', file.read())), default=0)
        return 0

    def _check(self) -> None:
        (run,) = self._folder.glob("out/pages-*")
        lines = _manifest(run)
        assert self._read("pages") == {(n, self._checksums[n % _DISTINCT_PAGES]) for n in range(self._frames)}
        assert [line["index"] for line in lines] == list(range(self._frames))
        text_files = self._check_texts(run) if self._texts else 0
        assert len(list(run.iterdir())) == self._frames + 1 + text_files
        for index, line in enumerate(lines):
            assert line["source"].endswith(f"/{index}.png"), index
            assert (run / line["files"]["image"]).read_bytes() == self._expected[index % _DISTINCT_PAGES], index
        for log in self._folder.glob("*.log"):
            said = log.read_text()
            assert "Traceback" not in said, f"{log.name}: {said[said.index('Traceback') :][:4000]}"

    def _check_texts(self, run: Path) -> int:
        """Returns how many files OCR must have added."""
        volumes = [volume_path(run, number + 1, ".pdf") for number in range(math.ceil(self._frames / PAGES_A_VOLUME))]
        printed = "".join(subprocess.check_output(["pdftotext", "-raw", pdf, "-"], text=True) for pdf in volumes)
        for index, in_pdf in zip(range(self._frames), printed.split("\f")[:-1], strict=True):
            expected = self._texts[index % _DISTINCT_PAGES]
            assert expected.strip(), "Tesseract must find words for this to be a check"
            assert (run / f"{index:06}.txt").read_text("utf-8") == expected, index
            assert "".join(in_pdf.split()) == "".join(expected.split()), index
        return 2 * self._frames + len(volumes) + 1  # and the folder of gray pages


def _manifest(run: Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in (run / "frames.jsonl").read_text().splitlines()]


def _wait_for(progress: Callable[[], int], goal: int) -> None:
    seen, deadline = -1, 0.0
    while (reached := progress()) < goal:
        if reached > seen:
            seen, deadline = reached, time.perf_counter() + _STUCK_SECONDS
        assert time.perf_counter() < deadline, f"stuck at frame {reached}"
        time.sleep(0.05)


def random_plan(faults: int, seed: int, cuts: bool, fills: bool, starves: bool = False) -> list[tuple[str, str, float]]:
    chance, plan = random.Random(seed), []
    weights = {"kill": 9, "freeze": 8, "hang": 1, "fill": 2 if fills else 0, "cut": 4 if cuts else 0}
    weights["starve"] = 1 if starves else 0
    for fault in chance.choices(list(weights), list(weights.values()), k=faults):
        names = {"hang": ["worker 1", "worker 2"], "fill": ["disk"], "cut": ["link"], "starve": ["camera"]}.get(
            fault, NODES
        )
        if fault in ("hang", "starve"):
            seconds = chance.uniform(7.5, 10)
        elif fault != "kill" and chance.random() < 0.25:
            seconds = chance.uniform(4.5, 7)  # longer than a session outlasts silence
        else:
            seconds = chance.uniform(0.1, 0.6)
        plan.append((fault, chance.choice(names), seconds))
    return plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=20_000)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--fps", type=int, default=100, help="Slow enough to leave frames for every fault.")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--namespaces", action="store_true")
    parser.add_argument("--ocr", action="store_true")
    parser.add_argument("--two-hubs", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        network = stack.enter_context(namespaces()) if arguments.namespaces else Network(free_address())
        if fills := sys.platform == "linux" and os.geteuid() == 0:
            stack.enter_context(own_disk(Path(folder, "out"), DISK_BYTES))
        desk = None if arguments.namespaces or arguments.ocr else Desk()
        plan = random_plan(arguments.faults, arguments.seed, arguments.namespaces, fills, starves=bool(desk))
        if arguments.two_hubs:
            network.second_address, desk = free_address(), None
            plan = [("lose", ["hub", "hub 2"][turn % 2], 0) for turn in range(arguments.faults)]
        report = Soak(Path(folder), network, arguments.frames, arguments.fps, arguments.ocr, desk).run(plan)
    times = sorted(report.recoveries)
    print(f"{report.frames} frames right, through {dict(report.faults)}")
    if report.camera:
        print(report.camera)
    if times:
        print(f"Frames flowed again after {times[len(times) // 2][0]:.1f} s (median)")
    for kind, seconds in {kind: seconds for seconds, kind in times}.items():
        print(f"  {kind}: at worst {seconds:.1f} s")


if __name__ == "__main__":
    main()
