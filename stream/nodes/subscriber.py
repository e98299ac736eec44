"""A viewer for users' own programs."""

from __future__ import annotations  # so that help() shows the short names of the types

import logging
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.engine.hub import HubExecutor
from stream.errors import BadValue, InkstreamError
from stream.image.pixels import Dpi
from stream.nodes.outbox import new_run
from stream.ocr.options import OcrOptions
from stream.pipeline.page import Page
from stream.wire.connection import HANDSHAKE_SECONDS, TICK_SECONDS, Connection, Hub
from stream.wire.messages import ResultMessage
from stream.wire.packing import unpack_pages
from stream.wire.viewer import ViewerRules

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


@contextmanager
def subscribe(
    hub: str,
    name: str | None = None,
    *,
    keys: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    ocr: bool = False,
    language: str = "eng",
) -> Iterator[Iterator[Result]]:
    """Take a hub's newest results, in a `with` block. A slow reader skips frames, and delays nobody.

    Args:
        hub: The hub's address, such as "tcp://127.0.0.1:5555".
        name: The one stream to follow; None follows them all.
        keys: A folder from `inkstream keygen`, or one client's `.key_secret` file in it.
        timeout: The results end when none has come for so many seconds; with None, never.
        ocr: Give each result its `text`, also where the hub's sink has no `--ocr`.
        language: With `ocr`, the text's language, as for `--language`.

    Yields:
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
    rules, own_ocr = ViewerRules(only=name and new_run(name, "live").name), OcrOptions.of(language) if ocr else None

    def results(connection: Connection) -> Iterator[Result]:
        while message := connection.wait_for(rules.take, float("inf") if timeout is None else timeout):
            if message.outcome.error:
                log.warning("Frame %d failed: %s", message.origin.index, message.outcome.error)
            for number, page in enumerate(unpack_pages(message)):
                options = own_ocr or message.ocr
                yield _result(
                    message, number, page, partial(_text_of, page, options, connection.hub) if options else None
                )

    with Connection(Hub.at(hub, keys), rules) as connection:
        connection.wait_for(lambda: connection.connected, HANDSHAKE_SECONDS)
        yield results(connection)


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
        job, began = executor.read_text(page.bitmaps[0], options, "a subscriber's page"), time.perf_counter()
        while not wait([job], TICK_SECONDS).done:
            if (waiting_for := executor.waiting_for) and time.perf_counter() - began > _OCR_WAIT_SECONDS:
                raise InkstreamError(f"Reading the page needs {waiting_for}.")
        return job.result().plain
