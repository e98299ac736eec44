"""The engine's target for a scan's source: each photo, and each page that is picked, is stored as a take."""

import logging
import threading
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor

from stream.engine import loop
from stream.engine.loop import Task
from stream.engine.reader import FrameReader
from stream.image.identity import fingerprint
from stream.image.pixels import to_gray
from stream.pipeline.config import Config
from stream.pipeline.frame import Frame, picture_of
from stream.scanning.document import Document
from stream.scanning.journal import PageId, Taken
from stream.sources.source import Source
from stream.wire.messages import as_text

log = logging.getLogger(__name__)

_MOST_WAITING = 4  # frames in memory
_LAYOUT = {"side_by_side", "top_bottom", "swap"}


class Importer:
    """While it reads a camera, other threads may watch it and ask for pages."""

    is_open = True

    def __init__(self, document: Document, source: Source, config: Config, stop: threading.Event) -> None:
        self._document, self._config, self._stop = document, config, stop
        # Photos are only checked here, for which gray will do.
        recipe = document.recipe if source.realtime else document.recipe.replace(tone="bw")
        self.reader = FrameReader(source, config, recipe, stop, for_storing=True)
        self.reader.watch = self._watch
        self.newest: Frame | None = None
        self.failures = 0
        self._requests: deque[list[PageId]] = deque()
        self._storing = ThreadPoolExecutor(1)  # that takes so long that a page could pass unseen
        self._waiting: deque[Future[None]] = deque()
        self._last_picked, self._stored = 0, dict[str, list[str]]()
        takes = [] if source.realtime else document.contents.takes  # photos and films are read again each time
        self._earlier = {taken.identity: taken.take for taken in reversed(takes)}

    def request(self, instead_of: list[PageId]) -> None:
        """Take the camera's next frame."""
        self._requests.append(instead_of)
        self.reader.request_page()

    def run(self) -> None:
        if self.reader.source.realtime and (pages := self._document.contents.pages):
            self.reader.last_page = self._document.originals.best_shot(pages[-1].taken)
        with self._storing:
            loop.run(self.reader.tasks(), self, self._stop)

    def wait_for_room(self) -> bool:
        while self._waiting and (self._waiting[0].done() or len(self._waiting) > _MOST_WAITING):
            self._waiting.popleft().result()
        return True

    def put(self, task: Task) -> None:
        if task.frame.error:
            log.error("%s", task.frame.error)
            self.failures += 1
        else:
            instead_of = self._requests.popleft() if task.is_requested else []
            self._waiting.append(self._storing.submit(self._take, task, instead_of))

    def drain(self) -> None:
        self.reader.close()
        while self._waiting:
            self._waiting.popleft().result()

    def _watch(self, frame: Frame) -> None:
        self.newest = frame

    def _take(self, task: Task, instead_of: list[PageId]) -> None:
        frame, document = task.frame, self._document
        if frame.replaces_last:
            instead_of = [entry.id for entry in document.of_take(self._last_picked) if not entry.is_deleted]
        taken = self._described(frame).model_copy(update={"instead_of": instead_of, "fuse": task.recipe.fuse})
        known = self._earlier.get(taken.identity)
        if not known and self._earlier and len(frame.views) == 2:  # version 1 knew every pair by its pixels
            known = self._earlier.get((self._pixels_fingerprint(frame), 0, ()))
        if known:
            self._last_picked = known
            return
        files, *shots = self._stored_files(frame)
        self._last_picked = document.add(taken.model_copy(update={"files": files, "shots": shots}))

    def _described(self, frame: Frame) -> Taken:
        """Without its number and its files."""
        taken = Taken(take=0, files=[], source=as_text(frame.source), dpi=frame.dpi)
        if not frame.originals:
            return taken.model_copy(update={"fingerprint": self._pixels_fingerprint(frame)})
        included = {"region", *(_LAYOUT if len(frame.views) == 2 else ())}
        layout = self._config.model_dump(include=included, exclude_defaults=True)
        if len(frame.views) > len(frame.originals) and layout.keys() <= {"swap", "region"}:
            layout["mpo"] = True
        numbers = dict(zip(("picture", "right_picture"), (each.number for each in frame.originals), strict=False))
        return taken.model_copy(update={"fingerprint": frame.fingerprint, "layout": layout, **numbers})

    def _stored_files(self, frame: Frame) -> list[list[str]]:
        """For each of its shots."""
        originals = self._document.originals
        if not frame.originals:
            shots = frame.views, *frame.more_shots
            return [[originals.store_pixels(picture_of(view, "colour").pixels) for view in shot] for shot in shots]
        if frame.fingerprint not in self._stored:  # a file may have many pictures
            self._stored[frame.fingerprint] = [originals.store_file(each.file) for each in frame.originals]
        return [self._stored[frame.fingerprint]]

    def _pixels_fingerprint(self, frame: Frame) -> str:
        """A pair's is that of its gray."""
        views = [picture_of(view, "colour").pixels for view in frame.views]
        if len(views) == 2:
            views = [to_gray(view, self._document.recipe.parameters["gray"]) for view in views]
        return fingerprint(b"".join(view.tobytes() for view in views))
