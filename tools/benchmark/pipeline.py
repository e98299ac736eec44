"""The whole pipeline at 1080p: flat out beside its rivals, and live."""

import asyncio
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path

import aiohttp
import cv2
import numpy as np
from playwright.sync_api import sync_playwright

from stereo.rig import Rig
from stream.image.pixels import Gray
from stream.nodes.capture import Capture, Summary
from stream.nodes.local import LocalNodes
from stream.pipeline.config import Config
from stream.pipeline.frame import Frame
from stream.pipeline.recipe import Recipe
from stream.preview.server import serving_preview
from stream.sources.source import Frames, Source, Wanted, every_frame
from stream.wire.connection import Hub
from tools.benchmark import rivals
from tools.samples import frames

INKSTREAM = [sys.executable, "-m", "stream"]
_QUIET_BROWSER = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def jpeg_folder(count: int) -> Iterator[Path]:
    """A scratch folder whose `in` holds that many 1080p JPEGs, of the quality that a webcam sends."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, photos = Path(scratch, "in"), frames()
        folder.mkdir()
        for number in range(count):
            if number < len(photos):
                cv2.imwrite(str(folder / f"{number}.jpg"), photos[number], [cv2.IMWRITE_JPEG_QUALITY, 85])
            else:
                os.link(folder / f"{number % len(photos)}.jpg", folder / f"{number}.jpg")
        yield Path(scratch)


def throughput() -> None:
    with jpeg_folder(1000) as scratch:
        files, out = sorted(scratch.glob("in/*")), scratch / "out"

        def inkstream(method: str) -> float:
            words = ["run", str(scratch / "in"), "--out", str(out), "--method", method, "--workers", "2"]
            return float(
                re.findall(r"([\d.]+) frames a second", subprocess.check_output([*INKSTREAM, *words], text=True))[0]
            )

        contenders: dict[str, Callable[[], float]] = {
            "inkstream": lambda: inkstream("percentile"),
            "imagezmq script": lambda: rivals.imagezmq_script(files, out),
            "inkstream, guided": lambda: inkstream("guided-sauvola"),
            "plain loop, guided": lambda: rivals.plain_loop(files, out, "guided-sauvola"),
        }
        rates: dict[str, list[float]] = {name: [] for name in contenders}
        for _ in range(3):
            for name, contender in contenders.items():
                out.mkdir()
                rates[name].append(contender())
                shutil.rmtree(out)
    ours, script, guided, loop = map(statistics.median, rates.values())
    print(f"percentile: {ours:.0f} frames a second, {ours / script:.2f}× the imagezmq script ({script:.0f})")
    print(f"guided-sauvola: {guided:.0f} frames a second, {100 * guided / loop:.0f}% of the plain loop ({loop:.0f})")


class Replay(Source):
    """The photos over and over, as the decoded frames of one camera or two."""

    name = "replay"
    continuous = endless = True

    def __init__(self, views: int) -> None:
        self._photos: list[Gray] = frames()
        self._views = views

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        for number in filter(wanted, count()):
            yield Frame((self._photos[number % len(self._photos)],) * self._views, self.name)


def live() -> None:
    lens = [np.array([[1500.0, 0, 960], [0, 1500, 540], [0, 0, 1]]), np.array([-0.1, 0.02, 0, 0, 0])]
    rig = Rig.from_pose(lens * 2, cv2.Rodrigues(np.array([0.01, 0.03, 0.01]))[0], np.array([-60.0, 1, 1]), (1920, 1080))
    plain = Recipe.of(Config())
    _tell("two rectified views, 30 pairs a second", _run_live(2, plain.replace(calibration=[rig.plain()]), 2))
    _tell("one view, 30 a second, a preview drawn elsewhere", _run_live(1, plain, 2, _fetch_frames))
    _tell("one view, 30 a second, a preview drawn here by Chromium", _run_live(1, plain, 2, _open_chromium))
    slow = _run_live(1, plain.with_method("learned", {}).replace(scale=1.5), 1)
    _tell("one view, 30 a second, one worker that is too slow", slow)
    thirds = (f"{1000 * np.median(third):.0f}" for third in np.array_split(slow.delays, 3))
    print("  its median delay in each third of the run:", *thirds, "ms")


def _run_live(
    views: int, recipe: Recipe, workers: int, watch: Callable[[ExitStack, str], None] | None = None
) -> Summary:
    config, stop = Config(mode="live", fps=30, frames=600, preview="127.0.0.1:0"), threading.Event()
    with ExitStack() as stack:
        out = stack.enter_context(tempfile.TemporaryDirectory())
        nodes = stack.enter_context(LocalNodes(workers, recipe.model_dump(), {"out": out}, 0, False))
        nodes.wait_until_ready(stop)
        hub = Hub.at(nodes.address)
        if watch:
            watch(stack, stack.enter_context(serving_preview(hub, config)))
            time.sleep(2)
        return Capture(Replay(views), config, recipe, stop).serve(hub, lambda _: None)


def _open_chromium(stack: ExitStack, url: str) -> None:
    chromium = stack.enter_context(sync_playwright()).chromium
    page = chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET_BROWSER).new_page()
    page.goto(url)
    stack.callback(lambda: print(f"  (Chromium showed frame {page.locator('#index').inner_text()})"))


def _fetch_frames(stack: ExitStack, url: str) -> None:
    """Asks for every frame as the page does, but draws none: a browser on another machine."""
    delays = []

    async def fetch() -> None:
        async with aiohttp.ClientSession() as session, session.ws_connect(f"{url}live") as socket:
            await socket.send_json({"next": Replay.name})
            async for message in socket:
                if message.type == aiohttp.WSMsgType.BINARY:
                    header = json.loads(message.data[4 : 4 + int.from_bytes(message.data[:4])])
                    delays.append(time.time() - datetime.fromisoformat(header["captured_at"]).timestamp())
                    await socket.send_json({"next": Replay.name})

    threading.Thread(target=asyncio.run, args=(fetch(),), daemon=True).start()
    stack.callback(lambda: print(f"  ({len(delays)} frames reached the preview, {_spread(delays)})"))


def _tell(name: str, summary: Summary) -> None:
    print(f"{name}: dropped {summary.tally.dropped} of {summary.tally.captured}; to disk, {_spread(summary.delays)}")


def _spread(seconds: list[float]) -> str:
    median, late = 1000 * np.percentile(seconds, [50, 99])
    in_time = 100 * np.mean(np.array(seconds) <= 1 / 30)
    return f"median {median:.1f} ms, 99% within {late:.1f}, {in_time:.1f}% within a frame period"
