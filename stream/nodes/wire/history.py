"""The frames that an earlier run holds, as the sink lists them for a capture node that wants to resume it."""

from collections.abc import Iterable
from typing import NamedTuple

import msgpack
from pydantic import TypeAdapter

from stream.errors import InkstreamError
from stream.nodes.wire.messages import Found, Part
from stream.nodes.wire.parts import content, pack


class EarlierFrame(NamedTuple):
    """One line of the manifest."""

    number: int
    source: str
    fingerprint: str
    """Empty if release 1 wrote the line."""
    failed: bool


def pack_history(frames: Iterable[EarlierFrame]) -> Part:
    """The part that goes with a `Found`."""
    return pack("image", "history", (1, 1), msgpack.packb(list(frames)))


def unpack_history(found: Found) -> list[EarlierFrame]:
    """The frames that a `Found` lists."""
    try:
        rows = [row for part in found.holding("history") for row in msgpack.unpackb(content(part))]
        return TypeAdapter(list[EarlierFrame]).validate_python(rows)
    except (ValueError, TypeError):
        raise InkstreamError("The sink's account of the earlier run can't be read.") from None
