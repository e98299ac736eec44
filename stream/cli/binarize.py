"""Binarize image files and PDFs, on this machine's cores, a hub's workers or a Dask cluster.

inkstream binarize photos --out clean     a result for each file; a rerun skips what is done
inkstream binarize a.jpg -o a.png
inkstream binarize *.jpg -o all.pdf
inkstream binarize - < a.jpg > a.png
"""

import argparse
import logging
import sys
from contextlib import closing, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TextIO

from stream.cli.console import complain, progress, stop_on_signal, tell
from stream.cli.executors import add_cluster, open_executor
from stream.cli.flags import add_settings, read_settings
from stream.engine.executor import Executor
from stream.engine.pipeline import process
from stream.engine.reader import BatchSource, FrameReader
from stream.errors import BadValue, ExecutorLost, InkstreamError
from stream.image.files import picture_count
from stream.image.listing import find_images
from stream.machine import cores
from stream.page.ocr.options import OcrOptions
from stream.page.recipe import Recipe, RecipeSettings
from stream.settings.groups import (
    PIPE,
    DisparitySettings,
    ExecutorSettings,
    OutputSettings,
    PairSettings,
    SortingSettings,
    StreamSettings,
)
from stream.sinks.archives.archive import Archive
from stream.sinks.archives.batch import BatchOutput, Fate, Input, find_inputs, is_result, results_in
from stream.sinks.archives.single_file import STANDARD_OUTPUT, SingleFile, format_for
from stream.sinks.formats.text import is_text
from stream.sinks.output import check_writable
from stream.sources.pairs import named_below, partners_of
from stream.storage.files import ensure_writable
from stream.text import counted
from stream.waiting import StopToken

log = logging.getLogger(__name__)

COMMON = (
    "--out -o --method --set --tone --deblur --crop --split --scale --format --ocr --language --right --hub --config"
)


class _Settings(ExecutorSettings, OutputSettings, DisparitySettings, RecipeSettings, PairSettings):
    """All that `binarize` uses."""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="+", metavar="PATH", help="Images, PDFs, folders or globs; - is standard input.")
    help_text = "One .png, .pbm, .tiff, .pdf or .txt for all pages, in place of --out; - is standard output."
    add("-o", dest="target", type=Path, metavar="FILE", help=help_text)
    add("--overwrite", action="store_true", help="Let -o replace a file that was not made from these inputs.")
    add_cluster(parser)
    add_settings(parser, _Settings, without=SortingSettings.model_fields)


def run(arguments: argparse.Namespace) -> int:
    target = _target(arguments)
    standard_output = sys.stdout
    with redirect_stdout(sys.stderr if target == STANDARD_OUTPUT else standard_output):  # a plug-in may print
        return _run(arguments, target, standard_output)


def _run(arguments: argparse.Namespace, target: Path | None, standard_output: TextIO) -> int:
    settings = _settings(arguments, target)
    recipe = Recipe.of(settings)
    check_writable(settings, recipe)
    inputs, unlisted = _inputs(arguments.paths, target, settings)
    for cause in unlisted:
        complain(cause)
    if not inputs:
        return int(bool(unlisted))
    frames = sum(picture_count(each.piped or each.file) for each in inputs) if len(inputs) < cores() else None
    afterwards = "" if target else "Run it again to carry on."
    with stop_on_signal(afterwards) as stop, open_executor(arguments, settings, recipe.method, frames) as executor:
        if ocr := OcrOptions.asked_by(settings):
            executor.check_ocr(ocr, stop)
        if target:
            single = SingleFile(inputs, target, settings, arguments.overwrite, standard_output)
            return _save(single, target, _binarize(inputs, single, settings, recipe, executor, stop))
        ensure_writable(Path(settings.out))
        with closing(Archive(inputs, recipe, settings, settings)) as archive:
            left = _binarize(inputs, archive, settings, recipe, executor, stop)
        return max(_summarize(archive, left), int(bool(unlisted)))


def _target(arguments: argparse.Namespace) -> Path | None:
    """The one file for all pages, if there is to be one."""
    if not (arguments.target or PIPE in arguments.paths):
        return None
    if "out" in arguments:
        raise BadValue("--out is a folder for the results of files. With -o FILE or with -, leave it out.")
    return Path(arguments.target or PIPE)


def _settings(arguments: argparse.Namespace, target: Path | None) -> _Settings:
    # With one file, the format needs no --out.
    settings = read_settings(arguments, _Settings, **({"out": PIPE} if target else {}))
    if not settings.out:
        raise BadValue("Say where the results go, with --out DIR or -o FILE.")
    if arguments.overwrite and not target:
        log.warning("Ignoring --overwrite: it needs -o.")
    if settings.format == "video":
        raise BadValue("A video is made of a stream's frames. Use inkstream run for --format video.")
    if target:
        if settings.disparity:
            raise BadValue("--disparity writes several files for each pair. Pass --out DIR in place of -o.")
        settings.warn_of_unused([] if settings.out == PIPE else ["out"], "-o is given")
        given = settings.format if target == STANDARD_OUTPUT or "format" in arguments else None
        settings = settings.replace(out="", format=format_for(target, given), ocr=settings.ocr or is_text(target))
    for_cameras = ["fuse", "tolerance_ms", "right_delay_ms"]
    settings.warn_of_unused(for_cameras, "that is for cameras and films, which run and scan take")
    if not settings.has_pairs:
        settings.warn_of_unused(["swap"], "that is for pairs")
        settings = settings.replace(swap=False)
    return settings


def _inputs(specs: list[str], target: Path | None, settings: _Settings) -> tuple[list[Input], list[str]]:
    """The inputs that the paths stand for, and what is wrong with each path that gave none."""
    pdfs = settings.mpo or not settings.has_pairs
    if target:
        inputs, unlisted = _in_given_order(specs, target, pdfs), list[str]()
    else:
        inputs, unlisted = find_inputs(specs, Path(settings.out), pdfs)
    if settings.right and inputs:
        is_target = partial(_is_target, target) if target else results_in(Path(settings.out), settings.right)
        found = named_below(*find_images(settings.right, is_target, pdfs=False))
        partners = partners_of({each.file: each.name for each in inputs}, found, settings.pair_by)
        if alone := len(inputs) + len(found) - 2 * len(partners):
            unlisted.append(f"Left out {counted(alone, 'file')} without a partner.")
        inputs = [replace(each, right=partners[each.file]) for each in inputs if each.file in partners]
    return inputs, unlisted


def _in_given_order(specs: list[str], target: Path, pdfs: bool) -> list[Input]:
    inputs = []
    for spec in specs:
        if spec == PIPE:
            if sys.stdin.isatty():
                raise BadValue("- reads a picture from a pipe, but standard input is the terminal.")
            inputs.append(Input(Path("standard input"), Path("standard input"), piped=sys.stdin.buffer.read()))
        else:
            root, files = find_images(spec, partial(_is_target, target), pdfs=pdfs)
            inputs += [Input(file, file.relative_to(root)) for file in files]
    # A shell's * names an earlier result too.
    return [each for each in inputs if not _is_target(target, each.file)] or inputs


def _is_target(target: Path, path: Path) -> bool:
    """Whether a path is the file that -o names, and no picture of the user's that only has its name."""
    return path.resolve() == target.resolve() and (is_text(path) or is_result(path))


def _binarize(
    inputs: list[Input], output: BatchOutput, settings: _Settings, recipe: Recipe, executor: Executor, stop: StopToken
) -> int:
    """Take the inputs through the pipeline, showing progress and problems. Returns how many are left undone."""
    with progress() as show:

        def report(problem: str) -> None:
            if problem:
                complain(problem)
            show(output.fates.total(), len(inputs), f"{output.fates.total()} of {len(inputs)} files")

        output.report = report
        reader = FrameReader(BatchSource(inputs, settings, output), settings, StreamSettings(), recipe, stop)
        reader.source.ask_for(needs_words=settings.format == "pdf" and not settings.ocr)
        try:
            process(reader.tasks(), executor, output, OcrOptions.asked_by(settings), stop)
        except ExecutorLost as error:
            complain(str(error))
        reader.close()
    return len(inputs) - output.fates.total()


def _summarize(archive: Archive, left: int) -> int:
    fates = archive.fates
    summary = ", ".join(f"{fate.value} {fates[fate]}" for fate in Fate if fates[fate] or fate is not Fate.UNREAD)
    tell(f"{summary}, left for a rerun {left}" if left else summary)
    if archive.documents:
        first, *others = archive.documents
        tell(f"Wrote {first} and {counted(len(others), 'more document')}" if others else f"Wrote {first}")
    if archive.displaced:
        log.warning("%d results have longer names, such as a.jpg.png, since other files had theirs.", archive.displaced)
    if left:
        complain(f"Stopped with {counted(left, 'file')} left. Run it again to carry on.")
    return int(bool(fates[Fate.FAILED] or fates[Fate.UNREAD] or left))


def _save(single: SingleFile, target: Path, left: int) -> int:
    if left:
        raise InkstreamError(f"Stopped with {counted(left, 'file')} left, so nothing was written.")
    failed = single.fates[Fate.FAILED]
    if single.pages:
        single.save()
    if single.pages and target != STANDARD_OUTPUT:
        wrote = f"Wrote {counted(len(single.pages), 'page')} to {target}"
        tell(f"{wrote}, without the {failed} that failed" if failed else wrote)
    return int(bool(failed or single.fates[Fate.UNREAD]))
