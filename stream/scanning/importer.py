"""Taking pictures into a scan: from a source, a camera, the browser, or the originals that a journal has lost."""

import logging
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from stream.engine.pipeline import Task
from stream.engine.reader import FrameReader
from stream.errors import BadFile
from stream.image.files import fingerprint
from stream.image.pixels import to_gray
from stream.page.frame import Frame, picture_of
from stream.records import as_text
from stream.scanning.document import MOST_TAKES, Document
from stream.scanning.journal import PageId, Taken
from stream.settings.groups import PairSettings, StreamSettings
from stream.sources.images import Images
from stream.sources.picking import NewSheet, PagePicker
from stream.sources.source import Source, Wanted, every_frame
from stream.text import counted, printable
from stream.waiting import StopToken

log = logging.getLogger(__name__)

_MOST_WAITING = 4  # frames in memory
_LONGEST_LABEL = 100
_LAYOUT = {"side_by_side", "top_bottom", "swap"}


class Importer:
    """Reads one source, and gives each photo or picked page to `take`, which decides whether to `add` it."""

    def __init__(self, document: Document, source: Source, stop: StopToken, take: Callable[[Task], None]) -> None:
        self._document = document
        self._take = take
        settings, recipe = document.plan.settings, document.plan.recipe
        if not source.realtime:
            recipe = recipe.replace(tone="bw")  # photos are only checked here
        stream = StreamSettings(keep="pages", fps=settings.fps)
        self.reader = FrameReader(source, settings, stream, recipe, stop, fuses=settings.fuse, for_storing=True)
        self.last_added = 0
        self._stored: dict[str, list[str]] = {}

    def run(self, wanted: Wanted = every_frame) -> None:
        waiting: deque[Future[None]] = deque()
        with ThreadPoolExecutor(1) as storing:  # that takes so long that a page could pass unseen
            for task in self.reader.tasks(wanted):
                if task:
                    waiting.append(storing.submit(self._take, task))
                while waiting and (waiting[0].done() or len(waiting) > _MOST_WAITING):
                    waiting.popleft().result()
            self.reader.close()
            for stored in waiting:
                stored.result()

    def add(self, task: Task, instead_of: list[PageId], **fields: Any) -> int:
        """Store a frame as a take, and return its number."""
        frame = task.frame
        files, *shots = self._stored_files(frame)
        if frame.replaces_last:
            instead_of = [entry.id for entry in self._document.of_take(self.last_added)]
            fields |= {"by": "", "is_clearer": True}
        taken = Taken(take=0, files=files, shots=shots, source=as_text(frame.source), dpi=frame.dpi)
        fields |= {"instead_of": instead_of, "fuse": task.recipe.fuse, **self._origin(frame)}
        self.last_added = self._document.add(taken.model_copy(update=fields))
        return self.last_added

    def retake(self, task: Task, pages: list[PageId], **fields: Any) -> None:
        """Store a frame that the user wants in the place of those pages, or at the end if there are none."""
        with self._document.lock:
            pages = list(map(self._document.contents.latest, pages))
            beside = [entry.id for page in pages[:1] for entry in self._document.of_take(page[0])]
        self.add(task, pages, or_instead_of=beside, **fields)

    def pixels_fingerprint(self, frame: Frame) -> str:
        """The fingerprint of a frame's pixels, which for a pair are taken in gray."""
        views = [picture_of(view, "colour").pixels for view in frame.views]
        if len(views) == 2:
            views = [to_gray(view, self._document.plan.recipe.parameters["gray"]) for view in views]
        return fingerprint(b"".join(view.tobytes() for view in views))

    def _origin(self, frame: Frame) -> dict[str, Any]:
        if not frame.originals:
            return {"fingerprint": self.pixels_fingerprint(frame)}
        layout = layout_of(self._document.plan.settings, is_pair=len(frame.views) == 2)
        if len(frame.views) > len(frame.originals) and layout.keys() <= {"swap", "region"}:
            layout["mpo"] = True
        numbers = dict(zip(("picture", "right_picture"), (each.number for each in frame.originals), strict=False))
        return {"fingerprint": frame.fingerprint, "layout": layout, **numbers}

    def _stored_files(self, frame: Frame) -> list[list[str]]:
        """Store a frame's pictures, and return their names for each of its shots."""
        originals = self._document.originals
        if not frame.originals:
            shots = frame.views, *frame.more_shots
            return [[originals.store_pixels(picture_of(view, "colour").pixels) for view in shot] for shot in shots]
        if frame.fingerprint not in self._stored:  # a file may have many pictures
            self._stored[frame.fingerprint] = [originals.store_file(each.file) for each in frame.originals]
        return [self._stored[frame.fingerprint]]


def layout_of(settings: PairSettings, is_pair: bool) -> dict[str, Any]:
    """The settings that make views of a take's pictures."""
    return settings.model_dump(include={"region", *(_LAYOUT if is_pair else ())}, exclude_defaults=True)


class ScanCamera:
    """A camera as a scan's source, read until `stop`. Meanwhile other threads may watch it and ask for pages."""

    def __init__(self, document: Document, source: Source, stop: StopToken) -> None:
        self.source = source
        self._document = document
        self._importer = Importer(document, source, stop, self._take)
        self._importer.reader.watch = self._watch
        self.newest: Frame | None = None
        self.is_automatic = True
        self.retaking: list[PageId] = []
        """The pages that the next picture is to replace."""
        self.is_repeat = False
        """Whether the sheet under it was passed over, since it is just like the last page."""
        self._waits_for_sheet = False
        self._new_sheet: NewSheet | None = None

    def run(self) -> None:
        if takes := [taken for taken in self._document.contents.takes.values() if not taken.by]:
            with suppress(BadFile):  # at worst, the sheet that still lies there is taken again
                self._importer.reader.last_page = self._document.originals.best_shot(takes[-1])
                self._importer.last_added = takes[-1].take
        self._importer.run()

    def take_now(self, is_final: bool = True) -> None:
        self._waits_for_sheet = False
        self._importer.reader.request_page(is_final)

    def retake(self, pages: list[PageId]) -> None:
        """Replace those pages once a sheet has been laid down again. With no pages, that is called off."""
        self.retaking, self._new_sheet, self._waits_for_sheet = pages, None, bool(pages)

    def _watch(self, frame: Frame, picker: PagePicker) -> None:
        self.newest, self.is_repeat = frame, picker.is_repeat
        picker.takes_new_pages = self.is_automatic and not self.retaking
        picker.is_last_deleted = all(entry.is_deleted for entry in self._document.of_take(self._importer.last_added))
        if self._waits_for_sheet:
            self._new_sheet = sheet = self._new_sheet or NewSheet(picker.desk)
            if sheet.lies_in(frame):
                self.take_now(is_final=False)

    def _take(self, task: Task) -> None:
        if task.frame.error:
            self._document.lose(task.frame.error)
        elif task.is_requested:
            self._importer.retake(task, self.retaking)
            self.retaking = []
        else:
            self._importer.add(task, [])


def add_file(document: Document, file: Path, name: str, instead_of: list[PageId]) -> None:
    """Make a take of each of a file's pictures. `name` is only ever shown. Raises `BadFile` if one can't be read."""
    label = printable(name)[:_LONGEST_LABEL] or "a photo"
    failures: list[str] = []

    def take(task: Task) -> None:
        if task.frame.error:
            failures.append(task.frame.error.replace(str(file), label))
        else:
            source = task.frame.source.replace(str(file), label)
            importer.retake(task, [] if importer.last_added else instead_of, source=source, by="upload")

    images = Images(label, file.parent, [file])
    if images.count() > MOST_TAKES:
        raise BadFile(f"{label} has more than the {MOST_TAKES:,} pages that a scan can hold.")
    importer = Importer(document, images, StopToken(), take)
    importer.run()
    if failures:
        raise BadFile(failures[0])


def recover(document: Document) -> None:
    """Add the originals that no take has."""
    files = document.originals.not_among({name for each in document.contents.takes.values() for name in each.all_files})
    for file in files:
        try:
            add_file(document, file, file.name, [])
        except BadFile as error:
            document.lose(str(error))
    if files:
        log.warning("The journal lacked %s of the originals, now at the end.", counted(len(files), "picture"))
