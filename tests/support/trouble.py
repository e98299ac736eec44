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

# A picture's first pixel says what the method does on it.
EXITS, SLEEPS, LOOPS, KEEPS_THE_GIL = 1, 2, 3, 4
_UNRULY = """
import itertools, os, sys, time
import numpy as np
import stream

print("chatter on import")

class Unruly(stream.Method):
    def separate(self, gray):
        print("chatter " * 5000)
        os.write(1, b"chatter from a library")
        if gray[0, 0] == 1:
            sys.exit(3)
        if gray[0, 0] == 2:
            time.sleep(1000)
        while gray[0, 0] == 3:
            pass
        if gray[0, 0] == 4:
            sum(itertools.repeat(0))
        return np.where(gray < 128, 0, 255).astype(np.uint8)
"""


def with_unruly_plugin(folder):
    """An environment that has the method `unruly`, which prints, and exits or hangs on some pictures."""
    (folder / "site/unruly-1.dist-info").mkdir(parents=True)
    (folder / "site/unruly-1.dist-info/METADATA").write_text("Name: unruly\nVersion: 1\n")
    (folder / "site/unruly-1.dist-info/entry_points.txt").write_text("[inkstream.methods]\nunruly = unruly:Unruly\n")
    (folder / "site/unruly.py").write_text(_UNRULY)
    paths = [str(folder / "site"), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
