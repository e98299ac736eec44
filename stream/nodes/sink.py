"""The sink's process: batches of results into their runs' folders."""

import logging
import threading
import time
from contextlib import closing
from pathlib import Path

from stream.config import OutputSettings
from stream.errors import one_line
from stream.nodes.rules.sink import Batch, SinkRules
from stream.waiting import Waiting
from stream.sinks.folder import RunFolder, find_newest
from stream.wire.connection import Connection, Hub
from stream.wire.messages import Found, Ledger, as_text

log = logging.getLogger(__name__)

_IDLE_SECONDS = 60  # a folder whose stream has said nothing for this long is closed until it does


def serve(hub: Hub, settings: OutputSettings, stop: threading.Event) -> None:
    rules, folders, waiting = SinkRules(), _Folders(settings), Waiting()
    with Connection(hub, rules) as connection, closing(folders):
        trouble = ""
        while not stop.is_set():
            connection.wait_for(lambda: rules.sought or rules.next_batch(time.perf_counter()))
            for name in list(rules.sought):
                found = _find(Path(settings.out), name)
                with connection.editing():
                    rules.answer(found)
            if batch := connection.wait_for(lambda: rules.next_batch(time.perf_counter()), 0):
                try:
                    ledger, trouble = folders.write(batch), ""
                    with connection.editing():
                        rules.stored(batch, ledger)
                except OSError as error:
                    trouble = as_text(
                        f"the sink to be able to write in {settings.out}: {error.strerror or error}"
                    )
                    with connection.editing():
                        rules.postpone(batch, trouble, time.perf_counter())
            waiting.on(trouble or rules.waiting)
            folders.close(idle_for=_IDLE_SECONDS if connection.connected else 0)


class _Folders:
    """The runs' folders that are open."""

    def __init__(self, settings: OutputSettings) -> None:
        self._settings = settings
        self._open: dict[str, tuple[RunFolder, float]] = {}

    def write(self, batch: Batch) -> Ledger:
        name = batch.run.folder
        folder = self._open.pop(name)[0] if name in self._open else RunFolder(self._settings, batch.run)
        try:
            folder.write(batch.after(folder.ledger))
        except OSError:
            folder.close()  # opened afresh, it finds out what the disk really holds
            raise
        if batch.closes:
            folder.close()
            log.info("Finished %s.", folder.path)
        else:
            self._open[name] = folder, time.perf_counter()
        return folder.ledger

    def close(self, idle_for: float = 0) -> None:
        for name, (folder, used_at) in list(self._open.items()):
            if time.perf_counter() - used_at >= idle_for:
                folder.close()
                del self._open[name]


def _find(out: Path, name: str) -> Found:
    try:
        return find_newest(out, name)
    except OSError as error:
        log.warning("Can't resume %s: %s", name, one_line(error))
        return Found(name=name)
