"""`--resume`: finding the run that did this same work, and what is left of it."""

import logging
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from stream.compat import runs as release_1
from stream.errors import InkstreamError
from stream.nodes.wire.connection import Connection, Hub
from stream.nodes.wire.history import EarlierFrame, unpack_history
from stream.nodes.wire.messages import Find, Found, Totals, as_text
from stream.nodes.wire.viewer import QuestionRules
from stream.page.config import Config
from stream.page.recipe import Recipe
from stream.page.work import Work
from stream.sources.source import Identity, Source
from stream.waiting import Waiting

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Resumption:
    """Where a run carries on. The default is a new run."""

    started: str | None = None
    totals: Totals = field(default_factory=Totals)
    failed: frozenset[int] = frozenset()
    """The frames to try again."""

    def wants(self, index: int) -> bool:
        return index > self.totals.last or index in self.failed


def find_same_work(
    hub: Hub, name: str, source: Source, config: Config, recipe: Recipe, stop: threading.Event
) -> Resumption:
    """The stream's newest run of these inputs. Raises if it had other settings, or if all had other inputs."""
    refusal, before = "", None
    while (found := _ask(hub, Find(name=name, before=before), stop)).started:
        history = unpack_history(found)
        if other_input := _input_difference(history, source.identities()):
            refusal, before = refusal or f"Can't resume {name}-{found.started}: {other_input}", found.started
            continue
        other_settings = _settings_difference(found.settings or {}, config, recipe) if history else ""
        if difference := other_settings or (found.output_difference if history else ""):
            raise InkstreamError(f"Can't resume {name}-{found.started}: {difference}. Drop --resume for a new run.")
        failed = frozenset(frame.number for frame in history if frame.failed)
        retries = f", and trying {len(failed)} that failed again" if failed else ""
        log.info("Resuming %s at frame %d%s.", name, found.totals.last + 1, retries)
        return Resumption(found.started, found.totals, failed)
    if found.output_difference:
        raise InkstreamError(f"Can't resume {name}: {found.output_difference}.")
    if refusal:
        raise InkstreamError(f"{refusal}. Drop --resume for a new run.")
    if not stop.is_set():
        log.info("The sink has no earlier run of %s, so this one starts at the beginning.", name)
    return Resumption()


def _ask(hub: Hub, find: Find, stop: threading.Event) -> Found:
    rules, waiting = QuestionRules(find), Waiting()
    with Connection(hub, rules) as connection:
        while not stop.is_set():
            if isinstance(found := connection.wait_for(lambda: rules.answer), Found):
                return found
            waiting.on(f"a sink, and for any other stream named {find.name} to end" if connection.connected else "")
    return Found(name=find.name)


def _input_difference(history: list[EarlierFrame], identities: Iterator[Identity]) -> str:
    """Each frame that was written must still be in its place. One that failed may have been mended since."""
    for position, frame in enumerate(history):
        now = next(identities, None)
        if frame.number != position:
            return "that run was live, and dropped frames"
        if frame.failed:
            continue
        if now is None:
            return f"frame {frame.number} was {frame.source}, and the source now ends before it"
        if not _is_same_input(frame, now):
            changed = as_text(now.source) == frame.source
            return f"frame {frame.number} was {frame.source}, " + (
                "which has changed" if changed else f"and is now {now.source}"
            )
    return ""


def _is_same_input(then: EarlierFrame, now: Identity) -> bool:
    return (
        then.fingerprint == now.fingerprint if then.fingerprint else release_1.is_same_source(then.source, now.source)
    )


def _settings_difference(recorded: Mapping[str, Any], config: Config, recipe: Recipe) -> str:
    difference = release_1.settings_difference(recorded, recipe)
    return Work.of(recipe, config).difference_from(recorded) if difference is None else difference
