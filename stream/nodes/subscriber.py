"""Results for users' own programs."""

from __future__ import annotations  # so that help() shows the short names of the types

import asyncio
import logging
import math
import os
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stream.engine.hub import HubExecutor
from stream.errors import BadValue, InkstreamError
from stream.image.pixels import Dpi
from stream.nodes.outbox import new_run
from stream.nodes.rules.lossless import LosslessRules
from stream.nodes.wire.connection import HANDSHAKE_SECONDS, Connection, Hub
from stream.nodes.wire.messages import ResultMessage
from stream.nodes.wire.packing import unpack_pages
from stream.nodes.wire.viewer import ViewerRules
from stream.page.ocr.options import OcrOptions
from stream.page.page import Page
from stream.waiting import TICK_SECONDS, Waiting

log = logging.getLogger(__name__)

_OCR_WAIT_SECONDS = 10  # for which `text` waits while nobody can read


@dataclass(frozen=True, eq=False)
class Result:
    """One page of a frame. `numpy.asarray(result)` gives `image`."""

    name: str
    index: int
    captured_at: str
    method: str
    parameters: dict[str, Any]
    image: NDArray[np.uint8]
    """The only view, or the left one: ink 0 and paper 255; or gray, or BGR, as the stream's tone says."""
    right: NDArray[np.uint8] | None
    disparity: NDArray[np.float32] | None
    page: int = 0
    """Which of the frame's pages it is, from 0. Each page of an open book is a result of its own."""
    dpi: Dpi | None = None
    _read: Callable[[], str] | None = field(default=None, kw_only=True)

    @property
    def left(self) -> NDArray[np.uint8]:
        return self.image

    @cached_property
    def text(self) -> str | None:
        """None unless OCR was asked for. A worker reads the page when this is first used, so that takes a moment."""
        return self._read() if self._read else None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.image, dtype) if copy else np.asarray(self.image, dtype)

    def __repr__(self) -> str:
        return f"<Result {self.index} of {self.name!r}, {self.image.shape[1]}×{self.image.shape[0]}>"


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
        hub: The hub's address, such as "tcp://127.0.0.1:5555".
        name: The one stream to follow; None follows them all.
        keys: A folder from `inkstream keygen`, or one client's `.key_secret` file in it.
        timeout: The results end when none has come for so many seconds; with None, never.
        ocr: Give each result its `text`, also where the hub's sink has no `--ocr`.
        language: With `ocr`, the text's language, as for `--language`.
        lossless: Take every page, in order, in the place of the hub's sink. A frame is confirmed when the loop asks
            for the page after its last. What is unconfirmed goes to the next subscriber.

    Returns:
        An iterator of results, one for each page. Each has `name`, `index`, `page`, `captured_at`, `method`,
        `parameters`, `dpi`, `text`, and the arrays `image`, `right` and `disparity`. `dpi`, `text` and the last two
        may be None.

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
    only = name and new_run(name, "live").name
    options = OcrOptions.of(language) if ocr else None
    rules = LosslessRules(only, options) if lossless else ViewerRules(only=only, ocr=options)
    return Subscription(Hub.at(hub, keys), rules, timeout, options)


class Subscription:
    """What `subscribe` returns. It joins the hub when it is first used, and leaves when it is closed or dropped."""

    def __init__(
        self, hub: Hub, rules: ViewerRules | LosslessRules, timeout: float | None, ocr: OcrOptions | None
    ) -> None:
        self._rules, self._timeout, self._ocr = rules, math.inf if timeout is None else timeout, ocr
        self._connection, self._joined = Connection(hub, rules), ExitStack()
        self._leave = weakref.finalize(self, self._joined.close)
        self._has_joined = False
        self._message: ResultMessage | None = None
        self._results: deque[Result] = deque()  # of that message, and yet to be given out
        self._lock, self._waiting = threading.Lock(), Waiting()

    def close(self) -> None:
        """Leave the hub. The page in hand stays unconfirmed."""
        self._leave()

    def __enter__(self) -> Self:
        if not self._has_joined and self._leave.alive:
            self._has_joined, connection = True, self._joined.enter_context(self._connection)
            connection.wait_for(lambda: connection.connected, HANDSHAKE_SECONDS)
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
        return await asyncio.to_thread(self.__enter__)

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self.close)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Result:
        """A wait that is cancelled loses nothing, since a result is only taken here."""
        deadline = time.perf_counter() + self._timeout
        while not await asyncio.to_thread(self._fetch, deadline):
            if self._is_over(deadline):
                raise StopAsyncIteration
        return self._results.popleft()

    def _is_over(self, deadline: float) -> bool:
        return time.perf_counter() >= deadline or not self._leave.alive

    def _fetch(self, deadline: float) -> bool:
        """Wait a moment for a result, and return whether there is one."""
        with self._lock:
            if not self._results and self.__enter__()._leave.alive:
                self._confirm()
                find = self._rules.next_result if isinstance(self._rules, LosslessRules) else self._rules.take
                self._message = self._connection.wait_for(find, min(deadline - time.perf_counter(), TICK_SECONDS))
                self._results.extend(self._unpacked(self._message) if self._message else ())
            return bool(self._results)

    def _confirm(self) -> None:
        """It is on its way before the program gets the next page, so that a crash seldom repeats more than that."""
        if isinstance(rules := self._rules, LosslessRules):
            self._waiting.on(rules.standing_by)
            if self._message:
                with self._connection.editing():
                    rules.done(self._message)
                self._connection.wait_for(lambda: rules.has_said_all)

    def _unpacked(self, message: ResultMessage) -> list[Result]:
        if message.outcome.error:
            log.warning("Frame %d failed: %s", message.origin.index, message.outcome.error)
        options, hub = self._ocr or message.ocr, self._connection.hub
        return [
            _result(message, number, page, partial(_text_of, page, options, hub) if options else None)
            for number, page in enumerate(unpack_pages(message))
        ]


def _result(message: ResultMessage, number: int, page: Page, read: Callable[[], str] | None) -> Result:
    first, *others = (bitmap.pixels() for bitmap in page.shown)
    return Result(
        name=message.run.name,
        index=message.origin.index,
        captured_at=message.origin.captured_at,
        method=message.outcome.method,
        parameters=page.parameters,
        image=first,
        right=others[0] if others else None,
        disparity=page.disparity.per_pixel() if page.disparity else None,
        page=number,
        dpi=page.dpi,
        _read=read,
    )


def _text_of(page: Page, options: OcrOptions, hub: Hub) -> str:
    """With a connection of its own, so that it works after the `with` block too."""
    with HubExecutor(hub) as executor:
        job, began = executor.read_text(page, options, "a subscriber's page"), time.perf_counter()
        while not wait([job], TICK_SECONDS).done:
            if (waiting_for := executor.waiting_for) and time.perf_counter() - began > _OCR_WAIT_SECONDS:
                raise InkstreamError(f"Reading the page needs {waiting_for}.")
        return job.result().plain
