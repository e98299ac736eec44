"""Taking a board's poses from a film of pairs, while it is still open which of the patterns in view is the board."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field

import cv2
import numpy as np

from stereo.calibration.board import Board, BoardDetection, covered, is_seen, painted_over
from stereo.calibration.fitting import FEWEST_PAIRS, TooFewTilts, calibrate, right_is_on_the_left
from stereo.calibration.recognition import Description, kind_of
from stereo.errors import StereoError
from stereo.rig import Matrix, Size, camera_matrix

EXCHANGED = "The right camera seems to stand on the left. If so, start again, and add or drop --swap."
UNTILTED = "Tilt the board by about 30 degrees: one edge towards the cameras, and in the next pose another."

_STEADY = 0.003  # the mean movement of the points, as a share of the picture's width
_NEW_POSE = 0.04  # the same
_LEAST_TILT = 15  # degrees between two of the poses
_FRAMES_A_LOOK = 4  # for other boards
_TELLS_TILT = 12  # points
_VOTERS = 5
_PLACES = [[f"{row} {column}".strip() for column in ("left", "middle", "right")] for row in ("top", "bottom")]


@dataclass(eq=False)
class Candidate:
    """A pattern that may be the board, and the poses that it was held still in."""

    board: Board
    size: Size
    poses: list[BoardDetection] = field(default_factory=list)
    example: Sequence[Matrix] = ()
    """The views of its first pose."""
    needs_tilt: bool = False
    is_exchanged: bool = False

    def add(self, pose: BoardDetection, views: Sequence[Matrix]) -> None:
        self.poses.append(pose)
        self.example = self.example or views
        enough = len(self.poses) >= FEWEST_PAIRS
        self.needs_tilt = enough and len(self.board.points) >= _TELLS_TILT
        self.needs_tilt &= all(self._is_parallel(each.left, self.poses[0].left) for each in self.poses)
        self.is_exchanged = enough and right_is_on_the_left(self.poses[-_VOTERS:], self.board, self.size)

    def is_complete(self, wanted: int) -> bool:
        """Whether it has so many poses, and they settle the lenses. Any other fault is one that no pose mends."""
        if len(self.poses) >= wanted and not self.needs_tilt:
            with suppress(StereoError):
                try:
                    calibrate(self.poses, self.board, self.size, 1)
                except TooFewTilts:
                    self.needs_tilt = True
        return len(self.poses) >= wanted and not self.needs_tilt

    @property
    def advice(self) -> str:
        """The pose that is needed most."""
        if self.needs_tilt:
            return UNTILTED
        seen = covered([each.left for each in self.poses], self.size).astype(np.float32)
        row, column = divmod(int(cv2.resize(seen, (3, 2), interpolation=cv2.INTER_AREA).argmin()), 3)
        return f"Move the board to the {_PLACES[row][column]} of the picture, tilt it another way, and hold it still."

    def moved(self, points: Matrix, other: Matrix) -> float:
        """How far the board lies from where it lay, as a share of the picture's width."""
        shifts = self.board.numbered_like(other, points) - points
        seen = shifts[is_seen(shifts)]
        return float(np.linalg.norm(seen, axis=1).mean()) / self.size[0] if len(seen) else 1

    def is_new(self, points: Matrix) -> bool:
        near = (pose.left for pose in self.poses if self.moved(points, pose.left) <= _NEW_POSE)
        return not any(self._is_parallel(points, other) for other in near)

    def _is_parallel(self, points: Matrix, other: Matrix) -> bool:
        if is_seen(points).sum() < _TELLS_TILT:
            return True
        return bool(abs(self._normal(points) @ self._normal(other)) > np.cos(np.radians(_LEAST_TILT)))

    def _normal(self, points: Matrix) -> Matrix:
        """Roughly, since the lens is only guessed. A board that faces the camera does so through any lens."""
        seen, (width, height) = is_seen(points), self.size
        homography = cv2.findHomography(self.board.points[seen], points[seen])[0]
        if homography is None:
            return np.array([0.0, 0, 1])
        axes = np.linalg.solve(camera_matrix(width, width, width / 2, height / 2), homography)
        normal = np.cross(axes[:, 0], axes[:, 1])
        return np.asarray(normal / np.linalg.norm(normal))


class PoseCollector:
    """The collector follows one candidate at a time, and keeps each one's poses. The board is the one that moves.

    A board that is coming into view looks like a smaller one, and so may a shelf. `pool` searches both views at once.
    """

    def __init__(self, description: Description, pool: Executor) -> None:
        self._description = description
        self._each = pool.map
        self._candidates: dict[object, Candidate] = {}
        self._previous: Matrix | None = None
        self._frames = 0
        self._others: list[Board] = []
        self.current: Candidate | None = None
        self.found: list[Matrix | None] = [None, None]
        """The current board's points in the last pair."""
        self.mismatch = ""
        """Why the pattern that was last seen can't be the one that the user described."""

    def best(self) -> Candidate:
        """The one with the most evidence. Raises if none has a pose."""
        best = max(self._candidates.values(), key=_evidence, default=None)
        if not best:
            self._description.agreed(self._others)
        if not (best and best.poses):
            raise StereoError(f"No pair shows {best.board if best else 'the board'} held still in both views.")
        return best

    def see(self, name: str, views: Sequence[Matrix]) -> bool:
        """Take the next pair. Returns whether it has become a pose."""
        self._frames += 1
        current, previous = self.current, self._previous
        left, right = self._find(views)
        if not current or left is None or right is None:
            if not current or self._frames % _FRAMES_A_LOOK == 0:
                self._look_for_another(views)
        elif not current.is_new(left):
            if self._frames % _FRAMES_A_LOOK == 0 and len(current.poses) < FEWEST_PAIRS:  # it may be furniture
                self._look_for_another([painted_over(views[0], left), painted_over(views[1], right)])
        elif previous is not None and current.moved(left, previous) < _STEADY and not self._look_for_another(views):
            current.add(BoardDetection(name, left, current.board.numbered_like(right, left)), views)
            return True
        return False

    def _find(self, views: Sequence[Matrix]) -> list[Matrix | None]:
        self.found = list(self._each(self.current.board.find, views)) if self.current else [None, None]
        self._previous = self.found[0]
        return self.found

    def _look_for_another(self, views: Sequence[Matrix]) -> bool:
        """Go over to a pattern that has a better claim. Returns whether the current one is in doubt."""
        current = self.current
        seen = [board for board in self._each(self._description.seen_in, views) if board]
        if not (seen and (rival := self._candidate(seen, views[0]))) or rival is current:
            return False
        is_larger = not current or len(rival.board.points) > len(current.board.points)
        if current and not (is_larger or len(current.poses) <= max(1, len(rival.poses))):
            return False
        points = rival.board.find(views[0])
        if rival.poses and points is not None and not rival.is_new(points):  # it has stood there all along
            return False
        if points is not None and (
            is_larger or self.found[0] is None or not (current and current.is_new(self.found[0]))
        ):
            self.current = rival
            self._find(views)
        return is_larger

    def _candidate(self, seen: list[Board], view: Matrix) -> Candidate | None:
        try:
            board = self._description.agreed(seen)
        except StereoError as error:
            self._others, self.mismatch = [*self._others[-100:], *seen], str(error)
            return None
        self.mismatch = ""
        known = self._candidates.get(kind_of(board))
        if not known or Description().agreed([known.board, board]) is not known.board:  # more of it shows now
            known = self._candidates[kind_of(board)] = Candidate(board, (view.shape[1], len(view)))
        return known


def _evidence(candidate: Candidate) -> tuple[bool, int]:
    return len(candidate.poses) >= FEWEST_PAIRS, len(candidate.poses) * len(candidate.board.points)
