"""Where each result of `binarize` goes, and whether it is there already.

Every result carries a stamp of its input and its settings, so a rerun needs no journal.
"""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, count, islice
from pathlib import Path

from stream.errors import ResultsGone
from stream.image.files import fingerprint, picture_count
from stream.page.ocr.text import TEXT_SUFFIXES, text_files
from stream.page.page import Page
from stream.page.recipe import Recipe
from stream.page.work import Work
from stream.settings.groups import OutputSettings, PairSettings
from stream.sinks.archives.batch import BatchOutput, Input
from stream.sinks.depth import chosen_files, depth_of
from stream.sinks.formats import FORMATS
from stream.storage.files import write_files
from stream.storage.migrations import stamps as old_stamps
from stream.storage.stamps import Stamp, is_untouched

_MOST_DIGITS = 6  # of a page's number
_LONGEST_NAME = 255  # bytes, on the usual file systems


class Archive(BatchOutput):
    """The output folder. `a.jpg` becomes `a.png`; where that is taken `a.jpg.png`, and then `a.jpg-2.png`."""

    def __init__(self, inputs: Sequence[Input], recipe: Recipe, layout: PairSettings, settings: OutputSettings) -> None:
        super().__init__()
        self._out = Path(settings.out)
        self._recipe = recipe
        self._settings = settings
        self._format = FORMATS[settings.format]
        self._folder = self._out.stat()
        # While it is open, no new folder can be given its number. Windows opens no folder, and reuses no number.
        self._pin = os.open(self._out, os.O_RDONLY) if os.name == "posix" else None
        self._work = Work.of(recipe, layout)
        self._key = self._work.key(settings.recorded())
        has_two_files = layout.has_pairs and not (recipe.flatten or self._format.holds_many)
        self._views = [f"{side}{self._format.suffix}" for side in (("-left", "-right") if has_two_files else ("",))]
        self._endings = list(dict.fromkeys([*self._views, *self._endings_beside()]))
        """The endings of one result's files."""
        self._taken = {_identity(file) for each in inputs for file in each.files}
        self._stems = Counter(_identity(self._out / each.name.with_suffix("")) for each in inputs)
        # Inputs with one name take the choices in their order, so that it doesn't matter which is finished first.
        self._namesakes_before: dict[Input, int] = {}
        names: Counter[str] = Counter()
        for each in inputs:
            name = _identity(self._out / each.name)
            self._namesakes_before[each] = names[name]
            names[name] += 1
        self.documents: list[Path] = []
        """The PDFs and the TIFFs of several pages that it has written."""
        self.displaced = 0
        """How many results got a longer name because a file that may not be replaced has theirs."""

    def has(self, given: Input, data: bytes) -> bool:
        stamp = Stamp.of(data, self._key)
        for place, stem in enumerate(_stems(given.name)):
            firsts = [path for path in self._possible_firsts(given, stem) if path.exists()]
            if place > self._namesakes_before[given] + 1 and not firsts:
                return False
            for first in firsts:
                if files := self._count_if_done(given, data, stamp, stem, first):
                    self._taken.update(map(_identity, self._paths(given, stem, files)))
                    return True
        raise AssertionError("the stems never end")

    def store(self, given: Input, data: bytes, pages: Sequence[Page | None]) -> None:
        """Write the input's results, one for each page or one for all, where they replace no other input's.

        A page that failed keeps its number free, and counts in the stamp, so that a rerun tries again.
        """
        self._check_folder()
        made = list(filter(None, pages))
        results = [made] if self._format.holds_many else [[page] if page else [] for page in pages]
        stem = self._free_stem(given, data, len(results))
        stamp = replace(Stamp.of(data, self._key), files=len(results) if all(pages) else len(pages))
        self._taken.update(map(_identity, self._paths(given, stem, len(results))))
        for base, result in zip(self._bases(given, stem, len(results)), results, strict=True):
            if not result:
                continue
            files = self._files(result, stamp, self._settings.for_file(given.name))
            # A stamped file vouches for those beside it, and the first view's own stamp says that all is there.
            for lacking in set(TEXT_SUFFIXES).intersection(self._endings) - files.keys():
                Path(f"{base}{lacking}").unlink(missing_ok=True)  # of this input with other settings
            order = sorted(files, key=lambda ending: (ending != ".pdf", ending == self._views[0]))
            write_files((Path(f"{base}{ending}"), files[ending]) for ending in order)
            documents = {".pdf", self._format.suffix} if self._format.holds_many else {".pdf"}
            self.documents += [Path(f"{base}{ending}") for ending in order if ending in documents]
        self._check_folder()

    def close(self) -> None:
        if self._pin is not None:
            os.close(self._pin)

    def _endings_beside(self) -> Iterator[str]:
        if self._settings.ocr:
            yield from (*TEXT_SUFFIXES, ".pdf")
        if self._recipe.disparity:
            yield from (kind.ending for kind in chosen_files(self._settings, bool(self._recipe.calibration)))

    def _files(self, pages: list[Page], stamp: Stamp, settings: OutputSettings) -> dict[str, bytes]:
        """One result's files, by their endings."""
        texts = [page.ocr for page in pages if page.ocr] if settings.ocr else []
        files = text_files(texts) if len(texts) == len(pages) else {}  # without those, a rerun tries again
        files |= {kind.ending: data for kind, data in depth_of(pages[0], settings)}
        stamp = stamp.vouching_for(files.values())
        views = [view for page in pages for view in page.each_view()]
        groups = [views] if self._format.holds_many else [[view] for view in views]
        for ending, group in zip(self._views, groups, strict=True):
            files[ending] = self._format.file(group, settings, stamp)
        if texts and ".pdf" not in files:
            files[".pdf"] = FORMATS["pdf"].file(views, settings, stamp)
        return files

    def _count_if_done(self, given: Input, data: bytes, stamp: Stamp, stem: str, first: Path) -> int:
        """How many results the input has under that stem; 0 unless all are there."""
        stored = Stamp.on(first)
        if stored and replace(stored, files=stamp.files) != stamp:
            return 0
        files = stored.files if stored else 1 if self._format.holds_many else picture_count(data)
        paths = self._paths(given, stem, files)
        if not all(path.exists() and _identity(path) not in self._taken for path in paths):
            return 0
        if stored:
            return files if all(Stamp.on(path) == stored for path in paths[:files]) else 0
        tables = self._work.steps, self._work.parameters, self._settings.recorded()
        return files if old_stamps.is_done(paths[:files], given.file, data, *tables) else 0

    def _free_stem(self, given: Input, data: bytes, files: int) -> str:
        shares_stem = self._stems[_identity(self._out / given.name.with_suffix(""))] > 1
        first_choice = self._namesakes_before[given] + (1 if shares_stem else 0)
        is_displaced = False
        for stem in islice(_stems(given.name), first_choice, None):
            if self._taken.isdisjoint(map(_identity, self._paths(given, stem, files))):
                if all(self._may_replace(base, data) for base in self._bases(given, stem, files)):
                    break
                is_displaced = True
        if is_displaced:
            self.displaced += 1
        return stem

    def _may_replace(self, base: Path, data: bytes) -> bool:
        """Whether all that is there came from this input, and is unchanged. Stamps vouch for text and depth."""
        there = [path for ending in self._endings if os.path.lexists(path := Path(f"{base}{ending}"))]
        stamps = {path: stamp for path in there if (stamp := Stamp.on(path)) and stamp.is_of(data)}
        vouching = [stamp for path, stamp in stamps.items() if is_untouched(path)]
        others = (path for path in there if path not in stamps)
        return len(vouching) == len(stamps) and all(any(each.vouches_for(path) for each in vouching) for path in others)

    def _possible_firsts(self, given: Input, stem: str) -> Iterator[Path]:
        numbers = ("", *(f"-{1:0{digits}d}" for digits in range(1, _MOST_DIGITS + 1)))
        return (Path(f"{self._base(given, stem, number)}{self._views[0]}") for number in numbers)

    def _bases(self, given: Input, stem: str, files: int) -> list[Path]:
        numbers = [""] if files == 1 else [f"-{page:0{len(str(files))}d}" for page in range(1, files + 1)]
        return [self._base(given, stem, number) for number in numbers]

    def _base(self, given: Input, stem: str, number: str) -> Path:
        """A result's path without its ending. A name that would be too long is cut, and kept apart by a digest."""
        room = _LONGEST_NAME - len(number) - max(map(len, self._endings))
        if len(os.fsencode(stem)) > room:
            digest = f"~{fingerprint(os.fsencode(stem))[:8]}"
            stem = os.fsencode(stem)[: room - len(digest)].decode(errors="ignore") + digest
        return self._out / given.name.parent / f"{stem}{number}"

    def _paths(self, given: Input, stem: str, files: int) -> list[Path]:
        """The results themselves, and then the files beside them."""
        return [Path(f"{base}{ending}") for ending in self._endings for base in self._bases(given, stem, files)]

    def _check_folder(self) -> None:
        if not (self._out.is_dir() and os.path.samestat(self._out.stat(), self._folder)):
            raise ResultsGone(f"The folder {self._out} was deleted, moved or replaced, with the results that it held.")


def _stems(name: Path) -> Iterator[str]:
    return chain([name.stem, name.name], (f"{name.name}-{number}" for number in count(2)))


def _identity(path: Path) -> str:
    """A key that is equal for any two paths that some file system takes for one."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()
