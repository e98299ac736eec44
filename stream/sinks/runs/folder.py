"""One run's folder: each result's files, then its line in the manifest."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import cv2
import numpy as np

from stereo import depth_files
from stream.errors import BadFile
from stream.image.bitmap import PAGE_SUFFIXES, Bitmap, png_file
from stream.image.listing import MANIFEST_NAME
from stream.settings.groups import OutputSettings
from stream.sinks.durable import make_folder, remove_partials, write_files
from stream.sinks.runs.document_builder import DocumentBuilder, needs_binder
from stream.sinks.runs.manifest import Contents, Gone, Line, Manifest, page_role, what_is_gone
from stream.wire.messages import Part, ResultMessage, Run, folder_prefix
from stream.wire.parts import deflated_bits, rows, unpack_disparity

_File: TypeAlias = tuple[str, str, bytes]  # its role, its name and its content


class RunFolder:
    """A run's folder, open for writing. `confirmed` is the last index that it is known to have held."""

    def __init__(self, settings: OutputSettings, run: Run, confirmed: int = -1) -> None:
        self.path, self.run, self._settings = Path(settings.out) / run.folder, run, settings
        if confirmed >= 0 and not (self.path / MANIFEST_NAME).exists():
            raise Gone(what_is_gone(self.path))
        make_folder(self.path)
        self._manifest = Manifest(self.path)
        if self.contents.last < confirmed:
            self._manifest.close()
            raise Gone(what_is_gone(self.path))
        remove_partials(self.path)
        self._format = settings.format if settings.format in PAGE_SUFFIXES else "png"
        self.binder = self._start_binder()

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
        if self.binder:
            self.binder.notice(self._line_count)

    def close(self) -> None:
        """Let another sink have the folder, whatever its documents still lack."""
        if self.binder:
            self.binder.abandon()
        self._manifest.close()

    @property
    def _line_count(self) -> int:
        return self.contents.written + len(self.contents.failed)

    def _start_binder(self) -> DocumentBuilder | None:
        if not needs_binder(self._settings):
            return None
        return DocumentBuilder(
            self.path, self._settings, self._line_count, self.run.fps, may_skip=self.run.mode == "live"
        )

    def _mend(self, lines: list[Line]) -> None:
        """The documents are begun again, since these pages belong in their middle."""
        if self.binder:
            self.binder.abandon()
        try:
            self._manifest.mend(lines)
        finally:
            self.binder = self._start_binder()

    def _standing_news(self) -> dict[str, Any]:
        """What a later reader needs to know, unless the manifest or the folder's name has said it."""
        name, said = self.run.name, self.contents.standing
        output = recorded_output(self._settings) | ({"fps": self.run.fps} if self._settings.format == "video" else {})
        news: dict[str, Any] = {"output": output} if output != said.get("output", {}) else {}
        return news | ({"stream": name} if folder_prefix(name) != f"{name}-" and "stream" not in said else {})

    def _encoded(self, result: ResultMessage) -> tuple[ResultMessage, list[_File]]:
        try:
            return result, list(self._files(result))
        except BadFile as damage:
            return result.failed(str(damage)), []

    def _page(self, bits: Part) -> bytes:
        if self._format == "png":
            return png_file(deflated_bits(bits), bits.width, bits.height, bits.dpi)
        return Bitmap(rows(bits), bits.width, bits.dpi).encoded(self._format)

    def _files(self, result: ResultMessage) -> Iterator[_File]:
        stem = f"{result.origin.index:06d}"
        has_several_pages = any(part.page for part in result.parts)
        for part in result.holding("bits"):
            folder = "" if part.view == "image" else f"{part.view}/"
            number = f"-{part.page + 1}" if has_several_pages else ""
            name = f"{folder}{stem}{number}{PAGE_SUFFIXES[self._format]}"
            yield page_role(part.view, part.page), name, self._page(part)
        for part in result.holding("cells"):
            disparity = unpack_disparity(part)
            picture = cv2.imencode(".png", depth_files.colour(disparity))[1].tobytes()
            yield "disparity", f"disparity/{stem}.pfm", depth_files.pfm(disparity)
            yield "disparity_picture", f"disparity/{stem}.png", picture
            gray = next((rows(each) for each in result.holding("gray")), None)
            if part.reprojection and gray is not None and gray.shape == disparity.shape:
                cloud = depth_files.ply(disparity, gray, np.reshape(part.reprojection, (4, 4)))
                yield "points", f"disparity/{stem}.ply", cloud


def recorded_output(settings: OutputSettings) -> dict[str, Any]:
    """The format, the OCR and the page size, as the manifest records them: only what isn't the default."""
    return settings.model_dump(include={"format", "ocr", "language", "paper", "dpi"}, exclude_defaults=True)


def _line(result: ResultMessage, files: dict[str, str]) -> Line:
    origin, outcome = result.origin, result.outcome
    line = {"index": origin.index, "captured_at": origin.captured_at, "source": origin.source}
    optional = {
        "fingerprint": origin.fingerprint or None,
        "settings": origin.settings,
        "replaces": origin.replaces,
        "skew_ms": origin.skew_ms,
        "dpi": next((part.dpi for part in result.holding("bits")), None),
        "findings": outcome.findings or None,
        "error": outcome.error,
    }
    known = {name: value for name, value in optional.items() if value is not None}
    return {**line, "method": outcome.method, "parameters": outcome.parameters, "files": files, **known}
