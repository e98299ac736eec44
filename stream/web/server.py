"""The preview's web server. A browser asks for each frame, so a slow one skips frames and delays nobody."""

import asyncio
import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from aiohttp import web

from stream.errors import InkstreamError, one_line
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.messages import Adjust, Status, StreamStatus
from stream.page.methods import all_methods
from stream.settings.declared import Option
from stream.settings.groups import PreviewSettings
from stream.web.feed import HubFeed, SharedFeed
from stream.web.hosting import hosting, is_private, page_file
from stream.web.snapshot import Snapshot
from stream.web.streams import StreamRoutes
from stream.web.tuning import ConfiguredStreams, Tuning

log = logging.getLogger(__name__)


@contextmanager
def serving_preview(hub: Hub, settings: PreviewSettings, streams: ConfiguredStreams = ()) -> Iterator[str]:
    """Serve from a thread, and give the address to open. At the end, the values that were tuned are logged."""
    tuning = Tuning(settings, streams, is_private(settings))
    try:
        with hosting(_Preview(hub, tuning).application(), settings) as address:
            yield address
    finally:
        for name, flags in tuning.as_flags():
            log.info("%s was tuned to: %s", name, flags)


@dataclass(eq=False)
class _Browser:
    socket: web.WebSocketResponse
    news: asyncio.Event = field(default_factory=asyncio.Event)
    wants: str | None = None
    """The stream whose next frame it is ready for."""
    obeyed: int = 0
    """How many of its changes have been dealt with, so that it can tell an old status from a new one."""


class _Preview:
    def __init__(self, hub: Hub, tuning: Tuning) -> None:
        self._hub = hub
        self._tuning = tuning
        self._browsers: set[_Browser] = set()
        self._shared = SharedFeed(hub, pictures=True)

    def application(self) -> web.Application:
        application = web.Application()
        routes = {"/methods": self._methods, "/config.toml": self._settings, "/live": self._live, "/": self._index}
        application.add_routes(web.get(path, handler) for path, handler in routes.items())
        streams = StreamRoutes(SharedFeed(self._hub, pictures=False), self._shared)
        application.add_routes(streams.routes())
        application.on_shutdown.append(streams.end_all)
        application.on_shutdown.append(self._say_goodbye)
        return application

    async def _index(self, _: web.Request) -> web.StreamResponse:
        return page_file("index.html")

    async def _methods(self, _: web.Request) -> web.StreamResponse:
        return web.json_response(
            {
                name: {
                    "summary": method.summary(),
                    "options": [_control(option) for option in method.options().values()],
                    "values": self._tuning.values_of().get(name, {}),
                }
                for name, method in all_methods().items()
            }
        )

    async def _settings(self, request: web.Request) -> web.StreamResponse:
        """A config file of what shapes the pictures, without where this run happens to send them."""
        if self._shared.feed and self._shared.feed.status:
            self._tuning.follow(self._shared.feed.status)
        text = self._tuning.config(request.query.get("stream", ""))
        headers = {"Content-Disposition": 'attachment; filename="config.toml"'}
        return web.Response(text=text, content_type="application/toml", headers=headers)

    async def _live(self, request: web.Request) -> web.StreamResponse:
        browser = _Browser(web.WebSocketResponse(heartbeat=20, compress=False, max_msg_size=16 << 10))
        await browser.socket.prepare(request)
        async with self._shared.joined(browser.news) as feed:
            self._browsers.add(browser)
            sending = asyncio.create_task(self._keep_informed(browser, feed))
            try:
                async for message in browser.socket:
                    try:
                        self._obey(browser, json.loads(message.data), feed)
                    except (InkstreamError, ValueError, TypeError, KeyError, RecursionError) as error:
                        await browser.socket.send_json({"refused": one_line(error)})
                    browser.news.set()
            finally:
                sending.cancel()
                self._browsers.discard(browser)
        return browser.socket

    def _obey(self, browser: _Browser, order: dict[str, Any], feed: HubFeed) -> None:
        if "next" in order:
            browser.wants = str(order["next"])
            return
        browser.obeyed += 1
        if not (stream := self._stream(order["adjust"])):
            raise InkstreamError("That stream has ended.")
        method = order["method"]
        parameters = self._tuning.change(stream.run.name, method, order["parameters"])
        feed.adjust(Adjust(key=stream.run.key, method=method, parameters=parameters, step=order.get("step", 0)))

    async def _keep_informed(self, browser: _Browser, feed: HubFeed) -> None:
        told: object = None
        shown: Snapshot | None = None
        with suppress(ConnectionError):
            while True:
                browser.news.clear()
                status, trouble = feed.status, feed.trouble
                now = id(status), trouble, browser.obeyed, int(time.perf_counter())  # the page expects news
                if told != now:
                    told = now
                    news = {"status": status and self._described(status), "trouble": trouble, "obeyed": browser.obeyed}
                    await browser.socket.send_json(news)
                if (newest := feed.newest.get(browser.wants or "")) and newest is not shown:
                    browser.wants, shown = None, newest
                    await browser.socket.send_bytes(newest.for_browser)
                await browser.news.wait()

    def _described(self, status: Status) -> dict[str, Any]:
        self._tuning.follow(status)
        described = status.plain()
        return described | {"streams": [each | self._tuning.chosen(each["name"]) for each in described["streams"]]}

    def _stream(self, name: object) -> StreamStatus | None:
        status = self._shared.feed and self._shared.feed.status
        streams = status.streams if status else ()
        return next((stream for stream in reversed(streams) if stream.run.name == name), None)

    async def _say_goodbye(self, _: web.Application) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*(browser.socket.close() for browser in self._browsers)), 1)


def _control(option: Option) -> dict[str, Any]:
    """What the page needs to show a parameter's control."""
    return {name: getattr(option, name) for name in ("name", "default", "description", "kind", "words", "low", "high")}
