"""What this machine has to offer."""

import os


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def keep_freed_memory() -> None:
    """Once it has freed one large block, glibc stops handing each frame's memory back and faulting it in anew."""
    bytes(30 << 20)
