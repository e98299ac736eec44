"""Sources that go on for as long as somebody watches them: a slide show of photos, and the demo's generated rig."""

import time
from contextlib import closing
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING

from stream.page.frame import Frame
from stream.sources.source import Frames, Source, Wanted, every_frame

if TYPE_CHECKING:
    from stream.sources.book import OpenBook
    from stream.sources.scene import Scene

FIRST_VIEWER_SECONDS = 30
"""How long files that are only shown wait for someone to look."""

_RETURN_SECONDS = 5  # a page that is loaded again is away for a moment

SLIDE_SECONDS = 4

_TICK_SECONDS = 0.02


class _Audience:
    """A source's viewers, of whom the first may take `patience` seconds to come."""

    def __init__(self, source: Source, patience: float) -> None:
        self._source = source
        self._until = time.perf_counter() + patience

    def is_there(self) -> bool:
        """Whether somebody is watching, or may be about to. It must be asked often."""
        if self._source.demand.is_watched:
            self._until = time.perf_counter() + _RETURN_SECONDS
        return time.perf_counter() < self._until


class Slides(Source):
    """A slide show that stops when a viewer changes something, and sends its photo again at each change.

    It ends after the last photo once nobody is watching, but waits `patience` seconds for a first viewer.
    """

    endless = True

    def __init__(self, photos: Source, seconds: float, patience: float) -> None:
        self._photos = photos
        self._seconds = seconds
        self._patience = patience
        self.name = photos.name
        self.has_pairs = photos.has_pairs
        self._wanted = 0
        self._is_stale = False
        self._is_held = False

    def adjusted(self, step: int) -> None:
        self._wanted = max(self._wanted + step, 0)
        self._is_stale = True
        self._is_held = True

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        viewers = _Audience(self, self._patience)
        shown = -1
        frame = None
        was_watched = False
        due = 0.0
        is_last = False
        while True:
            if self._wanted != shown or self.demand.channel != self._photos.demand.channel:
                following = self._photo(self._wanted)
                is_last = following is None
                if is_last:
                    self._wanted = shown
                else:
                    frame = following
                    shown = self._wanted
                    self.photo = shown + 1, max(self._photos.total or 0, shown + 1)
                    self._is_stale = True
                    due = time.perf_counter() + self._seconds
            # A new viewer needs the camera's picture too, which a worker adds only while one is there.
            if frame and (self._is_stale or (self.demand.is_watched and not was_watched)):
                self._is_stale = False
                was_watched = self.demand.is_watched
                yield replace(frame, taken_at=time.perf_counter())
                continue
            was_watched = self.demand.is_watched
            is_awaited = viewers.is_there()
            if is_last and not is_awaited:
                return
            if time.perf_counter() > due and not (is_last or (self._is_held and is_awaited)):
                self._wanted += 1
            time.sleep(_TICK_SECONDS)
            yield None

    def close(self) -> None:
        self._photos.close()

    def _photo(self, number: int) -> Frame | None:
        self._photos.ask_for(channel=self.demand.channel, needs_pixels=self.demand.needs_pixels)
        with closing(self._photos.frames(lambda each: each == number)) as frames:
            frame = next(frames, None)
        self.can_step |= (self._photos.total or 0) > 1
        return frame


class GeneratedRig(Source):
    """A stereo rig without hardware. It shows a scene for so many frames, and then for as long as it is watched."""

    name = "demo"
    continuous = True
    endless = True
    has_pairs = True
    fps = 20

    def __init__(self, scene: "Scene | OpenBook", least_frames: int) -> None:
        self._scene = scene
        self._least_frames = least_frames
        scene.pair()  # the first one draws the page

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        viewers = _Audience(self, patience=0)
        for number in filter(wanted, count()):
            if not viewers.is_there() and number >= self._least_frames:
                return
            yield Frame(self._scene.pair(number), f"scene#{number}")
