"""The worker. It makes pages, and beside that it reads them, so that OCR never stands in a frame's way."""

import ctypes
import logging
import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from functools import partial

from stereo import depth_files
from stereo.compiling import is_compiling
from stream.engine.executor import MakePages, ReadText, as_job_failure
from stream.errors import BadFile, HubRefused, JobFailed, one_line
from stream.image.pixels import sharpness, to_gray
from stream.machine import lower_thread_priority
from stream.nodes.rules.worker import WorkerRules
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.messages import DoneMessage, Hello, JobMessage, Outcome, Part
from stream.nodes.wire.packing import pack_jpeg, pack_page, unpack_bitmap, unpack_frame
from stream.page.frame import Frame
from stream.page.making import fused_pictures
from stream.page.methods import all_methods
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.reading import installed
from stream.page.page import Page
from stream.page.recipe import Recipe
from stream.records import view_names
from stream.waiting import TICK_SECONDS, Cancelled, StopToken, in_background

log = logging.getLogger(__name__)

_PICTURE_QUALITY = 80


class Worker:
    """A worker has a session with the hub for each of the two jobs. `models` is its OCR engine's folder."""

    def __init__(self, models: str = "") -> None:
        self._models = models
        abilities = {"installed": installed(models), "methods": [*all_methods()]}
        self._hello = Hello.model_validate({"role": "worker", **abilities})

    def serve(self, hub: Hub, stop: StopToken) -> None:
        """Work for each of the hubs until `stop`."""
        if not hub.others:
            self._serve_one(hub, stop)
            return
        serving = [in_background(partial(self._serve_one, each, stop)) for each in hub.each()]
        while not wait(serving, TICK_SECONDS, FIRST_COMPLETED).done:
            pass
        stop.set()  # one of them may have refused this worker
        for each in serving:
            each.result()

    def _serve_one(self, hub: Hub, stop: StopToken) -> None:
        stop_reading = StopToken()
        reading = threading.Thread(target=self._read_pages, args=(hub, stop_reading), daemon=True)
        if self._hello.installed:
            reading.start()
        try:
            self._make_pages(hub, stop)
        finally:
            stop_reading.cancel()
            if reading.is_alive():
                reading.join()

    def _make_pages(self, hub: Hub, stop: StopToken) -> None:
        """Have a thread do the frames, and another whenever that is stuck on one."""
        rules = WorkerRules(self._hello, is_compiling)
        with Connection(hub, rules) as connection:
            maker = _JobThread(connection, rules, stop, self._models)
            while not wait([maker.outcome], TICK_SECONDS).done:
                with connection.editing():
                    if job := rules.hopeless:
                        log.warning("Ending the work on %s, which is stuck.", job.source)
                        maker.abandon()
                        outcome = Outcome.failure(job.recipe, "The worker was stuck on this frame.")
                        rules.finish(job, DoneMessage(ticket=job.ticket, outcome=outcome))
                        maker = _JobThread(connection, rules, stop, self._models)
            maker.outcome.result()

    def _read_pages(self, hub: Hub, stop: StopToken) -> None:
        rules = WorkerRules(self._hello.model_copy(update={"role": "ocr"}))
        # A refusal reaches the other session too.
        with suppress(Cancelled, HubRefused), Connection(hub, rules, quiet=True) as connection:
            lower_thread_priority()  # a new thread inherits it
            _JobThread(connection, rules, stop, self._models).outcome.result()


class _JobThread:
    """A thread that does a session's jobs in turn, until `stop` or until it is abandoned."""

    def __init__(self, connection: Connection, rules: WorkerRules, stop: StopToken, models: str) -> None:
        self._connection = connection
        self._rules = rules
        self._stop = stop
        self._models = models
        self._is_abandoned = False
        self._busy_thread: int | None = None
        self.outcome: Future[None] = in_background(self._do_jobs)

    def abandon(self) -> None:
        """End its job at the next line of Python. A call that never returns keeps the thread, and nothing else."""
        self._is_abandoned = True
        if thread := self._busy_thread:
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(Cancelled))

    def _do_jobs(self) -> None:
        while not (self._stop.is_set() or self._is_abandoned):
            if job := self._connection.wait_for(self._rules.next_job):
                self._busy_thread = threading.get_ident()
                done = answer(job, self._stop, self._models)
                self._busy_thread = None
                with self._connection.editing():
                    self._rules.finish(job, done)


def answer(job: JobMessage, stop: StopToken, models: str = "") -> DoneMessage:
    """Do a job that came over the wire. Whatever goes wrong with it is its answer."""
    try:
        with as_job_failure():
            return _read(job, job.ocr.model_copy(update={"models": models}), stop) if job.ocr else _make(job, stop)
    except (JobFailed, MemoryError) as error:
        outcome = Outcome.failure(job.recipe, one_line(error), out_of_memory=isinstance(error, MemoryError))
        return DoneMessage(ticket=job.ticket, outcome=outcome)


def _read(job: JobMessage, options: OcrOptions, stop: StopToken) -> DoneMessage:
    if [part.holds for part in job.parts] not in (["bits"], ["bits", "for-ocr"]):
        raise BadFile("OCR takes one two-level page, and perhaps its gray.")
    bitmap = unpack_bitmap(job.parts[0])
    gray_jpeg = b"".join(part.content for part in job.holding("for-ocr"))
    text = ReadText(bitmap, gray_jpeg, options).run(stop)
    hocr = Part.of("image", "hocr", (bitmap.height, bitmap.width), text.hocr)
    return DoneMessage(ticket=job.ticket, outcome=Outcome(), parts=(hocr,))


def _make(job: JobMessage, stop: StopToken) -> DoneMessage:
    recipe = Recipe.checked(job.recipe, "the frame's recipe")
    frame = unpack_frame(job.parts, job.dpi)
    focus: tuple[float, ...] = ()
    if job.pictures:  # decoded here, so that it is done once for the pages and for the figure to focus by
        pictures, dpi = fused_pictures(frame, recipe)
        frame = Frame(tuple(pictures), dpi=dpi)
        recipe = recipe.replace(fuse=False, deblur=recipe.deblurs)
        focus = tuple(sharpness(to_gray(picture)) for picture in pictures)
    pages = MakePages(frame, recipe, keeps_gray=job.for_ocr, keeps_views=job.pictures, sorts=job.for_sorting).run(stop)
    parts: list[Part] = []
    for number, page in enumerate(pages):
        parts += pack_page(page, number, is_stored=job.stored)
        if job.pictures:
            parts += _for_a_preview(page, number)
    findings = pages[0].findings.as_table()
    outcome = Outcome(method=recipe.method, parameters=pages[0].parameters, findings=findings, sharpness=focus)
    return DoneMessage(ticket=job.ticket, outcome=outcome, parts=tuple(parts))


def _for_a_preview(page: Page, number: int) -> Iterator[Part]:
    for name, view in zip(view_names(len(page.views)), page.views, strict=True):
        yield pack_jpeg(name, "picture", view, _PICTURE_QUALITY, page=number)
    if grid := page.cells:
        colours = depth_files.colour(grid.values, depth_files.colour_range(grid.values))
        yield pack_jpeg("left", "disparity-picture", grid.repeated(colours), _PICTURE_QUALITY)
