"""The preview of `calibrate`: both cameras, the corners found, and the parts that still lack a board."""

import asyncio
import math
import threading
import time
from base64 import b64encode
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

import cv2
import numpy as np

from stereo.calibration.board import covered, is_seen
from stereo.calibration.fitting import FEWEST_PAIRS
from stereo.rig import Matrix
from stream.image.pixels import Gray, size_within
from stream.settings.groups import PreviewSettings
from stream.sources.board_detection import BoardPreview
from stream.sources.source import Source

if TYPE_CHECKING:
    from aiohttp.web import Request, StreamResponse

_SIDES = "left", "right"
_LONGEST_SIDE = 960
_LACKING, _FOUND = (0, 110, 255), (80, 220, 0)  # BGR
_TINT = 0.3
_OPEN_SECONDS = 5  # a page that has been silent for longer is closed


class BoardView:
    """Keeps the newest preview, which is drawn only when a browser asks for it. The page can set `stop`."""

    def __init__(self, wanted: int, source: Source, stop: threading.Event) -> None:
        self._wanted = wanted
        self._source = source
        self._stop = stop
        self._newest: BoardPreview | None = None
        self._end: dict[str, object] = {}
        self._asked_at = -math.inf
        self._has_end = threading.Event()

    def show(self, preview: BoardPreview) -> None:
        self._newest = preview

    def end(self, lines: list[str], files: Sequence[Path] = ()) -> None:
        """Give an open page the result with its files, or the cause why there is none."""
        if time.perf_counter() - self._asked_at < _OPEN_SECONDS:
            self._end = {"lines": lines, "files": {file.name: b64encode(file.read_bytes()).decode() for file in files}}
            self._has_end.wait(_OPEN_SECONDS)

    def serving(self, settings: PreviewSettings) -> AbstractContextManager[str]:
        """Serve from a thread, and give the address to open."""
        from aiohttp import web  # slow to import, and most calibrations have no preview

        from stream.web.hosting import hosting, page_file

        async def index(_: "Request") -> "StreamResponse":
            return page_file("board.html")

        async def state(request: "Request") -> "StreamResponse":
            self._asked_at, end = time.perf_counter(), self._end
            await (response := web.json_response({"end": end} if end else self._described())).prepare(request)
            await response.write_eof()
            if end:
                self._has_end.set()
            return response

        async def finish(_: "Request") -> "StreamResponse":
            self._stop.set()
            return web.Response()

        async def picture(request: "Request") -> "StreamResponse":
            if not self._newest:
                raise web.HTTPNotFound
            drawn = await asyncio.to_thread(draw, self._newest, _SIDES.index(request.match_info["side"]))
            return web.Response(body=cv2.imencode(".jpg", drawn)[1].tobytes(), content_type="image/jpeg")

        application = web.Application()
        application.add_routes([web.get("/", index), web.get("/state", state), web.get("/{side:left|right}", picture)])
        application.add_routes([web.post("/finish", finish)])
        return hosting(application, settings)

    def _described(self) -> dict[str, object] | None:
        """The figures, and what to do next; None while there is nothing to say."""
        state: dict[str, object] = {"trouble": self._source.trouble}
        if preview := self._newest:
            state |= {side: f"{_coverage(preview, number).mean():.0%}" for number, side in enumerate(_SIDES)}
            state |= {"poses": f"{len(preview.taken)} of {self._wanted}", "board": str(preview.board or "–")}
            state |= {"advice": "\n".join(preview.advice), "can_finish": len(preview.taken) >= FEWEST_PAIRS}
        return state if preview or self._source.trouble else None


def draw(preview: BoardPreview, side: int) -> Gray:
    """That view in BGR, orange where no board has been, with the board's corners in green."""
    view, corners = preview.views[side], preview.boards[side]
    size = size_within(view, _LONGEST_SIDE)
    shrink = size[0] / view.shape[1]
    picture = cv2.cvtColor(cv2.resize(view, size, interpolation=cv2.INTER_AREA), cv2.COLOR_GRAY2BGR)
    lacking = cv2.resize((~_coverage(preview, side)).view(np.uint8), size, interpolation=cv2.INTER_NEAREST)
    cv2.copyTo(cv2.addWeighted(picture, 1 - _TINT, np.full_like(picture, _LACKING), _TINT, 0), lacking, picture)
    for x, y in [] if corners is None else np.rint(corners[is_seen(corners)] * shrink).astype(int).tolist():
        cv2.circle(picture, (x, y), 4, _FOUND, cv2.FILLED, cv2.LINE_AA)
    return picture


def _coverage(preview: BoardPreview, side: int) -> Matrix:
    height, width = preview.views[side].shape
    return covered([each.views[side] for each in preview.taken], (width, height))
