"""Results for users' own programs."""

from __future__ import annotations  # so that help() shows the short names of the types

import asyncio
import logging
import math
import os
import secrets
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Self

from stream.engine.pipeline import Collected, MadePages, process
from stream.errors import BadValue, InkstreamError, JobFailed
from stream.nodes.executor import HubExecutor
from stream.nodes.rules.client import ViewerRules
from stream.nodes.rules.sink import LosslessRules
from stream.nodes.wire.connection import HANDSHAKE_SECONDS, Connections, Hub
from stream.nodes.wire.messages import ResultMessage
from stream.nodes.wire.packing import unpack_pages
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.text import Text
from stream.page.page import Page
from stream.records import Run
from stream.waiting import TICK_SECONDS, StopToken

log = logging.getLogger(__name__)

_OCR_WAIT_SECONDS = 10  # for which `text` waits while nobody can read


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Page):
    """A `Page` of a stream. A worker reads it when `text`, `words` or `warnings` is first used."""

    name: str
    """The stream's name."""
    index: int
    """The frame's number in its run, from 0."""
    page: int
    """Which of the frame's pages it is, from 0. Each page of an open book is a result of its own."""
    captured_at: str
    """When the frame was taken, in ISO 8601."""
    sensor_time: float | None
    """When it was taken by its camera's or its film's own clock, in seconds; None if that sends no time."""
    method: str
    _read: Callable[[], Text] | None = None

    def __repr__(self) -> str:
        return f"<Result {self.index} of {self.name!r}, {self.bitmaps[0].width}×{self.bitmaps[0].height}>"

    def recognised(self) -> Text | None:
        return self._text

    @cached_property
    def _text(self) -> Text | None:
        return self._read() if self._read else None


def subscribe(
    hub: str,
    name: str | None = None,
    *,
    keys: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    ocr: bool = False,
    language: str = "eng",
    lossless: bool = False,
) -> Subscription:
    """Take a hub's results, with `for` or `async for`. A slow reader skips frames, and delays nobody.

    In a `with` or `async with` block, it joins the hub at once, and leaves it at the block's end.

    Args:
        hub: The hub's address, such as "tcp://127.0.0.1:5555"; or several with commas.
        name: The one stream to follow; None follows them all.
        keys: A folder from `inkstream keygen`, or one client's `.key_secret` file in it.
        timeout: The results end when none has come for so many seconds; with None, never.
        ocr: Give each result its `text`, also where the hub's sink has no `--ocr`.
        language: With `ocr`, the text's language, as for `--language`.
        lossless: Take every page, in order, beside the hub's sink if it has one. A frame is confirmed when the loop
            asks for the page after its last. What is unconfirmed comes again if the program does.

    Returns:
        An iterator of results, one for each page. Each is a `stream.Page` that also has `name`, `index`, `page`,
        `captured_at`, `sensor_time` and `method`.

    Raises:
        ValueError: An argument is wrong, or a key file can't be read.
        stream.errors.InkstreamError: The hub refuses this client; or, from `text`, the page can't be read.

    Example:
        >>> with stream.subscribe("tcp://127.0.0.1:5555") as results:
        ...     for result in results:
        ...         print(result.index, result.image.shape)
    """
    if timeout is not None and not timeout >= 0:
        raise BadValue(f"timeout can't be {timeout!r}. It must be None, or seconds from 0.")
    only = name and Run.begin(name, "live").name
    options = OcrOptions.of(language) if ocr else None
    reader = secrets.token_hex(8)

    def rules() -> ViewerRules | LosslessRules:
        return LosslessRules(reader, only, options) if lossless else ViewerRules(only=only, ocr=options)

    return Subscription(Connections(Hub.at(hub, keys), rules), timeout, options)


class Subscription:
    """What `subscribe` returns. It joins the hub when it is first used, and leaves when it is closed or dropped."""

    def __init__(
        self, hubs: Connections[ViewerRules | LosslessRules], timeout: float | None, ocr: OcrOptions | None
    ) -> None:
        self._hubs = hubs
        self._timeout = math.inf if timeout is None else timeout
        self._ocr = ocr
        self._joined = ExitStack()
        self._leave = weakref.finalize(self, self._joined.close)
        self._has_joined = False
        self._message: ResultMessage | None = None
        self._results: deque[Result] = deque()  # of that message, and yet to be given out
        self._lock = threading.Lock()

    def close(self) -> None:
        """Leave the hub. The page in hand stays unconfirmed."""
        self._leave()

    def __enter__(self) -> Self:
        self._join()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Result:
        deadline = time.perf_counter() + self._timeout
        while not self._fetch(deadline):
            if self._is_over(deadline):
                raise StopIteration
        return self._results.popleft()

    async def __aenter__(self) -> Self:
        await asyncio.to_thread(self._join)
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self.close)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Result:
        """The next result. A wait that is cancelled loses nothing, since a result is only taken here."""
        deadline = time.perf_counter() + self._timeout
        while not await asyncio.to_thread(self._fetch, deadline):
            if self._is_over(deadline):
                raise StopAsyncIteration
        return self._results.popleft()

    def _join(self) -> None:
        if not self._has_joined and self._leave.alive:
            self._has_joined = True
            hubs = self._joined.enter_context(self._hubs)
            hubs.wait_for(lambda: len(hubs.connected) == len(hubs.rules), HANDSHAKE_SECONDS)

    def _is_over(self, deadline: float) -> bool:
        return time.perf_counter() >= deadline or not self._leave.alive

    def _fetch(self, deadline: float) -> bool:
        """Wait a moment for a result, and return whether there is one."""
        with self._lock:
            self._join()
            if not self._results and self._leave.alive:
                self._confirm()
                self._message = self._hubs.first(_next_of, min(deadline - time.perf_counter(), TICK_SECONDS))
                self._results.extend(self._unpacked(self._message) if self._message else ())
            return bool(self._results)

    def _confirm(self) -> None:
        """Confirm the last frame before the program gets the next, so that a crash seldom repeats more than that."""
        lossless = [rules for rules in self._hubs.rules if isinstance(rules, LosslessRules)]
        if lossless and self._message:
            with self._hubs.editing():
                for rules in lossless:  # a stream that has moved may send it again through another hub
                    rules.done(self._message)
            self._hubs.wait_for(
                lambda: all(rules.has_said_all or rules not in self._hubs.connected for rules in lossless)
            )

    def _unpacked(self, message: ResultMessage) -> list[Result]:
        if message.outcome.error:
            log.warning("Frame %d failed: %s", message.origin.index, message.outcome.error)
        options = self._ocr or message.ocr
        return [
            Result(
                **{field.name: getattr(page, field.name) for field in fields(Page)},
                name=message.run.name,
                index=message.origin.index,
                page=number,
                captured_at=message.origin.captured_at,
                sensor_time=message.origin.sensor_time,
                method=message.outcome.method,
                _read=partial(_text_of, page, options, self._hubs.hub) if options else None,
            )
            for number, page in enumerate(unpack_pages(message))
        ]


def _next_of(rules: ViewerRules | LosslessRules) -> ResultMessage | None:
    return rules.next_result() if isinstance(rules, LosslessRules) else rules.take()


def _text_of(page: Page, options: OcrOptions, hub: Hub) -> Text:
    """Have a page read, over a connection of its own, so that it works after the `with` block too."""
    results = Collected()
    stop = StopToken()
    timer = threading.Timer(_OCR_WAIT_SECONDS, stop.set)
    timer.daemon = True
    timer.start()
    with HubExecutor(hub) as executor:
        process([MadePages([page], "a subscriber's page")], executor, results, options, stop)
        timer.cancel()
        if not results:
            raise InkstreamError(f"Reading the page needs {executor.waiting_for or 'a worker'}.")
    (read,) = results[0].pages
    if not read.ocr:
        raise JobFailed(read.why_unread)
    return read.ocr
