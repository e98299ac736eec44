"""The whole pipeline at 1080p, live and to disk."""

import asyncio
import json
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from datetime import datetime
from itertools import count
from pathlib import Path

import aiohttp
import cv2
import numpy as np
from playwright.sync_api import sync_playwright

from stereo.rig import Rig
from stereo.rig_files import opencv_text
from stream.cli.config import CaptureSettings
from stream.engine.reader import FrameReader
from stream.image.pixels import Gray
from stream.nodes.capture import Summary, capture
from stream.nodes.local import LocalNodes
from stream.nodes.wire.connection import Hub
from stream.page.frame import Frame
from stream.page.recipe import Recipe
from stream.settings.groups import PreviewSettings
from stream.sources.source import Frames, Source, Wanted, every_frame
from stream.waiting import StopToken
from stream.web.server import serving_preview
from tools.processes import INKSTREAM, QUIET_CHROMIUM, mjpeg_camera, route
from tools.samples import frames

_LENS = [np.array([[1500.0, 0, 960], [0, 1500, 540], [0, 0, 1]]), np.array([-0.1, 0.02, 0, 0, 0])]
# Both cameras send the same photo, which only parallel ones can see. `run` would refuse any other calibration.
_RIG = Rig.from_pose(_LENS * 2, np.eye(3), np.array([-60.0, 1, 1]), (1920, 1080))


class Replay(Source):
    """A source that gives the same decoded frames over and over, as a camera or a rig would."""

    name = "replay"
    continuous = endless = True

    def __init__(self, frames: Sequence[tuple[Gray, ...]]) -> None:
        self._frames = frames
        self.has_pairs = len(frames[0]) == 2

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        for number in filter(wanted, count()):
            yield Frame(self._frames[number % len(self._frames)], self.name)

    def send_live(self, hub: Hub, recipe: Recipe, fps: int, frames: int) -> Summary:
        """Offer so many frames to the hub at that rate, and wait until they are settled."""
        settings = CaptureSettings(mode="live", fps=fps, frames=frames)
        stop = StopToken()
        return capture(FrameReader(self, settings, settings, recipe, stop), hub, stop)


def pairs() -> None:
    for fps in (30, 45, 60):
        recipe = Recipe.of(CaptureSettings()).replace(calibration=[_RIG.plain()])
        _tell(f"two rectified views, {fps} pairs a second", _run_live(2, recipe, 2, fps=fps))


def from_mjpeg() -> None:
    """`inkstream run` on cameras that send colour JPEGs over HTTP. They are served from these same cores."""
    with tempfile.TemporaryDirectory() as scratch, cameras() as url:
        Path(scratch, "rig.yml").write_text(opencv_text(_RIG))
        for fps, is_pair, seconds in ((30, False, 10), (60, False, 10), (30, True, 40)):
            words = ["run", f"{url}/left/{fps}", "--frames", str(seconds * fps), "--out", "out"]
            if is_pair:
                words += ["--right", f"{url}/right/{fps}", "--calibration", "rig.yml"]
            printed = _summary(words, scratch)
            print(f"{'two rectified views' if is_pair else 'one view'}, {fps} a second: {printed}")


def from_4k() -> None:
    with tempfile.TemporaryDirectory() as scratch, cameras(3840, 2160) as url:
        words = ["run", f"{url}/left/30", "--frames", "900", "--out", "out"]
        print(_summary(words, scratch))


def _summary(words: list[str], folder: str) -> str:
    """The first line that the command prints; or its complaint, if it prints none."""
    ended = subprocess.run([*INKSTREAM, *words], cwd=folder, capture_output=True, text=True)
    return ended.stdout.partition("\n")[0] or ended.stderr


def cameras(width: int = 1920, height: int = 1080) -> AbstractContextManager[str]:
    """The photos in colour, as MJPEG over HTTP."""
    tinted = (cv2.applyColorMap(photo, cv2.COLORMAP_BONE) for photo in frames(width, height))
    settings = [cv2.IMWRITE_JPEG_QUALITY, 85, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_422]
    jpegs = [cv2.imencode(".jpg", picture, settings)[1].tobytes() for picture in tinted]
    return mjpeg_camera(lambda number: jpegs[number % len(jpegs)])


def decoded() -> None:
    plain = Recipe.of(CaptureSettings())
    _tell("one view, 30 a second, a preview drawn elsewhere", _run_live(1, plain, 2, _fetch_frames))
    _tell("one view, 30 a second, a preview drawn here by Chromium", _run_live(1, plain, 2, _open_chromium))
    slow = _run_live(1, plain.with_method("learned", {}).replace(scale=1.5), 1)
    _tell("one view, 30 a second, one worker that is too slow", slow)
    thirds = (f"{1000 * np.median(third):.0f}" for third in np.array_split(slow.delays, 3))
    print("  its median delay in each third of the run:", *thirds, "ms")


def _run_live(
    views: int, recipe: Recipe, workers: int, watch: Callable[[ExitStack, str], None] | None = None, fps: int = 30
) -> Summary:
    with ExitStack() as stack:
        out = stack.enter_context(tempfile.TemporaryDirectory())
        nodes = stack.enter_context(LocalNodes(workers, [recipe.model_dump()], {"out": out}, show=False))
        nodes.wait_until_ready(StopToken())
        hub = Hub.at(nodes.address)
        if watch:
            watch(stack, stack.enter_context(serving_preview(hub, PreviewSettings(preview="127.0.0.1:0"))))
            time.sleep(2)
        return Replay([(photo,) * views for photo in frames()]).send_live(hub, recipe, fps, 15 * fps)


def _open_chromium(stack: ExitStack, url: str) -> None:
    chromium = stack.enter_context(sync_playwright()).chromium
    page = chromium.launch(executable_path=shutil.which("chromium"), args=QUIET_CHROMIUM).new_page()
    page.goto(url)
    stack.callback(lambda: print(f"  (Chromium showed frame {page.locator('#index').inner_text()})"))


def _fetch_frames(stack: ExitStack, url: str) -> None:
    """Asks for every frame as the page does, but draws none: a browser on another machine."""
    delays = []

    async def fetch() -> None:
        async with aiohttp.ClientSession() as session, session.ws_connect(route(url, "live")) as socket:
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
