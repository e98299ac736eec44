"""A source's frames as tasks: arranged, checked, paced, and with their pages picked if that is asked for."""

import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from stream.engine.loop import Task
from stream.engine.swap_check import SwapCheck
from stream.errors import BadValue
from stream.page.config import Config
from stream.page.frame import USUAL_FPS, Frame
from stream.page.recipe import Recipe
from stream.page.shaping import check_views
from stream.sources.arranging import arrange
from stream.sources.source import Source, Wanted, every_frame
from stream.sources.viewer_timeout import FIRST_VIEWER_SECONDS
from stream.waiting import TICK_SECONDS

_MOST_CATCHING_UP = 0.25  # seconds, of a film that is played


class FrameReader:
    """With `for_storing`, every view is decoded, so that damage shows now, and keeps any colour that it comes in."""

    def __init__(
        self, source: Source, config: Config, recipe: Recipe, stop: threading.Event, for_storing: bool = False
    ) -> None:
        self.source, self._config, self._stop, self._for_storing = source, config, stop, for_storing
        self.is_live = source.realtime if config.mode == "auto" else config.mode == "live"
        self.picks_pages = config.keep == "pages" and any(part.continuous for part in source.in_turn())
        self.is_lossless = self.picks_pages or not self.is_live  # a page is never worth dropping
        self.is_complete = False
        """It has come to the source's end."""
        self.is_automatic = True
        """Otherwise a page is picked only when it is asked for."""
        self.watch: Callable[[Frame], object] = lambda _: None
        """Is shown each frame that pages are picked from."""
        self.last_page: Frame | None = None
        """One that is kept already, and may still lie under the camera."""
        self._requests = threading.Semaphore(0)
        self._swap_check, self._is_checked = SwapCheck(recipe, cannot_wait=self.is_live), False
        source.newest_only = self.is_live or self.picks_pages
        source.reports_faults = self.is_lossless and not for_storing  # the user sees each page that is stored
        self.use(recipe)

    def use(self, recipe: Recipe) -> None:
        """From the next frame on."""
        self.recipe, config = recipe, self._config
        needs_pixels = self._for_storing or self.source.has_pairs or config.has_pairs or bool(config.jpeg)
        self.source.ask_for(recipe.channel, needs_pixels)

    def request_page(self) -> None:
        """Take the camera's next frame as a page. Any thread may call this."""
        self._requests.release()

    def tasks(self, wanted: Wanted = every_frame) -> Iterator[Task | None]:
        """None means nothing yet."""
        yield from self._wait_for_a_viewer()
        for part in self.source.in_turn() if self.picks_pages else [self.source]:
            frames = self._frames(part, wanted)
            yield from self._pages(frames, part) if self.picks_pages and part.continuous else self._all(frames, part)
        if gap := self.source.open_gap():
            yield Task(gap, self.recipe)

    def close(self) -> None:
        """Raises if the last look at a pair shows that left and right are swapped."""
        self.source.close()
        self._swap_check.finish()

    def _wait_for_a_viewer(self) -> Iterator[None]:
        """A short film that is only shown would be over before a browser has opened."""
        source, config, until = self.source, self._config, time.perf_counter() + FIRST_VIEWER_SECONDS
        is_film = source.continuous and source.can_be_read_again and not source.endless
        if is_film and config.preview and not (config.out or self._for_storing):
            while not (source.is_watched or time.perf_counter() > until or self._stop.wait(TICK_SECONDS)):
                yield None

    def _frames(self, source: Source, wanted: Wanted) -> Iterator[Frame | None]:
        fps, due, frames = self._playback_fps(), time.perf_counter(), source.frames(wanted)
        self.is_complete = False
        while not self._stop.is_set():
            try:
                frame = next(frames)
            except StopIteration:
                self.is_complete = True
                return
            if frame:
                frame = arrange(frame, self._config, "colour" if self._for_storing else self.recipe.channel)
                self._check(frame, source)
            if frame and fps:
                due = max(due + 1 / fps, time.perf_counter() - _MOST_CATCHING_UP)
                self._stop.wait(due - time.perf_counter())
                frame = replace(frame, taken_at=time.perf_counter())
            yield frame

    def _playback_fps(self) -> float | None:
        """The pace at which to give frames; None is as fast as they come."""
        if self.source.realtime or self._for_storing:
            return None
        if self._config.fps:
            return self._config.fps
        return (self.source.fps or USUAL_FPS) if self.is_live else None

    def _check(self, frame: Frame, source: Source) -> None:
        if frame.views and not self._is_checked:
            # What is wrong with a film's first frame is wrong with all. Photos may differ among themselves.
            shapes = [view.shape[:2] for view in frame.views]
            check_views(shapes if source.continuous else shapes[:1] * len(shapes), self.recipe)
            self._is_checked = True
        elif source.continuous and not self._is_checked and (frame.error or "").startswith("--region"):
            raise BadValue(str(frame.error))
        self._swap_check.look(frame)

    def _all(self, frames: Iterator[Frame | None], source: Source) -> Iterator[Task | None]:
        for frame in frames:
            if frame and frame.missed and self.is_lossless:
                lost = f"{frame.missed} frames are missing here: they came faster than they could be read."
                yield Task(Frame((), frame.source, error=lost), self.recipe)
                frame = replace(frame, missed=0)
            yield Task(frame, self.recipe, source.continuous) if frame else None

    def _pages(self, frames: Iterator[Frame | None], source: Source) -> Iterator[Task | None]:
        from stream.sources.picking.picker import picker_for  # few commands need it, and it is slow to import

        picker = picker_for(source, self._config.fuse)
        if self.last_page:
            picker.know(self.last_page)
        for frame in frames:
            if not (frame and frame.views):
                yield Task(replace(frame, missed=0), self.recipe) if frame else None
                continue
            self.watch(frame)
            if self._requests.acquire(blocking=False):
                yield self._picked(picker.know(frame))
                yield Task(replace(frame, missed=0), self.recipe, is_requested=True)
            else:
                yield self._picked(picker.offer(frame) if self.is_automatic else picker.flush())
        yield self._picked(picker.finish() if self.is_automatic else None)

    def _picked(self, page: Frame | None) -> Task | None:
        return Task(replace(page, missed=0), self.recipe.replace(fuse=self._config.fuse)) if page else None
