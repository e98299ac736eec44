"""Binarize a camera, a video or images, with the whole pipeline on this machine.

inkstream run 0 --preview
inkstream run film.mp4 --out frames --method learned
inkstream run 0 --right 1 --calibration rig.yml --disparity --out depth
"""

import argparse
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from stream.cli.config import CaptureSettings, Stream
from stream.cli.console import print_summary, progress, stop_on_signal
from stream.cli.executors import on_threads
from stream.cli.flags import OR_STREAMS, add_resume, add_settings, add_source, are_several, read_settings, read_streams
from stream.cli.streaming import (
    Dispatch,
    check_sink,
    how_to_finish,
    open_stream,
    pipe_of,
    reader_of,
    serving_pipe,
    start_preview,
)
from stream.engine.local_run import LocalRun
from stream.engine.reader import FrameReader
from stream.errors import BadValue
from stream.nodes.capture import Summary
from stream.nodes.local import LocalNodes
from stream.nodes.spool import has_runs, spool_folder
from stream.nodes.wire.connection import Hub
from stream.nodes.wire.messages import Tally
from stream.page.methods import METHODS
from stream.page.ocr.options import OcrOptions
from stream.page.ocr.reading import check_installed
from stream.page.recipe import Recipe
from stream.records import Ledger
from stream.settings.groups import PIPE, LocalSettings, RunFolderSettings, SinkSettings
from stream.sinks.delivery import delivering
from stream.sinks.output import check_writable
from stream.sources.images import Images
from stream.sources.pairs import FilePairs
from stream.sources.source import Source
from stream.sources.watched import FIRST_VIEWER_SECONDS, SLIDE_SECONDS, Slides
from stream.storage import secret
from stream.storage.files import ensure_writable
from stream.waiting import StopToken

COMMON = """--out --preview --method --set --tone --crop --ocr --format --right --side-by-side --calibration --disparity
--flatten --size --fps --frames --mode --keep --resume --watch --documents --deliver --workers --config"""

_MOST_PHOTOS_ON_THREADS = 50  # more are worth processes, which are started again if a photo crashes one


class RunSettings(LocalSettings, SinkSettings, CaptureSettings):
    """All that `run` uses."""


def configure(parser: argparse.ArgumentParser) -> None:
    add_source(parser, without=OR_STREAMS)
    add_resume(parser)
    add_settings(parser, RunSettings)


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(arguments, RunSettings)
    streams = read_streams(arguments, settings)
    with delivering(Path(settings.out), settings.deliver if settings.writes_folder else ""):
        if len(streams) > 1 or (are_several(arguments, streams) and settings.out != PIPE):
            return _run_streams(lambda: read_streams(arguments, settings), settings, arguments.resume)
        settings = settings.replace(**dict(streams[0].settings))
        return run_source(lambda: open_stream(streams[0], settings.out), settings, resume=arguments.resume)


def run_source(
    open_source: Callable[[], Source], settings: RunSettings, *, resume: bool = False, opens_browser: bool = False
) -> int:
    """Take one source through the whole pipeline on this machine. Returns the exit code."""
    _check_output(settings, resume)
    own = _with_mode_settled(settings, settings.out)
    with pipe_of(settings) as pipe, closing(open_source()) as source, ExitStack() as stack:
        stop = stack.enter_context(stop_on_signal(how_to_finish(settings)))
        if not (settings.out or source.continuous):
            # At a pace of the user's own, it is a show that waits for nobody.
            source = Slides(source, 1 / own.fps, 0) if own.fps else Slides(source, SLIDE_SECONDS, FIRST_VIEWER_SECONDS)
            own = own.replace(fps=0)
            opens_browser = True
        reader = reader_of(source, own, stop)
        check_writable(settings, reader.recipe)
        if photos := _photos_for_threads(reader, settings):
            return print_summary(_run_on_threads(reader, settings, photos, resume, stop), settings.out)
        dispatch = _start_nodes(stack, settings, [reader.recipe], resume, stop, opens_browser)
        if pipe:
            check_pipe = stack.enter_context(serving_pipe(pipe, dispatch.hub, settings.tone == "auto"))
            dispatch.checks.append(lambda _: check_pipe())
        is_film = source.continuous and source.can_be_read_again and not source.endless
        summary = dispatch.send(reader, waits_for_viewer=is_film and bool(settings.preview) and not settings.out)
        stack.close()
        return print_summary(summary, "" if pipe else settings.out)
    return 0  # the pipe's reader has left


def _run_streams(read: Callable[[], list[Stream]], settings: RunSettings, resume: bool) -> int:
    if settings.out == PIPE:
        raise BadValue("--out - holds one stream. For several, use --preview and its /streams/NAME.mjpg.")
    _check_output(settings, resume)

    def settled() -> list[Stream]:
        return [Stream(sources, _with_mode_settled(own, settings.out)) for sources, own in read()]

    streams = settled()
    recipes = [Recipe.of(own) for _, own in streams]
    for recipe in recipes:
        check_writable(settings, recipe)
    with stop_on_signal(how_to_finish(settings)) as stop, ExitStack() as stack:
        return _start_nodes(stack, settings, recipes, resume, stop, streams=streams).send_all(streams, settled)


def _check_output(settings: RunSettings, resume: bool) -> None:
    check_sink(settings)
    if options := OcrOptions.asked_by(settings):
        check_installed(options)
    if resume and not settings.writes_folder:
        raise BadValue("--resume needs --out DIR.")


def _with_mode_settled(settings: CaptureSettings, out: str) -> CaptureSettings:
    """A stream's settings, made live if nothing is kept, since there is then nothing to wait for."""
    if out:
        return settings
    if settings.keep == "pages" or settings.watch:
        raise BadValue(f"{'--watch' if settings.watch else '--keep pages'} needs --out DIR.")
    if settings.mode == "lossless":
        settings.warn_of_unused(["mode"], "without --out nothing is kept, so the stream is live")
    return settings.replace(mode="live")


def _destination(settings: RunSettings) -> str | None:
    return str(Path(settings.out).resolve()) if settings.writes_folder else None


def _photos_for_threads(reader: FrameReader, settings: RunSettings) -> int:
    """How many photos there are, if they are few and only to be written; else 0."""
    destination = _destination(settings)
    is_watched = settings.preview or settings.show
    is_stream = reader.is_live or settings.fps or settings.jpeg or settings.rolls or settings.keep_gb
    if not destination or is_watched or is_stream or settings.workers:
        return 0
    if settings.method not in METHODS:  # only a worker ends a plug-in that hangs
        return 0
    if has_runs(spool_folder(settings.spool, destination)):  # only the nodes send what a camera has left
        return 0
    images = reader.source.parts[0] if isinstance(reader.source, FilePairs) else reader.source
    if not isinstance(images, Images) or len(images.files) > _MOST_PHOTOS_ON_THREADS:
        return 0
    photos = images.count()
    return photos if photos <= _MOST_PHOTOS_ON_THREADS else 0


def _run_on_threads(reader: FrameReader, settings: RunSettings, photos: int, resume: bool, stop: StopToken) -> Summary:
    ensure_writable(Path(settings.out))
    began = time.perf_counter()
    with on_threads(0, settings.method, photos) as executor, progress() as show:

        def report(ledger: Ledger) -> None:
            show(ledger.last + 1, photos, f"written {ledger.written}, failed {ledger.failed}")

        local = LocalRun(reader, settings, executor, resume, report)
        problem = local.carry_out(stop)
    ledger = local.ledger
    tally = Tally(captured=ledger.last + 1, written=ledger.written, failed=ledger.failed)
    rate = (ledger.written - local.earlier.ledger.written) / (time.perf_counter() - began)
    return Summary(local.run, tally.model_copy(update={"unmatched": reader.source.unmatched}), rate, [], problem, [])


def _start_nodes(
    stack: ExitStack,
    settings: RunSettings,
    recipes: list[Recipe],
    resume: bool,
    stop: StopToken,
    opens_browser: bool = False,
    streams: Sequence[Stream] = (),
) -> Dispatch:
    """Start the hub, the workers, the sink and the preview, which last until the stack closes."""
    output = None
    if settings.writes_folder:
        ensure_writable(Path(settings.out))
        output = settings.model_dump(include=set(RunFolderSettings.model_fields))
    tables = [recipe.model_dump() for recipe in recipes]
    os.environ[secret.VARIABLE] = secret.user_secret()  # for the nodes, also where it can't be kept in a file
    nodes = stack.enter_context(LocalNodes(settings.workers, tables, output, settings.show))
    hub = Hub.at(nodes.address, insecure=False)
    start_preview(stack, hub, settings, opens_browser, streams)
    nodes.wait_until_ready(stop)
    return Dispatch(hub, stop, _destination(settings), resume, settings.out, [partial(nodes.check, stop)])
