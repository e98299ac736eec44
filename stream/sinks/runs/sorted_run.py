"""A run's pages as finished documents in its `documents` folder. Those that are there are never made again."""

import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from stream.page.page import Page
from stream.page.recipe import Findings
from stream.settings.groups import DocumentSettings
from stream.sinks.delivery import Tray
from stream.sinks.formats import pdf
from stream.sinks.runs.manifest import Line
from stream.sinks.sorting import FinishedDocument, Pile, Sheet
from stream.storage.files import write_file

log = logging.getLogger(__name__)

FOLDER = "documents"


class SortedRun:
    """It is given all of a run's frames from the first, also after a restart."""

    def __init__(self, run: Path, settings: DocumentSettings) -> None:
        self._run = run = run.resolve()
        self._settings = settings
        self._pile: Pile | None = None
        self._done: set[tuple[int, int]] = set()
        for description in (run / FOLDER).glob("*.json"):
            self._note_done(description.read_bytes())

    def add(self, line: Line, pages: Sequence[Page]) -> None:
        camera = line.get("stream") or self._run.name.rpartition("-")[0]
        self._pile = pile = self._pile or Pile(self._run.name, camera, self._settings, self._settings, self._keep)
        index = line["index"]
        if "error" in line:
            pile.note_loss(f"Frame {index} failed: {line['error']}")
        elif (line.get("replaces"), 0) in self._done:  # the clearer view came too late
            self._done |= {(index, number) for number in range(len(pages))}
        elif "replaces" in line:
            pile.take_back(line["replaces"])
        findings = Findings.model_validate(line.get("findings", {}))
        seconds = line.get("sensor_time", datetime.fromisoformat(line["captured_at"]).timestamp())
        views = (view for page in pages for view in page.each_view())
        for number, view in enumerate(replace(view, findings=findings, place=n) for n, view in enumerate(views)):
            if (index, number) in self._done or (index, -1) in self._done:
                pile.close("end")
            else:
                warnings = [*view.warnings, *filter(None, [view.why_unread])]
                origin = index, number, line["source"], line["captured_at"], seconds
                pile.add(Sheet(pdf.encode(view), view.marks, warnings, *origin))

    def wait(self, seconds: float) -> None:
        """Learn that no frame has followed the last for so long."""
        if self._pile:
            self._pile.wait(seconds)

    def end(self) -> None:
        """Learn that no frame will ever follow."""
        if self._pile:
            self._pile.close("end")

    def _keep(self, document: FinishedDocument) -> None:
        """Its description comes last. A crash before that has it made and delivered again, under the same id."""
        stem = self._run / FOLDER / document.id
        write_file(stem.with_name(f"{stem.name}.pdf"), document.pdf)
        if self._settings.deliver:
            Tray.of(self._run.parent).put(document)
        write_file(stem.with_name(f"{stem.name}.json"), document.description)
        self._note_done(document.description)
        log.info("Finished the document %s.", document.id)

    def _note_done(self, description: bytes) -> None:
        document = json.loads(description)
        self._done |= {(page["frame"], page["page"]) for page in document["pages"]}
        self._done |= {(frame, -1) for frame in document["replaced_frames"]}
