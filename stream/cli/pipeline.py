"""What the pipeline's commands share: their checks, the preview, and a source sent with progress."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from stream.cli.console import in_words, print_summary, progress, show_address, stop_on_signal
from stream.cli.pipe import PIPE, output_of
from stream.cli.unused import check_output, warn_of_unused, warn_of_unused_by
from stream.errors import BadValue
from stream.nodes.capture import Summary, capture
from stream.nodes.local import LocalNodes
from stream.nodes.spool import spool_folder
from stream.nodes.threads import MOST_PICTURES, ThreadNodes
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.messages import Counts
from stream.page.config import Config
from stream.page.ocr.engines import check_installed
from stream.page.ocr.options import OcrOptions
from stream.page.recipe import Recipe
from stream.settings.groups import OutputSettings
from stream.sinks.durable import ensure_writable
from stream.sinks.runs.document_builder import has_documents
from stream.sources.files.images import Images
from stream.sources.files.pairs import FilePairs
from stream.sources.files.slides import SLIDE_SECONDS, Slides
from stream.sources.source import Source
from stream.sources.viewer_timeout import FIRST_VIEWER_SECONDS


def check_outputs(config: Config) -> None:
    """Fail now, and not after the work."""
    if not (config.out or config.preview or config.show):
        raise BadValue("Say where the results go: --out DIR, --preview or --show.")
    if config.ocr and not destination_of(config):
        raise BadValue("--ocr needs --out DIR to write to.")
    if config.out == PIPE:
        warn_of_unused(config, ["format", "keep_gb", "depth_files"], "--out - writes the pages as YUV4MPEG2")
    if config.show:
        from stream.web.window import check_display

        check_display()


def how_to_finish(config: Config) -> str:
    """What to tell a user who has cut a run's documents short."""
    return (
        f"To complete the documents: inkstream finish {config.out}"
        if destination_of(config) and has_documents(config)
        else ""
    )


def start_preview(stack: ExitStack, hub: Hub, config: Config, opens_browser: bool = False) -> None:
    """Serve the preview until the stack closes, if the settings ask for one."""
    if config.preview:
        from stream.web.server import serving_preview

        show_address("Preview", stack.enter_context(serving_preview(hub, config)), opens_browser)


def run_here(
    open_source: Callable[[], Source], config: Config, *, resume: bool = False, opens_browser: bool = False
) -> int:
    """The whole pipeline on this machine. Returns the exit code."""
    config = checked_for_running(config, resume)
    with output_of(config) as pipe, closing(open_source()) as source, ExitStack() as stack:
        stop = stack.enter_context(stop_on_signal(how_to_finish(config)))
        recipe = Recipe.of(config, stills=not source.continuous)
        if not (config.out or source.continuous):
            # At a pace of the user's own, it is a show that waits for nobody.
            source = (
                Slides(source, 1 / config.fps, 0) if config.fps else Slides(source, SLIDE_SECONDS, FIRST_VIEWER_SECONDS)
            )
            config, opens_browser = config.replace(fps=0), True
        nodes: LocalNodes | ThreadNodes
        if _is_brief(source, config):
            ensure_writable(Path(config.out))
            nodes = stack.enter_context(ThreadNodes(config, config.keep_gb))
        else:
            nodes = start_nodes(stack, config, [recipe], stop, opens_browser)
        hub = Hub.at(nodes.address)
        check_pipe = stack.enter_context(pipe.serving(hub, config.tone == "auto")) if pipe else lambda: None

        def check(settled: int) -> None:
            check_pipe()
            nodes.check(stop, settled)

        summary = send(source, config, recipe, hub, stop, destination_of(config), resume, check)
        stack.close()
        return print_summary(summary, "" if pipe else config.out)
    return 0  # the pipe's reader has left


def _is_brief(source: Source, config: Config) -> bool:
    """Whether it is a picture or two, which are only to be written."""
    if config.workers or config.preview or config.show or config.fps or not destination_of(config):
        return False
    first = source.parts[0] if isinstance(source, FilePairs) else source
    return isinstance(first, Images) and len(first.files) <= MOST_PICTURES and first.count() <= MOST_PICTURES


def checked_for_running(config: Config, resume: bool) -> Config:
    """With its mode settled, if nothing is kept."""
    check_outputs(config)
    check_output(config)
    if options := OcrOptions.asked_by(config):
        check_installed(options)
    if (resume and config.out in ("", PIPE)) or (config.keep == "pages" and not config.out):
        raise BadValue("--resume and --keep pages need --out DIR.")
    if config.out:
        return config
    if config.mode == "lossless":
        warn_of_unused(config, ["mode"], "without --out nothing is kept, so the stream is live")
    return config.replace(mode="live")  # nothing is kept, so there is nothing to wait for


def start_nodes(
    stack: ExitStack, config: Config, recipes: list[Recipe], stop: threading.Event, opens_browser: bool = False
) -> LocalNodes:
    """And the preview, until the stack closes."""
    output = None
    if destination_of(config):
        ensure_writable(Path(config.out))
        output = config.model_dump(include=set(OutputSettings.model_fields))
    tables = [recipe.model_dump() for recipe in recipes]
    nodes = stack.enter_context(LocalNodes(config.workers, tables, output, config.keep_gb, config.show))
    start_preview(stack, Hub.at(nodes.address), config, opens_browser)
    nodes.wait_until_ready(stop)
    return nodes


def destination_of(config: Config) -> str | None:
    """The folder that is written to, if one is."""
    return None if config.out in ("", PIPE) else str(Path(config.out).resolve())


def send(
    source: Source,
    config: Config,
    recipe: Recipe,
    hub: Hub,
    stop: threading.Event,
    destination: str | None,
    resume: bool,
    check: Callable[[int], None] = lambda _: None,
) -> Summary:
    """Send a source to the hub with a progress bar, and see its frames through.

    `destination` says whose waiting frames these are. `check` is told now and then how many have got through.
    """
    spool = spool_folder(config.spool, destination) if destination else None
    warn_of_unused_by(source, config)
    with progress() as show:

        def report(counts: Counts) -> None:
            check(counts.written + counts.failed + (0 if config.out else counts.shown))
            total = min(filter(None, [config.frames, config.keep == "all" and source.total]), default=None)
            show(counts.settled, total, f"{in_words(counts)}; {counts.fps:.0f}/s, {counts.delay_ms:.0f} ms")

        return capture(source, config, recipe, hub, stop, report, resume, spool)
