"""A hub's workers inside those of a Dask cluster. Needs the `cluster` extra."""

import logging
import threading
from typing import Any

from stream.engine.cluster import DaskExecutor  # it says what to install

# isort: split
from distributed import WorkerPlugin

from stream.engine.executor import warm_up
from stream.errors import InkstreamError
from stream.nodes.wire.connection import Hub
from stream.nodes.worker import Worker
from stream.page.recipe import Recipe
from stream.waiting import StopToken

log = logging.getLogger(__name__)


class _HubWorker(WorkerPlugin):
    """One of our workers, in a thread of each Dask worker: their processes may have no children."""

    def __init__(self, hub: str, keys: str, method: str, models: str) -> None:
        self._hub = hub
        self._keys = keys  # a path, and not the keys themselves, which Dask would send in the clear
        self._method = method
        self._models = models

    def setup(self, worker: Any) -> None:
        self._stop = StopToken()
        threading.Thread(target=self._serve, args=(Hub.at(self._hub, self._keys),), daemon=True).start()

    def teardown(self, worker: Any) -> None:
        self._stop.set()

    def _serve(self, hub: Hub) -> None:
        warm_up(Recipe(method=self._method))
        try:
            Worker(self._models).serve(hub, self._stop)
        except InkstreamError as error:
            log.error("%s", error)


def serve(cluster: str, hub: str, keys: str, method: str, models: str, stop: StopToken) -> None:
    """Have every Dask worker work for the hub until `stop`, also one that joins or restarts later."""
    name = f"inkstream {hub}"
    with DaskExecutor(cluster) as executor:
        client = executor.client
        client.register_plugin(_HubWorker(hub, keys, method, models), name=name)
        log.info("The workers of %s are working for the hub at %s.", cluster, hub)
        while not stop.wait(0.5):
            if client.status != "running":
                raise InkstreamError(f"Lost the Dask scheduler at {cluster}.")
        client.unregister_worker_plugin(name)
