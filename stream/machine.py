"""This machine, and this process on it."""

import faulthandler
import gc
import os
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TextIO

from stream.text import printable

NICENESS = 10  # of work that can wait, since frames come first
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]

_OBJECTS_BETWEEN_SEARCHES = 500_000
_USUAL_OPEN_FILES = 10_240  # the most that macOS grants everywhere
_FROZEN_SECONDS = 20  # of processor time; a hub has given a silent worker up long before
_ENVIRONMENT = {
    # Their own messages repeat ours, and can hold a camera's password.
    "OPENCV_LOG_LEVEL": "SILENT",
    "OPENCV_FFMPEG_LOGLEVEL": "-8",
    "OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS": "0",  # or Windows can take minutes to open a camera
    "OPENCV_VIDEOIO_V4L_SELECT_TIMEOUT": "1",  # seconds, in place of 10; a feed asks again until its own time is up
    "PYDANTIC_DISABLE_PLUGINS": "__all__",  # looking for them reads every installed package's metadata
    # Each node is one process among several, and none does linear algebra worth a pool of threads.
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
}


def host_name() -> str:
    """This machine's name, in a form that any message can hold."""
    return printable(socket.gethostname())[:100] or "localhost"


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def lower_thread_priority() -> None:
    """Lower the calling thread's priority. Only on Linux has a thread one of its own."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), NICENESS)


def collect_garbage_seldom() -> None:
    """Search for garbage less often. Starting makes some 300,000 objects and none, and would search after every 700."""
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)


def claim_process() -> None:
    """Set up what holds for a whole process. Our commands call this first, and the library never does."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    warnings.filterwarnings("ignore", module=r"PIL\.")  # about metadata; damaged pixels raise
    allow_open_files(_USUAL_OPEN_FILES)


def allow_open_files(wanted: int) -> int:
    """Raise the limit on open files as far towards `wanted` as the system lets it, and return how many are allowed."""
    if sys.platform == "win32":
        return wanted
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return wanted
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    except (OSError, ValueError):
        return soft
    return allowed


def take_standard_output() -> TextIO:
    """Standard output as a file of the caller's own. What libraries and programs write to it goes to standard error."""
    own = os.fdopen(os.dup(1), "w", buffering=1, encoding=sys.stdout.encoding)
    os.dup2(2, 1)
    return own


def handle_stop_signals(handler: Callable[[int, Any], object]) -> dict[int, Any]:
    """Give the signals that stop a command to that handler, and return the earlier ones. `nohup` is respected."""
    return {
        number: signal.signal(number, handler)
        for number in STOP_SIGNALS
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
    }


def end_if_frozen() -> None:
    """Have the system end the process if compiled code loops and keeps the GIL, so that no thread of ours can act."""
    if sys.platform == "win32":
        return

    def postpone() -> None:
        while True:
            signal.setitimer(signal.ITIMER_VIRTUAL, _FROZEN_SECONDS)
            time.sleep(0.1)

    if sys.__stderr__:
        faulthandler.register(signal.SIGVTALRM, sys.__stderr__, chain=True)  # it shows whose code that is
    threading.Thread(target=postpone, daemon=True).start()
