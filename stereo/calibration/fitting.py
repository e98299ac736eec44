"""From detections of a board to a rig, and how good that rig is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import cv2
import numpy as np

from stereo.calibration import plausibility
from stereo.calibration.adjustment import Bundle, Sighting
from stereo.calibration.board import Board, BoardDetection, is_seen
from stereo.calibration.lenses import LensModel, models_for
from stereo.errors import StereoError
from stereo.rig import Matrix, Rig, Size, camera_matrix

FEWEST_PAIRS = 3

_FOLDS = 3
_AS_GOOD = 1.05, 0.01  # a simpler model's error against the least: times, or pixels more


@dataclass(frozen=True)
class Calibration:
    """A rig, with the pairs that it was fitted to and its errors in pixels."""

    rig: Rig
    used: list[BoardDetection]
    rejected: dict[str, float]
    """The pairs that disagreed with the rest, each with its error in pixels."""
    rms: float
    row_error: float
    model: str
    held_out: dict[str, float]
    """Each lens model's error on poses that it was not fitted to."""


def calibrate(
    detections: Sequence[BoardDetection], board: Board, size: Size, square: float, lens: str = "auto"
) -> Calibration:
    """Lengths come out in the unit of `square`. Raises rather than give a rig that makes no sense."""
    if len(detections) < FEWEST_PAIRS:
        raise StereoError(
            f"The board was found in both views of {len(detections)} pairs; it takes {FEWEST_PAIRS}, better 15."
        )
    sides = [[Sighting.of(board, detection.views[side]) for detection in detections] for side in (0, 1)]
    try:
        fit, held_out = _simplest_good([_Fit.of(model, sides, size) for model in models_for(lens, len(detections))])
        both, used = fit.both, list(compress(detections, fit.is_used))
        plausibility.check(both, fit.alone, size)
        lenses = [part for each in both.lenses for part in (camera_matrix(*each[:4]), each[4:])]
        turn, shift = cv2.Rodrigues(both.between[:3])[0], both.between[3:] * square
        rig = Rig.from_pose(lenses, turn, shift, size, both.model.is_fisheye)
    except (cv2.error, np.linalg.LinAlgError):
        raise StereoError("These pairs fit no rig. Tilt the board between shots, and check --board.") from None
    rows = row_error(rig, used)
    plausibility.check_rows(rows, size)
    rejected = {detections[number].name: error for number, error in fit.rejected.items()}
    return Calibration(rig, used, rejected, both.rms(), rows, both.model.name, held_out)


def row_error(rig: Rig, detections: Sequence[BoardDetection]) -> float:
    """The mean distance between the rows that a point lies on in the two rectified views; NaN if they share none."""
    assert rig.size
    left, right = np.concatenate([detection.views for detection in detections], axis=1)
    in_both = is_seen(left) & is_seen(right)
    if not in_both.any():
        return np.nan
    views = np.array([rig.left.rectified(left[in_both]), rig.right.rectified(right[in_both])])
    errors = np.abs(views[0] - views[1])[((views >= 0) & (views < rig.size)).all(axis=(0, 2)), int(not rig.is_vertical)]
    return float(errors.mean()) if len(errors) else np.nan


@dataclass(frozen=True, eq=False)
class _Fit:
    """With one lens model."""

    alone: list[Bundle]
    """Each camera without the other."""
    both: Bundle
    is_used: Matrix
    rejected: dict[int, float]

    @classmethod
    def of(cls, model: LensModel, sides: Sequence[Sequence[Sighting]], size: Size) -> "_Fit":
        """Without the pairs in which the board moved between the exposures, or whose files don't belong together."""
        left, right = (Bundle.guessed(model, side, size).adjusted() for side in sides)
        start, is_used, rejected = left.beside(right), np.ones(len(left.poses), bool), dict[int, float]()
        while True:
            both = start.only(is_used).adjusted()
            errors, numbers = both.errors().max(axis=1), np.flatnonzero(is_used)
            is_outlier = errors >= max(1, 2.5 * np.median(errors))
            if len(numbers) <= max(FEWEST_PAIRS, len(is_used) // 2) or not is_outlier.any():
                return cls([left, right], both, is_used, rejected)
            # A bad pair pulls the fit towards itself, and so shows best where the fit began.
            worst = int(np.maximum(errors, start.only(is_used).errors().max(axis=1) * is_outlier).argmax())
            is_used[numbers[worst]], rejected[int(numbers[worst])] = False, float(errors[worst])

    def held_out_errors(self) -> Matrix:
        """For each pair that is used, from a rig that was fitted without it; infinite for the others."""
        errors, numbers = np.full(len(self.is_used), np.inf), np.flatnonzero(self.is_used)
        for fold in range(_FOLDS):
            is_left_out = np.arange(len(numbers)) % _FOLDS == fold
            rig = self.both.only(~is_left_out).adjusted()
            rest = replace(self.both.only(is_left_out), lenses=rig.lenses, between=rig.between)
            errors[numbers[is_left_out]] = rest.adjusted(only_poses=True).errors().mean(axis=1)
        return errors


def _simplest_good(fits: Sequence[_Fit]) -> tuple[_Fit, dict[str, float]]:
    """The first that is about as good as any on poses that were left out; and each model's error on those."""
    table = np.array([fit.held_out_errors() for fit in fits])
    # A pair that only some models reject counts against them as their worst one does.
    worst = np.where(np.isfinite(table), table, 0).max(axis=1, keepdims=True)
    errors = np.minimum(table, np.maximum(worst, table.min(axis=0)))[:, np.isfinite(table).any(axis=0)].mean(axis=1)
    sound = [number for number, fit in enumerate(fits) if not plausibility.folds_over(fit.both)] or [*range(len(fits))]
    least = errors[sound].min()
    chosen = next(number for number in sound if errors[number] <= max(_AS_GOOD[0] * least, least + _AS_GOOD[1]))
    return fits[chosen], {fit.both.model.name: float(error) for fit, error in zip(fits, errors, strict=True)}
