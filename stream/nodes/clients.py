"""The pipeline's two ends for users' own programs: frames in, results out."""

from __future__ import annotations  # so that help() shows the short names of the types

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.engine.swap_check import SwapCheck
from stream.errors import BadValue, InkstreamError
from stream.image.pixels import to_gray
from stream.methods.names import MethodName
from stream.nodes.outbox import new_run
from stream.nodes.runs import Runs
from stream.nodes.spool import spool_folder
from stream.pipeline.config import Config
from stream.pipeline.frame import Frame
from stream.pipeline.recipe import Recipe
from stream.pipeline.shaping import check_views
from stream.settings.groups import DepthSettings
from stream.settings.page import PageSettings
from stream.waiting import Waiting
from stream.wire.connection import Connection, Hub
from stream.wire.messages import ResultMessage
from stream.wire.parts import unpack_bits, unpack_disparity
from stream.wire.viewer import ViewerRules

log = logging.getLogger(__name__)

_HANDSHAKE_SECONDS = 5
_LIVE_FAREWELL_TICKS = 25
_STEPS = {*DepthSettings.model_fields, *PageSettings.model_fields, "jpeg", "spool", "roll_minutes", "roll_frames"}


class Publisher:
    """Sends frames from any camera SDK to a hub. Use it in a `with` block.

    Args:
        hub: The hub's address, such as "tcp://127.0.0.1:5555".
        name: The stream's name, which its runs' folders start with.
        mode: With "live", `send` never waits, and the newest frame wins. With "lossless", `send` waits for room,
            and leaving the block waits until a sink has written every frame.
        method: The binarization method, as for `binarize`.
        keys: A folder from `inkstream keygen`, or one client's `.key_secret` file in it.
        **settings: The method's parameters, and any of config.toml's settings for pages and for stereo matching,
            such as `crop`, `scale`, `calibration` and `disparity`. Also `jpeg`, `roll_minutes`, `roll_frames`, and
            `spool`: a folder in which unconfirmed lossless frames outlast this program, to be sent at its next start.

    Raises:
        ValueError: An argument is wrong, or a calibration or key file can't be read.
        stream.errors.InkstreamError: The hub refuses this client; or, on leaving a lossless block, a frame has
            failed or the results are gone.

    Example:
        >>> with stream.Publisher("tcp://127.0.0.1:5555", "desk") as desk:
        ...     desk.send(camera.capture_array())
    """

    def __init__(
        self,
        hub: str,
        name: str,
        *,
        mode: Literal["live", "lossless"] = "live",
        method: MethodName = "percentile",
        keys: str | os.PathLike[str] | None = None,
        **settings: Any,
    ) -> None:
        steps = {key: settings.pop(key) for key in _STEPS & settings.keys()}
        steps |= {key: os.fspath(value) for key, value in steps.items() if isinstance(value, os.PathLike)}
        config = Config.checked({"method": method, **steps}, "Publisher").with_parameters(settings)
        self._recipe, self._run, self._hub = Recipe.of(config, stills=False), new_run(name, mode), Hub.at(hub, keys)
        self._lossless = mode == "lossless"
        if config.spool and not self._lossless:
            raise BadValue("Publisher: spool is for mode='lossless'.")
        spool = spool_folder(config.spool, str(self._hub.address)) if config.spool else None
        self._runs = Runs(self._hub, self._run, config, spool, spools=True)
        self._waiting, self._eyes = Waiting(), SwapCheck(self._recipe)
        self._open = False

    def __repr__(self) -> str:
        return f"<Publisher of {self._run.name!r} to {self._hub.address}, {self._run.mode}>"

    def __enter__(self) -> Self:
        self._runs.__enter__()
        try:
            self._runs.current.wait_for_workers(_HANDSHAKE_SECONDS)
        except BaseException:
            self._runs.__exit__()
            raise
        self._open = True
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._open = False
        patient = self._lossless and kind is not KeyboardInterrupt
        try:
            for tick in count():
                if self._runs.wait_for_end() or (not patient and tick >= _LIVE_FAREWELL_TICKS):
                    break
                self._waiting.on(self._runs.holdup.waiting)
            tally = self._runs.tally()
        finally:
            self._runs.__exit__()
        if kind is None and self._runs.problem:
            raise InkstreamError(self._runs.problem)
        if kind is None and self._lossless and tally.failed:
            cause = self._runs.current.rules.first_failure
            raise InkstreamError(f"{tally.failed} of {tally.captured} frames failed. {cause}".strip())

    def send(self, image: ArrayLike, right: ArrayLike | None = None) -> None:
        """Send one frame. The pixels are copied, so their buffers can be used again at once.

        Args:
            image: The only view, or the left one, in any form that `binarize` takes.
            right: The right view, of the same size.

        Raises:
            ValueError: A view is no picture, or doesn't suit the settings.
            stream.errors.InkstreamError: This is outside the `with` block, the hub has refused this client, or the
                run's folder is gone.

        Example:
            >>> rig.send(left, right)
        """
        if not self._open:
            raise InkstreamError("Use a Publisher in a with block.")
        self._recipe = self._runs.current.adjusted(self._recipe)
        given = [image] if right is None else [image, right]
        views = tuple(to_gray(view, self._recipe.parameters["gray"]) for view in given)
        check_views([view.shape for view in views], self._recipe)
        self._eyes.look(views)
        frame = Frame(views, self._run.name, is_borrowed=True)
        self._runs.tend()
        self._runs.roll_if_due()
        while self._lossless and not self._runs.wait_for_room():
            self._waiting.on(self._runs.holdup.waiting)
        self._waiting.on(self._runs.holdup.waiting)
        if self._runs.current.rules.closed:
            raise InkstreamError(self._runs.current.rules.problem)
        self._runs.current.put(frame, self._recipe, continuous=True)


@dataclass(frozen=True, eq=False)
class Result:
    """One binarized page of a frame. `numpy.asarray(result)` gives `image`."""

    name: str
    index: int
    captured_at: str
    method: str
    parameters: dict[str, Any]
    image: NDArray[np.uint8]
    """The only view, or the left one."""
    right: NDArray[np.uint8] | None
    disparity: NDArray[np.float32] | None
    page: int = 0
    """Which of the frame's pages it is, from 0. Each page of an open book is a result of its own."""

    @property
    def left(self) -> NDArray[np.uint8]:
        return self.image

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
) -> Iterator[Iterator[Result]]:
    """Take a hub's newest results, in a `with` block. A slow reader skips frames, and delays nobody.

    Args:
        hub: The hub's address, such as "tcp://127.0.0.1:5555".
        name: The one stream to follow; None follows them all.
        keys: A folder from `inkstream keygen`, or one client's `.key_secret` file in it.
        timeout: The results end when none has come for so many seconds; with None, never.

    Yields:
        An iterator of results, one for each page. Each has `name`, `index`, `page`, `captured_at`, `method`,
        `parameters`, and the arrays `image`, `right` and `disparity`; the last two may be None.

    Raises:
        ValueError: An argument is wrong, or a key file can't be read.
        stream.errors.InkstreamError: The hub refuses this client.

    Example:
        >>> with stream.subscribe("tcp://127.0.0.1:5555") as results:
        ...     for result in results:
        ...         print(result.index, result.image.shape)
    """
    if timeout is not None and not timeout >= 0:
        raise BadValue(f"timeout can't be {timeout!r}. It must be None, or seconds from 0.")
    rules = ViewerRules(only=name and new_run(name, "live").name)

    def results(connection: Connection) -> Iterator[Result]:
        while message := connection.wait_for(rules.take, float("inf") if timeout is None else timeout):
            if message.outcome.error:
                log.warning("Frame %d failed: %s", message.origin.index, message.outcome.error)
            for page in sorted({part.page for part in message.holding("bits")}):
                yield _unpacked(message, page)

    with Connection(Hub.at(hub, keys), rules) as connection:
        connection.wait_for(lambda: connection.connected, _HANDSHAKE_SECONDS)
        yield results(connection)


def _unpacked(message: ResultMessage, page: int) -> Result:
    origin, outcome = message.origin, message.outcome
    first, *others = (unpack_bits(part) for part in message.holding("bits") if part.page == page)
    disparity = next(map(unpack_disparity, message.holding("cells", "disparity")), None)
    return Result(
        message.run.name, origin.index, origin.captured_at, outcome.method, outcome.parameters,
        first, next(iter(others), None), disparity, page,
    )  # fmt: skip
