"""Arrays as the parts of a message, and back."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stream.image.deflating import deflate, inflate
from stream.wire.messages import Holds, Part, View
from stream.wire.shared import Block, BlockPool

if TYPE_CHECKING:
    from stereo.grid import Grid


def view_names(count: int) -> tuple[View, ...]:
    """What the views of a frame are called, if it has so many."""
    return ("image",) if count == 1 else ("left", "right")


def pack(view: View, holds: Holds, shape: tuple[int, ...], data: bytes | NDArray[Any], **details: Any) -> Part:
    """The data must stay untouched from here on: it may be sent later, and again."""
    raw = memoryview(data) if isinstance(data, bytes) else np.ascontiguousarray(data).data.cast("B")
    return Part(view=view, holds=holds, height=shape[0], width=shape[1], size=len(raw), pieces=[raw], **details)


def pack_bits(view: View, binary: NDArray[np.uint8], **details: Any) -> Part:
    """A binarized view, at eight pixels a byte and deflated. That spares the hub most bytes, and the sink most work."""
    return pack(view, "bits", binary.shape, deflate(np.packbits(binary, axis=1)), deflated=True, **details)


def pack_jpeg(view: View, holds: Holds, picture: NDArray[np.uint8], quality: int, **details: Any) -> Part:
    """A gray or BGR picture, compressed."""
    import cv2  # a hub has no use for it

    jpeg = cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
    return pack(view, holds, picture.shape, jpeg, **details)


def shared(part: Part, pool: BlockPool) -> Part:
    """A part that `pack` made, with its bytes in shared memory if that is worth it."""
    return part.model_copy(update={"pieces": [pool.copy_of(*part.pieces)]})


def unborrowed(part: Part) -> Part:
    """With its bytes in memory of its own, unless they lie in a block already."""
    return (
        part if isinstance(part.pieces[0], Block) else part.model_copy(update={"pieces": [memoryview(content(part))]})
    )


def content(part: Part) -> bytes:
    """The part's bytes in one piece."""
    return b"".join([bytes(piece) if isinstance(piece, Block) else piece for piece in part.pieces])


def rows(part: Part) -> NDArray[Any]:
    """A read-only array of the part's rows, at their own depth. Raises `BadFile` if they can't be inflated."""
    if part.deflated:
        return inflate(content(part), part.height, math.ceil(part.width / 8))
    kind = "<f4" if part.holds in ("cells", "disparity") else "u1"
    return np.frombuffer(content(part), kind).reshape(
        math.ceil(part.height / part.cell[1]) if part.holds == "cells" else part.height, -1
    )


def deflated_bits(part: Part) -> bytes:
    """A binarized view as a PNG holds it."""
    return content(part) if part.deflated else deflate(rows(part))


def unpack_bits(part: Part) -> NDArray[np.uint8]:
    """A binarized view, with ink 0 and paper 255."""
    binary = np.unpackbits(rows(part), axis=1, count=part.width)
    binary *= 255
    return binary


def pack_cells(disparity: "Grid", reprojection: NDArray[Any] | None) -> Part:
    """The left view's disparity as the matcher found it, which at 1080p is a 128th of the size of its pixels'."""
    listed = None if reprojection is None else reprojection.ravel().tolist()
    values = disparity.values.astype("<f4")
    return pack("left", "cells", disparity.shape, values, cell=disparity.cell, reprojection=listed)


def unpack_disparity(part: Part) -> NDArray[np.float32]:
    """For each pixel, from cells or from pixels."""
    from stereo.grid import Grid  # it loads OpenCV, which a hub seldom needs

    cell = part.cell if part.holds == "cells" else (1, 1)
    return Grid(rows(part).astype(np.float32), cell, (part.height, part.width)).per_pixel()


def in_revision_1(part: Part) -> Part:
    """That knows neither deflated bits nor cells."""
    if part.holds == "cells":
        return pack(part.view, "disparity", (part.height, part.width), unpack_disparity(part).astype("<f4"))
    return pack(part.view, "bits", (part.height, part.width), rows(part), dpi=part.dpi) if part.deflated else part
