"""A capture node for users' own programs."""

from __future__ import annotations  # so that help() shows the short names of the types

import os
from itertools import count
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from stream.engine.loop import Task
from stream.engine.swap_check import SwapCheck
from stream.errors import BadValue, InkstreamError
from stream.image.pillow import given_pixels
from stream.nodes.outbox import new_run
from stream.nodes.runs import Runs
from stream.nodes.spool import spool_folder
from stream.nodes.wire.connection import HANDSHAKE_SECONDS, Hub
from stream.page.config import Config
from stream.page.frame import Frame
from stream.page.methods.names import MethodName
from stream.page.recipe import Recipe
from stream.page.shaping import check_views
from stream.settings.groups import DepthSettings
from stream.settings.page import PageSettings
from stream.waiting import Waiting

_LIVE_FAREWELL_TICKS = 25
_SETTINGS = {*DepthSettings.model_fields, *PageSettings.model_fields} - {"fuse"}
_SETTINGS |= {"jpeg", "spool", "roll_minutes", "roll_frames"}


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
            such as `crop`, `tone`, `calibration` and `disparity`. Also `jpeg`, `roll_minutes`, `roll_frames`, and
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
        config = Config.from_keywords({"method": method, **settings}, _SETTINGS, "Publisher")
        self._recipe, self._run, self._hub = Recipe.of(config, stills=False), new_run(name, mode), Hub.at(hub, keys)
        self._lossless = mode == "lossless"
        if config.spool and not self._lossless:
            raise BadValue("Publisher: spool is for mode='lossless'.")
        spool = spool_folder(config.spool, str(self._hub.address)) if config.spool else None
        self._runs = Runs(self._hub, self._run, config, spool, spools=True, can_wait=self._lossless)
        self._waiting, self._swap_check = Waiting(), SwapCheck(self._recipe)
        self._open = False

    def __repr__(self) -> str:
        return f"<Publisher of {self._run.name!r} to {self._hub.address}, {self._run.mode}>"

    def __enter__(self) -> Self:
        self._runs.__enter__()
        try:
            self._runs.current.wait_for_workers(HANDSHAKE_SECONDS)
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
                self._waiting.on(self._runs.oldest_open.waiting)
            counts = self._runs.counts()
        finally:
            self._runs.__exit__()
        if kind is None and self._runs.problem:
            raise InkstreamError(self._runs.problem)
        if kind is None and self._lossless and counts.failed:
            cause = self._runs.current.rules.first_failure
            raise InkstreamError(f"{counts.failed} of {counts.captured} frames failed. {cause}".strip())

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
        views = tuple(given_pixels(view, self._recipe.channel) for view in given)
        check_views([view.shape[:2] for view in views], self._recipe)
        frame = Frame(views, self._run.name, is_borrowed=True)
        self._swap_check.look(frame)
        self._runs.tend()
        self._runs.roll_if_due()
        while self._lossless and not self._runs.wait_for_room():
            self._waiting.on(self._runs.oldest_open.waiting)
        self._waiting.on(self._runs.oldest_open.waiting)
        if self._runs.current.rules.closed:
            raise InkstreamError(self._runs.current.rules.problem)
        self._runs.current.put(Task(frame, self._recipe, is_continuous=True))
