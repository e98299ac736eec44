"""The scanning page's server. It is no part of a hub, so only whoever may open this page can edit."""

import asyncio
import re
import secrets
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from aiohttp import web
from pydantic import ValidationError

from stream.errors import InkstreamError, one_line
from stream.image.pixels import to_gray
from stream.image.reading import read_picture
from stream.page.frame import picture_of
from stream.page.geometry.segmentation import segment_page
from stream.page.methods import all_methods
from stream.scanning.commands import PageCommand
from stream.scanning.contents import AS_FLAGGED, Entry
from stream.scanning.document import Document
from stream.scanning.importer import ScanCamera, add_file
from stream.scanning.plan import uncropped
from stream.scanning.renderer import PageProgress, PageState
from stream.scanning.store import CachedPage, small_jpeg
from stream.settings.groups import PdfSettings, PreviewSettings
from stream.sinks.formats import pdf
from stream.sinks.formats.text import is_text
from stream.storage.files import partial_beside
from stream.web.hosting import hosting, page_file

LARGEST_UPLOAD = 100 << 20
_VIEW_SIDE = 1280
_LARGE_SIDE = 3200
_OUTLINE_SECONDS = 1.0
_DOWNLOAD_SECONDS = 10  # that the program waits for the tab that has finished to ask for the PDF
_TAB_SECONDS = 3  # after which any other tab counts as closed
_STALL_SECONDS = 60  # after which an upload or a download is given up


class ScanServer:
    """The routes of one scan. It sets `finishing` when the user is done."""

    def __init__(self, document: Document, camera: ScanCamera | None, finishing: threading.Event) -> None:
        self._document = document
        self._camera = camera
        self._finishing = finishing
        self._outline: tuple[float, list[Any]] = 0, []
        self._start = secrets.token_hex(4)  # a tab may outlast the program
        self._awaited: dict[str, float] = {}
        """The tabs that don't have the PDF, each with the time until which it may come for it."""
        self._finisher: str | None = None
        self._uploads, self._uploaded_at = 0, 0.0
        self._pdf: Path | None = None
        self._problems: list[str] = []
        self.editing = threading.Lock()
        """Held while an upload or an order is carried out."""

    def serving(self, settings: PreviewSettings) -> AbstractContextManager[str]:
        """Serve from a thread, and give the address to open."""
        application = web.Application()
        application.add_routes(
            [
                web.get("/", self._index),
                web.get("/state", self._state),
                web.get("/methods", self._methods),
                web.get("/camera", self._newest),
                web.get("/outline", self._find_outline),
                *_picture_routes(self._document),
                web.get("/download", self._download),
                web.post("/orders", self._obey),
                web.post("/photos", self._upload),
            ]
        )
        return hosting(application, settings)

    def hand_over(self, pdf: Path, problems: list[str], stop: threading.Event) -> None:
        """Let the tab that asked for the end fetch the PDF, and each other that is open."""
        if self._finisher is not None:
            self._await(self._finisher, _DOWNLOAD_SECONDS)
        self._problems = problems
        self._pdf = pdf
        while time.perf_counter() < max(self._awaited.copy().values(), default=0) and not stop.wait(0.05):
            pass

    async def _index(self, _: web.Request) -> web.StreamResponse:
        return page_file("scan.html")

    async def _methods(self, _: web.Request) -> web.StreamResponse:
        return web.json_response(list(await asyncio.to_thread(all_methods)))

    async def _state(self, request: web.Request) -> web.StreamResponse:
        """The scan's state, without the pages if the browser has their `revision`."""
        document, camera = self._document, self._camera
        is_done = bool(self._pdf)  # first, so that all else is final if it is
        state: dict[str, Any] = {
            "name": (self._pdf or document.path).name,
            "camera": bool(camera),
            "automatic": bool(camera and camera.is_automatic),
            "retaking": camera.retaking if camera else [],
            "trouble": camera.source.trouble if camera else "",
            "is_repeat": bool(camera and camera.is_repeat),
            "problems": self._problems if is_done else document.losses,
            "largest_upload": LARGEST_UPLOAD,
            "finishing": self._finishing.is_set(),
            "done": is_done,
        }
        if (tab := request.query.get("tab")) and not is_done:
            self._await(tab, _TAB_SECONDS)
        if request.query.get("revision") != f"{self._start}-{document.revision}":
            state |= await asyncio.to_thread(self._pages)
        return web.json_response(state)

    def _pages(self) -> dict[str, Any]:
        document, contents = self._document, self._document.contents
        with document.lock:
            removed = [contents.entries[page] for page in reversed(contents.deletions)]
            return {
                "revision": f"{self._start}-{document.revision}",
                "pages": list(map(_described, document.pages())),
                "removed": [{"id": entry.id, "source": entry.taken.source} for entry in removed],
                "takes": len(contents.takes),
                "undo": bool(contents.undoable),
                "undoes": next((getattr(last, "what", "retake") for last in contents.undoable[-1:]), ""),
            }

    async def _newest(self, _: web.Request) -> web.StreamResponse:
        if not (frame := self._camera and self._camera.newest):
            raise web.HTTPNotFound
        return _jpeg_response(await asyncio.to_thread(small_jpeg, np.asarray(frame.views[0]), _VIEW_SIDE))

    async def _find_outline(self, _: web.Request) -> web.StreamResponse:
        """The outline of the sheet under the camera, in shares of its picture."""
        frame = self._camera and self._camera.newest
        if frame and time.perf_counter() - self._outline[0] > _OUTLINE_SECONDS:
            gray = to_gray(np.asarray(frame.views[0]))
            regions = await asyncio.to_thread(segment_page, gray)
            shares = (regions.page[::8] / gray.shape[::-1]).round(4).tolist() if regions else []
            self._outline = time.perf_counter(), shares
        return web.json_response(self._outline[1])

    async def _download(self, request: web.Request) -> web.StreamResponse:
        if not self._pdf:
            raise web.HTTPNotFound
        headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(self._pdf.name, errors='replace')}"}
        kind = "text/plain" if is_text(self._pdf) else "application/pdf"
        response = web.Response(body=self._pdf.read_bytes(), content_type=kind, headers=headers)
        self._await(tab := request.query.get("tab", ""), _STALL_SECONDS)
        try:
            await response.prepare(request)
            await response.write_eof()
        finally:
            self._awaited[tab] = 0
        return response

    async def _obey(self, request: web.Request) -> web.StreamResponse:
        try:
            command = PageCommand.model_validate_json(await request.read())
        except ValidationError:
            raise web.HTTPBadRequest(text="That is no order that this page knows.") from None
        if command.do == "finish":
            while self._uploads or time.perf_counter() - self._uploaded_at < _TAB_SECONDS:
                await asyncio.sleep(0.05)
            await self._edit(lambda: self._finish(request.query.get("tab", "")))
        else:
            await self._edit(lambda: command.carry_out(self._document, self._camera))
        return await self._state(request)

    async def _upload(self, request: web.Request) -> web.StreamResponse:
        """Add the file that is the request's body. It may be `instead_of` a page, and `more` may follow."""
        document = self._document
        file = partial_beside(document.folder / "upload")
        page = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,2})", request.query.get("instead_of", ""))
        replaced = [(int(page[1]), int(page[2]))] if page else []
        self._uploads += 1
        try:
            await _receive(request, file)
            await self._edit(lambda: add_file(document, file, request.query.get("name", ""), replaced))
        finally:
            self._uploads -= 1
            self._uploaded_at = time.perf_counter() if "more" in request.query else 0
            file.unlink(missing_ok=True)
        return await self._state(request)

    async def _edit(self, change: Callable[[], None]) -> None:
        def in_turn() -> None:
            with self.editing:
                if self._finishing.is_set():
                    raise InkstreamError("This scan is being finished.")
                change()

        try:
            await asyncio.to_thread(in_turn)
        except (InkstreamError, OSError, MemoryError) as error:
            raise web.HTTPConflict(text=one_line(error)) from None

    def _finish(self, tab: str) -> None:
        self._finisher = tab
        self._finishing.set()

    def _await(self, tab: str, seconds: float) -> None:
        self._awaited[tab] = max(self._awaited.get(tab, 0), time.perf_counter() + seconds)


async def _receive(request: web.Request, file: Path) -> None:
    limit = f"A file may have at most {LARGEST_UPLOAD >> 20} MB."
    too_large = web.HTTPRequestEntityTooLarge(LARGEST_UPLOAD, request.content_length or 0, text=limit)
    if (request.content_length or 0) > LARGEST_UPLOAD:
        raise too_large
    try:
        with file.open("xb") as stored:
            while piece := await asyncio.wait_for(request.content.readany(), _STALL_SECONDS):
                if stored.tell() + len(piece) > LARGEST_UPLOAD:
                    raise too_large
                stored.write(piece)
    except OSError as error:
        raise web.HTTPConflict(text=one_line(error)) from None


def _described(page: PageState) -> dict[str, Any]:
    entry = page.entry
    described: dict[str, Any] = {"id": entry.id, "made": page.cached or None, "warning": page.why_unread or page.note}
    described |= {"failed": page.progress is PageProgress.FAILED, "source": entry.taken.source}
    described["is_edited"] = bool(entry.is_reshaped or entry.quarter_turns or entry.style != AS_FLAGGED)
    return described | entry.style.model_dump(exclude_none=True)


def _picture_routes(document: Document) -> list[web.RouteDef]:
    """The routes of each page: `thumbnail` and `page` as made, `photo` as it came, and `view` with its corners."""

    def handler(picture: Callable[[Document, Entry], web.Response]) -> Callable[[web.Request], Awaitable[web.Response]]:
        async def handle(request: web.Request) -> web.Response:
            page = int(request.match_info["take"]), int(request.match_info["number"])
            if not (entry := document.contents.entries.get(page)):
                raise web.HTTPNotFound
            try:
                return await asyncio.to_thread(picture, document, entry)
            except (InkstreamError, OSError, MemoryError) as error:
                raise web.HTTPConflict(text=one_line(error)) from None

        return handle

    pictures = {"thumbnail": _thumbnail, "page": _page, "photo": _photo, "view": _view}
    start = r"/pages/{take:\d{1,9}}/{number:\d{1,2}}"
    return [web.get(f"{start}/{name}", handler(picture)) for name, picture in pictures.items()]


def _jpeg_response(jpeg: bytes, headers: dict[str, str] | None = None) -> web.Response:
    return web.Response(body=jpeg, content_type="image/jpeg", headers=headers)


def _thumbnail(document: Document, entry: Entry) -> web.Response:
    if entry.is_deleted:  # it may not have been made in this run
        return _photo(document, entry, side=360)
    return _jpeg_response(_made(document, entry).thumbnail)


def _page(document: Document, entry: Entry) -> web.Response:
    """A page drawn from a PDF of its own, so that it shows what the document will."""
    alone = pdf.join([_made(document, entry).page], PdfSettings(), "")
    return _jpeg_response(small_jpeg(read_picture(alone, "colour").pixels, _LARGE_SIDE))


def _photo(document: Document, entry: Entry, side: int = _LARGE_SIDE) -> web.Response:
    view = document.originals.best_shot(entry.taken, "colour").views[0]
    return _jpeg_response(small_jpeg(picture_of(view, "colour").pixels, side))


def _view(document: Document, entry: Entry) -> web.Response:
    view, corners = uncropped(entry, document.plan.recipe, document.originals)
    shares = ((corners + 0.5) / view.shape[::-1]).round(4).tolist()
    return _jpeg_response(small_jpeg(view, _VIEW_SIDE), {"Corners": str(shares)})


def _made(document: Document, entry: Entry) -> CachedPage:
    if not (made := document.made(document.state_of(entry))):
        raise web.HTTPNotFound
    return made
