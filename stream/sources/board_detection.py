"""Collecting detections of a chessboard from a source of pairs."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeAlias

import numpy as np

from stereo import board
from stereo.calibration import BoardDetection
from stereo.layout import turn
from stereo.rig import Matrix, Size
from stereo.swap_check import right_is_on_the_left
from stream.errors import BadFile, BadValue
from stream.image.pixels import Gray
from stream.pipeline.config import Config
from stream.sources.arranging import arrange
from stream.sources.source import Source
from stream.waiting import Waiting

log = logging.getLogger(__name__)

Pair: TypeAlias = tuple[str, list[Gray]]

_VOTERS = 5
_STEADY, _NEW_POSE = 0.003, 0.04  # mean movement of the corners, as a share of the picture's width


@dataclass(frozen=True, eq=False)
class BoardPreview:
    """One pair, as someone who holds the board needs to see it."""

    views: list[Gray]
    boards: Sequence[Matrix | None] = (None, None)
    """The corners that were found in each view."""
    taken: Sequence[BoardDetection] = ()
    is_exchanged: bool = False


def collect(
    source: Source,
    config: Config,
    corners: Size | None,
    wanted: int,
    stop: threading.Event,
    show: Callable[[BoardPreview], None] = lambda _: None,
) -> tuple[list[BoardDetection], list[Gray]]:
    """The detections, and the views of the first. From a film, only new poses that are held still are taken."""
    pairs = _pairs(source, config, stop)
    if source.realtime:
        log.info("Show the board to both cameras, and hold it still in %d places and tilts.", wanted)
    if corners is None:
        corners, pairs = _count_corners(pairs, show, keep=not source.continuous)
    detections: list[BoardDetection] = []
    example: list[Gray] = []
    previous, is_exchanged = None, False
    for name, views in pairs:
        boards = [board.find(view, corners) for view in views]
        detection = _detection(name, views + example, boards, quiet=source.continuous)
        if detection and (not source.continuous or _is_new_pose(detection, previous, detections, views[0].shape[1])):
            detections.append(detection)
            example = example or views
            is_exchanged = _noticed_exchange(detections, views[0], is_exchanged)
            if source.continuous:
                log.info("Took pose %d of %d.", len(detections), wanted)
        previous = detection
        show(BoardPreview(views, boards, tuple(detections), is_exchanged))
        if source.continuous and detections and len(detections) >= wanted:
            break
    if not detections:
        raise BadFile(f"No pair shows a board of {corners[0]}x{corners[1]} inner corners in both views.")
    return detections, example


def _noticed_exchange(detections: list[BoardDetection], view: Gray, was_noticed: bool) -> bool:
    is_exchanged = right_is_on_the_left(detections, (view.shape[1], view.shape[0]))
    if is_exchanged and not was_noticed:
        log.warning("The right camera seems to stand on the left. If so, start again, and add or drop --swap.")
    return is_exchanged


def _pairs(source: Source, config: Config, stop: threading.Event) -> Iterator[Pair]:
    waiting = Waiting()
    source.ask_for("luma", needs_pixels=True)
    for frame in source.frames():
        waiting.on(source.trouble)
        if stop.is_set():
            return
        if frame and frame.error:
            log.warning("Skipped %s: %s", frame.source, frame.error)
        elif frame and len((arranged := arrange(frame, config, "luma")).views) == 2:
            yield frame.source, [turn(np.asarray(view), config.rotate) for view in arranged.views]
        elif frame:
            raise BadValue("Calibrating needs pairs. Pass --right, --side-by-side or --top-bottom.")


def _count_corners(
    pairs: Iterator[Pair], show: Callable[[BoardPreview], None], keep: bool
) -> tuple[Size, Iterator[Pair]]:
    """What most of the first detections say, and the pairs again."""
    seen: list[Pair] = []

    def counts() -> Iterator[Size | None]:
        for pair in pairs:
            show(BoardPreview(pair[1]))
            if keep:
                seen.append(pair)
            yield from map(board.count_corners, pair[1])

    votes = Counter(islice(filter(None, counts()), _VOTERS))
    if not votes:
        raise BadFile("No chessboard was found. If there is one, pass its inner corners, such as --board 9x6.")
    corners = max(votes, key=lambda size: (votes[size], size[0] * size[1]))
    log.info("The board has %dx%d inner corners.", *corners)
    return corners, chain(seen, pairs)


def _detection(name: str, views: list[Gray], boards: list[Matrix | None], quiet: bool) -> BoardDetection | None:
    """`views` are this pair's, and then any that it must be as large as."""
    left, right = boards
    if len({view.shape for view in views}) > 1:
        why = "its pictures' sizes differ from each other or from the first pair's"
    elif left is None:
        why = "the left view doesn't show the whole board"
    elif right is None:
        why = "the right view doesn't show the whole board"
    else:
        return BoardDetection(name, left, board.numbered_like(right, left))
    if quiet and views[0].shape != views[1].shape:
        raise BadFile("The two sources' pictures differ in size; a pair needs one size.")
    log.log(logging.DEBUG if quiet else logging.WARNING, "Skipped %s: %s.", name, why)
    return None


def _is_new_pose(
    detection: BoardDetection, previous: BoardDetection | None, taken: list[BoardDetection], width: int
) -> bool:
    def moved(other: BoardDetection) -> float:
        shifts = board.numbered_like(other.left, detection.left) - detection.left
        return float(np.linalg.norm(shifts, axis=2).mean()) / width

    return previous is not None and moved(previous) < _STEADY and all(moved(other) > _NEW_POSE for other in taken)
