"""Fitting a rig to detections of a board, and refusing one that makes no sense, with the likely cause."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import cv2
import numpy as np

from stereo.calibration.adjustment import Bundle, LensModel, Sighting, models_for, pose_between, pose_of
from stereo.calibration.board import Board, BoardDetection, is_seen
from stereo.errors import StereoError
from stereo.rig import Matrix, Rig, Size, camera_matrix

FEWEST_PAIRS = 3

_FOLDS = 3
_AS_GOOD_RATIO = 1.05  # a simpler model is as good with so many times the least error
_AS_GOOD_MARGIN = 0.01  # or with so many pixels more

_MOST_ERROR = 1.5  # pixels, for each 1,000 of the picture's longer side or less
_LEAST_TILT = 6  # degrees between two poses
_MOST_FOCAL_DOUBT = 0.05
_LEAST_BASELINE = 0.002  # against the board's distance
_CLEAR_SHIFT = 0.03  # the same
_MOST_TURN = 80  # degrees between the cameras
_MOST_AHEAD = 0.8  # of the baseline


class TooFewTilts(StereoError):
    """The poses leave the focal length open. More of them may settle it."""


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
    """Fit a rig, with lengths in the unit of `square`. Raises rather than give one that makes no sense."""
    if len(detections) < FEWEST_PAIRS:
        raise StereoError(
            f"The board was found in both views of {len(detections)} pairs; it takes {FEWEST_PAIRS}, better 15."
        )
    sides = [[Sighting.of(board, detection.views[side]) for detection in detections] for side in (0, 1)]
    try:
        fit, held_out = _simplest_good(
            [_ModelFit.of(model, sides, size) for model in models_for(lens, len(detections))]
        )
        both = fit.both
        used = list(compress(detections, fit.is_used))
        _check_rig(both, fit.alone, size)
        lenses = [part for each in both.lenses for part in (camera_matrix(*each[:4]), each[4:])]
        turn = cv2.Rodrigues(both.between[:3])[0]
        shift = both.between[3:] * square
        rig = Rig.from_pose(lenses, turn, shift, size, both.model.is_fisheye)
    except (cv2.error, np.linalg.LinAlgError):
        raise StereoError("These pairs fit no rig. Tilt the board between shots, and check --board.") from None
    rows = _mean_row_error(rig, used)
    _check_rows(rows, size)
    rejected = {detections[number].name: error for number, error in fit.rejected.items()}
    return Calibration(rig, used, rejected, both.rms(), rows, both.model.name, held_out)


def _mean_row_error(rig: Rig, detections: Sequence[BoardDetection]) -> float:
    """The mean distance between the rows that a point lies on in the two rectified views; NaN if they share none."""
    assert rig.size
    left, right = np.concatenate([detection.views for detection in detections], axis=1)
    in_both = is_seen(left) & is_seen(right)
    if not in_both.any():
        return np.nan
    views = np.array([rig.left.rectified(left[in_both]), rig.right.rectified(right[in_both])])
    is_inside = ((views >= 0) & (views < rig.size)).all(axis=(0, 2))
    errors = np.abs(views[0] - views[1])[is_inside, 0 if rig.is_vertical else 1]
    return float(errors.mean()) if len(errors) else np.nan


@dataclass(frozen=True, eq=False)
class _ModelFit:
    """A rig that was fitted with one lens model."""

    alone: list[Bundle]
    """Each camera without the other."""
    both: Bundle
    is_used: Matrix
    rejected: dict[int, float]

    @classmethod
    def of(cls, model: LensModel, sides: Sequence[Sequence[Sighting]], size: Size) -> "_ModelFit":
        """Fit the model, without pairs in which the board moved between the exposures or that don't belong together."""
        left, right = (Bundle.guessed(model, side, size).adjusted() for side in sides)
        start = left.beside(right)
        is_used = np.ones(len(left.poses), bool)
        rejected = dict[int, float]()
        while True:
            both = start.only(is_used).adjusted()
            errors = both.errors().max(axis=1)
            numbers = np.flatnonzero(is_used)
            is_outlier = errors >= max(1, 2.5 * np.median(errors))
            if len(numbers) <= max(FEWEST_PAIRS, len(is_used) // 2) or not is_outlier.any():
                return cls([left, right], both, is_used, rejected)
            # A bad pair pulls the fit towards itself, and so shows best where the fit began.
            worst = int(np.maximum(errors, start.only(is_used).errors().max(axis=1) * is_outlier).argmax())
            is_used[numbers[worst]] = False
            rejected[int(numbers[worst])] = float(errors[worst])

    def held_out_errors(self) -> Matrix:
        """Each used pair's error under a rig that was fitted without it; infinite for the other pairs."""
        errors = np.full(len(self.is_used), np.inf)
        numbers = np.flatnonzero(self.is_used)
        for fold in range(_FOLDS):
            is_left_out = np.arange(len(numbers)) % _FOLDS == fold
            rig = self.both.only(~is_left_out).adjusted()
            rest = replace(self.both.only(is_left_out), lenses=rig.lenses, between=rig.between)
            errors[numbers[is_left_out]] = rest.adjusted(only_poses=True).errors().mean(axis=1)
        return errors


def _simplest_good(fits: Sequence[_ModelFit]) -> tuple[_ModelFit, dict[str, float]]:
    """The first that is about as good as any on poses that were left out; and each model's error on those."""
    table = np.array([fit.held_out_errors() for fit in fits])
    # A pair that only some models reject counts against them as their worst one does.
    worst = np.where(np.isfinite(table), table, 0).max(axis=1, keepdims=True)
    filled = np.minimum(table, np.maximum(worst, table.min(axis=0)))
    errors = filled[:, np.isfinite(table).any(axis=0)].mean(axis=1)
    sound = [number for number, fit in enumerate(fits) if not _folds_over(fit.both)] or [*range(len(fits))]
    least = errors[sound].min()
    good_enough = max(_AS_GOOD_RATIO * least, least + _AS_GOOD_MARGIN)
    chosen = next(number for number in sound if errors[number] <= good_enough)
    return fits[chosen], {fit.both.model.name: float(error) for fit, error in zip(fits, errors, strict=True)}


def _check_rig(both: Bundle, alone: Sequence[Bundle], size: Size) -> None:
    """Raise, with the likely cause, if the rig makes no sense. `alone` has each camera fitted without the other."""
    _check_errors(both, alone, size)
    turns = np.array([cv2.Rodrigues(pose[:3])[0] for pose in both.poses])
    baseline = np.linalg.norm(both.between[3:])
    distance = np.linalg.norm(both.poses[:, 3:], axis=1).mean()
    if baseline < _LEAST_BASELINE * distance:
        raise StereoError("Left and right show the board from one place. Check that they are two cameras' pictures.")
    tilt = np.degrees(np.arccos(np.abs(turns[..., 2] @ turns[..., 2].T).min().clip(0, 1)))
    if tilt < _LEAST_TILT or not both.focal_doubt() < _MOST_FOCAL_DOUBT:
        raise TooFewTilts(
            "These poses leave the focal length open, and with it every distance. "
            "Hold the board nearer, and tilt it by about 30° in a different direction for each shot."
        )
    if not all(_is_a_lens(lens, size) for lens in both.lenses):
        raise StereoError("The lenses that fit have their centres outside the picture. Show the board all over it.")
    if (turn := np.degrees(np.linalg.norm(both.between[:3]))) > _MOST_TURN:
        raise StereoError(f"One camera is turned by {turn:.0f}° against the other. Mount both the same way up.")
    if abs(both.between[5]) > _MOST_AHEAD * baseline:
        raise StereoError("One camera seems to stand behind the other, and such views can't be rectified.")


def _check_rows(row_error: float, size: Size) -> None:
    """Raise if the rectified rows lie far apart. NaN means that the views share no point of the board."""
    if np.isnan(row_error):
        raise StereoError("The rectified views share no part of the board. Hold it where both cameras see it.")
    if row_error > 2 * _most_error(size):
        raise StereoError(
            f"The rectified views' rows are {row_error:.1f} px apart. Hold the board still, and keep the rig rigid."
        )


def _folds_over(both: Bundle) -> bool:
    """Whether a lens turns back on itself, within the angle that its camera saw the board at."""
    widest = np.zeros(2)
    for pose, seen in zip(both.poses, both.sightings, strict=True):
        for camera, sighting in enumerate(seen):
            points = sighting.points
            for step in (pose, both.between)[: camera + 1]:
                points = points @ cv2.Rodrigues(step[:3])[0].T + step[3:]
            widest[camera] = max(widest[camera], np.arctan2(np.hypot(*points.T[:2]), points[:, 2]).max())
    return any(map(both.model.folds_over, both.lenses, widest))


def right_is_on_the_left(detections: Sequence[BoardDetection], board: Board, size: Size) -> bool:
    """Whether the cameras seem exchanged. It assumes ordinary lenses, so one pose is enough."""
    across, down = np.median([_shift(detection, board, size) for detection in detections], axis=0)
    return bool(across > max(_CLEAR_SHIFT, abs(down)))


def _shift(detection: BoardDetection, board: Board, size: Size) -> Matrix:
    """The x and y of the translation from the left camera to the right one, against the board's distance."""
    sightings = (Sighting.of(board, found) for found in detection.views)
    left, right = (pose_of(each.points, (each.pixels - np.divide(size, 2)) / max(size)) for each in sightings)
    return np.asarray(pose_between(left, right)[3:5] / np.linalg.norm(left[3:]))


def _check_errors(both: Bundle, alone: Sequence[Bundle], size: Size) -> None:
    if (rms := both.rms()) <= _most_error(size):
        return
    if max(np.median(camera.errors()) for camera in alone) < rms / 2:
        raise StereoError(
            f"Each camera fits the board, but together they are {rms:.1f} px off. "
            "Check that left and right show the same moments, that neither is mirrored, and that the rig is rigid."
        )
    raise StereoError(
        f"The board's points are {rms:.1f} px from the best {both.model.name} lens. "
        "Check that the board is flat and sharp, and try without --lens and --board."
    )


def _most_error(size: Size) -> float:
    return _MOST_ERROR * max(1, max(size) / 1000)


def _is_a_lens(lens: Matrix, size: Size) -> bool:
    return bool((lens[:4] > 0).all() and (lens[2:4] < size).all())
