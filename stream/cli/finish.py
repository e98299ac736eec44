"""Complete the OCR and the documents of a run that was stopped or killed.

They are made as the run had them, from its pages. Flags ask for others:

inkstream finish book
inkstream finish out/desk-20261220T091500.123456Z --ocr --language fra
"""

import argparse
import threading
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from stream.cli.console import complain, say, tell
from stream.cli.executors import EXECUTOR_GROUPS, add_cluster, open_executor
from stream.cli.settings import add_settings, read_settings
from stream.errors import BadFile, InkstreamError, one_line
from stream.settings.groups import OutputSettings
from stream.text import counted

if TYPE_CHECKING:
    from stream.engine.executor import Executor

_SETTINGS = ("format", "ocr", "ocr_engine", "ocr_models", "language", "pdfa", "title")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="A run's folder, or the --out folder of several.")
    add_cluster(parser)
    where = (name for group in EXECUTOR_GROUPS for name in group.model_fields)
    add_settings(parser, OutputSettings, *EXECUTOR_GROUPS, only=(*_SETTINGS, *where))


def run(arguments: argparse.Namespace) -> int:
    from stream.image.listing import MANIFEST_NAME

    config = read_settings(arguments)
    chosen = config.model_dump(include=set(_SETTINGS), exclude_unset=True)
    manifests = [*arguments.folder.glob(MANIFEST_NAME)] or sorted(arguments.folder.glob(f"*/{MANIFEST_NAME}"))
    if not manifests:
        raise BadFile(f"There is no run in {arguments.folder}: a run's folder holds {MANIFEST_NAME}.")
    failures = 0
    with open_executor(arguments, config) as executor:
        for manifest in manifests:
            try:
                if not _finish(manifest.parent, chosen, executor):
                    failures += 1
            except (InkstreamError, OSError) as error:
                complain(one_line(error))
                failures += 1
    return int(bool(failures))


def _finish(folder: Path, chosen: dict[str, object], executor: "Executor") -> bool:
    from stream.compat.runs import remove_page_cache
    from stream.page.ocr.options import OcrOptions
    from stream.sinks.durable import remove_partials
    from stream.sinks.runs.document_builder import DocumentBuilder, has_documents
    from stream.sinks.runs.manifest import Manifest

    with closing(Manifest(folder)) as manifest:
        recorded = dict(manifest.contents.standing.get("output", {}))
        fps = recorded.pop("fps", 0)
        settings = OutputSettings.checked(recorded | chosen, str(folder))
        if not has_documents(settings):
            say(f"{folder} has no documents to make. To add some, pass --ocr or --format pdf.")
            return True
        if ocr := OcrOptions.asked_by(settings):
            executor.check_ocr(ocr, threading.Event())
        remove_partials(folder)
        remove_page_cache(folder)
        totals = manifest.contents.totals
        documents = DocumentBuilder(folder, settings, executor, totals.written + totals.failed, fps, may_skip=False)
        try:
            complete = documents.see_through()
        finally:
            documents.abandon()
    if complete:
        tell(f"Finished {folder}, with {counted(totals.written, 'frame')}.")
    return complete
