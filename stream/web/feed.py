"""The hub's newest results and status, for as long as somebody is watching."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from stream.errors import InkstreamError
from stream.nodes.rules.client import ViewerRules
from stream.nodes.wire.connection import Connections, Hub
from stream.nodes.wire.messages import Adjust, Ask, ResultMessage, Status
from stream.waiting import StopToken
from stream.web.snapshot import Snapshot

_STATUS_SECONDS = 0.4


class HubFeed:
    """A viewer of the hub. With `pictures`, workers add the camera's picture to each result."""

    def __init__(self, hub: Hub, on_news: Callable[[], object], pictures: bool) -> None:
        self.status: Status | None = None
        self.trouble = ""
        self.newest: dict[str, Snapshot] = {}
        self._hubs = Connections(hub, lambda: ViewerRules(pictures=pictures, newest=True))
        self._of_each: list[Status] = []
        self._on_news = on_news
        self._stop = StopToken()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def adjust(self, change: Adjust) -> None:
        self._say(change)

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _say(self, message: Adjust | Ask) -> None:
        with self._hubs.editing():
            for rules in self._hubs.connected:
                rules.say(message)

    def _follow(self) -> None:
        asked_at = float("-inf")
        try:
            with self._hubs as hubs:
                while not self._stop.is_set():
                    if hubs.connected and time.perf_counter() - asked_at > _STATUS_SECONDS:
                        asked_at = time.perf_counter()
                        self._say(Ask())
                    self._take(hubs.first(ViewerRules.take))
                    self.trouble = "" if hubs.connected else f"Waiting for {hubs.absence}."
                    self._on_news()
        except InkstreamError as error:
            self.status = None
            self.trouble = str(error)
            self._on_news()

    def _take(self, message: ResultMessage | None) -> None:
        of_each = list(filter(None, (rules.status for rules in self._hubs.rules)))
        if list(map(id, of_each)) != list(map(id, self._of_each)):
            self._of_each = of_each
            self.status = Status.of_all(of_each) if of_each else None
            names = {stream.run.name for stream in self.status.streams} if self.status else set()
            self.newest = {name: snapshot for name, snapshot in self.newest.items() if name in names}
        if message:
            self.newest[message.run.name] = Snapshot(message)


class SharedFeed:
    """One feed for all of a server's clients, for as long as there is any."""

    def __init__(self, hub: Hub, pictures: bool) -> None:
        self.feed: HubFeed | None = None
        self._hub = hub
        self._pictures = pictures
        self._listeners: set[asyncio.Event] = set()

    @asynccontextmanager
    async def joined(self, news: asyncio.Event) -> AsyncIterator[HubFeed]:
        """The feed, for as long as the block lasts. `news` is set whenever there may be some."""
        loop = asyncio.get_running_loop()
        self._listeners.add(news)
        self.feed = self.feed or HubFeed(self._hub, lambda: loop.call_soon_threadsafe(self._wake_all), self._pictures)
        try:
            yield self.feed
        finally:
            self._listeners.discard(news)
            if not self._listeners and self.feed:
                feed, self.feed = self.feed, None
                await asyncio.to_thread(feed.close)

    def _wake_all(self) -> None:
        for news in self._listeners:
            news.set()
