"""The preview of `calibrate`: both cameras, the corners found, and the parts that still lack a board."""

import asyncio
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

import cv2
import numpy as np

from stereo.calibration.board import covered, is_seen
from stereo.rig import Matrix
from stream.image.pixels import Gray, size_within
from stream.settings.groups import PreviewSettings
from stream.sources.board_detection import EXCHANGED, BoardPreview

if TYPE_CHECKING:
    from aiohttp.web import Request, StreamResponse

_SIDES = "left", "right"
_LONGEST_SIDE = 960
_LACKING, _FOUND = (0, 110, 255), (80, 220, 0)  # BGR
_TINT = 0.3


class BoardView:
    """Keeps the newest preview. It is drawn only when a browser asks for it."""

    def __init__(self, wanted: int) -> None:
        self._wanted = wanted
        self._newest: BoardPreview | None = None

    def show(self, preview: BoardPreview) -> None:
        self._newest = preview

    def serving(self, settings: PreviewSettings) -> AbstractContextManager[str]:
        """Serve from a thread, and give the address to open."""
        from aiohttp import web  # slow to import, and most calibrations have no preview

        from stream.web.hosting import hosting, page_file

        async def index(_: "Request") -> "StreamResponse":
            return page_file("board.html")

        async def state(_: "Request") -> "StreamResponse":
            return web.json_response(self._newest and describe(self._newest, self._wanted))

        async def picture(request: "Request") -> "StreamResponse":
            if not self._newest:
                raise web.HTTPNotFound
            drawn = await asyncio.to_thread(draw, self._newest, _SIDES.index(request.match_info["side"]))
            return web.Response(body=cv2.imencode(".jpg", drawn)[1].tobytes(), content_type="image/jpeg")

        application = web.Application()
        application.add_routes([web.get("/", index), web.get("/state", state), web.get("/{side:left|right}", picture)])
        return hosting(application, settings)


def describe(preview: BoardPreview, wanted: int) -> dict[str, object]:
    """The figures, and what to do next."""
    missing = [side for side, corners in zip(_SIDES, preview.boards, strict=True) if corners is None]
    if preview.is_exchanged:
        advice = EXCHANGED
    elif missing:
        advice = f"Show the whole board to {'both cameras' if len(missing) == 2 else f'the {missing[0]} camera too'}."
    else:
        advice = "Hold the board still. Then move it to an orange part, and tilt it another way."
    shares = {side: f"{_coverage(preview, number).mean():.0%}" for number, side in enumerate(_SIDES)}
    return {"advice": advice, "poses": f"{len(preview.taken)} of {wanted}", **shares}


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
