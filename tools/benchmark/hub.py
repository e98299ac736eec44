"""One real hub under load. The other nodes only speak the protocol, so that one core can fill it."""

import math
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, TypeAlias

import msgpack
import psutil
import zmq

from stream import Publisher, __version__
from stream.cli.config import CaptureSettings
from stream.nodes.hub import ask_status
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.link import PIECE_BYTES, PING_SECONDS, PROTOCOL
from stream.nodes.wire.messages import REVISION, Tally
from stream.page.recipe import Recipe
from stream.records import Run
from stream.sources.scene import Scene
from tools.processes import INKSTREAM, free_address

Header: TypeAlias = dict[str, Any]

_WORKERS, _IN_FLIGHT = 8, 64
_JPEG_BYTES, _DEFLATED_BYTES = 290_000, 54_000  # as for the photos of the other sections
_RECIPE = Recipe.of(CaptureSettings()).model_dump(mode="json", exclude_none=True)
_COUNTS = Tally(method="percentile", parameters=_RECIPE["parameters"]).model_dump()
_ZEROS = memoryview(bytes(PIECE_BYTES))


def streams() -> None:
    """The same 400 small frames a second, from few streams and from many."""
    frame, result = _part("gray", 64, 64, 64 * 64), _part("bits", 64, 64, 8 * 64)
    costs: dict[int, list[float]] = {10: [], 100: []}
    for _ in range(3):
        for count, taken in costs.items():
            rate, share = _load(count, frame, result, 400, seconds=3)
            taken.append(1000 * share / rate)
    few, many = (sorted(taken)[1] for taken in costs.values())
    print(f"the hub's ms for a frame: {few:.2f} with 10 streams, {many:.2f} with 100, {many / few:.2f}× as much")


def saturation() -> None:
    result = _part("bits", 1080, 1920, _DEFLATED_BYTES) | {"deflated": True}
    for name, frame in (
        ("JPEG", _part("jpeg", 1080, 1920, _JPEG_BYTES)),
        ("gray", _part("gray", 1080, 1920, 1080 * 1920)),
    ):
        rate, share = _load(16, frame, result, math.inf, seconds=6)
        print(f"{name} frames of 1080p over sockets: {rate:.0f} a second, with the hub at {100 * share:.0f}% of a core")


def two_hubs() -> None:
    """Real nodes, and the same small frames from eight streams, through one hub and through two."""
    busiest: dict[int, list[float]] = {}
    for count in (1, 2, 1, 2):
        busiest.setdefault(count, []).append(_seconds_of_the_busiest(count))
    one, two = (min(seconds) for seconds in busiest.values())
    print(f"the busiest hub's processor time: {one:.2f} s alone, {two:.2f} s of two, which carry {one / two:.2f}×")


def _seconds_of_the_busiest(count: int, streams: int = 8, frames: int = 400) -> float:
    addresses = [free_address() for _ in range(count)]
    both = ["--hub", ",".join(addresses), "--quiet"]
    with ExitStack() as stack:

        def start(*words: str) -> psutil.Process:
            process = stack.enter_context(subprocess.Popen([*INKSTREAM, *words]))
            stack.callback(process.kill)
            return psutil.Process(process.pid)

        hubs = [start("hub", "--bind", address, "--quiet") for address in addresses]
        start("worker", *both)
        start("sink", "--out", stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)), *both)
        picture = Scene(320, 240).view()
        for hub in Hub.at(both[1]).each():
            while not (status := ask_status(hub, 30)).workers * status.sinks:
                time.sleep(0.5)
        with ExitStack() as cameras:
            publishers = [cameras.enter_context(Publisher(both[1], str(n), mode="lossless")) for n in range(streams)]
            before = [sum(hub.cpu_times()[:2]) for hub in hubs]
            for turn in range(frames * streams):
                time.sleep(1 / 200 - time.perf_counter() % (1 / 200))
                publishers[turn % streams].send(picture)
        return float(max(sum(hub.cpu_times()[:2]) - earlier for hub, earlier in zip(hubs, before, strict=True)))


def _part(holds: str, height: int, width: int, size: int) -> Header:
    return {"view": "image", "holds": holds, "height": height, "width": width, "size": size}


class _Node:
    def __init__(self, socket: zmq.Socket[bytes], hello: Header, answer: Callable[["_Node", Header], None]) -> None:
        self.socket, self.answer = socket, answer
        self.serial = self.sent = self.settled = 0
        self.counted_at = self.spoke_at = 0.0
        self.send({"kind": "hello", "revision": REVISION, "release": __version__, **hello})

    def send(self, header: Header) -> None:
        self.spoke_at = time.perf_counter()
        self.socket.send(self._envelope(header))
        for size in (part["size"] for part in header.get("parts", ())):
            for start in range(0, size, PIECE_BYTES):
                self.socket.send(self._envelope(None), zmq.SNDMORE)
                self.socket.send(_ZEROS[: size - start], copy=False)

    def headers(self) -> Iterator[Header]:
        while int(self.socket.get(zmq.EVENTS)) & zmq.POLLIN:
            envelope = self.socket.recv(copy=False)
            if envelope.more:
                self.socket.recv(copy=False)
            else:
                yield msgpack.unpackb(envelope.buffer)[3]

    def _envelope(self, header: Header | None) -> bytes:
        self.serial += 1
        return bytes(msgpack.packb([PROTOCOL, 1, self.serial - 1, header]))


def _load(count: int, frame: Header, result: Header, rate: float, seconds: float) -> tuple[float, float]:
    """The frames that were confirmed each second, and the hub's share of a core meanwhile."""

    def work(node: _Node, header: Header) -> None:
        if header["kind"] == "job":
            outcome = {"method": "percentile", "parameters": _RECIPE["parameters"]}
            node.send({"kind": "done", "ticket": header["ticket"], "outcome": outcome, "parts": [result]})

    def store(node: _Node, header: Header) -> None:
        if header["kind"] == "result":
            index, key = header["origin"]["index"], "{name}-{started}".format(**header["run"])
            node.send(
                {"kind": "confirm", "key": key, "through": index, "ledger": {"last": index, "written": index + 1}}
            )

    def count_up(node: _Node, header: Header) -> None:
        node.settled = header["ledger"]["written"] if header["kind"] == "progress" else node.settled

    address = free_address()
    with ExitStack() as stack:
        hub = stack.enter_context(subprocess.Popen([*INKSTREAM, "hub", "--bind", address, "--quiet", "--insecure"]))
        stack.callback(hub.kill)
        context = zmq.Context()
        stack.callback(context.destroy, 0)

        def join(answer: Callable[[_Node, Header], None], **hello: Any) -> _Node:
            socket = context.socket(zmq.DEALER)
            socket.connect(address)
            node = _Node(socket, hello, answer)
            socket.poll(30_000)
            return node

        others = [join(store, role="sink"), *(join(work, role="worker") for _ in range(_WORKERS))]
        cameras = [join(count_up, role="capture", run=Run.begin(str(n), "lossless").model_dump()) for n in range(count)]
        _drive(cameras, others, frame, rate, 1)
        process = psutil.Process(hub.pid)
        before = sum(process.cpu_times()[:2])
        confirmed = _drive(cameras, others, frame, rate, seconds)
        return confirmed / seconds, (sum(process.cpu_times()[:2]) - before) / seconds


def _drive(cameras: list[_Node], others: list[_Node], frame: Header, rate: float, seconds: float) -> int:
    nodes, poller = {node.socket: node for node in (*cameras, *others)}, zmq.Poller()
    for socket in nodes:
        poller.register(socket, zmq.POLLIN)
    began, earlier, turn = time.perf_counter(), sum(camera.settled for camera in cameras), 0
    while (now := time.perf_counter()) < began + seconds:
        while turn < (now - began) * rate and sum(each.sent - each.settled for each in cameras) < _IN_FLIGHT:
            camera, turn = cameras[turn % len(cameras)], turn + 1
            origin = {"index": camera.sent, "captured_at": "2026-01-01T00:00:00.000000+00:00", "source": "load"}
            camera.send({"kind": "frame", "origin": origin, "recipe": _RECIPE, "parts": [frame]})
            camera.sent += 1
            if now - camera.counted_at >= PING_SECONDS:
                camera.counted_at = now
                camera.send(_COUNTS)
        for node in (each for each in others if now - each.spoke_at > PING_SECONDS):
            node.send({"kind": "ping"})
        for socket, _ in poller.poll(1):
            for header in nodes[socket].headers():
                nodes[socket].answer(nodes[socket], header)
    return sum(camera.settled for camera in cameras) - earlier
