"""What the processes cost: time to start, processor time for each frame, and memory."""

import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from itertools import cycle, islice
from pathlib import Path

import cv2
import numpy as np
import psutil

import stream
from stream.cli.config import CaptureSettings
from stream.image.bitmap import Bitmap
from stream.image.pixels import Gray
from stream.nodes.local import LocalNodes
from stream.page.recipe import Recipe
from tools.processes import INKSTREAM, free_address
from tools.samples import frames


def node_costs() -> None:
    for wire, suffix in (("JPEG files", "jpg"), ("gray pixels", "pgm")):
        with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
            for number, photo in enumerate(frames()):
                cv2.imwrite(
                    f"{scratch}/{number}.{suffix}", photo, [cv2.IMWRITE_JPEG_QUALITY, 85] if suffix == "jpg" else []
                )
            for number in range(7, 6000):
                os.link(f"{scratch}/{number % 7}.{suffix}", f"{scratch}/{number}.{suffix}")
            _measure_nodes(wire, Path(scratch), stack)


def _measure_nodes(wire: str, scratch: Path, stack: ExitStack) -> None:
    address, nodes = free_address(), {}

    def start(role: str, *words: str) -> None:
        command = [*INKSTREAM, role, "--bind" if role == "hub" else "--hub", address, *words]
        process = stack.enter_context(subprocess.Popen(command, cwd=scratch, stderr=subprocess.DEVNULL))
        stack.callback(process.kill)
        nodes[role] = psutil.Process(process.pid)

    def over(seconds: float) -> tuple[int, dict[str, float]]:
        """The frames written in that time, and each node's milliseconds of processor time."""

        def now() -> tuple[int, dict[str, float]]:
            lines = sum(file.read_bytes().count(b"\n") for file in scratch.glob(".out/*/frames.jsonl"))
            return lines, {role: 1000 * sum(node.cpu_times()[:2]) for role, node in nodes.items()}

        before = now()
        time.sleep(seconds)
        after = now()
        return after[0] - before[0], {role: after[1][role] - before[1][role] for role in nodes}

    def memory() -> str:
        return ", ".join(f"{role} {node.memory_info().rss >> 20}" for role, node in nodes.items())

    start("hub")
    start("worker")
    start("sink", "--out", ".out")
    time.sleep(4)
    print(f"{wire}\n  idle: {sum(over(5)[1].values()) / 50:.1f}% of one core for hub, worker and sink")
    start("capture", ".")
    time.sleep(3)
    early, (written, used) = memory(), over(8)
    print("  processor ms a frame:", ", ".join(f"{role} {ms / written:.2f}" for role, ms in used.items()))
    sizes = [
        np.mean([file.stat().st_size for file in scratch.glob(p)]) / 1000 for p in ("[0-6].*", ".out/*/00000[0-6].png")
    ]
    print(
        f"  kB a frame: {sizes[0]:.0f} in, {sizes[1]:.0f} on disk\n"
        f"  MB with a source too fast: {early}; 8 s later: {memory()}"
    )
    nodes["sink"].suspend()
    time.sleep(3)
    early = memory()
    time.sleep(7)
    print(f"  MB with the sink stalled: {early}; 7 s later: {memory()}")


def gray_frame() -> None:
    """Decoded frames from a `Publisher` to disk, against binarizing and encoding them in a loop."""
    photos = frames()
    cv2.setNumThreads(1)
    with (
        tempfile.TemporaryDirectory() as out,
        LocalNodes(2, [Recipe.of(CaptureSettings()).model_dump()], {"out": out}, show=False) as nodes,
    ):
        nodes.wait_until_ready(threading.Event())
        processes = {"capture": [psutil.Process()]}
        for child in psutil.Process().children():
            if "stream.nodes.child" in child.cmdline():
                processes.setdefault(child.cmdline()[-1], []).append(child)

        def cost(work: Callable[[Iterable[Gray]], None], count: int = 350) -> dict[str, float]:
            """Each role's milliseconds for a frame."""
            before = {role: _seconds(each) for role, each in processes.items()}
            work(islice(cycle(photos), count))
            return {role: 1000 * (_seconds(each) - before[role]) / count for role, each in processes.items()}

        def publish(grays: Iterable[Gray]) -> None:
            with stream.Publisher(nodes.address, "gray", mode="lossless") as publisher:
                for gray in grays:
                    publisher.send(gray)

        def loop(grays: Iterable[Gray]) -> None:
            for gray in grays:
                Bitmap.of(stream.binarize(gray)).png()

        cost(publish, 30), cost(loop, 30)
        turns = [(cost(publish), cost(loop)["capture"]) for _ in range(3)]
    roles, alone = sorted(turns, key=lambda turn: sum(turn[0].values()) / turn[1])[1]
    total, each = sum(roles.values()), ", ".join(f"{role} {ms:.2f}" for role, ms in roles.items())
    print(f"{total:.2f} ms a frame ({each}), {total / alone:.2f}× the loop's {alone:.2f}")


def _seconds(processes: list[psutil.Process]) -> float:
    return float(sum(sum(process.cpu_times()[:2]) for process in processes))


def large_images() -> None:
    photo = frames()[3]
    for width, height in ((4000, 3000), (8000, 6000), (12_000, 10_000), (16_320, 12_240)):
        with tempfile.TemporaryDirectory() as scratch:
            cv2.imwrite(f"{scratch}/page.jpg", np.tile(photo, (12, 9))[:height, :width])
            began, peak = time.perf_counter(), 0
            with subprocess.Popen(
                [*INKSTREAM, "binarize", "page.jpg", "--out", "out"], cwd=scratch, stdout=subprocess.DEVNULL
            ) as process:
                while process.poll() is None:
                    peak = max(peak, psutil.Process(process.pid).memory_info().rss)
                    time.sleep(0.003)
            assert process.returncode == 0
            print(f"{width * height / 1e6:.0f} MP: {time.perf_counter() - began:.2f} s, {peak >> 20} MB")
