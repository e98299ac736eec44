"""The hub, a worker and the sink as threads. For a picture or two, starting processes would take most of the time."""

import logging
import threading
from concurrent.futures import wait
from contextlib import ExitStack
from typing import Self

from stream.nodes import hub, sink
from stream.nodes.rules import hub as hub_rules
from stream.nodes.rules import pool
from stream.nodes.wire.address import Address
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.sockets import listening
from stream.nodes.worker import Worker
from stream.settings.groups import OutputSettings
from stream.waiting import in_background

MOST_PICTURES = 2
_EXIT_SECONDS = 2
_TICK_SECONDS = 0.01  # the usual one would be a sixth of the whole command


class ThreadNodes:
    """It stands in for `LocalNodes`. Nothing is started again, since a rerun costs as little."""

    def __init__(self, output: OutputSettings, keep_gb: float) -> None:
        self._output, self._keep_gb = output, keep_gb
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        stack, hub_may_stop = ExitStack(), threading.Event()
        if not sink.log.isEnabledFor(logging.DEBUG):
            # As with processes, only the command speaks: it tells of each failure itself.
            for log in (hub_rules.log, pool.log, sink.log):
                log.addFilter(self._is_an_error)
                stack.callback(log.removeFilter, self._is_an_error)
        socket, address = stack.enter_context(listening(Address.parse("0"), None, False))
        self.address, own_hub = f"tcp://{address}", Hub(address)

        def be_the_hub() -> None:
            with stack:
                hub.serve(socket, hub_may_stop)

        def stop_the_hub_last() -> None:  # or the others would wait to say goodbye to it
            for node in (self._worker, self._sink):
                node.exception()
            hub_may_stop.set()

        self._hub = in_background(be_the_hub)
        self._worker = in_background(lambda: Worker(self._output.ocr_models).serve(own_hub, self._closing))
        self._sink = in_background(
            lambda: sink.serve(own_hub, self._output, self._keep_gb, self._closing, tick=_TICK_SECONDS)
        )
        in_background(stop_the_hub_last)
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        wait([self._sink], _EXIT_SECONDS)

    def _is_an_error(self, record: logging.LogRecord) -> bool:
        """Each instance has a filter of its own, since one command's hub may outlast the start of the next."""
        return record.levelno >= logging.ERROR

    def check(self, stop: threading.Event, settled: int = 0) -> None:
        """Raise if a node has failed."""
        for node in (self._hub, self._worker, self._sink):
            if node.done():
                node.result()
