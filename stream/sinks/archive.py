"""Where each file of an archive goes, and whether it is there already.

Every result carries a mark of its settings and its input, so a rerun needs no journal.
"""

import hashlib
import os
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, count
from pathlib import Path

MARK = "inkstreamv1x"  # letters and digits only, which every format stores as they are
_END_BYTES = 4096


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
    """Each format keeps its metadata near one end."""
    try:
        with file.open("rb") as opened:
            head = opened.read(_END_BYTES)
            opened.seek(max(0, opened.seek(0, os.SEEK_END) - _END_BYTES))
            return mark.encode() in head or mark.encode() in opened.read()
    except OSError:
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
            if taken.isdisjoint(map(_identity, paths)) and _may_replace(paths, _mark_of(source)):
                break
        taken.update(map(_identity, paths))
        items.append(Item(source, paths[:files], _mark_of(source) + _digest(settings, _size(source))))
    return items


def _may_replace(paths: list[Path], mark: str) -> bool:
    """Only earlier results of the same input. Text carries no mark, but the PDF that was made with it does."""
    return all(
        has_mark(path.with_suffix(".pdf") if path.suffix in (".txt", ".hocr") else path, mark)
        for path in paths
        if path.exists()
    )


def _identity(path: Path) -> str:
    """Equal for any two paths that some file system takes for one."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()


def _mark_of(source: Path) -> str:
    """By its name and its folder's, so that an archive can be moved."""
    return MARK + _digest(source.resolve().parts[-2:])


def _size(source: Path) -> int:
    return source.stat().st_size if source.exists() else 0


def _digest(*facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:12]
