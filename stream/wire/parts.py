"""Arrays as the parts of a message, and back."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from stream.wire.messages import Blob, Letter, Message, Part, View

Packed: TypeAlias = tuple[Part, Blob]


def view_names(count: int) -> tuple[View, ...]:
    return ("image",) if count == 1 else ("left", "right")


def pack(view: View, holds: Any, shape: tuple[int, ...], data: bytes | NDArray[Any]) -> Packed:
    """The data must stay untouched from here on: it may be sent later, and again."""
    raw = memoryview(data) if isinstance(data, bytes) else np.ascontiguousarray(data).data.cast("B")
    return Part(view=view, holds=holds, height=shape[0], width=shape[1], size=len(raw)), [raw]


def pack_bits(view: View, binary: NDArray[np.uint8]) -> Packed:
    return pack(view, "bits", binary.shape, np.packbits(binary, axis=1))


def pack_jpeg(view: View, holds: str, picture: NDArray[np.uint8], quality: int) -> Packed:
    import cv2  # a hub has no use for it

    return pack(view, holds, picture.shape, cv2.imencode(".jpg", picture, [cv2.IMWRITE_JPEG_QUALITY, quality])[1])


def with_parts(message: Message, packed: Iterable[Packed]) -> Letter:
    both = list(packed)
    return Letter(message.model_copy(update={"parts": tuple(p for p, _ in both)}), [blob for _, blob in both])


def parts_of(letter: Letter, *holding: str) -> list[Packed]:
    return [(part, blob) for part, blob in zip(letter.message.parts, letter.body, strict=True) if part.holds in holding]


def joined(blob: Blob) -> bytes:
    return b"".join(blob)


def rows(part: Part, blob: Blob) -> NDArray[Any]:
    """A read-only array of the part's rows, as they travel."""
    kind = "<f4" if part.holds == "disparity" else "u1"
    return np.frombuffer(joined(blob), kind).reshape(part.height, -1)


def unpack_bits(part: Part, blob: Blob) -> NDArray[np.uint8]:
    binary = np.unpackbits(rows(part, blob), axis=1, count=part.width)
    binary *= 255
    return binary
