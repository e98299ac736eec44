"""A source's frames as tasks: arranged, checked, paced, and with their pages picked if that is asked for."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from stream.engine.pipeline import Task
from stream.engine.rig_check import RigCheck
from stream.errors import BadFile, BadValue, RegionOutsidePicture, one_line
from stream.image.files import opened, stereo_views
from stream.page.frame import USUAL_FPS, Frame
from stream.page.recipe import Recipe
from stream.page.shaping import check_views
from stream.records import MAX_NAME, Run, as_text
from stream.settings.groups import PairSettings, StreamSettings
from stream.sinks.archives.batch import BatchOutput, Fate, Input
from stream.sinks.recording import Recorder
from stream.sources.health import HealthWatch
from stream.sources.images import Images
from stream.sources.pairs import FilePairs, arrange
from stream.sources.source import Frames, Source, Wanted, every_frame
from stream.waiting import StopToken

if TYPE_CHECKING:
    from stream.sources.picking import PagePicker

log = logging.getLogger(__name__)

_MOST_CATCHING_UP = 0.25  # seconds, of a film that is played


class FrameReader:
    """Reads a source for the pipeline or for a capture node.

    With `for_storing`, every view is decoded, so that damage shows now, and keeps any colour that it comes in.
    """

    def __init__(
        self,
        source: Source,
        layout: PairSettings,
        stream: StreamSettings,
        recipe: Recipe,
        stop: StopToken,
        *,
        fuses: bool = False,
        for_storing: bool = False,
    ) -> None:
        self.source = source
        self.layout = layout
        self.stream = stream
        self._stop = stop
        self._fuses = fuses
        self._for_storing = for_storing
        self.is_live = source.realtime if stream.mode == "auto" else stream.mode == "live"
        self.picks_pages = stream.keep == "pages" and any(part.continuous for part in source.in_turn())
        self.is_lossless = self.picks_pages or not self.is_live  # a page is never worth dropping
        self.is_complete = False
        """Whether it has come to the source's end."""
        self.watch: Callable[[Frame, PagePicker], object] = lambda *_: None
        """This is shown each frame that pages are picked from, and may steer the picker."""
        self.last_page: Frame | None = None
        """A page that is kept already, and may still lie under the camera."""
        self.health = HealthWatch(time.perf_counter()) if source.realtime else None
        self._requests: deque[bool] = deque()
        self._rig_check = RigCheck(recipe)
        self._is_checked = False
        # Whoever stores pages watches the camera, and must see the present. Otherwise picking may catch up later.
        source.ask_for(newest_only=for_storing if self.picks_pages else self.is_live)
        source.ask_for(reports_faults=self.is_lossless and not for_storing)  # the user sees each page that is stored
        _check_region(layout, recipe)
        self.use(recipe)
        self._recorder = Recorder.asked_by(stream, recipe)

    @property
    def name(self) -> str:
        """The stream's name: the user's, or else the source's as far as it is printable."""
        printable = "".join(filter(str.isprintable, as_text(self.source.name)))[:MAX_NAME]
        return Run.begin(self.stream.name or printable or "stream", "live").name

    def use(self, recipe: Recipe) -> None:
        """Take another recipe from the next frame on."""
        self.recipe = recipe
        needs_pixels = self._for_storing or self.source.has_pairs or self.layout.has_pairs
        needs_pixels |= bool(self.stream.jpeg or self.stream.record)
        channel = "colour" if self._for_storing and self.source.realtime else recipe.channel
        self.source.ask_for(channel=channel, needs_pixels=needs_pixels)

    def request_page(self, is_final: bool = True) -> None:
        """Take the camera's next frame as a page, unless it is away. Any thread may call this.

        A clearer view may take its place if it isn't final.
        """
        self._requests.append(is_final)

    def tasks(self, wanted: Wanted = every_frame) -> Iterator[Task | None]:
        """A task for each frame or picked page, and None while there is none yet."""
        for part in self.source.in_turn() if self.picks_pages else [self.source]:
            frames = self._frames(part, wanted)
            yield from self._pages(frames, part) if self.picks_pages and part.continuous else self._all(frames, part)
        if gap := self.source.open_gap():
            yield Task(gap, self.recipe)

    def close(self) -> None:
        """Close the source, and finish any recording."""
        self.source.close()
        if self._recorder:
            self._recorder.close()

    def _frames(self, source: Source, wanted: Wanted) -> Iterator[Frame | None]:
        fps = self._playback_fps()
        due = time.perf_counter()
        frames = source.frames(wanted)
        self.is_complete = False
        while not self._stop.is_set():
            try:
                frame = next(frames)
            except StopIteration:
                self.is_complete = True
                return
            if frame:
                frame = self._arranged(frame, source)
                self._check(frame, source)
            if frame and frame.views and self.health:
                self.health.see(list(map(np.asarray, frame.views)), time.perf_counter())
            if frame and fps:
                due = max(due + 1 / fps, time.perf_counter() - _MOST_CATCHING_UP)
                self._stop.wait(due - time.perf_counter())
                frame = replace(frame, taken_at=time.perf_counter())
            yield self._recorder.kept(frame) if frame and frame.views and self._recorder else frame
        if self._catches_up(source):  # a sheet may lie in the frames that still wait
            stopped_at = time.perf_counter()
            while (frame := next(frames, None)) and frame.taken_at < stopped_at and not self._stop.is_cancelled:
                yield self._arranged(frame, source)

    def _catches_up(self, source: Source) -> bool:
        """Whether pages are picked from a camera whose frames wait while the picking is behind."""
        return self.picks_pages and source.realtime and not self._for_storing

    def _playback_fps(self) -> float | None:
        """The pace at which to give frames; None is as fast as they come."""
        if self.source.realtime or self._for_storing:
            return None
        if self.stream.fps:
            return self.stream.fps
        return (self.source.fps or USUAL_FPS) if self.is_live else None

    def _arranged(self, frame: Frame, source: Source) -> Frame:
        try:
            return arrange(frame, self.layout, "colour" if self._for_storing else self.recipe.channel)
        except RegionOutsidePicture as error:
            if source.continuous and not self._is_checked:
                raise
            return replace(frame, views=(), error=str(error))

    def _check(self, frame: Frame, source: Source) -> None:
        if frame.views and not self._is_checked:
            # What is wrong with a film's first frame is wrong with all. Photos may differ among themselves.
            shapes = [view.shape[:2] for view in frame.views]
            check_views(shapes if source.continuous else shapes[:1] * len(shapes), self.recipe)
            self._is_checked = True
        self._rig_check.look(frame)

    def _all(self, frames: Iterator[Frame | None], source: Source) -> Iterator[Task | None]:
        for frame in frames:
            if frame and frame.missed and self.is_lossless:
                lost = f"{frame.missed} frames are missing here: they came faster than they could be read."
                yield Task(Frame((), frame.source, error=lost), self.recipe)
                frame = replace(frame, missed=0)
            yield Task(frame, self.recipe, source.continuous) if frame else None

    def _pages(self, frames: Iterator[Frame | None], source: Source) -> Iterator[Task | None]:
        from stream.sources.picking import picker_for, within_reach

        picker = picker_for(source, self._fuses)
        if self.last_page:
            picker.know(self.last_page)
        for frame in within_reach(frames) if self._catches_up(source) else frames:
            if not (frame and frame.views):
                if source.trouble:
                    self._requests.clear()
                if frame and source.realtime:  # the page in hand came before what was lost
                    yield self._picked(picker.flush())
                yield Task(replace(frame, missed=0), self.recipe) if frame else None
                continue
            self.watch(frame, picker)
            if self._requests:
                yield self._picked(picker.know(frame, self._requests.popleft()))
                yield Task(replace(frame, missed=0), self.recipe, is_requested=True)
            else:
                yield self._picked(picker.offer(frame))
        yield self._picked(picker.finish() if picker.takes_new_pages else picker.flush())

    def _picked(self, page: Frame | None) -> Task | None:
        return Task(replace(page, missed=0), self.recipe.replace(fuse=self._fuses)) if page else None


def _check_region(layout: PairSettings, recipe: Recipe) -> None:
    if not (layout.region and recipe.calibration):
        return
    width, height = layout.box[:2]
    turned = [height, width] if recipe.rotate % 180 else [width, height]
    if not any(rig["size"] and list(rig["size"]) == turned for rig in recipe.calibration):
        raise BadValue("The calibration is not for that --region. Give calibrate the same one.")


class BatchSource(Source):
    """Image files as one source, less those that the output has already. It tells the output whose frames come."""

    name = "batch"

    def __init__(self, inputs: Sequence[Input], layout: PairSettings, output: BatchOutput) -> None:
        self._inputs = inputs
        self._is_mpo = layout.mpo
        self._output = output
        self.has_pairs = layout.has_pairs

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        for given in self._inputs:
            try:
                yield from self._frames_of(given)
            except BadFile as error:
                self._output.settle(Fate.FAILED, str(error))
            except (MemoryError, OSError) as error:
                self._output.settle(Fate.FAILED, f"Can't read {given.file}: {one_line(error)}")
            yield None

    def _frames_of(self, given: Input) -> Frames:
        contents = {file: self._read(file, given.piped if file == given.file else None) for file in given.files}
        data = b"".join(contents.values())
        if self._output.has(given, data):
            self._output.settle(Fate.ALREADY_DONE)
            return
        sides = [Images(self.name, file.parent, [file], self._is_mpo, contents) for file in given.files]
        source = FilePairs(*sides) if given.right else sides[0]
        source.ask_for(channel=self.demand.channel, needs_pixels=self.demand.needs_pixels)
        source.ask_for(needs_words=self.demand.needs_words)
        self._output.expect(given, data, sides[0].count())
        yield from source.frames()

    def _read(self, file: Path, piped: bytes | None) -> bytes:
        with opened(file if piped is None else piped, str(file)) as image:  # a file past the limits is not even read
            if file.suffix.lower() == ".mpo" and len(stereo_views(image)) > 1 and not self._is_mpo:
                log.warning("Taking only the left view of %s. For both, pass --mpo.", file)
            return file.read_bytes() if piped is None else piped
