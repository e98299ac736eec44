"""Jobs on this machine's cores. Decoders and kernels release the GIL, so threads use them all."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor

from stream.engine.executor import Executor
from stream.engine.jobs import work
from stream.machine import cores
from stream.nodes.wire.messages import DoneMessage, JobMessage
from stream.page.ocr.engines import check_installed
from stream.page.ocr.options import OcrOptions


class ThreadExecutor(Executor):
    """With 0 `threads`, there is one for each core."""

    def __init__(self, threads: int = 0) -> None:
        self._threads = threads or cores()
        self._pool, self._closing = ThreadPoolExecutor(self._threads), threading.Event()

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._pool.shutdown(cancel_futures=True)

    @property
    def workers(self) -> int:
        return self._threads

    def submit(self, job: JobMessage) -> Future[DoneMessage]:
        return self._pool.submit(work, job, self._closing.is_set)

    def check_ocr(self, options: OcrOptions, stop: threading.Event) -> None:
        check_installed(options)
