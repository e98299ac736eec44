"""Complete the OCR and the documents of a run that was stopped or killed.

They are made as the run had them, from its pages. Flags ask for others:

inkstream finish book
inkstream finish out/desk-20261220T091500.123456Z --ocr --language fra
"""

import argparse
from contextlib import closing
from pathlib import Path

from stream.cli.console import complain, say, tell
from stream.cli.settings import add_settings, read_settings
from stream.errors import BadFile, InkstreamError, one_line
from stream.settings.groups import OutputSettings
from stream.text import counted

_SETTINGS = ("format", "ocr", "language")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="A run's folder, or the --out folder of several.")
    add_settings(parser, OutputSettings, only=_SETTINGS)


def run(arguments: argparse.Namespace) -> int:
    from stream.image.listing import MANIFEST_NAME

    config = read_settings(arguments)
    chosen = config.model_dump(include=set(_SETTINGS), exclude_unset=True)
    manifests = [*arguments.folder.glob(MANIFEST_NAME)] or sorted(arguments.folder.glob(f"*/{MANIFEST_NAME}"))
    if not manifests:
        raise BadFile(f"There is no run in {arguments.folder}: a run's folder holds {MANIFEST_NAME}.")
    failures = 0
    for manifest in manifests:
        try:
            failures += not _finish(manifest.parent, chosen)
        except (InkstreamError, OSError) as error:
            complain(one_line(error))
            failures += 1
    return int(bool(failures))


def _finish(folder: Path, chosen: dict[str, object]) -> bool:
    from stream.ocr.tesseract import check_tesseract
    from stream.sinks.durable import remove_partials
    from stream.sinks.runs.document_builder import DocumentBuilder, needs_binder
    from stream.sinks.runs.manifest import Manifest

    with closing(Manifest(folder)) as manifest:
        recorded = dict(manifest.contents.standing.get("output", {}))
        fps = recorded.pop("fps", 0)
        settings = OutputSettings.checked(recorded | chosen, str(folder))
        if not needs_binder(settings):
            say(f"{folder} has no documents to make. To add some, pass --ocr or --format pdf.")
            return True
        if settings.ocr:
            check_tesseract(settings.language)
        remove_partials(folder)
        ledger = manifest.contents.ledger
        binder = DocumentBuilder(folder, settings, ledger.written + ledger.failed, fps, may_skip=False)
        try:
            complete = binder.see_through()
        finally:
            binder.abandon()
        binder.clear_cache()
    if complete:
        tell(f"Finished {folder}, with {counted(ledger.written, 'frame')}.")
    return complete
