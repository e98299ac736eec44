"""The stamp that each result of `binarize` carries in its metadata: of which input it is, and with which settings."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from stream.image.files import FINGERPRINT_DIGITS, fingerprint

# Letters and digits only, which every format stores as they are.
_ANY_VERSION = re.compile(rb"inkstreamv[0-9]+x[0-9a-fx]+")
_VERSION_2 = re.compile(
    rf"inkstreamv2x([0-9a-f]{{{FINGERPRINT_DIGITS}}})x([0-9]{{1,15}})x([0-9a-f]{{12}})x([0-9]{{1,9}})"
)
_END_BYTES = 4096


@dataclass(frozen=True)
class Stamp:
    """Version 2 of the stamp."""

    content: str
    length: int
    """The input's length, without any zeros at its end: a copy may be given its full size before it is filled."""
    settings: str
    files: int = 1
    """How many results the input gave, not counting text beside them."""

    @classmethod
    def of(cls, data: bytes, key: str) -> Self:
        """The stamp for an input's bytes, and the key of the work that is done on it."""
        filled = data.rstrip(b"\0")
        return cls(fingerprint(filled), len(filled), key[:12])

    @classmethod
    def on(cls, file: Path) -> Self | None:
        """The stamp that a result carries, if it has one."""
        found = _VERSION_2.fullmatch(stamp_text(file))
        return cls(found[1], int(found[2]), found[3], int(found[4])) if found else None

    def __str__(self) -> str:
        return f"inkstreamv2x{self.content}x{self.length}x{self.settings}x{self.files}"

    def is_of(self, data: bytes) -> bool:
        """Whether it was made from this input, or from its start while it was being copied."""
        return self.length <= len(data) and fingerprint(memoryview(data)[: self.length]) == self.content


def stamp_text(file: Path) -> str:
    """A result's stamp of any version; empty for any other file. Each format keeps its metadata near one end."""
    try:
        with file.open("rb") as opened:
            head = opened.read(_END_BYTES)
            opened.seek(max(0, opened.seek(0, os.SEEK_END) - _END_BYTES))
            found = _ANY_VERSION.search(opened.read()) or _ANY_VERSION.search(head)
    except OSError:
        return ""
    return found[0].decode() if found else ""
