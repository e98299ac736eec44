"""Frames, jobs and pages as messages, and back."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import cv2
import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from stereo.grid import Grid
from stream.engine.executor import MakePages, ReadText
from stream.errors import BadFile, InkstreamError, JobFailed
from stream.image.bitmap import Bitmap, Mode
from stream.image.pixels import Dpi, Pixels
from stream.nodes.wire.messages import DoneMessage, Found, Holds, JobMessage, Part, ResultMessage
from stream.page.frame import Frame, ImageFile
from stream.page.page import Page, numbered
from stream.page.recipe import Findings
from stream.records import EarlierFrame, EarlierRun, ViewName, as_text, view_names
from stream.sinks.output import FrameResult

_HOLDS: dict[Mode, Holds] = {"1": "bits", "L": "toned-gray", "RGB": "toned-colour"}
_MODES = {holds: mode for mode, holds in _HOLDS.items()}


def pack_frame(frame: Frame, jpeg: int = 0) -> Iterator[Part]:
    """A part for each view of each shot. With `jpeg`, pixels are compressed at that quality."""
    for shot, views in enumerate([frame.views, *frame.more_shots]):
        for name, view in zip(view_names(len(views)), views, strict=False):
            if isinstance(view, ImageFile):
                yield Part.of(name, "file", view.shape, view.data, shot=shot)
            elif jpeg:
                yield pack_jpeg(name, "jpeg", view, jpeg, shot=shot)
            else:
                yield _pack_pixels(name, view.copy() if frame.is_borrowed else view, shot=shot)


def unpack_frame(parts: Sequence[Part], dpi: Dpi | None = None) -> Frame:
    """The frame that was packed, with read-only pixels."""
    shots: dict[int, list[Pixels | ImageFile]] = {0: []}
    for part in parts:
        is_pixels = part.holds in ("gray", "colour")
        view = _pixels(part) if is_pixels else ImageFile(part.content, (part.height, part.width))
        shots.setdefault(part.shot, []).append(view)
    best, *others = map(tuple, shots.values())
    return Frame(best, dpi=dpi, more_shots=tuple(others))


def pack_job(job: MakePages | ReadText) -> JobMessage:
    if isinstance(job, ReadText):
        parts = pack_bitmap("image", job.bitmap), *_pack_gray(job.bitmap, job.gray_jpeg, 0)
        return JobMessage(source=as_text(job.source), ocr=job.options, parts=parts)
    return JobMessage(
        source=as_text(job.frame.source),
        recipe=job.recipe.model_dump(mode="json", exclude_none=True),
        dpi=job.frame.dpi,
        for_ocr=job.keeps_gray,
        for_sorting=job.sorts,
        parts=tuple(pack_frame(job.frame)),
    )


def pack_page(page: Page, number: int, is_stored: bool = True) -> Iterator[Part]:
    """The parts of a frame's page. Only a sink has a use for the right camera's picture."""
    names = view_names(len(page.bitmaps))
    for bitmaps in (page.bitmaps, page.toned):
        yield from (pack_bitmap(name, bitmap, number) for name, bitmap in zip(names, bitmaps, strict=False))
    yield from _pack_gray(page.bitmaps[0], page.for_ocr, number)
    if grid := page.cells:
        listed = None if page.reprojection is None else page.reprojection.ravel().tolist()
        values = np.ascontiguousarray(grid.values, "<f4").data
        yield Part.of("left", "cells", grid.shape, values, cell=grid.cell, reprojection=listed)
        if grid.confidence is not None:
            yield Part.of("left", "confidence", grid.shape, np.ascontiguousarray(grid.confidence).data, cell=grid.cell)
        yield from map(_pack_pixels, names if is_stored else names[:1], page.pictures)


def unpack_pages(message: DoneMessage | ResultMessage) -> list[Page]:
    """A frame's pages; none if it failed. Raises `BadFile` if they make no sense."""
    try:
        findings = Findings.model_validate(message.outcome.findings)
    except ValueError:
        raise BadFile("A worker sent findings that are damaged.") from None
    pages = []
    for number in sorted({part.page for part in message.holding("bits")}):
        own = message.with_parts(part for part in message.parts if part.page == number)
        cells = next(iter(own.holding("cells")), None)
        page = Page(
            bitmaps=[unpack_bitmap(part) for part in own.holding("bits")],
            toned=[unpack_bitmap(part) for part in own.holding("toned-gray", "toned-colour")],
            for_ocr=b"".join(part.content for part in own.holding("for-ocr")),
            parameters=message.outcome.parameters,
            findings=findings,
            cells=_with_confidence(unpack_cells(cells), own.holding("confidence")) if cells else None,
            reprojection=np.reshape(cells.reprojection, (4, 4)) if cells and cells.reprojection else None,
            pictures=[_pixels(part) for part in own.holding("gray", "colour")],
        )
        pages.append(page)
    return numbered(pages)


def unpack_result(message: ResultMessage) -> FrameResult:
    """A result as outputs take it. One that makes no sense has failed."""
    outcome = message.outcome
    if outcome.error:
        return FrameResult(message.origin, outcome.method, outcome.parameters, error=JobFailed(outcome.error))
    try:
        return FrameResult(message.origin, outcome.method, outcome.parameters, unpack_pages(message))
    except BadFile as damage:
        return FrameResult(message.origin, outcome.method, outcome.parameters, error=damage)


def shown_parts(message: ResultMessage) -> list[Part]:
    """Each view of each page, in the tone that was asked for."""
    return message.holding("toned-gray", "toned-colour") or message.holding("bits")


def pack_bitmap(view: ViewName, bitmap: Bitmap, page: int = 0) -> Part:
    """A view deflated, which spares the hub most bytes, and the sink most work."""
    shape = bitmap.height, bitmap.width
    holds = _HOLDS[bitmap.mode]
    return Part.of(view, holds, shape, bitmap.deflated(), deflated=holds == "bits", page=page, dpi=bitmap.dpi)


def unpack_bitmap(part: Part) -> Bitmap:
    """The view in a part that holds bits or tones."""
    if part.holds == "bits" and not part.deflated:
        return Bitmap.of(np.unpackbits(_pixels(part), axis=1, count=part.width) * np.uint8(255), part.dpi)
    return Bitmap(part.content, _MODES[part.holds], part.width, part.height, part.dpi)


def unpack_cells(part: Part) -> Grid:
    """The disparity in a part that holds cells."""
    values = np.frombuffer(part.content, "<f4").reshape(math.ceil(part.height / part.cell[1]), -1)
    return Grid(values.astype(np.float32), part.cell, (part.height, part.width))


def pack_jpeg(view: ViewName, holds: Holds, picture: Pixels, quality: int, **details: Any) -> Part:
    """A gray or BGR picture, compressed."""
    jpeg = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return Part.of(view, holds, picture.shape, jpeg.data, **details)


def pack_earlier_run(name: str, run: EarlierRun | None) -> Found:
    """A sink's answer to a capture node that wants to resume a stream."""
    if not run:
        return Found(name=name)
    history = Part.of("image", "history", (1, 1), msgpack.packb(run.frames))
    fields = {"ledger": run.ledger, "settings": run.settings, "output_difference": run.output_difference}
    return Found.model_validate({"name": name, "started": run.started, "parts": (history,), **fields})


def unpack_earlier_run(found: Found) -> EarlierRun | None:
    """The run in that answer. Raises if the sink couldn't read it."""
    if not found.started and found.output_difference:
        raise InkstreamError(f"Can't resume {found.name}: {found.output_difference}.")
    if not found.started:
        return None
    try:
        rows = [row for part in found.holding("history") for row in msgpack.unpackb(part.content)]
        frames = TypeAdapter(list[EarlierFrame]).validate_python(rows)
    except (ValueError, TypeError):
        raise InkstreamError("The sink's account of the earlier run can't be read.") from None
    return EarlierRun(found.started, found.ledger, frames, found.settings, found.output_difference)


def _with_confidence(grid: Grid, parts: Sequence[Part]) -> Grid:
    """Another program's worker may send none, which is then the least for all that it has matched."""
    levels = np.frombuffer(b"".join(part.content for part in parts), np.uint8)
    is_whole = levels.size == grid.values.size
    return replace(
        grid, confidence=levels.reshape(grid.values.shape) if is_whole else np.isfinite(grid.values).view(np.uint8)
    )


def _pack_pixels(name: ViewName, pixels: Pixels, **details: Any) -> Part:
    return Part.of(
        name, "gray" if pixels.ndim == 2 else "colour", pixels.shape, np.ascontiguousarray(pixels).data, **details
    )


def _pack_gray(bitmap: Bitmap, jpeg: bytes, page: int) -> Iterator[Part]:
    if jpeg:
        yield Part.of("image", "for-ocr", (bitmap.height, bitmap.width), jpeg, page=page)


def _pixels(part: Part) -> NDArray[Any]:
    rows = np.frombuffer(part.content, np.uint8).reshape(part.height, -1)
    return rows.reshape(part.height, -1, 3) if part.holds == "colour" else rows
