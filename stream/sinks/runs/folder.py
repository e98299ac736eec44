"""One run's folder: each result's files, then its line in the manifest."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from stream.errors import BadFile
from stream.image.listing import MANIFEST_NAME
from stream.nodes.wire.messages import ResultMessage, Run, folder_prefix
from stream.nodes.wire.packing import unpack_pages
from stream.nodes.wire.parts import view_names
from stream.page.page import Page
from stream.page.work import recorded_output
from stream.settings.groups import OutputSettings
from stream.sinks.depth import depth_of
from stream.sinks.durable import make_folder, remove_partials, write_files
from stream.sinks.formats import FORMATS
from stream.sinks.runs.document_builder import DocumentBuilder, TextReader, has_documents
from stream.sinks.runs.manifest import Contents, Gone, Line, Manifest, what_is_gone
from stream.sinks.runs.stored_page import gray_role, page_role

_File: TypeAlias = tuple[str, str, bytes]  # its role, its name and its content


class RunFolder:
    """A run's folder, open for writing. `confirmed` is the last index that it is known to have held."""

    def __init__(self, settings: OutputSettings, run: Run, reader: TextReader, confirmed: int = -1) -> None:
        self.path, self.run, self._settings, self._reader = Path(settings.out) / run.folder, run, settings, reader
        if confirmed >= 0 and not (self.path / MANIFEST_NAME).exists():
            raise Gone(what_is_gone(self.path))
        make_folder(self.path)
        self._manifest = Manifest(self.path)
        if self.contents.last < confirmed:
            self._manifest.close()
            raise Gone(what_is_gone(self.path))
        remove_partials(self.path)
        self.documents = self._start_documents()

    @property
    def contents(self) -> Contents:
        return self._manifest.contents

    def write(self, results: list[ResultMessage]) -> None:
        """When this returns, they are on disk. After an `OSError` it can be called again, but not after `Gone`."""
        self._manifest.check()
        encoded = [self._encoded(result) for result in results]
        write_files((self.path / name, data) for _, files in encoded for _, name, data in files)
        lines = [_line(result, {role: name for role, name, _ in files}) for result, files in encoded]
        last = self.contents.last
        if retried := [line for line in lines if line["index"] <= last]:
            self._mend(retried)
        if fresh := [line for line in lines if line["index"] > last]:
            self._manifest.append([fresh[0] | self._standing_news(), *fresh[1:]])
        self._manifest.check()
        if self.documents:
            self.documents.notice(self._line_count)

    def close(self) -> None:
        """Let another sink have the folder, whatever its documents still lack."""
        if self.documents:
            self.documents.abandon()
        self._manifest.close()

    @property
    def _line_count(self) -> int:
        return self.contents.written + len(self.contents.failed)

    def _start_documents(self) -> DocumentBuilder | None:
        if not has_documents(self._settings):
            return None
        is_live = self.run.mode == "live"
        return DocumentBuilder(self.path, self._settings, self._reader, self._line_count, self.run.fps, is_live)

    def _mend(self, lines: list[Line]) -> None:
        """The documents are begun again, since these pages belong in their middle."""
        if self.documents:
            self.documents.abandon()
        try:
            self._manifest.mend(lines)
        finally:
            self.documents = self._start_documents()

    def _standing_news(self) -> dict[str, Any]:
        """What a later reader needs to know, unless the manifest or the folder's name has said it."""
        name, said = self.run.name, self.contents.standing
        output = recorded_output(self._settings) | ({"fps": self.run.fps} if self._settings.format == "video" else {})
        news: dict[str, Any] = {"output": output} if output != said.get("output", {}) else {}
        return news | ({"stream": name} if folder_prefix(name) != f"{name}-" and "stream" not in said else {})

    def _encoded(self, result: ResultMessage) -> tuple[ResultMessage, list[_File]]:
        try:
            return result, list(self._files(unpack_pages(result), f"{result.origin.index:06d}"))
        except BadFile as damage:
            return result.failed(str(damage)), []

    def _files(self, pages: list[Page], stem: str) -> Iterator[_File]:
        for number, page in enumerate(pages):
            name = f"{stem}-{number + 1}" if len(pages) > 1 else stem
            for view, single in zip(view_names(len(page.bitmaps)), page.each_view(), strict=False):
                path = name if view == "image" else f"{view}/{name}"
                yield self._file(page_role(view, number), path, single)
                if single.toned:  # OCR reads the two levels, perhaps much later
                    yield self._file(page_role(view, number, True), f"bw/{path}", Page(single.bitmaps))
            if page.for_ocr and self._settings.ocr:
                yield gray_role(number), f"gray/{name}.jpg", page.for_ocr
            for kind, data in depth_of(page, self._settings):
                yield kind.role, f"{kind.folder}/{stem}{kind.suffix}", data

    def _file(self, role: str, path: str, page: Page) -> _File:
        """As PNG, unless the format has one file for each page and can hold this one."""
        kind = FORMATS.get(self._settings.format)
        if not kind or kind.holds_many or (page.toned and not kind.holds_tones):
            kind = FORMATS["png"]
        return role, path + kind.suffix, kind.file([page], self._settings)


def _line(result: ResultMessage, files: dict[str, str]) -> Line:
    origin, outcome = result.origin, result.outcome
    line = {"index": origin.index, "captured_at": origin.captured_at, "source": origin.source}
    optional = {
        "fingerprint": origin.fingerprint or None,
        "settings": origin.settings,
        "replaces": origin.replaces,
        **origin.model_dump(include={"skew_ms", "right_delay_ms", "skew_basis"}),
        "dpi": next((part.dpi for part in result.holding("bits")), None),
        "findings": outcome.findings or None,
        "error": outcome.error,
    }
    known = {name: value for name, value in optional.items() if value is not None}
    return {**line, "method": outcome.method, "parameters": outcome.parameters, "files": files, **known}
