"""Pictures that no command line names: those from the browser, and those that a damaged journal has lost."""

import logging
import threading
from pathlib import Path

from stream.engine.loop import Task
from stream.errors import BadFile
from stream.scanning.document import MOST_TAKES, Document
from stream.scanning.events import PageId
from stream.scanning.importer import Importer
from stream.sources.files.images import Images
from stream.text import counted, printable

log = logging.getLogger(__name__)

_LONGEST_LABEL = 100


def add_file(document: Document, file: Path, name: str, instead_of: list[PageId]) -> None:
    """Each of its pictures becomes a take. `name` is only ever shown. Raises `BadFile` if one can't be read."""
    label, failures = printable(name)[:_LONGEST_LABEL] or "a photo", list[str]()

    def take(task: Task) -> None:
        if task.frame.error:
            failures.append(task.frame.error.replace(str(file), label))
        else:
            source = task.frame.source.replace(str(file), label)
            importer.add(task, [] if importer.last_added else instead_of, source=source, by="upload")

    images = Images(label, file.parent, [file])
    if images.count() > MOST_TAKES:
        raise BadFile(f"{label} has more than the {MOST_TAKES:,} pages that a scan can hold.")
    importer = Importer(document, images, threading.Event(), take)
    importer.run()
    if failures:
        raise BadFile(failures[0])


def recover(document: Document) -> None:
    """Add the originals that no take has."""
    files = document.originals.not_among({name for each in document.contents.takes.values() for name in each.all_files})
    for file in files:
        try:
            add_file(document, file, file.name, [])
        except BadFile as error:
            document.lose(str(error))
    if files:
        log.warning("The journal lacked %s of the originals, now at the end.", counted(len(files), "picture"))
