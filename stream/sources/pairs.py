"""Stereo pairs from files: two sources paired in order or by name, and one picture split into its views."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path

from stereo.errors import StereoError
from stereo.rectify import split
from stream.errors import BadFile, RegionOutsidePicture
from stream.image.pixels import ChannelOrColour, to_pixels
from stream.page.frame import Frame, ImageFile, picture_of
from stream.settings.groups import PairSettings
from stream.sources.images import Images
from stream.sources.source import Frames, Identity, Source, Wanted, every_frame
from stream.text import listed

_SIDE = re.compile(r"left|right|(?<![a-z])[lr](?![a-z])")


class FilePairs(Source):
    """The frames of a left and a right source, paired in order."""

    has_pairs = True

    def __init__(self, left: Source, right: Source) -> None:
        self.parts = left, right
        self._left, self._right = left, right
        self.name = left.name
        self.total = left.total
        self.fps = left.fps
        self.continuous = left.continuous and right.continuous
        if isinstance(left, Images) and isinstance(right, Images):
            _check_counts(left.count(), right.count())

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


def _check_counts(left: int, right: int) -> None:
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
        _check_counts(len(lefts), len(rights))
        return list(rights)
    return _matched(_by_name(lefts), _by_name(rights))


def named_below(root: Path, files: list[Path]) -> dict[Path, Path]:
    """Each file with its name below the folder, as `partners_of` takes them."""
    return {file: file.relative_to(root) if file.is_relative_to(root) else file for file in files}


def _matched(lefts: dict[str, Path], rights: dict[str, Path]) -> list[Path]:
    alone = [str(file) for name, file in (lefts | rights).items() if name not in lefts or name not in rights]
    if alone:
        raise BadFile(f"There is no partner for {listed(alone, 3)}.")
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


def arrange(frame: Frame, layout: PairSettings, channel: ChannelOrColour) -> Frame:
    """The frame with its views in that channel, and split, cut and swapped as the settings say.

    A single file that needs none of that is left for a worker to decode.
    """
    is_joined = layout.side_by_side or layout.top_bottom
    needs_pixels = is_joined or layout.region
    if not frame.views or (isinstance(frame.views[0], ImageFile) and len(frame.views) == 1 and not needs_pixels):
        return frame
    if is_joined and frame.own_words and frame.own_words.texts:
        return replace(frame, views=(), error=f"{frame.source} would lose its text as a pair. Pass --split, or --ocr.")
    pictures = [picture_of(view, channel) for view in frame.views]
    views = [to_pixels(picture.pixels, channel) for picture in pictures]
    if is_joined:
        try:
            views = [to_pixels(half, channel) for half in split(views[0], stacked=layout.top_bottom)]  # contiguous
        except StereoError as error:
            return replace(frame, views=(), error=str(error))
    if layout.region:
        width, height, left, top = layout.box
        for rows, columns in (view.shape[:2] for view in views):
            if left + width > columns or top + height > rows:
                raise RegionOutsidePicture(f"--region {layout.region} doesn't fit a view of {columns}x{rows}.")
        views = [view[top : top + height, left : left + width].copy() for view in views]
        if words := frame.own_words:
            frame = replace(frame, own_words=words.moved(words.corners - (left, top), (width, height)))
    way = -1 if layout.swap else 1
    jpegs = () if needs_pixels else frame.jpegs
    return replace(frame, views=tuple(views[::way]), jpegs=jpegs[::way], dpi=frame.dpi or pictures[0].dpi)
