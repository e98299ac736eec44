"""Which board the pictures show, and whether that is the one that the user described."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from stereo.calibration.board import AsymmetricCircles, Board, Chessboard, Circles, circles_in
from stereo.calibration.charuco import Charuco, family_of
from stereo.errors import StereoError
from stereo.rig import Matrix, Size

PATTERNS: dict[str, type[Chessboard | Charuco | Circles]] = {
    kind.pattern: kind for kind in (Chessboard, Charuco, Circles, AsymmetricCircles)
}
_TO_PRINT = {"chessboard": (9, 6), "charuco": (10, 7), "circles": (9, 6), "acircles": (4, 9)}  # on A4, at 25 mm


@dataclass(frozen=True)
class Description:
    """What the user said of the board."""

    pattern: str | None = None
    counts: Size | None = None
    dictionary: str | None = None
    marker: float | None = None
    """A marker's side, as a share of a square's."""

    def board(self) -> Board:
        """The board as described, with the usual choice for all that is left open."""
        pattern = self.pattern or ("charuco" if self.dictionary or self.marker else "chessboard")
        board = PATTERNS[pattern](self.counts or _TO_PRINT[pattern])
        if isinstance(board, Charuco):
            return replace(board, dictionary=self.dictionary or board.dictionary, marker=self.marker or board.marker)
        return board

    def seen_in(self, gray: Matrix) -> Board | None:
        """The board that the picture shows, or None."""
        # The picture has the first say, since a finder that is given wrong counts may find a part of the board.
        seen = Charuco.seen_in(gray) or circles_in(gray) or Chessboard.seen_in(gray)
        described = self.board()
        may_be_larger = not seen or (seen.pattern == described.pattern and len(seen.points) < len(described.points))
        return described if self.counts and may_be_larger and described.find(gray) is not None else seen

    def agreed(self, seen: Sequence[Board]) -> Board:
        """The board that most of those views show. Raises if that is not what was described."""
        if not seen:
            sought = self.board() if self.counts else "a chessboard, a ChArUco board or a grid of circles"
            advice = "Check --pattern and --board" if self.counts else "If there is one, pass --pattern and --board"
            raise StereoError(f"No picture shows {sought}. {advice}; only a ChArUco board may be partly hidden.")
        board = _most_common(seen)
        described = board.counted_as(self.counts) if self.counts else board
        if not described or self.pattern not in (None, board.pattern):
            raise StereoError(f"The pictures show {board}. Pass {board.flags}, or leave both out.")
        if not isinstance(described, Charuco):
            return described
        if self.dictionary and family_of(self.dictionary) != family_of(described.dictionary):
            raise StereoError(f"The pictures show {board}. Pass --dictionary {described.dictionary}, or leave it out.")
        return replace(described, marker=self.marker or described.marker)


def kind_of(board: Board) -> object:
    """What all views of one board have in common. A ChArUco board may be seen in part."""
    return (board.dictionary, board.counts[0]) if isinstance(board, Charuco) else board


def _most_common(seen: Sequence[Board]) -> Board:
    """Each vote weighs as much as its board has points, since small patterns also come about by chance."""
    votes = Counter(map(kind_of, seen))
    winner = max(seen, key=lambda board: votes[kind_of(board)] * len(board.points))
    # Only a view of a ChArUco board's edge shows its older layout.
    older = (
        board
        for board in seen
        if isinstance(board, Charuco) and board.starts_white and kind_of(board) == kind_of(winner)
    )
    return max(older, key=lambda board: len(board.points), default=winner)
