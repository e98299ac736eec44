"""A capture node for users' own programs."""

from __future__ import annotations  # so that help() shows the short names of the types

import math
import os
from contextlib import ExitStack, closing
from itertools import count
from numbers import Real
from typing import Literal, Self, Unpack

from numpy.typing import ArrayLike

from stream.engine.pipeline import Task
from stream.engine.rig_check import RigCheck
from stream.errors import BadValue, InkstreamError, ResultsGone
from stream.image.reading import given_pixels
from stream.keywords import PublisherKeywords
from stream.nodes.runs import OpenRuns
from stream.nodes.spool import spool_folder
from stream.nodes.wire.connection import HANDSHAKE_SECONDS, Hub
from stream.page.frame import Frame
from stream.page.methods.names import MethodName
from stream.page.recipe import Recipe, RecipeSettings
from stream.page.shaping import check_views
from stream.records import Run
from stream.settings.groups import DisparitySettings, StreamSettings
from stream.sinks.recording import Recorder
from stream.waiting import Waiting

_LIVE_FAREWELL_TICKS = 25


class _Settings(DisparitySettings, RecipeSettings, StreamSettings):
    """The settings that a publisher's keywords are among."""


class Publisher:
    """Sends frames from any camera SDK to a hub. Use it in a `with` block.

    Args:
        hub: The hub's address, such as "tcp://127.0.0.1:5555"; or several with commas.
        name: The stream's name, which its runs' folders start with.
        mode: With "live", `send` never waits, and the newest frame wins. With "lossless", `send` waits for room,
            and leaving the block waits until a sink has written every frame.
        method: The binarization method, as for `binarize`.
        keys: A folder from `inkstream keygen`, or one client's `.key_secret` file in it.
        insecure: Send frames also to a hub on this machine that is another user's, and has no keys.
        **settings: The method's parameters, and any of config.toml's settings for pages and for stereo matching,
            such as `crop`, `tone`, `calibration` and `disparity`. Also `jpeg`, `roll_minutes`, `roll_frames`,
            `record`, and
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
        insecure: bool = False,
        **settings: Unpack[PublisherKeywords],
    ) -> None:
        self._settings = _Settings.from_keywords({"method": method, **settings}, PublisherKeywords, "Publisher")
        self._recipe = Recipe.of(self._settings, stills=False)
        self._run = Run.begin(name, mode)
        self._hub = Hub.at(hub, keys, insecure)
        self._is_lossless = mode == "lossless"
        if self._settings.spool and not self._is_lossless:
            raise BadValue("Publisher: spool is for mode='lossless'.")
        self._waiting = Waiting()
        self._rig_check = RigCheck(self._recipe)
        self._is_open = False

    def __repr__(self) -> str:
        return f"<Publisher of {self._run.name!r} to {self._hub}, {self._run.mode}>"

    def __enter__(self) -> Self:
        chosen = self._settings.spool
        spool = spool_folder(chosen, str(self._hub)) if chosen else None
        self._runs = OpenRuns(self._hub, self._run, self._settings, spool, spools=True, can_wait=self._is_lossless)
        with ExitStack() as on_failure:
            on_failure.callback(self._runs.close)
            self._runs.current.wait_for_workers(HANDSHAKE_SECONDS)
            self._recorder = Recorder.asked_by(self._settings, self._recipe)
            on_failure.pop_all()
        self._is_open = True
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._is_open = False
        if self._recorder:
            self._recorder.close()
        is_patient = self._is_lossless and kind is not KeyboardInterrupt
        with closing(self._runs) as runs:
            for tick in count():
                if runs.wait_for_end() or (not is_patient and tick >= _LIVE_FAREWELL_TICKS):
                    break
                self._waiting.on(runs.oldest_open.waiting)
            tally = runs.tally()
        if kind is None and runs.problem:
            raise InkstreamError(runs.problem)
        if kind is None and self._is_lossless and tally.failed:
            cause = runs.current.state.first_failure
            raise InkstreamError(f"{tally.failed} of {tally.captured} frames failed. {cause}".strip())

    def send(self, image: ArrayLike, right: ArrayLike | None = None, *, sensor_time: float | None = None) -> None:
        """Send one frame. The pixels are copied, so their buffers can be used again at once.

        Args:
            image: The only view, or the left one, in any form that `binarize` takes.
            right: The right view, of the same size.
            sensor_time: When the camera took it by its own clock, in seconds. Results and the manifest have it.

        Raises:
            ValueError: A view is no picture, or doesn't suit the settings; or the calibration doesn't fit the views.
            stream.errors.InkstreamError: This is outside the `with` block, the hub has refused this client, or the
                run's folder is gone.

        Example:
            >>> rig.send(left, right)
        """
        if not self._is_open:
            raise InkstreamError("Use a Publisher in a with block.")
        if adjusted := self._runs.current.adjusted(self._recipe):
            self._recipe = adjusted[0]
        given = [image] if right is None else [image, right]
        views = tuple(given_pixels(view, self._recipe.channel) for view in given)
        check_views([view.shape[:2] for view in views], self._recipe)
        frame = Frame(views, self._run.name, is_borrowed=True, sensor_time=_seconds(sensor_time))
        self._rig_check.look(frame)
        if self._recorder:
            frame = self._recorder.kept(frame)
        self._runs.clear_up()
        self._runs.roll_if_due()
        while self._is_lossless and not self._runs.wait_for_room():
            self._waiting.on(self._runs.oldest_open.waiting)
        self._waiting.on(self._runs.oldest_open.waiting)
        if (state := self._runs.current.state).is_closed:
            raise ResultsGone(state.problem)
        self._runs.current.put(Task(frame, self._recipe, is_continuous=True))


def _seconds(time: float | None) -> float | None:
    if time is not None and not (isinstance(time, Real) and math.isfinite(time)):
        raise BadValue(f"sensor_time can't be {time!r:.40}. It must be a number of seconds.")
    return None if time is None else float(time)
