"""What `binarize` is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from stream.errors import InkstreamError
from stream.image.listing import find_images
from stream.sinks.archives.stamps import stamp_text


@dataclass(frozen=True)
class Input:
    """A file to binarize, and its name below the folder that it was found in."""

    file: Path
    name: Path
    right: Path | None = None
    """Its partner, if it is the left one of a pair."""

    @property
    def files(self) -> list[Path]:
        return [self.file, self.right] if self.right else [self.file]


def is_result(file: Path) -> bool:
    """Whether `binarize` wrote this file."""
    return bool(stamp_text(file))


def find_inputs(specs: Sequence[str], out: Path, pdfs: bool = True) -> tuple[list[Input], list[str]]:
    """The files that the paths, folders and globs stand for, and what is wrong with each that gave none."""
    found: dict[Path, Input] = {}
    problems, results = [], out.resolve()
    for spec in specs:
        try:
            root, files = find_images(spec, out, pdfs)
        except InkstreamError as error:
            problems.append(str(error))
            continue
        for file in files:
            # An earlier result is an input only if it was asked for by name, or by its own folder's.
            if (file.parent == root and results not in file.resolve().parents) or not is_result(file):
                name = Path(*(part for part in file.relative_to(root).parts if part != ".."))
                found.setdefault(file.resolve(), Input(file, name))
    return list(found.values()), problems
