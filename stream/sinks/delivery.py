"""Finished documents wait in a tray on disk, and a courier sends them on until each is taken or refused for good."""

import logging
import os
import time
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

from stream.errors import InkstreamError
from stream.sinks.destinations import PATIENCE_SECONDS, NeverTaken, destination_of
from stream.sinks.sorting import FinishedDocument
from stream.storage.files import make_folder, write_file
from stream.text import counted, without_secrets
from stream.waiting import TICK_SECONDS, StopToken, in_background

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 1, 60  # seconds
_SLOWEST_LINK = 20_000  # bytes a second
_LAST_CHANCE = 20  # seconds without progress, for which a command that is done still tries


@dataclass(frozen=True)
class Tray:
    """A folder of documents to deliver. Each counts once its description is there."""

    folder: Path

    @classmethod
    def of(cls, out: Path) -> Self:
        """The tray of an output folder, or of a scan's."""
        return cls(out / "undelivered")

    @property
    def refusals(self) -> Path:
        return self.folder / "refused"

    def put(self, document: FinishedDocument) -> None:
        write_file(self.folder / f"{document.id}.pdf", document.pdf)
        write_file(self.folder / f"{document.id}.json", document.description)

    def waiting(self) -> list[str]:
        return sorted(file.stem for file in self.folder.glob("*.json"))

    def refused(self) -> list[str]:
        return sorted(file.stem for file in self.refusals.glob("*.json"))

    def longest_wait(self) -> float:
        """For how many seconds the oldest has been waiting."""
        with suppress(FileNotFoundError):
            return max((time.time() - file.stat().st_mtime for file in self.folder.glob("*.json")), default=0)
        return 0

    def get(self, name: str) -> FinishedDocument:
        description, pdf = (file.read_bytes() for file in self._files(name))
        return FinishedDocument(name, pdf, description)

    def remove(self, name: str) -> None:
        for file in self._files(name):
            file.unlink(missing_ok=True)

    def set_aside(self, name: str) -> None:
        make_folder(self.refusals)
        for file in self._files(name)[::-1]:
            with suppress(FileNotFoundError):
                file.replace(self.refusals / file.name)

    def _files(self, name: str) -> list[Path]:
        return [self.folder / f"{name}.json", self.folder / f"{name}.pdf"]


class Courier:
    """Delivers a tray's documents. One that fails waits behind the others, so it holds none of them up."""

    def __init__(self, tray: Tray, address: str) -> None:
        self._tray = tray
        self._send = destination_of(address)
        self._label = without_secrets(address)
        self._failures: dict[str, int] = {}
        self._refused = 0
        self._cause = ""
        self._delivered_at = 0.0
        self._stop = StopToken()

    @contextmanager
    def at_work(self) -> Iterator[None]:
        """Deliver while the block lasts, and then for as long as there is progress. Raises if anything is left."""
        working = in_background(self._work)
        try:
            yield
            ended_at = time.perf_counter()
            while self._tray.waiting() and not wait([working], TICK_SECONDS).done:
                if self._cause and time.perf_counter() - max(ended_at, self._delivered_at) > _LAST_CHANCE:
                    break
        finally:
            self._stop.set()
        if left := self._tray.waiting():
            advice = "They are sent at the next start, or by inkstream finish with --deliver."
            raise InkstreamError(
                f"Can't deliver {counted(len(left), 'document')} in {self._tray.folder}: {self._cause}. {advice}"
            )
        if self._refused:
            raise InkstreamError(
                f"{self._label} refused {counted(self._refused, 'document')}: see {self._tray.refusals}."
            )

    def _work(self) -> None:
        pause = _FIRST_PAUSE
        while not self._stop.is_set():
            if not (names := self._tray.waiting()):
                self._stop.wait(TICK_SECONDS)
            elif self._settle(min(names, key=lambda name: self._failures.get(name, 0))):
                pause = _FIRST_PAUSE
            else:
                self._stop.wait(pause)
                pause = min(2 * pause, _LONGEST_PAUSE)

    def _settle(self, name: str) -> bool:
        """Try a document once, and return whether it has left the tray."""
        try:
            try:
                document = self._tray.get(name)
                # Not every library gives up on a server that hangs.
                in_background(partial(self._send, document)).result(
                    PATIENCE_SECONDS + len(document.pdf) / _SLOWEST_LINK
                )
            except NeverTaken as refusal:
                log.error("%s refused %s with %s. It is now in %s.", self._label, name, refusal, self._tray.refusals)
                self._refused += 1
                self._tray.set_aside(name)
            else:
                log.info("Delivered %s.", name)
                self._tray.remove(name)
        except Exception as error:  # each file system's library has errors of its own
            if (cause := _in_words(error)) != self._cause:
                log.warning("Can't deliver %s to %s: %s. Trying again.", name, self._label, cause)
            self._cause = cause
            self._failures[name] = self._failures.get(name, 0) + 1
            return False
        self._failures.pop(name, None)
        self._cause, self._delivered_at = "", time.perf_counter()
        return True


def _in_words(error: Exception) -> str:
    """An error's cause, without its own text, in which a library may repeat an address or a key."""
    if isinstance(error, InkstreamError):
        return str(error)
    if isinstance(error, TimeoutError):
        return "it doesn't answer"
    if isinstance(error, OSError) and error.errno and error.errno > 1:
        return os.strerror(error.errno)
    return type(error).__name__


@contextmanager
def delivering(out: Path, address: str) -> Iterator[None]:
    """Have a courier at work on that folder's tray, if there is an address."""
    with Courier(Tray.of(out), address).at_work() if address else nullcontext():
        yield
