"""Results as the subscribers of releases 1 and 2 understand them."""

from stream.errors import BadFile
from stream.nodes.wire.messages import Part, ResultMessage
from stream.nodes.wire.parts import pack

_MOST_PARTS = 16


def for_revision(result: ResultMessage, revision: int) -> ResultMessage:
    """Neither knows tones, nor the gray for OCR. Release 1 would also take a second page for the right view."""
    parts = [part for part in result.parts if not part.holds.startswith(("toned", "for-ocr"))]
    try:
        if revision == 1:
            parts = [_unpacked(part) for part in parts if not part.page]
    except BadFile as damage:
        return result.failed(str(damage))
    return result.with_parts(parts[:_MOST_PARTS])


def _unpacked(part: Part) -> Part:
    """Release 1 knows neither deflated bits nor cells."""
    from stream.nodes.wire.packing import (  # it loads OpenCV, which a hub otherwise does without
        unpack_bitmap,
        unpack_cells,
    )

    shape = part.height, part.width
    if part.holds == "cells":
        return pack(part.view, "disparity", shape, unpack_cells(part).per_pixel().astype("<f4"))
    return pack(part.view, "bits", shape, unpack_bitmap(part).rows(), dpi=part.dpi) if part.deflated else part
