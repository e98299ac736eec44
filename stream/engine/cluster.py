"""Jobs on a Dask cluster. Needs the `cluster` extra."""

import asyncio
import logging
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self, cast
from uuid import uuid4

from stream.engine.executor import Answer, Executor, Job, ReadText, ThreadExecutor
from stream.errors import ExecutorLost, InkstreamError
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.reading import check_installed, installed
from stream.text import without_secrets
from stream.waiting import Cancelled, StopToken, Waiting

try:
    import dask.config
    from distributed import Client, Status, WorkerPlugin
    from distributed.utils import silence_logging_cmgr
except ImportError:
    raise InkstreamError(
        "--cluster needs Dask. Install inkstream's cluster extra, or: pip install distributed"
    ) from None

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
_LEAST_WORKERS = 4  # more may join at any time
_LOOK_UP_SECONDS = 2
_RESTART_SECONDS = 10  # a worker that is away for longer is waited for aloud


class DaskExecutor(Executor):
    """Jobs on a Dask cluster. They carry their pictures, so the machines need no shared disk.

    Once the scheduler has gone, they all fail with `ExecutorLost`.
    """

    def __init__(self, address: str) -> None:
        self._address = address
        self._here = ThreadExecutor()
        self._ocr: _OcrResource | None = None
        self._can_read_here = False
        self._readings: set[Future[Any]] = set()
        """The OCR jobs that the cluster has yet to answer."""
        self._looked_at = self._reader_seen_at = 0.0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "4 GB"}))
            if not log.isEnabledFor(logging.DEBUG):  # Dask logs a traceback for each call that a lost scheduler cuts
                stack.enter_context(silence_logging_cmgr(logging.CRITICAL))
            try:
                self.client = stack.enter_context(Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError):
                raise InkstreamError(f"No Dask scheduler answers at {without_secrets(self._address)}.") from None
            stack.enter_context(self._here)
            stack.callback(self._withdraw_ocr)
            self._threads = self._count_threads()
            self._open = stack.pop_all()
        return self

    def close(self) -> None:
        self._open.close()

    @property
    def workers(self) -> int:
        return max(self._threads, _LEAST_WORKERS)

    @property
    def waiting_for(self) -> str:
        self._threads = self._threads or self._count_threads()
        if not self._threads:
            return f"a worker to join {without_secrets(self._address)}"
        if self._ocr and self._readings and self._seconds_without_a_reader() > _RESTART_SECONDS:
            return f"a worker that has {self._ocr.options} to join {without_secrets(self._address)}"
        return ""

    def submit(self, job: Job[Answer]) -> Future[Answer]:
        if not (self._ocr and isinstance(job, ReadText)):
            return self._send(job)
        if self._can_read_here and self._seconds_without_a_reader():
            return self._here.submit(job)
        reading: Future[Answer] = self._send(job, priority=-1, resources={self._ocr.resource: 1})
        self._readings.add(reading)
        reading.add_done_callback(self._readings.discard)
        return reading

    def check_ocr(self, options: OcrOptions, stop: StopToken) -> None:
        waiting = Waiting()
        while waiting_for := self.waiting_for:
            waiting.on(waiting_for)
            if stop.wait(0.5):
                raise Cancelled
        self._withdraw_ocr()
        with self._connected():
            workers = self.client.run(installed, options.models)
        check_installed(options, workers.values())
        self._can_read_here = options.are_met_by(installed(options.models))
        self._ocr = _OcrResource(options)
        self._looked_at = 0
        with self._connected():
            self.client.register_plugin(self._ocr)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Calls to the scheduler, which raise `ExecutorLost` if it has gone, before them or meanwhile."""
        lost = ExecutorLost(f"Lost the Dask scheduler at {without_secrets(self._address)}.")
        if self.client.status != "running":
            raise lost
        try:
            yield
        except Exception as error:  # a client that is closing raises all kinds
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise lost from error
            raise

    def _send(self, job: Job[Answer], **options: Any) -> Future[Answer]:
        async def answer() -> Answer:
            with self._connected():
                return cast(Answer, await self.client.submit(_Sealed(job), pure=False, **options))

        return asyncio.run_coroutine_threadsafe(answer(), self.client.loop.asyncio_loop)

    def _count_threads(self) -> int:
        with self._connected():
            return int(sum(self.client.nthreads().values()))

    def _seconds_without_a_reader(self) -> float:
        """How long no worker has had the OCR; 0 if one has it."""
        if self._ocr and time.perf_counter() > self._looked_at + _LOOK_UP_SECONDS:
            self._looked_at = time.perf_counter()
            with suppress(ExecutorLost), self._connected():  # the jobs report that, each in its turn
                workers = self.client.scheduler_info(n_workers=-1).get("workers", {}).values()
                if any(self._ocr.resource in worker["resources"] for worker in workers):
                    self._reader_seen_at = self._looked_at
        return self._looked_at - self._reader_seen_at

    def _withdraw_ocr(self) -> None:
        if self._ocr:
            with suppress(ExecutorLost, ValueError), self._connected():  # a scheduler that is new doesn't know it
                self.client.unregister_worker_plugin(self._ocr.name)
        self._ocr = None


class _OcrResource(WorkerPlugin):
    """Gives each worker that has the OCR a Dask resource for it, also a worker that restarts or joins later."""

    def __init__(self, options: OcrOptions) -> None:
        self.options = options
        self.resource = f"inkstream {options} {options.models}".strip()
        self.name = f"{self.resource} {uuid4()}"  # another command may use the cluster at the same time

    async def setup(self, worker: Any) -> None:
        if self.options.are_met_by(await asyncio.to_thread(installed, self.options.models)):
            await worker.set_resources(**{self.resource: worker.state.nthreads})
            if worker.status is Status.running:  # the scheduler looks at waiting jobs only when a worker starts to run
                worker.status = Status.paused
                worker.status = Status.running


class _Sealed:
    """A job as a plain callable. Dask would take a dataclass among a call's arguments apart, field by field."""

    def __init__(self, job: Job[object]) -> None:
        self._job = job

    def __call__(self) -> object:
        return self._job.run(StopToken())
