"""Where each result of `binarize` goes, and whether it is there already.

Every result carries a mark of its input and its settings, so a rerun needs no journal.
"""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, islice
from pathlib import Path

from pydantic_core import to_json

from stream.compat import stamps as first_marks
from stream.image.bitmap import PAGE_SUFFIXES
from stream.image.files import picture_count
from stream.methods import make_method
from stream.pipeline.recipe import Recipe
from stream.settings.groups import OutputSettings
from stream.sinks.archives.stamps import Stamp, stamp_text
from stream.sinks.durable import write_files
from stream.sinks.runs.folder import recorded_output
from stream.sinks.runs.manifest import Gone

DOCUMENT_SUFFIXES = {"pdf": ".pdf", "multipage-tiff": ".tiff"}
"""The formats that hold all of an input's pages in one file."""

_MOST_DIGITS = 6  # of a page's number


@dataclass(frozen=True)
class Input:
    """A file to binarize, and its name below the folder that it was found in."""

    file: Path
    name: Path


class Archive:
    """The output folder. `a.jpg` becomes `a.png`; where that is taken `a.jpg.png`, and then `a.jpg-2.png`."""

    def __init__(self, inputs: Sequence[Input], recipe: Recipe, output: OutputSettings) -> None:
        self._out, self._recipe, self._output = Path(output.out), recipe, output
        self._folder = self._out.stat()
        # While it is open, no new folder can be given its number. Windows opens no folder, and reuses no number.
        self._pin = os.open(self._out, os.O_RDONLY) if os.name == "posix" else None
        self._suffix = DOCUMENT_SUFFIXES.get(output.format) or PAGE_SUFFIXES[output.format]
        self._suffixes = [self._suffix, *(s for s in (".hocr", ".txt", ".pdf") if output.ocr and s != self._suffix)]
        parameters = make_method(recipe.method, recipe.parameters).model_dump(exclude_defaults=True)
        steps = recipe.model_dump(exclude_defaults=True, exclude={"parameters"})
        self._settings = to_json(
            [sorted(each.items()) for each in (steps, parameters, recorded_output(output))]
        ).decode()
        self._taken = {_identity(each.file) for each in inputs}
        self._stems = Counter(_identity(self._out / each.name.with_suffix("")) for each in inputs)
        # Inputs with one name take the choices in their order, so that it doesn't matter which is finished first.
        self._namesakes_before: dict[Input, int] = {}
        names: Counter[str] = Counter()
        for each in inputs:
            self._namesakes_before[each] = names[name := _identity(self._out / each.name)]
            names[name] += 1
        self.documents: list[Path] = []
        """The PDFs and the TIFFs of several pages that it has written."""
        self.displaced = 0
        """How many results got a longer name because a file that was there before has theirs."""

    def mark(self, data: bytes) -> Stamp:
        """For the results of an input with these bytes."""
        return Stamp.of(data, self._settings)

    def has(self, given: Input, data: bytes, mark: Stamp) -> bool:
        """Whether all of the input's results are there, with these settings."""
        for place, stem in enumerate(_stems(given.name)):
            firsts = [path for path in self._possible_firsts(given, stem) if path.exists()]
            if place > self._namesakes_before[given] + 1 and not firsts:
                return False
            for first in firsts:
                if files := self._count_if_done(given, data, mark, stem, first):
                    self._taken.update(map(_identity, self._paths(given, stem, files)))
                    return True
        raise AssertionError("the stems never end")

    def store(self, given: Input, data: bytes, results: Sequence[dict[str, bytes]]) -> None:
        """Write the input's results, each given as its files by suffix, where they replace no other input's."""
        self._check_folder()
        stem = self._free_stem(given, data, len(results))
        self._taken.update(map(_identity, self._paths(given, stem, len(results))))
        for base, files in zip(self._bases(given, stem, len(results)), results, strict=True):
            # The PDF bears the mark for the text beside it, and the page's own mark says that all is there.
            order = sorted(files, key=lambda suffix: (suffix != ".pdf", suffix == self._suffix))
            write_files((Path(f"{base}{suffix}"), files[suffix]) for suffix in order)
            kinds = {".pdf", DOCUMENT_SUFFIXES.get(self._output.format)}
            self.documents += [Path(f"{base}{suffix}") for suffix in order if suffix in kinds]
        self._check_folder()

    def close(self) -> None:
        if self._pin is not None:
            os.close(self._pin)

    def _count_if_done(self, given: Input, data: bytes, mark: Stamp, stem: str, first: Path) -> int:
        stored = Stamp.on(first)
        if stored:
            files = stored.files if replace(stored, files=mark.files) == mark else 0
        else:
            files = 1 if self._output.format in DOCUMENT_SUFFIXES else picture_count(data)
        paths = self._paths(given, stem, files)
        if not (paths and all(path.exists() and _identity(path) not in self._taken for path in paths)):
            return 0
        if stored:
            return files * all(Stamp.on(path) == stored for path in paths[:files])
        old = first_marks.first_mark(given.file, self._recipe, self._output)
        return files * bool(old and first_marks.is_result_of(paths[:files], old, given.file, data, self._recipe))

    def _free_stem(self, given: Input, data: bytes, files: int) -> str:
        shares_stem = self._stems[_identity(self._out / given.name.with_suffix(""))] > 1
        is_displaced = False
        for stem in islice(_stems(given.name), shares_stem + self._namesakes_before[given], None):
            paths = self._paths(given, stem, files)
            if self._taken.isdisjoint(map(_identity, paths)):
                if all(_may_replace(path, data) for path in paths):
                    break
                is_displaced = True
        self.displaced += is_displaced
        return stem

    def _possible_firsts(self, given: Input, stem: str) -> Iterator[Path]:
        numbers = ("", *(f"-{1:0{digits}d}" for digits in range(1, _MOST_DIGITS + 1)))
        return (self._out / given.name.parent / f"{stem}{number}{self._suffix}" for number in numbers)

    def _bases(self, given: Input, stem: str, files: int) -> list[Path]:
        names = [stem] if files == 1 else [f"{stem}-{page:0{len(str(files))}d}" for page in range(1, files + 1)]
        return [self._out / given.name.parent / name for name in names]

    def _paths(self, given: Input, stem: str, files: int) -> list[Path]:
        """The results themselves, and then the files beside them."""
        return [Path(f"{base}{suffix}") for suffix in self._suffixes for base in self._bases(given, stem, files)]

    def _check_folder(self) -> None:
        if not (self._out.is_dir() and os.path.samestat(self._out.stat(), self._folder)):
            raise Gone(f"The folder {self._out} was deleted, moved or replaced, with the results that it held.")


def _stems(name: Path) -> Iterator[str]:
    return chain([name.stem, name.name], (f"{name.name}-{number}" for number in count(2)))


def _may_replace(path: Path, data: bytes) -> bool:
    """Only an earlier result of the same input. Text carries no mark, but the PDF that was made with it does."""
    if not os.path.lexists(path):
        return True
    mark = Stamp.on(path.with_suffix(".pdf") if path.suffix in (".txt", ".hocr") else path)
    return mark is not None and mark.is_of(data)


def is_result(file: Path) -> bool:
    """Whether `binarize` wrote this file."""
    return bool(stamp_text(file))


def _identity(path: Path) -> str:
    """Equal for any two paths that some file system takes for one."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()
