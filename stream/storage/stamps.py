"""The stamp in a result's metadata: of which input it is, with which settings, and what its own content was.

A file is replaced only if it is still what was written, which its stamp shows.
"""

import os
import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from stream.image.files import FINGERPRINT_DIGITS, fingerprint
from stream.storage import migrations

_DIGITS = 12  # of a short digest
_BLANK = "0" * _DIGITS
# Letters and digits only, which every format stores as they are.
_ANY_VERSION = re.compile(rb"inkstreamv[0-9]+x[0-9a-fx]+")
_VERSION_3 = re.compile(
    rf"inkstreamv3x(?P<content>[0-9a-f]{{{FINGERPRINT_DIGITS}}})x(?P<length>[0-9]{{1,15}})x(?P<settings>[0-9a-f]{{12}})"
    rf"x(?P<files>[0-9]{{1,9}})x(?P<beside>(?:[0-9a-f]{{{_DIGITS}}})*)x[0-9a-f]{{{_DIGITS}}}"
)
_PNG = b"\x89PNG"
_PNG_CHUNK = b"tEXtSoftware\0"
_END_BYTES = 4096


@dataclass(frozen=True)
class Stamp:
    """Version 3 of the stamp. Write `str(stamp)` into a file's metadata, and then have the file `signed`."""

    content: str
    length: int
    """The input's length, without any zeros at its end: a copy may be given its full size before it is filled."""
    settings: str
    files: int = 1
    """How many results the input gave, not counting text beside them."""
    beside: str = field(default="", compare=False)
    """The digests of the files that were written with it and can hold no stamp, such as its text."""

    @classmethod
    def of(cls, data: bytes = b"", key: str = _BLANK) -> Self:
        """The stamp for an input's bytes, and the key of the work that is done on it."""
        filled = data.rstrip(b"\0")
        return cls(fingerprint(filled), len(filled), key[:12])

    @classmethod
    def on(cls, file: Path) -> Self | None:
        """The stamp that a result carries, if it has one."""
        if not (found := _VERSION_3.fullmatch(migrations.stamp_as_version_3(stamp_text(file)))):
            return None
        return cls(found["content"], int(found["length"]), found["settings"], int(found["files"]), found["beside"])

    def __str__(self) -> str:
        return f"inkstreamv3x{self.content}x{self.length}x{self.settings}x{self.files}x{self.beside}x{_BLANK}"

    def vouching_for(self, contents: Iterable[bytes]) -> Self:
        """A copy that lists the files of those contents as written with it."""
        return replace(self, beside="".join(fingerprint(content)[:_DIGITS] for content in contents))

    def vouches_for(self, file: Path) -> bool:
        """Whether a file that has no stamp was written with this one's, and is unchanged."""
        if not file.is_file():
            return False
        if self.beside == migrations.UNLISTED:
            return migrations.is_untouched_beside(file)
        return fingerprint(file)[:_DIGITS] in re.findall(f".{{{_DIGITS}}}", self.beside)

    def is_of(self, data: bytes) -> bool:
        """Whether it was made from this input, or from its start while it was being copied."""
        return self.length <= len(data) and fingerprint(memoryview(data)[: self.length]) == self.content


def signed(data: bytes, stamp: Stamp) -> bytes:
    """A file that holds the stamp, with the digest of its own content written into that."""
    return _signed(data, str(stamp).encode())


def is_untouched(file: Path) -> bool:
    """Whether inkstream wrote a file, and nothing has changed it since."""
    try:
        data = file.read_bytes()
    except OSError:
        return False
    if not (found := _VERSION_3.fullmatch(stamp_text(file))):
        return migrations.is_untouched(data)
    text = found[0].encode()
    blank = text[:-_DIGITS] + _BLANK.encode()
    return _signed(_restamped(data, text, blank), blank) == data


def stamp_text(file: Path) -> str:
    """A result's stamp of any version; empty for any other file. Each format keeps its metadata near one end."""
    try:
        with file.open("rb") as opened:
            head = opened.read(_END_BYTES)
            opened.seek(max(0, opened.seek(0, os.SEEK_END) - _END_BYTES))
            tail = opened.read()
    except OSError:
        return ""
    if head.startswith(_PNG):  # the chunk's checksum follows at once, and may look like more of the stamp
        found = _ANY_VERSION.search(head[_png_chunk(head)])
    else:
        found = _ANY_VERSION.search(tail) or _ANY_VERSION.search(head)
    return found[0].decode() if found else ""


def _png_chunk(data: bytes) -> slice:
    """Where the kind and the content of the chunk with the stamp lie."""
    start = data.find(_PNG_CHUNK, 4, _END_BYTES)
    return slice(start, start + 4 + int.from_bytes(data[start - 4 : start])) if start > 0 else slice(0, 0)


def _signed(data: bytes, blank: bytes) -> bytes:
    return _restamped(data, blank, blank[:-_DIGITS] + fingerprint(data)[:_DIGITS].encode())


def _restamped(data: bytes, old: bytes, new: bytes) -> bytes:
    data = data.replace(old, new)
    if not data.startswith(_PNG):
        return data
    chunk = _png_chunk(data)
    return data[: chunk.stop] + zlib.crc32(data[chunk]).to_bytes(4) + data[chunk.stop + 4 :]
