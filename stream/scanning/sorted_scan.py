"""A scan's pages as finished documents, in a folder beside its PDF."""

import json
import logging
from collections.abc import Sequence
from datetime import UTC, datetime

from stream.image.files import fingerprint
from stream.scanning.document import Document
from stream.scanning.renderer import PageState
from stream.sinks.delivery import Tray
from stream.sinks.sorting import FinishedDocument, Pile, Sheet
from stream.storage.files import write_file

log = logging.getLogger(__name__)


def sort_scan(scan: Document, states: Sequence[PageState]) -> None:
    """Finish each document that the scan's pages make, unless an earlier run has finished just that one.

    An id holds a fingerprint of the pages, so a document that was edited since is another.
    """
    settings = scan.plan.settings
    cached = {state.entry.id: state.cached for state in states}

    def keep(document: FinishedDocument) -> None:
        description = json.loads(document.description)
        content = " ".join(cached[page["frame"], page["page"]] for page in description["pages"])
        name = description["id"] = f"{document.id}-{fingerprint(content.encode())[:8]}"
        document = FinishedDocument(name, document.pdf, json.dumps(description, ensure_ascii=False, indent=2).encode())
        if not (record := scan.folder / "documents" / f"{name}.json").exists():
            write_file(record.with_suffix(".pdf"), document.pdf)
            if settings.deliver:
                Tray.of(scan.folder).put(document)
            write_file(record, document.description)
            log.info("Finished the document %s.", record.with_suffix(".pdf"))

    pile = Pile(scan.path.stem, scan.path.stem, settings, settings, keep)
    for state in states:
        taken = state.entry.taken
        if not ((made := scan.made(state)) and made.marks):
            pile.note_loss(f"No page from {taken.source}: {state.note}")
            continue
        original = scan.originals.folder / taken.files[0]
        stored_at = datetime.fromtimestamp(original.stat().st_mtime, UTC) if original.exists() else datetime.now(UTC)
        warnings = list(filter(None, [state.note, state.why_unread]))
        origin = *state.entry.id, taken.source, stored_at.isoformat(), stored_at.timestamp()
        pile.add(Sheet(made.page, made.marks, warnings, *origin))
    pile.close("end")
