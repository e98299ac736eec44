"""A node as a child of `inkstream run`.

Its orders are one line of JSON on standard input, and it stops when that input closes. So it ends with its
parent, however the parent ends; a sink first completes the documents of the pages that it has.
"""

import gc
import json
import logging
import os
import signal
import sys
import threading
from contextlib import suppress
from functools import cache
from typing import Any, TextIO

from stream.errors import one_line
from stream.machine import STOP_SIGNALS, claim_process, collect_garbage_seldom, end_if_frozen, take_standard_output
from stream.text import PrintableFormatter
from stream.waiting import StopToken

READY = "ready"

_GRACE_SECONDS = 10

_finishing = threading.Event()  # the sink is completing its documents, which takes as long as it takes


def main() -> None:
    """Be the node that the first argument names."""
    # A signal to the whole group is for the parent, which finishes the frames in flight first.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    _pipe_to_parent()
    sys.stdout = sys.stderr
    orders = json.loads(sys.stdin.readline() or "null")
    if orders is None:
        return
    handler = logging.StreamHandler()
    handler.setFormatter(PrintableFormatter())
    logging.basicConfig(handlers=[handler], level=logging.DEBUG if orders["level"] == logging.DEBUG else logging.ERROR)
    for name in ("stream.sinks", "stream.engine.runs"):  # only the sink knows of these matters
        logging.getLogger(name).setLevel(orders["level"])
    logging.getLogger("numba").setLevel(logging.ERROR)
    if orders["speaks"]:
        logging.getLogger("stereo.compiling").setLevel(orders["level"])
    stop = StopToken()
    # On Windows, loading a library hangs while a thread reads standard input, so the pipe moves aside.
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_stop_with_parent, args=(lifeline, stop), daemon=True).start()
    claim_process()
    collect_garbage_seldom()
    try:
        _ROLES[sys.argv[1]](orders, stop)
    except Exception as error:
        logging.getLogger(__name__).debug("In detail:", exc_info=True)
        _tell_parent(one_line(error))
        sys.exit(1)
    gc.freeze()  # or the interpreter's end would search them all once more


def _stop_with_parent(lifeline: int, stop: StopToken) -> None:
    while os.read(lifeline, 1):
        pass
    stop.set()
    if not _finishing.wait(_GRACE_SECONDS):
        os._exit(1)


@cache
def _pipe_to_parent() -> TextIO:
    """Standard output, out of the reach of whatever a plug-in prints."""
    return take_standard_output()


def _tell_parent(line: str) -> None:
    """Send the parent a line. The first is READY if the node has started, and any other is why it ends."""
    with suppress(OSError):  # the parent may be gone
        os.write(_pipe_to_parent().fileno(), f"{line[:2000]}\n".encode())


# Each role imports only what it needs, which keeps numba out of the hub and makes for a quick start.
def _hub(orders: dict[str, Any], stop: StopToken) -> None:
    from stream.nodes import hub
    from stream.nodes.wire.address import Address
    from stream.nodes.wire.sockets import listening

    with listening(Address.parse(orders["hub"]), None, False) as (socket, _):
        _tell_parent(READY)
        hub.serve(socket, stop)


def _worker(orders: dict[str, Any], stop: StopToken) -> None:
    import cv2

    from stream.engine.executor import warm_up
    from stream.nodes.wire.connection import Hub
    from stream.nodes.worker import Worker
    from stream.page.kernels.ahead import compile_later_steps
    from stream.page.recipe import Recipe

    cv2.setNumThreads(orders["threads"])
    for recipe in orders["recipes"]:
        if not orders["speaks"]:  # the one that does begins with the earlier steps
            compile_later_steps(Recipe(**recipe).method)
        warm_up(Recipe(**recipe))
    gc.freeze()  # numba's many objects would be searched again and again
    _tell_parent(READY)
    worker = Worker((orders["output"] or {}).get("ocr_models", ""))
    end_if_frozen()
    worker.serve(Hub.at(orders["hub"]), stop)


def _sink(orders: dict[str, Any], stop: StopToken) -> None:
    from stream.nodes import sink
    from stream.nodes.wire.connection import Hub
    from stream.settings.groups import RunFolderSettings

    _tell_parent(READY)
    sink.serve(Hub.at(orders["hub"]), RunFolderSettings(**orders["output"]), stop, _finishing.set)


def _window(orders: dict[str, Any], stop: StopToken) -> None:
    from stream.nodes import window
    from stream.nodes.wire.connection import Hub

    _tell_parent(READY)
    window.serve(Hub.at(orders["hub"]), stop)


_ROLES = {"hub": _hub, "worker": _worker, "sink": _sink, "window": _window}

if __name__ == "__main__":
    main()
