"""Two file sources as one source of pairs."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

from stream.errors import BadFile
from stream.page.frame import Frame
from stream.sources.files.images import Images
from stream.sources.source import Frames, Identity, Source, Wanted, every_frame

_SIDE = re.compile(r"left|right|(?<![a-z])[lr](?![a-z])")


class FilePairs(Source):
    """The frames of a left and a right source, paired in order."""

    has_pairs = True

    def __init__(self, left: Source, right: Source) -> None:
        self.parts = self._left, self._right = left, right
        self.name, self.total, self.fps = left.name, left.total, left.fps
        self.continuous = left.continuous and right.continuous
        if isinstance(left, Images) and isinstance(right, Images):
            check_counts(left.count(), right.count())

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        for left, right in zip_longest(self._left.frames(wanted), self._right.frames(wanted)):
            if left is None or right is None:
                ended, other = ("left", right) if left is None else ("right", left)
                assert other
                yield Frame((), other.source, error=f"The {ended} source ends before {other.source}.")
                return
            error = left.error or right.error
            source, content = _of_both(*(Identity(side.source, side.fingerprint) for side in (left, right)))
            views = () if error else left.views + right.views
            originals = left.originals + right.originals if left.originals and right.originals else ()
            yield Frame(views, source, error, left.dpi, fingerprint=content, originals=originals)

    def identities(self) -> Iterator[Identity]:
        return map(_of_both, self._left.identities(), self._right.identities())


def check_counts(left: int, right: int) -> None:
    """Raise unless so many left and right images can be paired in order."""
    if left != right:
        raise BadFile(
            f"The left source has {left} images and the right one {right}, so they can't be "
            "paired in order. Pass --pair-by name to find out which lack a partner."
        )


def _of_both(left: Identity, right: Identity) -> Identity:
    return Identity(f"{left.source} + {right.source}", f"{left.fingerprint}+{right.fingerprint}")


def partners_of(lefts: dict[Path, Path], rights: dict[Path, Path], by_name: bool) -> list[Path]:
    """The right files in the order of their left partners. Each file comes with its name below its own folder.

    Partners' names may differ in left/right, l/r and suffix.
    """
    if not by_name:
        check_counts(len(lefts), len(rights))
        return list(rights)
    return _matched(_by_name(lefts), _by_name(rights))


def named_below(root: Path, files: list[Path]) -> dict[Path, Path]:
    """As `partners_of` takes them."""
    return {file: file.relative_to(root) if file.is_relative_to(root) else file for file in files}


def _matched(lefts: dict[str, Path], rights: dict[str, Path]) -> list[Path]:
    alone = [
        str(file)
        for mine, other in ((lefts, rights), (rights, lefts))
        for name, file in mine.items()
        if name not in other
    ]
    if alone:
        more = f" and {len(alone) - 3} more" if len(alone) > 3 else ""
        raise BadFile(f"There is no partner for {', '.join(alone[:3])}{more}.")
    return [rights[name] for name in lefts]


def _by_name(files: dict[Path, Path]) -> dict[str, Path]:
    named: dict[str, Path] = {}
    for file, below in files.items():
        name = _SIDE.sub("", str(below.with_suffix("")).casefold())
        if named.setdefault(name, file) != file:
            raise BadFile(
                f"{named[name]} and {file} would have the same partner. Give each side its own folder or glob."
            )
    return named
