"""The scanning page's server. It is no part of a hub, so only whoever may open this page can edit."""

import asyncio
import threading
import time
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

import numpy as np
from aiohttp import web
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from stream.errors import InkstreamError, one_line
from stream.geometry.outline.segmentation import segment_page
from stream.geometry.points import Points
from stream.image.pixels import Gray, to_gray
from stream.preview.hosting import hosting, page_file
from stream.scanning.contents import Entry
from stream.scanning.document import Document
from stream.scanning.importer import Importer
from stream.scanning.journal import Edited, PageId
from stream.scanning.renderer import PageState, small_jpeg
from stream.scanning.shapes import uncropped, with_corners
from stream.settings.groups import PreviewSettings
from stream.sinks.formats.text import is_text

_PICTURE_SIDE = 1280
_OUTLINE_SECONDS = 1.0
_DOWNLOAD_SECONDS = 10  # that the program waits for the browser to fetch the PDF

_Share = Annotated[float, Field(ge=-0.5, le=1.5)]


class _Order(BaseModel):
    """What a browser asks for."""

    model_config = ConfigDict(allow_inf_nan=False)

    do: Literal["take", "automatic", "undo", "finish", "retake", "delete", "turn", "move", "reshape"]
    page: PageId | None = None
    by: Annotated[int, Field(ge=-100_000, le=100_000)] = 0
    corners: Annotated[list[tuple[_Share, _Share]], Field(min_length=4, max_length=4)] | None = None


class ScanServer:
    """Sets `finishing` when the user is done."""

    def __init__(self, document: Document, importer: Importer, finishing: threading.Event) -> None:
        self._document, self._importer, self._finishing = document, importer, finishing
        self._outline: tuple[float, list[Any]] = 0, []
        self._is_wanted, self._fetched = False, threading.Event()
        self._pdf: Path | None = None

    def serving(self, config: PreviewSettings) -> AbstractContextManager[str]:
        """Serve from a thread, and give the address to open."""
        application, page = web.Application(), r"/pages/{take:\d{1,9}}/{number:\d{1,2}}"
        application.add_routes(
            [
                web.get("/", self._index),
                web.get("/state", self._state),
                web.get("/camera", self._camera),
                web.get("/outline", self._find_outline),
                web.get(f"{page}/thumbnail", self._thumbnail),
                web.get(f"{page}/view", self._view),
                web.get("/download", self._download),
                web.post("/orders", self._obey),
            ]
        )
        return hosting(application, config)

    def hand_over(self, pdf: Path) -> None:
        """If it was a browser that asked for the end, let it fetch the PDF."""
        self._pdf = pdf
        if self._is_wanted:
            self._fetched.wait(_DOWNLOAD_SECONDS)

    async def _index(self, _: web.Request) -> web.StreamResponse:
        return page_file("scan.html")

    async def _state(self, _: web.Request) -> web.StreamResponse:
        document, importer = self._document, self._importer
        takes = len(document.contents.takes)  # first, so that no take is counted whose page isn't listed
        pages = await asyncio.to_thread(lambda: list(map(_described, document.pages())))
        state = {"name": document.path.name, "pages": pages, "takes": takes}
        state |= {
            "automatic": importer.reader.is_automatic,
            "trouble": importer.reader.source.trouble,
            "undo": bool(document.contents.deletions),
        }
        return web.json_response(state | {"finishing": self._finishing.is_set(), "done": bool(self._pdf)})

    async def _camera(self, _: web.Request) -> web.StreamResponse:
        if not (frame := self._importer.newest):
            raise web.HTTPNotFound
        jpeg = await asyncio.to_thread(small_jpeg, np.asarray(frame.views[0]), _PICTURE_SIDE)
        return web.Response(body=jpeg, content_type="image/jpeg")

    async def _find_outline(self, _: web.Request) -> web.StreamResponse:
        """In shares of the camera's picture."""
        if (frame := self._importer.newest) and time.perf_counter() - self._outline[0] > _OUTLINE_SECONDS:
            gray = to_gray(np.asarray(frame.views[0]))
            regions = await asyncio.to_thread(segment_page, gray)
            self._outline = (
                time.perf_counter(),
                (regions.page[::8] / gray.shape[::-1]).round(4).tolist() if regions else [],
            )
        return web.json_response(self._outline[1])

    async def _thumbnail(self, request: web.Request) -> web.StreamResponse:
        if not (cached := self._document.state_of(self._entry(request)).cached):
            raise web.HTTPNotFound
        return web.Response(body=cached.with_suffix(".jpg").read_bytes(), content_type="image/jpeg")

    async def _view(self, request: web.Request) -> web.StreamResponse:
        try:
            view, corners = await asyncio.to_thread(self._uncropped, self._entry(request))
        except InkstreamError as error:
            raise web.HTTPConflict(text=one_line(error)) from None
        headers = {"Corners": str(((corners + 0.5) / view.shape[::-1]).round(4).tolist())}
        return web.Response(body=small_jpeg(view, _PICTURE_SIDE), content_type="image/jpeg", headers=headers)

    async def _download(self, request: web.Request) -> web.StreamResponse:
        if not self._pdf:
            raise web.HTTPNotFound
        headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(self._pdf.name, errors='replace')}"}
        kind = "text/plain" if is_text(self._pdf) else "application/pdf"
        response = web.Response(body=self._pdf.read_bytes(), content_type=kind, headers=headers)
        await response.prepare(request)
        await response.write_eof()
        self._fetched.set()
        return response

    async def _obey(self, request: web.Request) -> web.StreamResponse:
        try:
            await asyncio.to_thread(self._carry_out, _Order.model_validate_json(await request.read()))
        except ValidationError:
            raise web.HTTPBadRequest(text="That is no order that this page knows.") from None
        except (InkstreamError, OSError) as error:
            raise web.HTTPConflict(text=one_line(error)) from None
        return await self._state(request)

    def _carry_out(self, order: _Order) -> None:
        document, importer = self._document, self._importer
        entry = order.page and document.contents.entries.get(order.page)
        if self._finishing.is_set():
            raise InkstreamError("This scan is being finished.")
        if order.do == "take":
            importer.request([])
        elif order.do == "automatic":
            importer.reader.is_automatic = not importer.reader.is_automatic
        elif order.do == "undo":
            for page in document.contents.deletions[-1:]:
                document.record(Edited(event="restored", page=page))
        elif order.do == "finish":
            self._is_wanted = True
            self._finishing.set()
        elif not entry or entry.shape is None:
            raise InkstreamError("That page is not ready yet.")
        elif order.do == "retake":  # both pages of an open book
            importer.request([each.id for each in document.contents.pages if each.taken == entry.taken])
        elif order.do == "reshape":
            corners = np.array(order.corners or np.zeros((4, 2))) * self._uncropped(entry)[0].shape[::-1] - 0.5
            document.record(
                Edited(event="reshaped", page=entry.id, shape=with_corners(entry, document.recipe, corners))
            )
        else:
            event = {"delete": "deleted", "turn": "turned", "move": "moved"}[order.do]
            document.record(Edited.model_validate({"event": event, "page": entry.id, "by": order.by}))

    def _uncropped(self, entry: Entry) -> tuple[Gray, Points]:
        return uncropped(entry, self._document.recipe, self._document.originals)

    def _entry(self, request: web.Request) -> Entry:
        entry = self._document.contents.entries.get(
            (int(request.match_info["take"]), int(request.match_info["number"]))
        )
        if not entry:
            raise web.HTTPNotFound
        return entry


def _described(page: PageState) -> dict[str, Any]:
    return {"id": page.entry.id, "made": page.cached and page.cached.stem, "warning": page.why_unread or page.note}
