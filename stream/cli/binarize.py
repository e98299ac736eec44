"""Binarize image files and PDFs, on this machine's cores or on a Dask cluster.

inkstream binarize photos --out clean     a result for each file; a rerun skips what is done
inkstream binarize a.jpg -o a.png
inkstream binarize *.jpg -o all.pdf
inkstream binarize - < a.jpg > a.png
"""

import argparse
import logging
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

from stream.cli.console import complain, progress, stop_on_signal, tell
from stream.cli.settings import add_settings, read_settings
from stream.cli.unused import warn_of_unused
from stream.errors import BadValue, InkstreamError
from stream.pipeline.config import Config
from stream.settings.groups import LocalSettings, OutputSettings
from stream.settings.page import PageSettings
from stream.text import counted

if TYPE_CHECKING:
    from stream.batch.runner import Fate
    from stream.pipeline.recipe import Recipe

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", metavar="PATH", help="Images, PDFs, folders or globs; - is standard input.")
    help_text = "One .png, .pbm, .tiff or .pdf for all pages, in place of --out; - is standard output."
    add("-o", dest="target", type=Path, metavar="FILE", help=help_text)
    add("--overwrite", action="store_true", help="Let -o replace a file that was not made from these inputs.")
    add("--cluster", metavar="ADDRESS", help="A Dask scheduler. Its workers need no shared disk.")
    add_settings(parser, PageSettings, OutputSettings, LocalSettings)


def run(arguments: argparse.Namespace) -> int:
    from stream.pipeline.recipe import Recipe

    if arguments.target or "-" in arguments.paths:
        if "out" in arguments:
            raise BadValue("--out is a folder for the results of files. With -o FILE or with -, leave it out.")
        arguments.target = arguments.target or Path("-")
        arguments.used_settings = arguments.used_settings - {"out"}
    config = read_settings(arguments)
    _check(config, arguments)
    recipe = Recipe.of(Config(**config.model_dump(include={*PageSettings.model_fields, "methods"})))
    output = OutputSettings(**config.model_dump(include=set(OutputSettings.model_fields)))
    return (_to_one_file if arguments.target else _to_folder)(arguments, recipe, output, config.workers)


def _to_folder(arguments: argparse.Namespace, recipe: "Recipe", output: OutputSettings, workers: int) -> int:
    from stream.batch.runner import Runner, find_inputs
    from stream.sinks.archives.archive import Archive
    from stream.sinks.durable import ensure_writable

    inputs, unlisted = find_inputs(arguments.paths, Path(output.out))
    for cause in unlisted:
        complain(cause)
    if not inputs:
        return int(bool(unlisted))
    ensure_writable(Path(output.out))
    with ExitStack() as stack, stop_on_signal("Run it again to carry on.") as stop:
        archive = stack.enter_context(closing(Archive(inputs, recipe, output)))
        executor, in_flight = _executor(stack, arguments.cluster, workers, len(inputs))
        fates = _followed(Runner(archive, recipe, output, executor, in_flight).run(inputs, stop), len(inputs))
    left = len(inputs) - fates.total()
    counts = ", ".join(f"{fate} {fates[fate]}" for fate in ("written", "already done", "failed"))
    tell(counts + f", left for a rerun {left}" * bool(left))
    if documents := archive.documents:
        tell(f"Wrote {documents[0]}" + f" and {counted(len(documents) - 1, 'more document')}" * (len(documents) > 1))
    if archive.displaced:
        log.warning("%d results have longer names, such as a.jpg.png, since other files had theirs.", archive.displaced)
    if left:
        complain(f"Stopped with {counted(left, 'file')} left. Run it again to carry on.")
    return int(bool(fates["failed"] or unlisted or left))


def _to_one_file(arguments: argparse.Namespace, recipe: "Recipe", output: OutputSettings, workers: int) -> int:
    from stream.batch.single import PIPE, SingleFile, format_for

    target = arguments.target
    given = output.format if target == PIPE or "format" in arguments else None
    output = output.replace(format=format_for(target, given))
    files = _files_for(target, arguments.paths)
    single = SingleFile(files, target, output, arguments.overwrite)
    with ExitStack() as stack, stop_on_signal() as stop:
        executor, in_flight = _executor(stack, arguments.cluster, workers, len(files))
        fates = _followed(single.gather(recipe, executor, in_flight, stop), len(files))
    if fates.total() < len(files):
        left = counted(len(files) - fates.total(), "file")
        raise InkstreamError(f"Stopped with {left} left, so nothing was written.")
    if count := len(single.pages):
        single.write()
    if count and target != PIPE:
        lacking = f", without the {fates['failed']} that failed" * bool(fates["failed"])
        tell(f"Wrote {counted(count, 'page')} to {target}{lacking}")
    return int(bool(fates["failed"]))


def _files_for(target: Path, specs: list[str]) -> list[Path]:
    """In the order given. On a rerun, a folder or a glob also finds the result, which is no input."""
    from stream.image.listing import find_images
    from stream.sinks.archives.archive import is_result

    files = [file for spec in specs for file in ([Path(spec)] if spec == "-" else find_images(spec)[1])]
    return [file for file in files if not (is_result(file) and target.exists() and file.samefile(target))] or files


def _followed(fates: Iterator["Fate"], total: int) -> Counter[str]:
    """How many there are of each kind. Progress and problems are shown as they come."""
    kinds: Counter[str] = Counter()
    with progress() as show:
        for kind, problem in fates:
            kinds[kind] += 1
            if problem:
                complain(problem)
            show(kinds.total(), total, f"{kinds.total()} of {total} files")
    return kinds


def _check(config: Config, arguments: argparse.Namespace) -> None:
    from stream.ocr.tesseract import check_tesseract

    if not (config.out or arguments.target):
        raise BadValue("Say where the results go, with --out DIR or -o FILE.")
    if arguments.overwrite and not arguments.target:
        log.warning("Ignoring --overwrite: it needs -o.")
    if config.format == "video":
        raise BadValue("A video is made of a stream's frames. Use inkstream run for --format video.")
    if arguments.cluster:
        warn_of_unused(config, ["workers"], "the cluster has its own")
    elif config.ocr:
        check_tesseract(config.language)


def _executor(stack: ExitStack, address: str | None, workers: int, files: int) -> tuple[Executor, int]:
    """With how many files it should be given at a time."""
    import cv2

    from stream.machine import cores

    if address:
        from stream.nodes import cluster

        client = stack.enter_context(cluster.connected(address))
        if not (threads := cluster.threads_of(client)):
            print(f"Waiting for a worker to join {address}.", file=sys.stderr)
        return client.get_executor(pure=False), 2 * max(threads, 4) + 2
    # Decoders and kernels release the GIL, so threads use every core.
    threads = max(1, min(workers or cores(), files))
    cv2.setNumThreads(max(1, cores() // threads))
    return stack.enter_context(ThreadPoolExecutor(threads)), 2 * threads + 2
