"""The routes at which a browser gets pictures of a scan's pages."""

import asyncio
from collections.abc import Awaitable, Callable

from aiohttp import web

from stream.errors import InkstreamError, one_line
from stream.image.reading import read_picture
from stream.page.frame import picture_of
from stream.scanning.cache import CachedPage, small_jpeg
from stream.scanning.contents import Entry
from stream.scanning.document import Document
from stream.scanning.shapes import uncropped
from stream.settings.groups import OutputSettings
from stream.sinks.formats import pdf

VIEW_SIDE, _LARGE_SIDE = 1280, 3200

_Picture = Callable[[Document, Entry], web.Response]


def picture_routes(document: Document) -> list[web.RouteDef]:
    """For each page: `thumbnail` and `page` as it is made, `photo` as it came, and `view` with its corners."""

    def handler(picture: _Picture) -> Callable[[web.Request], Awaitable[web.Response]]:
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


def jpeg_response(jpeg: bytes, headers: dict[str, str] | None = None) -> web.Response:
    return web.Response(body=jpeg, content_type="image/jpeg", headers=headers)


def _thumbnail(document: Document, entry: Entry) -> web.Response:
    if entry.is_deleted:  # it may not have been made in this run
        return _photo(document, entry, side=360)
    return jpeg_response(_made(document, entry).thumbnail)


def _page(document: Document, entry: Entry) -> web.Response:
    """Drawn from a PDF of its own, so that it shows what the document will."""
    alone = pdf.join([_made(document, entry).page], OutputSettings(), "")
    return jpeg_response(small_jpeg(read_picture(alone, "colour").pixels, _LARGE_SIDE))


def _photo(document: Document, entry: Entry, side: int = _LARGE_SIDE) -> web.Response:
    view = document.originals.best_shot(entry.taken, "colour").views[0]
    return jpeg_response(small_jpeg(picture_of(view, "colour").pixels, side))


def _view(document: Document, entry: Entry) -> web.Response:
    view, corners = uncropped(entry, document.plan.recipe, document.originals)
    shares = ((corners + 0.5) / view.shape[::-1]).round(4).tolist()
    return jpeg_response(small_jpeg(view, VIEW_SIDE), {"Corners": str(shares)})


def _made(document: Document, entry: Entry) -> CachedPage:
    if not (made := document.made(document.state_of(entry))):
        raise web.HTTPNotFound
    return made
