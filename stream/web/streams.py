"""Results as pictures for other programs: `/streams/NAME.mjpg` and `/streams/NAME.png`."""

import asyncio
import socket
from contextlib import suppress
from typing import Any

from aiohttp import web

from stream.web.feed import HubFeed, SharedFeed
from stream.web.hosting import HEADERS
from stream.web.snapshot import CAMERA_VIEWS, VIEWS, Snapshot

_BOUNDARY = b"--frame\r\n"
_REPEAT_SECONDS = 2  # players give up on a silent stream, and only a write shows that a client has left
_PATIENCE_SECONDS = 10
_SEND_BUFFER = 64 << 10  # a slow client should skip pictures, and not find old ones waiting


class StreamRoutes:
    """Each client is sent the newest picture whenever it has taken the last, so a slow one holds only that."""

    def __init__(self, plain: SharedFeed, with_pictures: SharedFeed) -> None:
        self._plain = plain
        self._with_pictures = with_pictures
        self._handlers: set[asyncio.Task[Any]] = set()

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/streams/{name:.+}.png", self._png), web.get("/streams/{name:.+}.mjpg", self._mjpeg)]

    async def end_all(self, _: web.Application) -> None:
        """End each answer that is under way, and wait until it has left its feed, whose thread needs the loop."""
        for handler in self._handlers:
            handler.cancel()
        await asyncio.gather(*self._handlers, return_exceptions=True)

    def _note_handler(self) -> None:
        if handler := asyncio.current_task():
            self._handlers.add(handler)
            handler.add_done_callback(self._handlers.discard)

    async def _png(self, request: web.Request) -> web.StreamResponse:
        self._note_handler()
        view = _view(request)
        news = asyncio.Event()
        async with self._feed_for(view).joined(news) as feed:
            _, picture = await _first(feed, news, request.match_info["name"], view, ".png")
        return web.Response(body=picture, content_type="image/png")

    async def _mjpeg(self, request: web.Request) -> web.StreamResponse:
        self._note_handler()
        name = request.match_info["name"]
        view = _view(request)
        news = asyncio.Event()
        response = web.StreamResponse(headers={**HEADERS, "Content-Type": "multipart/x-mixed-replace; boundary=frame"})
        async with self._feed_for(view).joined(news) as feed:
            shown, picture = await _first(feed, news, name, view, ".jpg")
            if request.transport:
                request.transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
            with suppress(ConnectionError):
                await response.prepare(request)
                await response.write(_BOUNDARY)
                while request.method != "HEAD":
                    # The next boundary follows at once, since a browser shows a picture only when it has seen that.
                    head = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(picture)
                    await response.write(b"".join([head, picture, b"\r\n", _BOUNDARY]))
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_REPEAT_SECONDS):
                            while (newest := feed.newest.get(name, shown)) is shown:
                                news.clear()
                                await news.wait()
                        shown, picture = newest, await newest.picture(view, ".jpg") or picture
        return response

    def _feed_for(self, view: str) -> SharedFeed:
        return self._with_pictures if view in CAMERA_VIEWS else self._plain


def _view(request: web.Request) -> str:
    if (view := request.query.get("view", "result")) not in VIEWS:
        raise web.HTTPBadRequest(text=f"view must be one of {', '.join(VIEWS)}.")
    return view


async def _first(feed: HubFeed, news: asyncio.Event, name: str, view: str, suffix: str) -> tuple[Snapshot, bytes]:
    with suppress(TimeoutError):
        async with asyncio.timeout(_PATIENCE_SECONDS):
            while True:
                news.clear()
                names = [stream.run.name for stream in feed.status.streams] if feed.status else [name]
                if name not in names and names:
                    raise web.HTTPNotFound(text=f"There is no such stream. There are: {', '.join(names)}")
                if newest := feed.newest.get(name):
                    if picture := await newest.picture(view, suffix):
                        return newest, picture
                    if view not in CAMERA_VIEWS and not newest.message.outcome.error:
                        raise web.HTTPNotFound(text=f"That stream has no view {view}.")
                await news.wait()
    raise web.HTTPServiceUnavailable(
        text=feed.trouble or "That stream has no picture yet.", headers={"Retry-After": "2"}
    )
