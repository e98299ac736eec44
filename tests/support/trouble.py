"""Real trouble for real nodes: a full disk, and a worker that hangs or is slow to compile."""

import os
import sys

from tests.support.processes import missing


def needs_root(program, name):
    program(name)
    if sys.platform != "linux" or os.geteuid() != 0:
        missing("this needs root on Linux")


def with_prelude(folder, code):
    """An environment in which each Python process first runs that code."""
    (folder / "prelude").mkdir()
    (folder / "prelude/sitecustomize.py").write_text(code)
    paths = [str(folder / "prelude"), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}


# The first worker to get a frame blocks on it for good, as on a dead network drive.
HANG_ONCE = """
import os, sys, threading
if "worker" in sys.orig_argv:
    from stream.nodes import worker

    def answer(*job, answer=worker.answer):
        try:
            os.close(os.open("hung", os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return answer(*job)
        threading.Event().wait()

    worker.answer = answer
"""

# While there is a file named `hold`, a worker stays in the kernel that it has begun to compile.
HOLD_COMPILING = """
import os, sys, time
if "worker" in sys.orig_argv:
    from stereo import compiling

    def note(started, note=compiling.note):
        note(started)
        while started and os.path.exists("hold"):
            time.sleep(0.02)

    compiling.note = note
"""
