"""The worker's process. It makes pages, and beside that it reads them, so that OCR never stands in a frame's way."""

import threading
from contextlib import suppress

from stream.engine.jobs import CalledOff, work
from stream.errors import InkstreamError
from stream.machine import lower_thread_priority
from stream.nodes.rules.worker import WorkerRules
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.messages import Hello
from stream.page.kernels.compiling import is_compiling
from stream.page.methods import all_methods
from stream.page.ocr.engines import installed


class Worker:
    """It has a session with the hub for each of the two jobs. `models` is its folder for an OCR engine's."""

    def __init__(self, models: str = "") -> None:
        self._models, methods = models, [*all_methods()]
        self._hello = Hello.model_validate({"role": "worker", "installed": installed(models), "methods": methods})
        self.rules = WorkerRules(self._hello, is_compiling)
        """For frames. A caller can watch them for a job that is overdue."""
        self._stopped = threading.Event()

    def serve(self, hub: Hub, stop: threading.Event) -> None:
        """Work until `stop`."""
        reading = threading.Thread(target=self._read_pages, args=(hub,), daemon=True)
        if self._hello.installed:
            reading.start()
        try:
            _serve(Connection(hub, self.rules), self.rules, stop)
        finally:
            self._stopped.set()
            if reading.is_alive():
                reading.join()

    def _read_pages(self, hub: Hub) -> None:
        rules = WorkerRules(self._hello.model_copy(update={"role": "ocr"}))
        with suppress(CalledOff, InkstreamError):  # a refusal reaches the other session too
            _serve(Connection(hub, rules, quiet=True), rules, self._stopped, self._models)


def _serve(connection: Connection, rules: WorkerRules, stop: threading.Event, models: str | None = None) -> None:
    """With `models`, the session is the one for OCR."""
    with connection:
        if models is not None:
            lower_thread_priority()
        while not stop.is_set():
            if job := connection.wait_for(rules.next_job):
                ocr = job.ocr and job.ocr.model_copy(update={"models": models or ""})
                done = work(job.model_copy(update={"ocr": ocr}) if ocr else job, stop.is_set)
                with connection.editing():
                    rules.finish(job, done)
