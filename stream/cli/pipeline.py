"""What `run`, `demo` and `capture` share: a source sent to a hub, with progress and a summary."""

import threading
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from stream.cli.console import counts, print_summary, progress, stop_on_signal
from stream.config import Config, OutputSettings
from stream.nodes.capture import Capture, Summary
from stream.nodes.local import LocalNodes
from stream.sinks.durable import ensure_writable
from stream.sources.source import Source
from stream.recipe import Recipe
from stream.wire.connection import Hub
from stream.wire.messages import Tally


def run_here(
    open_source: Callable[[], Source], config: Config, *, resume: bool = False, verbose: bool = False
) -> int:
    """The whole pipeline on this machine. Returns the exit code."""
    output = config.model_dump(include=set(OutputSettings.model_fields)) if config.out else None
    with stop_on_signal() as stop, closing(open_source()) as source:
        recipe = Recipe.of(config, stills=not source.continuous)
        if config.out:
            ensure_writable(Path(config.out))
        with LocalNodes(config.workers, recipe.model_dump(), output, verbose) as nodes:
            nodes.wait_until_ready(stop)
            summary = send(source, config, recipe, Hub.at(nodes.address), stop, resume, nodes.check)
    return print_summary(summary, config.out)


def send(
    source: Source,
    config: Config,
    recipe: Recipe,
    hub: Hub,
    stop: threading.Event,
    resume: bool,
    check: Callable[[], None] = lambda: None,
) -> Summary:
    with progress() as show:

        def report(tally: Tally) -> None:
            check()
            done = tally.written + tally.shown + tally.dropped + tally.failed
            total = min(filter(None, [config.frames, source.total]), default=None)
            show(done, total, f"{counts(tally)}; {tally.fps:.0f}/s, {tally.delay_ms:.0f} ms")

        return Capture(source, config, recipe, stop).serve(hub, report, resume)
