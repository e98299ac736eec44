"""Stereo pairs from files: two sources paired in order, by name or by time, and one picture split into its views."""

import logging
import math
import re
import sys
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, zip_longest
from pathlib import Path

from stereo.errors import StereoError
from stereo.rectify import split
from stream.errors import BadFile, RegionOutsidePicture
from stream.image.pixels import ChannelOrColour, to_pixels
from stream.page.frame import USUAL_FPS, Frame, ImageFile, Skew, picture_of
from stream.settings.groups import PairSettings
from stream.sources.images import Images
from stream.sources.source import Frames, Identity, Source, Wanted, every_frame
from stream.text import listed

log = logging.getLogger(__name__)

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
            yield _pair_of(left, right)

    def identities(self) -> Iterator[Identity]:
        return map(_of_both, self._left.identities(), self._right.identities())


class TimedPairs(FilePairs):
    """The frames of two films, each paired with the nearest in time. `have_one_clock` unless both start together."""

    def __init__(self, left: Source, right: Source, settings: PairSettings, have_one_clock: bool = False) -> None:
        super().__init__(left, right)
        self.can_be_read_again = left.can_be_read_again and right.can_be_read_again
        self._tolerance = settings.tolerance_ms / 1000
        self._delay = 0 if settings.right_delay_ms == "auto" else settings.right_delay_ms / 1000
        self._have_one_clock = have_one_clock
        self.why_no_pairs = f"none were within {settings.tolerance_ms:g} ms of each other (--tolerance-ms)"

    def frames(self, wanted: Wanted = every_frame) -> Frames:
        numbers = count()
        return (pair for pair in self._pairs() if pair is None or wanted(next(numbers)))

    def identities(self) -> Iterator[Identity]:
        pairs = filter(None, self._pairs()) if self.can_be_read_again else ()
        return (Identity(pair.source, pair.fingerprint) for pair in pairs)

    def _pairs(self) -> Frames:
        self.unmatched = 0
        sides = [
            _Timeline(self._left, 0, self._have_one_clock),
            _Timeline(self._right, self._delay, self._have_one_clock),
        ]
        while True:
            for side in sides:
                yield from side.read_ahead()
            if not any(side.waiting for side in sides):
                return
            earlier, later = sorted(sides, key=lambda side: side.time(0))
            apart = later.time(0) - earlier.time(0)
            if apart <= self._tolerance and apart <= abs(earlier.time(1) - later.time(0)):
                (left_time, left), (right_time, right) = (side.waiting.popleft() for side in sides)
                yield replace(_pair_of(left, right), skew=Skew(right_time - left_time, self._delay, "stamps"))
            elif (alone := earlier.waiting.popleft()[1]).error:
                yield alone
            else:
                self.unmatched += 1


class _Timeline:
    """A film's next two frames, with times that always rise."""

    def __init__(self, source: Source, delay: float, keeps_clock: bool) -> None:
        self.waiting: deque[tuple[float, Frame]] = deque()
        self._frames = source.frames()
        self._period = 1 / (source.fps or USUAL_FPS)
        self._shift = -delay if keeps_clock else math.nan
        self._last = -math.inf if keeps_clock else -self._period - delay

    def time(self, number: int) -> float:
        """The time of a waiting frame, which is infinite past the film's end."""
        return self.waiting[number][0] if number < len(self.waiting) else math.inf

    def read_ahead(self) -> Iterator[None]:
        """Read until two frames wait, with a None whenever a pipe has nothing yet."""
        while len(self.waiting) < 2 and (frame := next(self._frames, False)) is not False:
            if not isinstance(frame, Frame):
                yield None
                continue
            own = math.nan if frame.sensor_time is None else frame.sensor_time
            if not own + self._shift > self._last:  # the first frame, a damaged one, or a further film's first
                self._last += self._period
                self._shift = self._shift if math.isnan(own) else self._last - own
            else:
                self._last = own + self._shift
            self.waiting.append((max(self._last, -sys.float_info.max), frame))


def _pair_of(left: Frame, right: Frame) -> Frame:
    error = left.error or right.error
    source, content = _of_both(*(Identity(side.source, side.fingerprint) for side in (left, right)))
    views = () if error else left.views + right.views
    originals = left.originals + right.originals if left.originals and right.originals else ()
    jpegs = left.jpegs + right.jpegs if left.jpegs and right.jpegs else ()
    return replace(left, views=views, source=source, error=error, fingerprint=content, originals=originals, jpegs=jpegs)


def _check_counts(left: int, right: int) -> None:
    """Raise unless so many left and right images can be paired in order."""
    if left != right:
        raise BadFile(
            f"The left source has {left} images and the right one {right}, so they can't be "
            "paired in order. Pass --pair-by name to find out which lack a partner."
        )


def _of_both(left: Identity, right: Identity) -> Identity:
    return Identity(f"{left.source} + {right.source}", f"{left.fingerprint}+{right.fingerprint}")


def partners_of(lefts: dict[Path, Path], rights: dict[Path, Path], pair_by: str) -> dict[Path, Path]:
    """Each left file that has a partner, with that. Each file comes with its name below its own folder.

    Partners' names may differ in left/right, l/r and suffix. Files that have none are named in a warning.
    """
    if pair_by == "order" or (pair_by == "auto" and not _correspond(lefts, rights)):
        _check_counts(len(lefts), len(rights))
        return dict(zip(lefts, rights, strict=True))
    left_names, right_names = _by_name(lefts), _by_name(rights)
    pairs = {file: right_names[name] for name, file in left_names.items() if name in right_names}
    alone = [
        str(file) for name, file in (left_names | right_names).items() if (name in left_names) != (name in right_names)
    ]
    missing = f"There is no partner for {listed(alone, 3)}." if alone else ""
    if not pairs:
        raise BadFile(missing)
    if pair_by == "auto" and alone and _are_shifted(list(left_names), list(right_names)):
        raise BadFile(f"{missing} The cameras may only count from different numbers, so pass --pair-by order or name.")
    if alone:
        log.warning("%s", missing)
    return pairs


def pairs_of_images(left: Images, right: Images, pair_by: str) -> FilePairs:
    """Two folders as one source. A file of several pictures has them paired in order."""
    names = [named_below(side.folder, side.files) for side in (left, right)]
    if pair_by == "order" or (pair_by == "auto" and not _correspond(*names)):
        return FilePairs(left, right)
    partners = partners_of(names[0], names[1], pair_by)
    unmatched = len(left.files) + len(right.files) - 2 * len(partners)
    left.files, right.files = list(partners), list(partners.values())
    left.total = len(partners)
    pairs = FilePairs(left, right)
    pairs.unmatched = unmatched
    return pairs


def _correspond(lefts: dict[Path, Path], rights: dict[Path, Path]) -> bool:
    """Whether the names tell each side's files apart, and most of them are on both sides."""
    first, second = ({_sideless(name) for name in side.values()} for side in (lefts, rights))
    are_distinct = len(first) == len(lefts) and len(second) == len(rights)
    return are_distinct and 2 * len(first & second) > min(len(first), len(second))


def _are_shifted(first: list[str], second: list[str]) -> bool:
    """Whether two lists of one length are the same, but for the start of one and the end of the other."""
    shared = len({*first} & {*second})
    return len(first) == len(second) and (first[-shared:] == second[:shared] or second[-shared:] == first[:shared])


def _sideless(name: Path) -> str:
    return _SIDE.sub("", str(name.with_suffix("")).casefold())


def named_below(root: Path, files: list[Path]) -> dict[Path, Path]:
    """Each file with its name below the folder, as `partners_of` takes them."""
    return {file: file.relative_to(root) if file.is_relative_to(root) else file for file in files}


def _by_name(files: dict[Path, Path]) -> dict[str, Path]:
    named: dict[str, Path] = {}
    for file, below in files.items():
        name = _sideless(below)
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
