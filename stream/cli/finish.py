"""Complete the OCR and the documents of a run that was stopped or killed.

They are made as the run had them, from its pages. Flags ask for others:

inkstream finish book
inkstream finish out/desk-20261220T091500.123456Z --ocr --language fra
"""

import argparse
from contextlib import closing
from pathlib import Path

from stream.cli.console import complain, say, tell
from stream.cli.executors import add_cluster, open_executor
from stream.cli.flags import add_settings, read_settings
from stream.engine.executor import Executor
from stream.engine.runs import DocumentBuilder
from stream.errors import BadFile, InkstreamError, one_line
from stream.image.listing import MANIFEST_NAME
from stream.page.ocr.options import OcrOptions
from stream.settings.groups import DocumentSettings, ExecutorSettings
from stream.sinks.delivery import delivering
from stream.sinks.runs.documents import has_documents
from stream.sinks.runs.manifest import Manifest
from stream.storage import migrations
from stream.storage.files import remove_partials
from stream.text import counted
from stream.waiting import StopToken


class _Settings(ExecutorSettings, DocumentSettings):
    """All that `finish` uses."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="A run's folder, or the --out folder of several.")
    add_cluster(parser)
    add_settings(parser, _Settings)


def run(arguments: argparse.Namespace) -> int:
    settings = read_settings(arguments, _Settings)
    chosen = settings.model_dump(include=set(DocumentSettings.model_fields), exclude_unset=True)
    manifests = [*arguments.folder.glob(MANIFEST_NAME)] or sorted(arguments.folder.glob(f"*/{MANIFEST_NAME}"))
    if not manifests:
        raise BadFile(f"There is no run in {arguments.folder}: a run's folder holds {MANIFEST_NAME}.")
    are_complete = []
    with (
        delivering(manifests[0].parent.resolve().parent, settings.deliver),
        open_executor(arguments, settings) as executor,
    ):
        for manifest in manifests:
            try:
                are_complete.append(_finish(manifest.parent, chosen, executor))
            except (InkstreamError, OSError) as error:
                complain(one_line(error))
                are_complete.append(False)
    return int(not all(are_complete))


def _finish(folder: Path, chosen: dict[str, object], executor: Executor) -> bool:
    with closing(Manifest(folder)) as manifest:
        summary = manifest.summary
        recorded = dict(summary.standing.get("output", {}))
        fps = recorded.pop("fps", 0)
        settings = DocumentSettings.checked(recorded | chosen, str(folder))
        if not has_documents(settings):
            say(f"{folder} has no documents to make. To add some, pass --ocr or --format pdf.")
            return True
        if ocr := OcrOptions.asked_by(settings):
            executor.check_ocr(ocr, StopToken())
        remove_partials(folder)
        migrations.remove_page_cache(folder)
        documents = DocumentBuilder(folder, settings, executor, summary.lines, fps, may_skip=False)
        try:
            is_complete = documents.complete(is_over=True)
        finally:
            documents.cancel()
    if is_complete:
        tell(f"Finished {folder}, with {counted(summary.written, 'frame')}.")
    return is_complete
