"""Collecting detections of a board from a source of pairs."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias, TypeVar

import numpy as np

from stereo.calibration.board import Board, BoardDetection, is_seen
from stereo.calibration.fitting import right_is_on_the_left
from stereo.calibration.recognition import Description
from stereo.rectify import turn
from stereo.rig import Matrix
from stream.errors import BadFile, BadValue
from stream.image.pixels import Gray
from stream.machine import cores
from stream.settings.groups import SourceSettings
from stream.sources.pairs import arrange
from stream.sources.source import Source
from stream.waiting import Waiting

log = logging.getLogger(__name__)

Pair: TypeAlias = tuple[str, list[Gray]]
Result = TypeVar("Result")

EXCHANGED = "The right camera seems to stand on the left. If so, start again, and add or drop --swap."

_VOTERS = 5
_STEADY = 0.003  # the mean movement of the points, as a share of the picture's width
_NEW_POSE = 0.04  # the same


@dataclass(frozen=True, eq=False)
class BoardPreview:
    """One pair, as someone who holds the board needs to see it."""

    views: list[Gray]
    boards: Sequence[Matrix | None] = (None, None)
    """The points that were found in each view."""
    taken: Sequence[BoardDetection] = ()
    is_exchanged: bool = False


def collect(
    source: Source,
    settings: SourceSettings,
    rotate: int,
    description: Description,
    wanted: int,
    stop: threading.Event,
    show: Callable[[BoardPreview], None] = lambda _: None,
) -> tuple[Board, list[BoardDetection], list[Gray]]:
    """The board, its detections, and the views of the first. From a film, only new poses that are held still count."""
    if source.realtime:
        log.info("Show the board to both cameras, and hold it still in %d places and tilts.", wanted)
    ahead = 0 if source.realtime else cores()
    pairs = _pairs(source, settings, rotate, stop)
    board, pairs = _recognised(pairs, description, ahead, show, keep=not source.continuous)
    detections: list[BoardDetection] = []
    example: list[Gray] = []
    previous = None
    is_exchanged = False
    with closing(_searched(pairs, board.find, ahead)) as searched:
        for (name, views), found in searched:
            detection = _detection(name, views + example, board, found, source.continuous)
            height, width = views[0].shape
            if detection and (not source.continuous or _is_new_pose(detection, previous, detections, board, width)):
                detections.append(detection)
                example = example or views
                was_exchanged = is_exchanged
                is_exchanged = right_is_on_the_left(detections[-_VOTERS:], board, (width, height))
                if is_exchanged and not was_exchanged:
                    log.warning(EXCHANGED)
                if source.continuous:
                    log.info("Took pose %d of %d.", len(detections), wanted)
            previous = detection
            show(BoardPreview(views, found, tuple(detections), is_exchanged))
            if source.continuous and detections and len(detections) >= wanted:
                break
    if not detections:
        raise BadFile(f"No pair shows {board} in both views.")
    return board, detections, example


def _searched(
    pairs: Iterator[Pair], search: Callable[[Gray], Result], ahead: int
) -> Generator[tuple[Pair, list[Result]], None, None]:
    """Each pair, with what the search gives for its views. So many more pairs are searched meanwhile."""
    pool = ThreadPoolExecutor(cores())
    begun = deque[tuple[Pair, list[Future[Result]]]]()
    try:
        for pair in chain(pairs, [None]):
            if pair:
                begun.append((pair, [pool.submit(search, view) for view in pair[1]]))
            while len(begun) > (ahead if pair else 0):
                oldest, searches = begun.popleft()
                yield oldest, [each.result() for each in searches]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _pairs(source: Source, settings: SourceSettings, rotate: int, stop: threading.Event) -> Iterator[Pair]:
    waiting = Waiting()
    source.ask_for(channel="luma", needs_pixels=True)
    for frame in source.frames():
        waiting.on(source.trouble)
        if stop.is_set():
            return
        if frame and frame.error:
            log.warning("Skipped %s: %s", frame.source, frame.error)
        elif frame and len((arranged := arrange(frame, settings, "luma")).views) == 2:
            yield frame.source, [turn(np.asarray(view), rotate) for view in arranged.views]
        elif frame:
            raise BadValue("Calibrating needs pairs. Pass --right, --side-by-side or --top-bottom.")


def _recognised(
    pairs: Iterator[Pair], description: Description, ahead: int, show: Callable[[BoardPreview], None], keep: bool
) -> tuple[Board, Iterator[Pair]]:
    """The board that most of the first views show, and the pairs again: all with `keep`, else from those on."""
    taken: deque[Pair] = deque(maxlen=None if keep else _VOTERS + ahead)

    def remembered() -> Iterator[Pair]:
        for pair in pairs:
            taken.append(pair)
            yield pair

    seen: list[Board] = []
    with closing(_searched(remembered(), description.seen_in, ahead)) as searched:
        for (_, views), boards in searched:
            show(BoardPreview(views))
            seen += filter(None, boards)
            if len(seen) >= _VOTERS:
                break
    board = description.agreed(seen)
    log.info("The pictures show %s.", board)
    return board, chain(taken, pairs)


def _detection(
    name: str, views: list[Gray], board: Board, found: list[Matrix | None], quiet: bool
) -> BoardDetection | None:
    """A pair's detection, or None if it is skipped. `views` are its own, and then any that it must be as large as."""
    left, right = found
    if len({view.shape for view in views}) > 1:
        why = "its pictures' sizes differ from each other or from the first pair's"
    elif left is None:
        why = "the left view doesn't show enough of the board"
    elif right is None:
        why = "the right view doesn't show enough of the board"
    else:
        return BoardDetection(name, left, board.numbered_like(right, left))
    if quiet and views[0].shape != views[1].shape:
        raise BadFile("The two sources' pictures differ in size; a pair needs one size.")
    log.log(logging.DEBUG if quiet else logging.WARNING, "Skipped %s: %s.", name, why)
    return None


def _is_new_pose(
    detection: BoardDetection, previous: BoardDetection | None, taken: list[BoardDetection], board: Board, width: int
) -> bool:
    def moved(other: BoardDetection) -> float:
        shifts = board.numbered_like(other.left, detection.left) - detection.left
        seen = shifts[is_seen(shifts)]
        return float(np.linalg.norm(seen, axis=1).mean()) / width if len(seen) else 1

    return previous is not None and moved(previous) < _STEADY and all(moved(other) > _NEW_POSE for other in taken)
