"""Binarize image files and PDFs, on this machine's cores, a hub's workers or a Dask cluster.

inkstream binarize photos --out clean     a result for each file; a rerun skips what is done
inkstream binarize a.jpg -o a.png
inkstream binarize *.jpg -o all.pdf
inkstream binarize - < a.jpg > a.png
"""

import argparse
import logging
import sys
import threading
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from stream.cli.console import complain, progress, stop_on_signal, tell
from stream.cli.executors import EXECUTOR_GROUPS, add_cluster, open_executor
from stream.cli.settings import add_settings, read_settings
from stream.cli.unused import check_output, warn_of_unused
from stream.errors import BadValue, InkstreamError
from stream.page.config import Config
from stream.settings.groups import DepthSettings, OutputSettings, PairSettings
from stream.settings.page import PageSettings
from stream.text import counted

if TYPE_CHECKING:
    from stream.engine.batch import Status, Store
    from stream.engine.executor import Executor
    from stream.page.recipe import Recipe
    from stream.sinks.archives.inputs import Input

log = logging.getLogger(__name__)

_GROUPS = PageSettings, PairSettings, DepthSettings, OutputSettings, *EXECUTOR_GROUPS
_STANDARD_INPUT = Path("standard input")

COMMON = (
    "--out -o --method --set --tone --crop --split --scale --rotate --format --ocr --language --right --hub --config"
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", metavar="PATH", help="Images, PDFs, folders or globs; - is standard input.")
    help_text = "One .png, .pbm, .tiff, .pdf or .txt for all pages, in place of --out; - is standard output."
    add("-o", dest="target", type=Path, metavar="FILE", help=help_text)
    add("--overwrite", action="store_true", help="Let -o replace a file that was not made from these inputs.")
    add_cluster(parser)
    add_settings(parser, *_GROUPS)


def run(arguments: argparse.Namespace) -> int:
    from stream.image.files import picture_count
    from stream.machine import cores
    from stream.page.ocr.options import OcrOptions
    from stream.page.recipe import Recipe

    config = _settings(arguments)
    recipe, (inputs, unlisted) = Recipe.of(config), _inputs(arguments, config)
    for cause in unlisted:
        complain(cause)
    if not inputs:
        return int(bool(unlisted))
    frames = sum(picture_count(each.file) for each in inputs) if len(inputs) < cores() else None
    afterwards = "" if arguments.target else "Run it again to carry on."
    with stop_on_signal(afterwards) as stop, open_executor(arguments, config, frames) as executor:
        if ocr := OcrOptions.asked_by(config):
            executor.check_ocr(ocr, stop)
        if arguments.target:
            return _to_one_file(inputs, config, recipe, executor, stop, arguments.target, arguments.overwrite)
        return max(_to_folder(inputs, config, recipe, executor, stop), int(bool(unlisted)))


def _settings(arguments: argparse.Namespace) -> Config:
    """With none but this command's own."""
    from stream.sinks.archives.single_file import PIPE, format_for
    from stream.sinks.formats.text import is_text

    if arguments.target or "-" in arguments.paths:
        if "out" in arguments:
            raise BadValue("--out is a folder for the results of files. With -o FILE or with -, leave it out.")
        arguments.target = arguments.target or PIPE
        arguments.used_settings = arguments.used_settings - {"out"}
    config = Config(**read_settings(arguments).model_dump(include=arguments.used_settings))
    if not (config.out or arguments.target):
        raise BadValue("Say where the results go, with --out DIR or -o FILE.")
    if arguments.overwrite and not arguments.target:
        log.warning("Ignoring --overwrite: it needs -o.")
    if config.format == "video":
        raise BadValue("A video is made of a stream's frames. Use inkstream run for --format video.")
    if target := arguments.target:
        if config.disparity:
            raise BadValue("--disparity writes several files for each pair. Pass --out DIR in place of -o.")
        given = config.format if target == PIPE or "format" in arguments else None
        config = config.replace(format=format_for(target, given), ocr=config.ocr or is_text(target))
    check_output(config)
    warn_of_unused(
        config, ["fuse", "tolerance_ms", "right_delay_ms"], "that is for cameras and films, which run and scan take"
    )
    if not config.has_pairs:
        warn_of_unused(config, ["swap"], "that is for pairs")
        config = config.replace(swap=False)
    return config


def _inputs(arguments: argparse.Namespace, config: Config) -> tuple[list["Input"], list[str]]:
    """With what is wrong with each path that gave none."""
    from stream.image.listing import find_images
    from stream.sinks.archives.inputs import Input, find_inputs, is_result
    from stream.sources.files.pairs import named_below, partners_of

    pdfs, target, unlisted = config.mpo or not config.has_pairs, arguments.target, list[str]()
    if target:  # in the order given. On a rerun, a folder or a glob also finds the result, which is no input.
        inputs = []
        for spec in arguments.paths:
            root, files = (Path(), [_STANDARD_INPUT]) if spec == "-" else find_images(spec, pdfs=pdfs)
            inputs += [Input(file, file.relative_to(root)) for file in files]
        is_there = target.exists()
        inputs = [
            each for each in inputs if not (is_there and is_result(each.file) and each.file.samefile(target))
        ] or inputs
    else:
        inputs, unlisted = find_inputs(arguments.paths, Path(config.out), pdfs)
    if config.right and inputs:
        found = named_below(*find_images(config.right, Path(config.out) if config.out else None, pdfs=False))
        rights = partners_of({each.file: each.name for each in inputs}, found, config.pair_by == "name")
        inputs = [replace(each, right=partner) for each, partner in zip(inputs, rights, strict=True)]
    return inputs, unlisted


def _to_folder(
    inputs: list["Input"], config: Config, recipe: "Recipe", executor: "Executor", stop: threading.Event
) -> int:
    from stream.engine.batch import Status
    from stream.sinks.archives.archive import Archive
    from stream.sinks.durable import ensure_writable

    ensure_writable(Path(config.out))
    with closing(Archive(inputs, recipe, config)) as archive:
        counts = _binarize(inputs, {}, archive, config, recipe, executor, stop)
    said = [status for status in Status if counts[status] or status is not Status.UNREAD]
    left, summary = len(inputs) - counts.total(), ", ".join(f"{status.value} {counts[status]}" for status in said)
    tell(f"{summary}, left for a rerun {left}" if left else summary)
    if archive.documents:
        first, *others = archive.documents
        tell(f"Wrote {first} and {counted(len(others), 'more document')}" if others else f"Wrote {first}")
    if archive.displaced:
        log.warning("%d results have longer names, such as a.jpg.png, since other files had theirs.", archive.displaced)
    if left:
        complain(f"Stopped with {counted(left, 'file')} left. Run it again to carry on.")
    return int(bool(counts[Status.FAILED] or counts[Status.UNREAD] or left))


def _to_one_file(
    inputs: list["Input"],
    config: Config,
    recipe: "Recipe",
    executor: "Executor",
    stop: threading.Event,
    target: Path,
    overwrite: bool,
) -> int:
    from stream.engine.batch import Status
    from stream.sinks.archives.single_file import PIPE, SingleFile

    piped = {}
    if any(each.file is _STANDARD_INPUT for each in inputs):
        if sys.stdin.isatty():
            raise BadValue("- reads a picture from a pipe, but standard input is the terminal.")
        piped = {_STANDARD_INPUT: sys.stdin.buffer.read()}
    single = SingleFile(inputs, piped, target, config, overwrite)
    counts = _binarize(inputs, piped, single, config, recipe, executor, stop)
    if left := len(inputs) - counts.total():
        raise InkstreamError(f"Stopped with {counted(left, 'file')} left, so nothing was written.")
    failed = counts[Status.FAILED]
    if single.pages:
        single.write()
    if single.pages and target != PIPE:
        wrote = f"Wrote {counted(len(single.pages), 'page')} to {target}"
        tell(f"{wrote}, without the {failed} that failed" if failed else wrote)
    return int(bool(failed or counts[Status.UNREAD]))


def _binarize(
    inputs: list["Input"],
    piped: dict[Path, bytes],
    store: "Store",
    config: Config,
    recipe: "Recipe",
    executor: "Executor",
    stop: threading.Event,
) -> Counter["Status"]:
    """Returns how many inputs have each status. Progress and problems are shown as they come."""
    from stream.engine import loop
    from stream.engine.batch import Batch
    from stream.engine.dispatcher import Dispatcher
    from stream.page.ocr.options import OcrOptions

    counts: Counter[Status] = Counter()
    with progress() as show:

        def report(status: "Status", problem: str) -> None:
            counts[status] += 1
            if problem:
                complain(problem)
            show(counts.total(), len(inputs), f"{counts.total()} of {len(inputs)} files")

        batch, ocr = Batch(inputs, piped, config, store, report), OcrOptions.asked_by(config)
        loop.run(batch.tasks(recipe, stop), Dispatcher(executor, batch, ocr, stop), stop)
    return counts
