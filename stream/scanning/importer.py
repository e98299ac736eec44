"""The engine's target for a scan's source: each photo, and each page that is picked, is stored as a take."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from stream.engine import loop
from stream.engine.loop import Task
from stream.engine.reader import FrameReader
from stream.image.identity import fingerprint
from stream.image.pixels import to_gray
from stream.nodes.wire.messages import as_text
from stream.page.config import Config
from stream.page.frame import Frame, picture_of
from stream.scanning.document import Document
from stream.scanning.events import PageId, Taken
from stream.sources.source import Source, Wanted, every_frame

_MOST_WAITING = 4  # frames in memory
_LAYOUT = {"side_by_side", "top_bottom", "swap"}


class Importer:
    """It reads one source, and gives each task to `take`, which decides whether to `add` it."""

    is_open = True

    def __init__(self, document: Document, source: Source, stop: threading.Event, take: Callable[[Task], None]) -> None:
        self._document, self._stop, self._take = document, stop, take
        plan = document.plan
        recipe = plan.recipe if source.realtime else plan.recipe.replace(tone="bw")  # photos are only checked here
        self.reader = FrameReader(source, plan.config, recipe, stop, for_storing=True)
        self.last_added = 0
        self._storing = ThreadPoolExecutor(1)  # that takes so long that a page could pass unseen
        self._waiting: deque[Future[None]] = deque()
        self._stored: dict[str, list[str]] = {}

    def run(self, wanted: Wanted = every_frame) -> None:
        with self._storing:
            loop.run(self.reader.tasks(wanted), self, self._stop)

    def wait_for_room(self) -> bool:
        while self._waiting and (self._waiting[0].done() or len(self._waiting) > _MOST_WAITING):
            self._waiting.popleft().result()
        return True

    def put(self, task: Task) -> None:
        self._waiting.append(self._storing.submit(self._take, task))

    def drain(self) -> None:
        self.reader.close()
        while self._waiting:
            self._waiting.popleft().result()

    def add(self, task: Task, instead_of: list[PageId], **fields: Any) -> int:
        """Returns the take's number."""
        frame, (files, *shots) = task.frame, self._stored_files(task.frame)
        if frame.replaces_last:
            instead_of, fields["by"] = [entry.id for entry in self._document.of_take(self.last_added)], ""
        taken = Taken(take=0, files=files, shots=shots, source=as_text(frame.source), dpi=frame.dpi)
        fields |= {"instead_of": instead_of, "fuse": task.recipe.fuse, **self._origin(frame)}
        self.last_added = self._document.add(taken.model_copy(update=fields))
        return self.last_added

    def pixels_fingerprint(self, frame: Frame) -> str:
        """A pair's is that of its gray."""
        views = [picture_of(view, "colour").pixels for view in frame.views]
        if len(views) == 2:
            views = [to_gray(view, self._document.plan.recipe.parameters["gray"]) for view in views]
        return fingerprint(b"".join(view.tobytes() for view in views))

    def _origin(self, frame: Frame) -> dict[str, Any]:
        if not frame.originals:
            return {"fingerprint": self.pixels_fingerprint(frame)}
        layout = layout_of(self._document.plan.config, is_pair=len(frame.views) == 2)
        if len(frame.views) > len(frame.originals) and layout.keys() <= {"swap", "region"}:
            layout["mpo"] = True
        numbers = dict(zip(("picture", "right_picture"), (each.number for each in frame.originals), strict=False))
        return {"fingerprint": frame.fingerprint, "layout": layout, **numbers}

    def _stored_files(self, frame: Frame) -> list[list[str]]:
        """For each of its shots."""
        originals = self._document.originals
        if not frame.originals:
            shots = frame.views, *frame.more_shots
            return [[originals.store_pixels(picture_of(view, "colour").pixels) for view in shot] for shot in shots]
        if frame.fingerprint not in self._stored:  # a file may have many pictures
            self._stored[frame.fingerprint] = [originals.store_file(each.file) for each in frame.originals]
        return [self._stored[frame.fingerprint]]


def layout_of(config: Config, is_pair: bool) -> dict[str, Any]:
    """The settings that make views of a take's pictures."""
    return config.model_dump(include={"region", *(_LAYOUT if is_pair else ())}, exclude_defaults=True)
