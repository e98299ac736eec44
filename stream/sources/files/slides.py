"""Photos that are only looked at, and tuned."""

import time
from contextlib import closing
from dataclasses import replace

from stream.page.frame import Frame
from stream.sources.source import Frames, Source, Wanted, every_frame
from stream.sources.viewer_timeout import ViewerTimeout

SLIDE_SECONDS = 4

_TICK_SECONDS = 0.02


class Slides(Source):
    """A slide show that stops when a viewer changes something, and sends its photo again at each change.

    It ends after the last photo once nobody is watching, but waits `patience` seconds for a first viewer.
    """

    endless = True

    def __init__(self, photos: Source, seconds: float, patience: float) -> None:
        self._photos, self._seconds, self._patience = photos, seconds, patience
        self.name, self.has_pairs = photos.name, photos.has_pairs
        self._wanted, self._is_stale, self._is_held = 0, False, False

    def adjusted(self, step: int) -> None:
        self._wanted, self._is_stale, self._is_held = max(self._wanted + step, 0), True, True

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        viewers, shown, frame = ViewerTimeout(self, self._patience), -1, None
        was_watched, due, is_last = False, 0.0, False
        while True:
            if (self._wanted, self.channel) != (shown, self._photos.channel):
                following = self._photo(self._wanted)
                if is_last := following is None:
                    self._wanted = shown
                else:
                    frame, shown, self._is_stale = following, self._wanted, True
                    due = time.perf_counter() + self._seconds
            # A new viewer needs the camera's picture too, which a worker adds only while one is there.
            if frame and (self._is_stale or (self.is_watched and not was_watched)):
                self._is_stale, was_watched = False, self.is_watched
                yield replace(frame, taken_at=time.perf_counter())
                continue
            was_watched, is_awaited = self.is_watched, viewers.is_there()
            if is_last and not is_awaited:
                return
            if time.perf_counter() > due and not (is_last or (self._is_held and is_awaited)):
                self._wanted += 1
            time.sleep(_TICK_SECONDS)
            yield None

    def close(self) -> None:
        self._photos.close()

    def _photo(self, number: int) -> Frame | None:
        self._photos.ask_for(self.channel, self.needs_pixels)
        with closing(self._photos.frames(lambda each: each == number)) as frames:
            frame = next(frames, None)
        self.can_step |= (self._photos.total or 0) > 1
        return frame
