"""Bytes as the parts of a message, and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.nodes.wire.messages import Holds, Part, View
from stream.nodes.wire.shared import Block, BlockPool


def view_names(count: int) -> tuple[View, ...]:
    """What the views of a frame are called, if it has so many."""
    return ("image",) if count == 1 else ("left", "right")


def pack(view: View, holds: Holds, shape: tuple[int, ...], data: bytes | NDArray[Any], **details: Any) -> Part:
    """The data must stay untouched from here on: it may be sent later, and again."""
    raw = memoryview(data) if isinstance(data, bytes) else np.ascontiguousarray(data).data.cast("B")
    return Part(view=view, holds=holds, height=shape[0], width=shape[1], size=len(raw), pieces=[raw], **details)


def shared(part: Part, pool: BlockPool) -> Part:
    """A part that `pack` made, with its bytes in shared memory if that is worth it."""
    return part.model_copy(update={"pieces": [pool.copy_of(*part.pieces)]})


def unborrowed(part: Part) -> Part:
    """With its bytes in memory of its own, unless they lie in a block already."""
    return part if isinstance(part.pieces[0], Block) else part.model_copy(update={"pieces": [content(part)]})


def content(part: Part) -> bytes:
    """The part's bytes in one piece."""
    return b"".join([bytes(piece) if isinstance(piece, Block) else piece for piece in part.pieces])
