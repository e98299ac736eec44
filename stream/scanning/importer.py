"""Getting pictures into a document: photos as they are, and a camera's pages as it shows them."""

import logging
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.engine.swap_check import SwapCheck
from stream.errors import BadFile, BadValue
from stream.geometry.fusion.merging import fused
from stream.image.identity import fingerprint
from stream.image.pixels import Gray, to_gray
from stream.image.reading import read_pictures
from stream.pipeline.config import Config
from stream.pipeline.frame import Frame
from stream.scanning.document import Document
from stream.scanning.journal import PageId, Taken
from stream.sources.files.images import Images
from stream.sources.opening import arrange
from stream.sources.picking.picker import PagePicker, picker_for
from stream.sources.source import Source
from stream.wire.messages import as_text

log = logging.getLogger(__name__)

_MOST_WAITING = 4  # pages in memory


class Importer:
    """Reads sources into a document. While it reads a camera, other threads may watch it and ask for pages."""

    def __init__(self, document: Document, config: Config, stop: threading.Event) -> None:
        self._document, self._config, self._stop = document, config, stop
        self._is_joined = config.side_by_side or config.top_bottom
        self.failures: list[str] = []
        self.is_automatic = True
        self.newest: Frame | None = None
        self.trouble = ""
        self._requests: deque[list[PageId]] = deque()
        self._last_picked, self._earlier = 0, list(document.contents.takes)
        self._eyes = SwapCheck(document.press.recipe)

    def request(self, instead_of: list[PageId]) -> None:
        """Take the camera's next frame."""
        self._requests.append(instead_of)

    def read(self, source: Source) -> None:
        self._earlier = [] if source.realtime else self._earlier
        source.channel = self._document.press.recipe.parameters["gray"]
        source.keeps_colour = self._document.press.tone == "colour"
        if isinstance(source, Images) and not (source.has_pairs or self._is_joined):
            for file in source.files:
                if not self._stop.is_set():
                    self._take_file(file)
        elif source.continuous:
            self._pick_pages(source)
        else:
            for frame in filter(None, self._frames(source)):
                self._take(frame, [])

    def _take_file(self, file: Path) -> None:
        try:
            data, suffix = file.read_bytes(), file.suffix.lower() if file.suffix[1:].isalnum() else ""
            identity = {"source": as_text(str(file)), "fingerprint": fingerprint(data)}
            known = {taken.picture for taken in self._takes_of(identity["fingerprint"])}
            name = ""
            for number, picture in enumerate(read_pictures(data, name=str(file))):
                if number not in known:
                    name = name or self._document.store(data, suffix)
                    self._document.take(files=[name], picture=number, dpi=picture.dpi, **identity)
        except (BadFile, FileNotFoundError, PermissionError) as error:
            self._fail(str(error))

    def _frames(self, source: Source) -> Iterator[Frame | None]:
        """A single view keeps its colour."""
        for frame in source.frames():
            self.trouble = source.trouble
            if self._stop.is_set():
                return
            if frame and (len(frame.views) > 1 or self._is_joined):
                frame = arrange(frame, self._config, source.channel)
                self._eyes.look([np.asarray(view) for view in frame.views])
            if frame and frame.error:
                self._fail(frame.error)
            elif frame and (len(frame.views) == 2) != self._config.flatten:
                raise BadValue("To scan from a pair, give both its views and its --calibration.")
            else:
                yield frame

    def _pick_pages(self, source: Source) -> None:
        keeper = picker_for(source, self._config.fuse)
        if source.realtime and (pages := self._document.contents.pages):  # the last page may still lie there
            keeper.know(Frame(self._document.press.frame_of(pages[-1].taken), ""))
        with ThreadPoolExecutor(1) as storing:  # fusing takes so long that a page could pass unseen
            waiting: deque[Future[None]] = deque()
            for frame, instead_of in self._chosen(source, keeper):
                if frame:
                    waiting.append(storing.submit(self._take_chosen, frame, instead_of))
                while waiting and (waiting[0].done() or len(waiting) > _MOST_WAITING):
                    waiting.popleft().result()
        for each in waiting:
            each.result()

    def _chosen(self, source: Source, keeper: PagePicker) -> Iterator[tuple[Frame | None, list[PageId]]]:
        """For each frame, any that is now to be taken, and the pages that the user wants it to replace."""
        for frame in filter(None, self._frames(source)):
            self.newest = frame
            if self._requests:
                yield keeper.know(frame), []
                yield frame, self._requests.popleft()
            else:
                yield keeper.offer(frame) if self.is_automatic else keeper.flush(), []
        yield keeper.finish() if self.is_automatic else None, []

    def _take_chosen(self, frame: Frame, instead_of: list[PageId]) -> None:
        last = [entry.id for entry in self._document.contents.pages if entry.taken.take == self._last_picked]
        self._last_picked = self._take(frame, last if frame.replaces_last else instead_of)

    def _take(self, frame: Frame, instead_of: list[PageId]) -> int:
        views = [np.asarray(view) for view in frame.views]
        content = fingerprint(b"".join(view.tobytes() for view in views))
        if known := self._takes_of(content):
            return known[0].take
        files, unfused = list(map(self._store, views)), []
        if frame.more_shots:
            shots = ([np.asarray(shot[side]) for shot in frame.more_shots] for side in range(len(views)))
            files, unfused = list(map(self._store, map(_fused, views, shots))), files
        details = {"source": as_text(frame.source), "fingerprint": content, "dpi": frame.dpi, "instead_of": instead_of}
        return self._document.take(files=files, unfused=unfused, **details)

    def _takes_of(self, content: str) -> list[Taken]:
        """Photos and films are read again when a scan carries on."""
        return [taken for taken in self._earlier if taken.fingerprint == content]

    def _store(self, picture: NDArray[Any]) -> str:
        return self._document.store(cv2.imencode(".png", picture)[1].tobytes(), ".png")

    def _fail(self, why: str) -> None:
        log.error("%s", why)
        self.failures.append(why)


def _fused(best: NDArray[Any], others: list[NDArray[Any]]) -> Gray:
    """The colours come from the best shot alone."""
    gray = fused([to_gray(shot) for shot in (best, *others)])
    if best.ndim == 2 or best.dtype != np.uint8:
        return gray
    planes = cv2.resize(cv2.cvtColor(best[..., :3], cv2.COLOR_BGR2YCrCb), gray.shape[::-1])
    planes[..., 0] = gray
    return cv2.cvtColor(planes, cv2.COLOR_YCrCb2BGR)
