"""The ChArUco board: a chessboard with a numbered marker on each white square. It counts its squares.

The markers name each corner, so a part of the board is enough.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import cv2
import numpy as np

from stereo.calibration.board import Board, grid_points
from stereo.errors import StereoError
from stereo.rectify import scaled
from stereo.rig import Matrix, Size

_SIZES = 50, 100, 250, 1000  # the smaller dictionaries of a family are the start of its largest
_GRIDS = "4X4", "5X5", "6X6", "7X7"
_OTHERS = "ARUCO_ORIGINAL", "APRILTAG_36h11", "ARUCO_MIP_36h12", "APRILTAG_36h10", "APRILTAG_25h9", "APRILTAG_16h5"
DICTIONARIES = *(f"{grid}_{size}" for grid in _GRIDS for size in _SIZES), *_OTHERS

_LONGEST_SIDE = 2000  # of the copy that is searched for the layout
_FEWEST_MARKERS = 5
_FEWEST_CORNERS = 10
_FEWEST_LINES = 3
_MOST_COLUMNS = 99
_LEAST_AGREEMENT = 0.9
_OPENCV_OFFSET = 0.5 if (cv2.getVersionMajor(), cv2.getVersionMinor()) < (4, 14) else 0  # pixels, across and down


@dataclass(frozen=True)
class Charuco(Board):
    dictionary: str = "4X4_1000"
    marker: float = 0.75
    """A marker's side, as a share of a square's."""
    starts_white: bool = False
    """Whether the first square is white, as OpenCV before 4.6 drew it for an even number of rows."""
    pattern = "charuco"

    def __str__(self) -> str:
        return f"a ChArUco board of {self.size} squares with {family_of(self.dictionary)} markers"

    @classmethod
    def seen_in(cls, gray: Matrix) -> "Charuco | None":
        """The ChArUco board in the picture, with as many rows as that shows, or None."""
        scale = min(1, _LONGEST_SIDE / max(gray.shape))
        small = scaled(gray, scale)
        for dictionary in (*(f"{grid}_{_SIZES[-1]}" for grid in _GRIDS), *_OTHERS):
            markers, numbers, others = cv2.aruco.ArucoDetector(_dictionary(dictionary)).detectMarkers(small)
            if len(markers) + len(others) < _FEWEST_MARKERS:
                break
            if len(markers) < _FEWEST_MARKERS:
                continue
            if board := _laid_out(np.reshape(markers, (-1, 4, 2)), numbers.ravel()):
                return replace(board, dictionary=dictionary)
        return None

    @property
    def points(self) -> Matrix:
        return grid_points(self.counts[0] - 1, self.counts[1] - 1)

    def counted_as(self, counts: Size) -> Self | None:
        has_more_rows = counts[0] == self.counts[0] and counts[1] >= self.counts[1]
        return replace(self, counts=counts) if has_more_rows and not (self.starts_white and counts[1] % 2) else None

    def numbered_like(self, found: Matrix, other: Matrix) -> Matrix:
        return found

    def find(self, gray: Matrix) -> Matrix | None:
        markers, numbers, _ = cv2.aruco.ArucoDetector(_dictionary(self.dictionary)).detectMarkers(gray)
        if len(markers) < 2:
            return None
        # One marker that is misread would make OpenCV give up the whole board.
        touching = _Touching.among(np.reshape(markers, (-1, 4, 2)), numbers.ravel())
        sound = np.unique(touching.own[touching.agree_with(self.counts[0], self.starts_white)]).tolist()
        if not sound:
            return None
        detector = cv2.aruco.CharucoDetector(self._for_opencv())
        kept = [markers[each] for each in sound]
        corners, named, *_ = detector.detectBoard(gray, markerCorners=kept, markerIds=numbers[sound])
        if named is None or len(named) < min(_FEWEST_CORNERS, len(self.points)):
            return None
        seen = np.asarray(named, int).ravel()
        if min(len(np.unique(axis)) for axis in self.points[seen].T) < min(_FEWEST_LINES, min(self.counts) - 1):
            return None
        found = np.full(self.points.shape, np.nan)
        found[seen] = corners.reshape(-1, 2) - _OPENCV_OFFSET
        return found

    def draw(self, square: int) -> Matrix:
        board = self._for_opencv()
        needed = len(board.getIds())
        held = len(_dictionary(self.dictionary).bytesList)
        if needed > held:
            raise StereoError(f"That board needs {needed} markers, and the dictionary {self.dictionary} has {held}.")
        return np.asarray(board.generateImage((self.counts[0] * square, self.counts[1] * square)))

    def _for_opencv(self) -> cv2.aruco.CharucoBoard:
        board = cv2.aruco.CharucoBoard(self.counts, 1, self.marker, _dictionary(self.dictionary))
        board.setLegacyPattern(self.starts_white)
        return board


def family_of(dictionary: str) -> str:
    """The name that a dictionary shares with those that have the same markers."""
    return dictionary if dictionary in _OTHERS else dictionary.partition("_")[0]


def _dictionary(name: str) -> cv2.aruco.Dictionary:
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, f"DICT_{name}"))


class _Touching(NamedTuple):
    """Each two markers in a picture whose squares touch at a corner."""

    numbers: Matrix
    own: Matrix
    other: Matrix
    offsets: Matrix
    """The step from the one to the other, in the first one's sides."""

    @classmethod
    def among(cls, markers: Matrix, numbers: Matrix) -> "_Touching":
        across, down = markers[:, [1, 2]] - markers[:, [0, 3]], markers[:, [3, 2]] - markers[:, [0, 1]]
        sides = np.stack([across, down], axis=-1).mean(axis=1)
        centres = markers.mean(axis=1)
        offsets = np.einsum("iab,ijb->ija", np.linalg.pinv(sides), centres - centres[:, None])
        reach = np.abs(offsets).max(axis=2) + np.diag(np.full(len(markers), np.inf))
        square = max(np.median(reach.min(axis=1)), 1)
        own, other = np.nonzero((np.abs(np.abs(offsets) / square - 1) < 0.3).all(axis=2))
        return cls(numbers, own, other, offsets[own, other])

    def agree_with(self, columns: int, starts_white: bool) -> Matrix:
        """Whether each two markers lie as they would on such a board."""
        places = _places(self.numbers, columns, starts_white)
        return np.asarray((places[self.other] - places[self.own] == np.sign(self.offsets)).all(axis=1))


def _laid_out(markers: Matrix, numbers: Matrix) -> Charuco | None:
    """The board on which markers with those numbers would lie as these do."""
    touching = _Touching.among(markers, numbers)
    if len(touching.own) < 2 * _FEWEST_MARKERS:
        return None
    layouts = [(columns, starts_white) for starts_white in (False, True) for columns in range(3, _MOST_COLUMNS + 1)]
    columns, starts_white = best = max(layouts, key=lambda layout: touching.agree_with(*layout).sum())
    if (agree := touching.agree_with(*best)).mean() < _LEAST_AGREEMENT:
        return None
    rows = max(int(_places(numbers[touching.own[agree]], *best)[:, 1].max()) + 1, 3)
    share = min(1 / float(np.abs(touching.offsets).mean()), 0.95)
    if starts_white:
        rows += rows % 2
    return Charuco((columns, rows), marker=share, starts_white=starts_white)


def _places(numbers: Matrix, columns: int, starts_white: bool) -> Matrix:
    """The column and the row of each marker."""
    squares = np.arange(2 * numbers.max() + 2)
    white = squares[(squares // columns + squares % columns) % 2 != starts_white][numbers]
    return np.stack([white % columns, white // columns], axis=1)
