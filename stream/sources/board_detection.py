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

from stereo.calibration.board import Board, BoardDetection
from stereo.calibration.poses import EXCHANGED, UNTILTED, Candidate, PoseCollector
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

_VOTERS = 5


@dataclass(frozen=True, eq=False)
class BoardPreview:
    """One pair, as someone who holds the board needs to see it."""

    views: list[Gray]
    boards: Sequence[Matrix | None] = (None, None)
    """The points that were found in each view."""
    taken: Sequence[BoardDetection] = ()
    board: Board | None = None
    advice: Sequence[str] = ()


def collect(
    source: Source,
    settings: SourceSettings,
    rotate: int,
    description: Description,
    wanted: int,
    stop: threading.Event,
    show: Callable[[BoardPreview], None] = lambda _: None,
) -> tuple[Board, list[BoardDetection], Sequence[Gray]]:
    """The board, its detections, and the views of the first. From a film, only new poses that are held still count."""
    if source.realtime:
        log.info("Show the board to both cameras, and hold it still in %d places and tilts.", wanted)
    pairs = _pairs(source, settings, rotate, stop)
    if source.continuous:
        best = _from_a_film(pairs, description, wanted, show)
        return best.board, best.poses, best.example
    board, pairs = _recognised(pairs, description, show)
    detections: list[BoardDetection] = []
    example: list[Gray] = []
    with closing(_searched(pairs, board.find)) as searched:
        for (name, views), found in searched:
            if detection := _detection(name, views + example, board, found):
                detections.append(detection)
                example = example or views
            show(BoardPreview(views, found, tuple(detections)))
    if not detections:
        raise BadFile(f"No pair shows {board} in both views.")
    return board, detections, example


def _from_a_film(
    pairs: Iterator[Pair], description: Description, wanted: int, show: Callable[[BoardPreview], None]
) -> Candidate:
    said: list[str] = []
    with ThreadPoolExecutor(2) as pool:
        collector = PoseCollector(description, pool)
        for name, views in pairs:
            before = collector.current
            if views[0].shape != views[1].shape:
                raise BadFile("The two sources' pictures differ in size; a pair needs one size.")
            if before and before.size != views[0].shape[::-1]:
                continue
            is_pose = collector.see(name, views)
            current = collector.current
            if current and current is not before:
                log.info("The pictures show %s.", current.board)
            if current and is_pose:
                log.info("Took pose %d of %d.", len(current.poses), wanted)
                if current.is_complete(wanted):
                    return current
            advice = _advice(collector)
            for line in {EXCHANGED, UNTILTED, collector.mismatch}.intersection(advice).difference(said):
                log.warning("%s", line)
                said.append(line)
            poses = tuple(current.poses) if current else ()
            show(BoardPreview(views, collector.found, poses, current.board if current else None, advice))
    return collector.best()


def _advice(collector: PoseCollector) -> list[str]:
    current = collector.current
    missing = [side for side, points in zip(("left", "right"), collector.found, strict=True) if points is None]
    whom = "both cameras" if len(missing) != 1 else f"the {missing[0]} camera too"
    lines = [
        collector.mismatch if missing else "",
        EXCHANGED if current and current.is_exchanged else "",
        f"Show the whole board to {whom}." if missing else "",
        current.advice if current else "",
    ]
    return list(filter(None, lines))


def _searched(
    pairs: Iterator[Pair], search: Callable[[Gray], Result]
) -> Generator[tuple[Pair, list[Result]], None, None]:
    """Each pair, with what the search gives for its views. A few more pairs are searched meanwhile."""
    pool = ThreadPoolExecutor(cores())
    begun = deque[tuple[Pair, list[Future[Result]]]]()
    try:
        for pair in chain(pairs, [None]):
            if pair:
                begun.append((pair, [pool.submit(search, view) for view in pair[1]]))
            while len(begun) > (cores() if pair else 0):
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
    pairs: Iterator[Pair], description: Description, show: Callable[[BoardPreview], None]
) -> tuple[Board, Iterator[Pair]]:
    """The board that most of the first views show, and all the pairs again."""
    taken: list[Pair] = []

    def remembered() -> Iterator[Pair]:
        for pair in pairs:
            taken.append(pair)
            yield pair

    seen: list[Board] = []
    with closing(_searched(remembered(), description.seen_in)) as searched:
        for (_, views), boards in searched:
            show(BoardPreview(views))
            seen += filter(None, boards)
            if len(seen) >= _VOTERS:
                break
    board = description.agreed(seen)
    log.info("The pictures show %s.", board)
    return board, chain(taken, pairs)


def _detection(name: str, views: list[Gray], board: Board, found: list[Matrix | None]) -> BoardDetection | None:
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
    log.warning("Skipped %s: %s.", name, why)
    return None
