"""This machine, and this process on it."""

import gc
import os
import socket
import sys
import threading
import warnings
from contextlib import suppress

from stream.text import printable

NICENESS = 10  # of work that can wait, since frames come first

_OBJECTS_BETWEEN_SEARCHES = 50_000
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
    """Search for garbage less often. Importing makes a million objects and none, and would start a search every 700."""
    gc.set_threshold(_OBJECTS_BETWEEN_SEARCHES)


def claim_process() -> None:
    """Set up what holds for a whole process. Our commands call this first, and the library never does."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    warnings.filterwarnings("ignore", module=r"PIL\.")  # about metadata; damaged pixels raise
