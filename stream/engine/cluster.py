"""Jobs on a Dask cluster. Needs the `cluster` extra."""

from concurrent.futures import Future
from contextlib import ExitStack
from typing import Self

from stream.engine.executor import Answer, Executor, Job, ReadText, ThreadExecutor
from stream.errors import InkstreamError
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.reading import check_installed, installed
from stream.text import without_secrets
from stream.waiting import Cancelled, StopToken, Waiting

try:
    import dask.base
    import dask.config
    from distributed import Client
except ImportError:
    raise InkstreamError(
        "--cluster needs Dask. Install inkstream's cluster extra, or: pip install distributed"
    ) from None

_CONNECT_SECONDS = 10
_LEAST_WORKERS = 4  # more may join at any time


class DaskExecutor(Executor):
    """Jobs on a Dask cluster. They carry their pictures, so the machines need no shared disk."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._here = ThreadExecutor()
        self._readers: list[str] | None = None
        """The workers that have the OCR, unless all do."""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "4 GB"}))
            try:
                self.client = stack.enter_context(Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False))
            except (OSError, ValueError):
                raise InkstreamError(f"No Dask scheduler answers at {without_secrets(self._address)}.") from None
            stack.enter_context(self._here)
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
        return "" if self._threads else f"a worker to join {without_secrets(self._address)}"

    def submit(self, job: Job[Answer]) -> Future[Answer]:
        is_ocr = isinstance(job, ReadText)
        if is_ocr and self._readers == []:
            return self._here.submit(job)
        executor = self.client.get_executor(pure=False, workers=self._readers if is_ocr else None)
        with dask.base.annotate(priority=-1 if is_ocr else 0):
            future: Future[Answer] = executor.submit(_Sealed(job))
        return future

    def check_ocr(self, options: OcrOptions, stop: StopToken) -> None:
        waiting = Waiting()
        while waiting_for := self.waiting_for:
            waiting.on(waiting_for)
            if stop.wait(0.5):
                raise Cancelled
        workers = self.client.run(installed, options.models)
        able = [address for address, engines in workers.items() if options.are_met_by(engines)]
        self._readers = None if len(able) == len(workers) else able
        check_installed(options, workers.values())

    def _count_threads(self) -> int:
        return int(sum(self.client.nthreads().values()))


class _Sealed:
    """A job as a plain callable. Dask would take a dataclass among a call's arguments apart, field by field."""

    def __init__(self, job: Job[object]) -> None:
        self._job = job

    def __call__(self) -> object:
        return self._job.run(StopToken())
