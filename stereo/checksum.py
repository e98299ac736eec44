"""Bytes that show whether they are damaged: the kernels' cache, the spool and a scan's cache are stored so."""

import zlib

_BYTES = 4


def sealed(data: bytes) -> bytes:
    """The data with its CRC-32 after it."""
    return data + zlib.crc32(data).to_bytes(_BYTES)


def unsealed(stored: bytes) -> memoryview | None:
    """The data that was sealed, or None if it is damaged."""
    data = memoryview(stored)[:-_BYTES]
    return data if data and stored[-_BYTES:] == zlib.crc32(data).to_bytes(_BYTES) else None
