"""`binarize -o`: the pages of all inputs in one file, or on standard output."""

import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future
from pathlib import Path

from stream.batch.runner import Fate, failure
from stream.batch.task import ReadPage, encoded, pages_in
from stream.errors import BadFile, BadValue, InkstreamError
from stream.image.bitmap import PAGE_SUFFIXES
from stream.image.files import opened
from stream.image.identity import fingerprint
from stream.pipeline.recipe import Recipe
from stream.settings.groups import OutputSettings
from stream.sinks.archives.archive import DOCUMENT_SUFFIXES
from stream.sinks.archives.stamps import Stamp
from stream.sinks.durable import ensure_writable, write_files

PIPE = Path("-")
"""Standard input as an input, and standard output as the target."""

_FORMATS = {".png": "png", ".pbm": "pbm", ".tif": "multipage-tiff", ".tiff": "multipage-tiff", ".pdf": "pdf"}


def format_for(target: Path, given: str | None) -> str:
    """The format that the target's name says. `given` is --format, which alone decides for standard output."""
    if target == PIPE:
        return "multipage-tiff" if given == "tiff" else given or "png"
    named = _FORMATS.get(target.suffix.lower())
    if named is None or target.is_dir():
        raise BadValue(f"-o takes a file that ends in {', '.join(_FORMATS)}, not {target}. For a folder, pass --out.")
    if given and given.removeprefix("multipage-") != named.removeprefix("multipage-"):
        raise BadValue(f"--format {given} doesn't go with -o {target}.")
    return named


class SingleFile:
    """Refuses at once what it could not write in the end. Only a result of the same inputs is replaced unasked."""

    def __init__(self, files: Sequence[Path], target: Path, output: OutputSettings, overwrite: bool) -> None:
        self._files, self._target, self._output = files, target, output
        self.pages: list[ReadPage] = []
        if output.ocr and output.format != "pdf":
            raise BadValue("With -o, --ocr needs a PDF to put the text in. For text files, pass --out DIR.")
        self._check_count(len(files))
        if target == PIPE and sys.stdout.isatty():
            raise BadValue("A picture can't be written to the terminal. Pipe it on, or pass -o FILE.")
        if PIPE in files and sys.stdin.isatty():
            raise BadValue("- reads a picture from a pipe, but standard input is the terminal.")
        self._piped = sys.stdin.buffer.read() if PIPE in files else b""
        self._contents = "".join(map(self._fingerprint, files)).encode()
        if target != PIPE:
            self._check_target(overwrite)
            ensure_writable(target.parent)

    def gather(self, recipe: Recipe, executor: Executor, in_flight: int, stop: threading.Event) -> Iterator[Fate]:
        """Each input's fate, in their order."""
        running: deque[tuple[str, Future[list[ReadPage]]]] = deque()
        waiting = deque(self._files)
        while running or (waiting and not stop.is_set()):
            if waiting and len(running) < in_flight and not stop.is_set():
                running.append(self._start(waiting.popleft(), recipe, executor))
                continue
            name, future = running.popleft()
            if error := future.exception():
                yield failure(name, error)
            else:
                self.pages += future.result()
                yield Fate("written")

    def write(self) -> None:
        self._check_count(len(self.pages))
        suffix = (DOCUMENT_SUFFIXES | PAGE_SUFFIXES)[self._output.format]
        data = encoded(self.pages, self._output, str(Stamp.of(self._contents, "")))[suffix]
        if self._target == PIPE:
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()
        else:
            write_files([(self._target, data)])

    def _start(self, file: Path, recipe: Recipe, executor: Executor) -> tuple[str, Future[list[ReadPage]]]:
        name = "standard input" if file == PIPE else str(file)
        try:
            with opened(self._piped if file == PIPE else file, name):  # a file past the limits is not even read
                data = self._piped if file == PIPE else file.read_bytes()
        except (BadFile, MemoryError) as error:
            refused: Future[list[ReadPage]] = Future()
            refused.set_exception(error)
            return name, refused
        return name, executor.submit(pages_in, data, name, recipe, self._output)

    def _fingerprint(self, file: Path) -> str:
        try:
            return fingerprint(self._piped if file == PIPE else file)
        except OSError:
            return ""  # it is reported in its turn

    def _check_count(self, pages: int) -> None:
        if pages > 1 and self._output.format not in DOCUMENT_SUFFIXES:
            kind = self._output.format.upper()
            raise BadValue(f"A {kind} holds one page, and there are {pages}. Write a PDF or a TIFF, or pass --out DIR.")

    def _check_target(self, overwrite: bool) -> None:
        target = self._target
        if not target.exists():
            return
        if any(file != PIPE and file.exists() and file.samefile(target) for file in self._files):
            raise BadValue(f"{target} is one of the inputs. Give -o another name.")
        mark = Stamp.on(target)
        if not (overwrite or not target.stat().st_size or (mark and mark.is_of(self._contents))):
            raise InkstreamError(
                f"{target} is there already, and not from these inputs. Pass --overwrite to replace it."
            )
