"""Finding and running the Tesseract program.

Its start and the loading of a language take about a quarter of its time. So where it can be given page after page
without a file on the disk, a process is kept for a moment, in case another page follows.
"""

import atexit
import os
import re
import selectors
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeAlias

from stream.errors import InkstreamError
from stream.machine import NICENESS

Check: TypeAlias = Callable[[], None]
"""Called while the program works. It raises to end it."""

NOT_INSTALLED = (
    "OCR needs the Tesseract program. Install it with apt install tesseract-ocr, brew install tesseract, "
    "or winget install UB-Mannheim.TesseractOCR."
)

_CHECK_SECONDS, _SECONDS_TO_ANSWER, _IDLE_SECONDS = 0.2, 60, 5
_MOST_PAGES = 100  # for one process, so that what it may leak doesn't add up
_ENVIRONMENT = {
    "OMP_THREAD_LIMIT": "1",  # pages run in parallel, which is faster than its own threads
}
# Its older engine would learn from one page for the next, and a page's text would depend on their order.
_HOCR = "-c", "tessedit_create_hocr=1", "-c", "classify_enable_learning=0", "-c", "tessedit_enable_doc_dict=0"
_PAGE_START, _PAGE_END = b"<div class='ocr_page'", b"\n  </div>\n"

_running: set[subprocess.Popen[bytes]] = set()
_idle: list["_Reader"] = []
_idle_lock = threading.Lock()


class _Ended(InkstreamError):
    """The program ended without an answer, which need not be the page's fault."""


def find() -> str | None:
    """Its installer for Windows doesn't put it on the path."""
    roots = [
        Path(os.environ[name]) for name in ("PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA") if name in os.environ
    ]
    folders = [str(root / below / "Tesseract-OCR") for root in roots for below in ("", "Programs")]
    return shutil.which("tesseract") or shutil.which("tesseract", path=os.pathsep.join(folders))


def ask(program: str, flag: str) -> str:
    """What it prints for a flag such as --version."""
    deadline = time.perf_counter() + _SECONDS_TO_ANSWER

    def check() -> None:
        if time.perf_counter() > deadline:
            raise InkstreamError(f"{program} doesn't answer.")

    return _exchange([program, flag], b"", check)[1].decode(errors="replace")


def run(file: bytes, options: Sequence[str], check: Check) -> bytes:
    """What a process of its own prints for an image file."""
    if not (program := find()):
        raise InkstreamError(NOT_INSTALLED)
    code, printed, errors = _exchange([program, "stdin", "stdout", *options], file, check)
    if code:
        cause = " ".join(errors.decode(errors="replace").split())[:300] or f"its exit code was {code}"
        raise (_Ended if code < 0 else InkstreamError)(f"Tesseract failed: {cause}")
    return printed


def hocr_of(file: bytes, options: Sequence[str], check: Check) -> bytes:
    """If the first process ends without it, a second is tried."""
    options = [*options, *_HOCR]
    with suppress(_Ended):
        if (program := find()) and _reads_page_after_page(program):
            return _Reader.free_for([program, "stdin", "stdout", *options]).read(file, check)
        return run(file, options, check)
    return run(file, options, check)


def end_all() -> None:
    """For a process that can't wait for its threads."""
    for process in list(_running):
        process.kill()


@cache
def _reads_page_after_page(program: str) -> bool:
    """Only Linux opens /dev/fd/N afresh each time. Before version 5, it holds its output back until it ends."""
    version = re.match(r"tesseract v?(\d+)", ask(program, "--version")) if sys.platform == "linux" else None
    return bool(version and int(version[1]) >= 5)


class _Reader:
    """A process that reads its one file again whenever it is told that file's name. It ends with its input."""

    def __init__(self, command: list[str]) -> None:
        self._command, self._owner, self._pages = command, os.getpid(), 0
        try:
            self._file = open(os.memfd_create("page"), "wb")  # noqa: SIM115, PTH123
        except (AttributeError, OSError) as error:
            raise _Ended from error
        self._process = _start([*command, "-c", "stream_filelist=1"], subprocess.DEVNULL, [self._file.fileno()])

    @classmethod
    def free_for(cls, command: list[str]) -> "_Reader":
        with _idle_lock:
            for reader in reversed(_idle):  # the last, so that any more than are needed end
                if (reader._command, reader._owner) == (command, os.getpid()) and reader._process.poll() is None:
                    _idle.remove(reader)
                    reader._timer.cancel()
                    return reader
        return cls(command)

    def read(self, file: bytes, check: Check) -> bytes:
        try:
            printed = self._exchange(file, check)
        except BaseException:
            self._end()
            raise
        self._pages += 1
        if self._pages < _MOST_PAGES:
            self._wait_for_another()
        else:
            self._end()
        return printed[printed.index(_PAGE_START) :]

    def _exchange(self, file: bytes, check: Check) -> bytes:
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
                check()
                if selector.select(_CHECK_SECONDS):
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


def _exchange(command: list[str], given: bytes, check: Check) -> tuple[int, bytes, bytes]:
    """Its exit code, output and errors."""
    with _start(command, subprocess.PIPE) as process, ThreadPoolExecutor(1) as helper:
        exchange = helper.submit(process.communicate, given)
        try:
            while not wait([exchange], _CHECK_SECONDS).done:
                check()
        finally:
            _kill(process)
    printed, errors = exchange.result()
    return process.returncode, printed, errors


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
