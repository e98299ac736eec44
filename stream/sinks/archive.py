"""Where each file of an archive goes, and whether it is there already.

Every result carries a mark of its settings and its input, so a rerun needs no journal.
"""

import hashlib
import mmap
import os
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path

MARK = "inkstreamv1x"  # letters and digits only, which every format stores as they are


@dataclass(frozen=True)
class Item:
    source: Path
    pages: list[Path]
    """One file for each page, or one for all."""
    mark: str

    def is_done(self, companions: Sequence[str]) -> bool:
        try:
            newer = all(page.stat().st_mtime_ns >= self.source.stat().st_mtime_ns for page in self.pages)
        except OSError:
            return False
        beside = all(page.with_suffix(suffix).exists() for page in self.pages for suffix in companions)
        return newer and beside and all(has_mark(page, self.mark) for page in self.pages)


def has_mark(file: Path, mark: str = MARK) -> bool:
    try:
        with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as content:
            return content.find(mark.encode()) >= 0
    except (OSError, ValueError):
        return False


def plan(sources: Sequence[tuple[Path, Path, int]], out: Path, suffixes: Sequence[str], settings: str) -> list[Item]:
    """For each (file, its name below `out`, how many files it makes): names that nothing else has.

    `a.jpg` becomes `a.png`; beside `a.tif` it becomes `a.jpg.png`; failing that it gets a number.
    """
    taken = {_identity(source) for source, _, _ in sources}
    stems = Counter(_identity(out / name.with_suffix("")) for _, name, _ in sources)
    items = []
    for source, name, files in sources:
        short = [name.stem] if stems[_identity(out / name.with_suffix(""))] == 1 else []
        for stem in chain(short, [name.name], (f"{name.name}-{number}" for number in count(2))):
            numbered = [stem] if files == 1 else [f"{stem}-{page:0{len(str(files))}d}" for page in range(1, files + 1)]
            paths = [out / name.parent / f"{each}{suffix}" for suffix in suffixes for each in numbered]
            if not any(map(_holds_transcript, paths[files:])) and taken.isdisjoint(map(_identity, paths)):
                break
        taken.update(map(_identity, paths))
        items.append(Item(source, paths[:files], _mark(source, settings)))
    return items


def _holds_transcript(path: Path) -> bool:
    """Text that OCR didn't write is the user's own."""
    return path.suffix == ".txt" and path.exists() and not path.with_suffix(".hocr").exists()


def _identity(path: Path) -> str:
    """Equal for any two paths that some file system takes for one."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()


def _mark(source: Path, settings: str) -> str:
    size = source.stat().st_size if source.exists() else 0
    return MARK + hashlib.sha256(ascii([settings, source.name, size]).encode()).hexdigest()[:16]
