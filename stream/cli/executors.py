"""Where the jobs of `binarize`, `scan` and `finish` are done: on threads, on a hub's workers, or on Dask."""

import argparse
from typing import TYPE_CHECKING

from stream.cli.flags import dial
from stream.errors import BadValue
from stream.machine import cores
from stream.settings.groups import ExecutorSettings, HubSettings

if TYPE_CHECKING:
    from stream.engine.executor import Executor


def add_cluster(parser: argparse.ArgumentParser) -> None:
    """Add the --cluster flag, which goes with `ExecutorSettings`."""
    parser.add_argument("--cluster", metavar="ADDRESS", help="A Dask scheduler, whose workers then do the jobs.")


def open_executor(
    arguments: argparse.Namespace, settings: ExecutorSettings, method: str = "", frames: int | None = None
) -> "Executor":
    """The executor that the flags name. `method` and `frames` are as for `on_threads`."""
    # A config file may name a hub for the other commands, so only the flag counts.
    if "hub" in arguments and arguments.cluster:
        raise BadValue("--hub and --cluster exclude each other.")
    if "hub" not in arguments:
        settings.warn_of_unused(HubSettings.model_fields, "pass --hub to have a hub's workers do the jobs")
    if "hub" in arguments or arguments.cluster:
        settings.warn_of_unused(["workers"], f"the {'cluster' if arguments.cluster else 'hub'} has its own")
    if arguments.cluster:
        from stream.engine.cluster import DaskExecutor

        return DaskExecutor(arguments.cluster)
    if "hub" in arguments:
        from stream.nodes.executor import HubExecutor

        return HubExecutor(dial(settings))
    return on_threads(settings.workers, method, frames)


def on_threads(threads: int, method: str, frames: int | None) -> "Executor":
    """An executor on this machine's cores. With fewer `frames` at a time than cores, each gets several threads."""
    import cv2

    from stereo import compiling
    from stream.engine.executor import ThreadExecutor
    from stream.page.kernels import ahead

    if cores() > 1:
        compiling.at_first_compiling(lambda: ahead.start_for(method))
    executor = ThreadExecutor(threads)
    cv2.setNumThreads(max(1, cores() // min(executor.workers, frames or executor.workers)))
    return executor
