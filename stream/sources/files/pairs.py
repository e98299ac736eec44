"""Two file sources as one source of pairs."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

from stream.errors import BadFile
from stream.pipeline.frame import Frame
from stream.sources.files.images import Images
from stream.sources.source import Frames, Identity, Source, Wanted, every_frame

_SIDE = re.compile(r"left|right|(?<![a-z])[lr](?![a-z])")


class FilePairs(Source):
    """The frames of a left and a right source, paired in order."""

    has_pairs = True

    def __init__(self, left: Source, right: Source) -> None:
        self._left, self._right = left, right
        self.name, self.total, self.fps = left.name, left.total, left.fps
        self.continuous = left.continuous and right.continuous
        if isinstance(left, Images) and isinstance(right, Images):
            counts = left.count(), right.count()
            if counts[0] != counts[1]:
                raise BadFile(
                    f"The left source has {counts[0]} images and the right one {counts[1]}, so they can't be "
                    "paired in order. Pass --pair-by name to find out which lack a partner."
                )

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        self._left.channel = self._right.channel = self.channel
        for left, right in zip_longest(self._left.frames(wanted), self._right.frames(wanted)):
            if left is None or right is None:
                ended, other = ("left", right) if left is None else ("right", left)
                assert other
                yield Frame((), other.source, error=f"The {ended} source ends before {other.source}.")
                return
            error = left.error or right.error
            source, content = _of_both(*(Identity(side.source, side.fingerprint) for side in (left, right)))
            yield Frame(() if error else left.views + right.views, source, error, left.dpi, fingerprint=content)
            self._left.channel = self._right.channel = self.channel  # a viewer may have changed it

    def identities(self) -> Iterator[Identity]:
        return map(_of_both, self._left.identities(), self._right.identities())

    def close(self) -> None:
        self._left.close()
        self._right.close()


def _of_both(left: Identity, right: Identity) -> Identity:
    return Identity(f"{left.source} + {right.source}", f"{left.fingerprint}+{right.fingerprint}")


def match_names(left: tuple[Path, list[Path]], right: tuple[Path, list[Path]]) -> list[Path]:
    """The right files in the order of their left partners. Names may differ in left/right, l/r and suffix."""
    lefts, rights = _by_name(*left), _by_name(*right)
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


def _by_name(root: Path, files: list[Path]) -> dict[str, Path]:
    named: dict[str, Path] = {}
    for file in files:
        name = _SIDE.sub(
            "", str((file.relative_to(root) if file.is_relative_to(root) else file).with_suffix("")).casefold()
        )
        if named.setdefault(name, file) != file:
            raise BadFile(
                f"{named[name]} and {file} would have the same partner. Give each side its own folder or glob."
            )
    return named
