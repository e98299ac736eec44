"""Finding and running the Tesseract program.

Starting it and loading a language take about a quarter of its time. So where it can be given page after page without
a file on the disk, a process is kept for a moment, in case another page follows. That makes a whole `scan` 11% faster.
"""

import atexit
import os
import re
import selectors
import shutil
import subprocess
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from pathlib import Path

from stream.errors import InkstreamError
from stream.machine import NICENESS
from stream.page.ocr.options import Deadline
from stream.waiting import TICK_SECONDS, StopToken

NOT_INSTALLED = (
    "OCR needs the Tesseract program. Install it with apt install tesseract-ocr, brew install tesseract, "
    "or winget install UB-Mannheim.TesseractOCR."
)

_SECONDS_TO_ANSWER = 60
_IDLE_SECONDS = 5
_MOST_PAGES = 100  # for one process, so that what it may leak doesn't add up
_ENVIRONMENT = {
    "OMP_THREAD_LIMIT": "1",  # pages run in parallel, which is faster than its own threads
    "MALLOC_TOP_PAD_": str(16 << 20),  # glibc then keeps its pictures' memory from one page to the next
}
# Its older engine would learn from one page for the next, and a page's text would depend on their order.
_HOCR = "-c", "tessedit_create_hocr=1", "-c", "classify_enable_learning=0", "-c", "tessedit_enable_doc_dict=0"
_PAGE_START = b"<div class='ocr_page'"
_PAGE_END = b"\n  </div>\n"

_running: set[subprocess.Popen[bytes]] = set()
_idle: list["_KeptProcess"] = []
_idle_lock = threading.Lock()


class _Ended(InkstreamError):
    """The program ended without an answer, which need not be the page's fault."""


def find() -> str | None:
    """The program's path, if it is installed. Its installer for Windows doesn't add it to PATH."""
    variables = "PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA"
    roots = [Path(os.environ[name]) for name in variables if name in os.environ]
    folders = [str(root / below / "Tesseract-OCR") for root in roots for below in ("", "Programs")]
    return shutil.which("tesseract") or shutil.which("tesseract", path=os.pathsep.join(folders))


def ask(program: str, flag: str) -> str:
    """What the program prints for a flag such as --version."""
    deadline = Deadline(StopToken(), _SECONDS_TO_ANSWER, f"{program} doesn't answer.")
    return _exchange([program, flag], b"", deadline).stdout.decode(errors="replace")


def run(file: bytes, options: Sequence[str], stop: StopToken) -> bytes:
    """What a process of its own prints for an image file."""
    if not (program := find()):
        raise InkstreamError(NOT_INSTALLED)
    ended = _exchange([program, "stdin", "stdout", *options], file, stop)
    if ended.returncode:
        cause = " ".join(ended.stderr.decode(errors="replace").split())[:300] or f"its exit code was {ended.returncode}"
        kind = _Ended if ended.returncode < 0 else InkstreamError
        raise kind(f"Tesseract failed: {cause}")
    return ended.stdout


def hocr_of(file: bytes, options: Sequence[str], stop: StopToken) -> bytes:
    """The hOCR of an image file. If the first process ends without giving it, a second is tried."""
    options = [*options, *_HOCR]
    with suppress(_Ended):
        kept = _kept_process(options)
        return kept.read(file, stop) if kept else run(file, options, stop)
    return run(file, options, stop)


def end_all() -> None:
    """Kill every Tesseract that this process has started, without waiting for the threads that use them."""
    for process in list(_running):
        process.kill()


def _kept_process(options: Sequence[str]) -> "_KeptProcess | None":
    """A process for page after page; None if this Tesseract, this Python or this system can't keep one."""
    if (program := find()) and hasattr(os, "memfd_create") and _reads_page_after_page(program):
        with suppress(OSError):  # a sandbox may forbid files in memory
            return _KeptProcess.free_for([program, "stdin", "stdout", *options])
    return None


@cache
def _reads_page_after_page(program: str) -> bool:
    is_linux = sys.platform == "linux"  # no other system opens /dev/fd/N afresh each time
    version = is_linux and re.match(r"tesseract v?(\d+)", ask(program, "--version"))
    return bool(version and int(version[1]) >= 5)  # an older one holds its output back until it ends


class _KeptProcess:
    """A process that reads its one file again whenever it is told that file's name. It ends with its input."""

    def __init__(self, command: list[str]) -> None:
        self._command = command
        self._owner = os.getpid()
        self._pages = 0
        self._file = open(os.memfd_create("page"), "wb")  # noqa: SIM115, PTH123
        self._process = _start([*command, "-c", "stream_filelist=1"], subprocess.DEVNULL, [self._file.fileno()])

    @classmethod
    def free_for(cls, command: list[str]) -> "_KeptProcess":
        with _idle_lock:
            for kept in reversed(_idle):  # the last, so that any more than are needed end
                if kept._command == command and kept._owner == os.getpid() and kept._process.poll() is None:
                    _idle.remove(kept)
                    kept._timer.cancel()
                    return kept
        return cls(command)

    def read(self, file: bytes, stop: StopToken) -> bytes:
        try:
            printed = self._exchange(file, stop)
        except BaseException:
            self._end()
            raise
        self._pages += 1
        if self._pages < _MOST_PAGES:
            self._wait_for_another()
        else:
            self._end()
        return printed[printed.index(_PAGE_START) :]

    def _exchange(self, file: bytes, stop: StopToken) -> bytes:
        assert self._process.stdin and self._process.stdout
        printed = bytearray()
        try:
            self._file.seek(0)
            self._file.write(file)
            self._file.truncate()
            os.write(self._process.stdin.fileno(), f"/dev/fd/{self._file.fileno()}\n".encode())
        except OSError as error:
            raise _Ended from error
        with selectors.DefaultSelector() as selector:
            selector.register(self._process.stdout, selectors.EVENT_READ)
            while not printed.endswith(_PAGE_END):
                stop.check()
                if selector.select(TICK_SECONDS):
                    if not (more := os.read(self._process.stdout.fileno(), 1 << 20)):
                        raise _Ended
                    printed += more
        return bytes(printed)

    def _wait_for_another(self) -> None:
        with _idle_lock:
            self._timer = threading.Timer(_IDLE_SECONDS, self._end_if_idle)
            self._timer.daemon = True
            self._timer.start()
            _idle.append(self)

    def _end_if_idle(self) -> None:
        with _idle_lock:
            if self not in _idle:
                return
            _idle.remove(self)
        self._end()

    def _end(self) -> None:
        with self._process, suppress(OSError), self._file:
            _kill(self._process)


def _exchange(command: list[str], given: bytes, stop: StopToken) -> subprocess.CompletedProcess[bytes]:
    """Run a command to its end, with that input."""
    with _start(command, subprocess.PIPE) as process, ThreadPoolExecutor(1) as helper:
        exchange = helper.submit(process.communicate, given)
        try:
            while not wait([exchange], TICK_SECONDS).done:
                stop.check()
        finally:
            _kill(process)
    return subprocess.CompletedProcess(command, process.returncode, *exchange.result())


def _start(command: list[str], errors: int, shared: Sequence[int] = ()) -> subprocess.Popen[bytes]:
    # A group of its own keeps Ctrl-C away. A session of its own would, on Linux, undo its low priority.
    process = subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=errors,
        pass_fds=shared,
        env=os.environ | _ENVIRONMENT,
        process_group=0 if os.name == "posix" else None,
        creationflags=getattr(subprocess, "IDLE_PRIORITY_CLASS", 0),
    )
    with suppress(AttributeError, OSError):
        os.setpriority(os.PRIO_PROCESS, process.pid, NICENESS)
    _running.add(process)
    return process


def _kill(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    _running.discard(process)


atexit.register(end_all)
