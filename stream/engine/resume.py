"""`--resume`: finding the run that did this same work, and what is left of it."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from stream.engine.reader import FrameReader
from stream.errors import BadValue, InkstreamError
from stream.page.work import Work
from stream.records import EarlierFrame, EarlierRun, Ledger, as_text
from stream.sources.source import Identity
from stream.storage import migrations

log = logging.getLogger(__name__)

FindRun: TypeAlias = Callable[[str, str | None], EarlierRun | None]
"""Gives a stream's newest run, or its newest before a start, from the output folder or from the hub's sink."""


@dataclass(frozen=True)
class Resumption:
    """Where a run carries on. The default is a new run."""

    started: str | None = None
    ledger: Ledger = field(default_factory=Ledger)
    again: frozenset[int] = frozenset()
    """The frames to send again, such as those that failed."""

    def wants(self, index: int) -> bool:
        return index > self.ledger.last or index in self.again


def can_resume(reader: FrameReader) -> bool:
    """Whether a run of that stream could be carried on."""
    return reader.source.can_be_read_again and not (reader.is_live or reader.picks_pages or reader.stream.rolls)


def stopped_early(reader: FrameReader) -> str:
    """The problem of a lossless run that didn't reach its source's end."""
    return f"Stopped before the end of {reader.name}." + (" Add --resume to carry on." if can_resume(reader) else "")


def find_same_work(reader: FrameReader, find: FindRun) -> Resumption:
    """The stream's newest run of these inputs. Raises if it had other settings, or if all had other inputs."""
    if not can_resume(reader):
        raise BadValue("--resume is for files in lossless mode, with --keep all and in one run folder.")
    name = reader.name
    refusals: list[InkstreamError] = []
    run = find(name, None)
    while run and (other_input := _input_difference(run.frames, reader.source.identities())):
        refusals.append(_refusal(name, run, other_input))
        run = find(name, run.started)
    if not run and refusals:
        raise refusals[0]
    if not run:
        log.info("The sink has no earlier run of %s, so this one starts at the beginning.", name)
        return Resumption()
    if run.frames and (other_settings := _settings_difference(run, reader) or run.output_difference):
        raise _refusal(name, run, other_settings)
    failed = frozenset(frame.number for frame in run.frames if frame.failed)
    retries = f", and trying {len(failed)} that failed again" if failed else ""
    log.info("Resuming %s at frame %d%s.", name, run.ledger.last + 1, retries)
    return Resumption(run.started, run.ledger, failed)


def _refusal(name: str, run: EarlierRun, difference: str) -> InkstreamError:
    return InkstreamError(f"Can't resume {name}-{run.started}: {difference}. Drop --resume for a new run.")


def _input_difference(frames: list[EarlierFrame], identities: Iterator[Identity]) -> str:
    """The first frame that was written and is no longer in its place, in words. A failed one may have been mended."""
    for position, frame in enumerate(frames):
        now = next(identities, None)
        if frame.number != position:
            return "that run was live, and dropped frames"
        if frame.failed:
            continue
        was = f"frame {frame.number} was {frame.source}"
        if now is None:
            return f"{was}, and the source now ends before it"
        if migrations.fingerprint_of(frame, *now) != now.fingerprint:
            return (
                f"{was}, which has changed"
                if as_text(now.source) == frame.source
                else f"{was}, and is now {now.source}"
            )
    return ""


def _settings_difference(run: EarlierRun, reader: FrameReader) -> str:
    work = Work.of(reader.recipe, reader.layout, reader.stream)
    recorded = migrations.settings_of(run.settings, work.as_table(), work.method, reader.recipe.parameters)
    return work.difference_from(recorded)
