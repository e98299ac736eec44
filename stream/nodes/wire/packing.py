"""Frames and pages as the parts of a message, and back."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo.grid import Grid
from stream.errors import BadFile
from stream.image.bitmap import Bitmap, Mode
from stream.image.pixels import Dpi, Pixels
from stream.nodes.wire.messages import DoneMessage, Holds, Part, ResultMessage, View
from stream.nodes.wire.parts import content, pack, view_names
from stream.page.findings import Findings
from stream.page.frame import Frame, ImageFile
from stream.page.page import Page

_HOLDS: dict[Mode, Holds] = {"1": "bits", "L": "toned-gray", "RGB": "toned-colour"}
_MODES = {holds: mode for mode, holds in _HOLDS.items()}


def pack_frame(frame: Frame, jpeg: int = 0) -> Iterator[Part]:
    """With `jpeg`, pixels are compressed at that quality."""
    for shot, views in enumerate([frame.views, *frame.more_shots]):
        for name, view in zip(view_names(len(views)), views, strict=False):
            if isinstance(view, ImageFile):
                yield pack(name, "file", view.shape, view.data, shot=shot)
            elif jpeg:
                yield pack_jpeg(name, "jpeg", view, jpeg, shot=shot)
            else:
                yield pack(name, "gray" if view.ndim == 2 else "colour", view.shape, view, shot=shot)


def unpack_frame(parts: Sequence[Part], dpi: Dpi | None = None) -> Frame:
    """Its pixels are read-only."""
    shots: dict[int, list[Pixels | ImageFile]] = {0: []}
    for part in parts:
        is_pixels = part.holds in ("gray", "colour")
        view = _pixels(part) if is_pixels else ImageFile(content(part), (part.height, part.width))
        shots.setdefault(part.shot, []).append(view)
    best, *others = map(tuple, shots.values())
    return Frame(best, dpi=dpi, more_shots=tuple(others))


def pack_page(page: Page, number: int, with_gray: bool = True) -> Iterator[Part]:
    """`with_gray` adds the view that a point cloud is coloured by, if there can be one."""
    names = view_names(len(page.bitmaps))
    for bitmaps in (page.bitmaps, page.toned):
        yield from (pack_bitmap(name, bitmap, number) for name, bitmap in zip(names, bitmaps, strict=False))
    yield from pack_for_ocr(page, number)
    if grid := page.disparity:  # as cells, which at 1080p are a 128th of the size of its pixels
        listed = None if page.reprojection is None else page.reprojection.ravel().tolist()
        yield pack("left", "cells", grid.shape, grid.values.astype("<f4"), cell=grid.cell, reprojection=listed)
        if listed and with_gray:
            yield pack("left", "gray", grid.shape, page.views[0])


def pack_for_ocr(page: Page, number: int = 0) -> Iterator[Part]:
    if page.for_ocr:
        yield pack("image", "for-ocr", (page.bitmaps[0].height, page.bitmaps[0].width), page.for_ocr, page=number)


def unpack_pages(message: DoneMessage | ResultMessage) -> list[Page]:
    """None if the frame failed. Raises `BadFile` if they make no sense."""
    try:
        findings = Findings.model_validate(message.outcome.findings)
    except ValueError:
        raise BadFile("A worker sent findings that are damaged.") from None
    pages = []
    for number in sorted({part.page for part in message.holding("bits")}):
        own = message.with_parts(part for part in message.parts if part.page == number)
        cells = next(iter(own.holding("cells")), None)
        pages.append(
            Page(
                bitmaps=[unpack_bitmap(part) for part in own.holding("bits")],
                toned=[unpack_bitmap(part) for part in own.holding("toned-gray", "toned-colour")],
                for_ocr=b"".join(map(content, own.holding("for-ocr"))),
                parameters=message.outcome.parameters,
                findings=findings,
                disparity=unpack_cells(cells) if cells else None,
                reprojection=np.reshape(cells.reprojection, (4, 4)) if cells and cells.reprojection else None,
                views=[_pixels(part) for part in own.holding("gray")],
            )
        )
    return pages


def shown_parts(message: ResultMessage) -> list[Part]:
    """Each view of each page, in the tone that was asked for."""
    return message.holding("toned-gray", "toned-colour") or message.holding("bits")


def pack_bitmap(view: View, bitmap: Bitmap, page: int = 0) -> Part:
    """Deflated, which spares the hub most bytes, and the sink most work."""
    shape, is_bits = (bitmap.height, bitmap.width), bitmap.mode == "1"
    return pack(view, _HOLDS[bitmap.mode], shape, bitmap.deflated(), deflated=is_bits, page=page, dpi=bitmap.dpi)


def unpack_bitmap(part: Part) -> Bitmap:
    """From a part that holds bits or a toned view."""
    if part.holds == "bits" and not part.deflated:
        return Bitmap.of(np.unpackbits(_pixels(part), axis=1, count=part.width) * np.uint8(255), part.dpi)
    return Bitmap(content(part), _MODES[part.holds], part.width, part.height, part.dpi)


def unpack_cells(part: Part) -> Grid:
    """A disparity."""
    values = np.frombuffer(content(part), "<f4").reshape(math.ceil(part.height / part.cell[1]), -1)
    return Grid(values.astype(np.float32), part.cell, (part.height, part.width))


def pack_jpeg(view: View, holds: Holds, picture: Pixels, quality: int, **details: Any) -> Part:
    """A gray or BGR picture, compressed."""
    jpeg = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return pack(view, holds, picture.shape, jpeg, **details)


def _pixels(part: Part) -> NDArray[Any]:
    rows = np.frombuffer(content(part), np.uint8).reshape(part.height, -1)
    return rows.reshape(part.height, -1, 3) if part.holds == "colour" else rows
