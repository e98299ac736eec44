"""Bundle adjustment of one camera or two, by Levenberg and Marquardt's method.

OpenCV's own can't give a fisheye rig a board that is partly hidden, nor use a corner that only one camera sees.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple, Self

import cv2
import numpy as np

from stereo.calibration.board import Board, is_seen
from stereo.calibration.lenses import LensModel
from stereo.rig import Matrix, Size

_MOST_STEPS = 100
_SETTLED = 1e-6  # a step that gains less of the error ends the search
_MOST_DAMPING = 1e8
_FOCAL_LENGTHS = np.geomspace(0.2, 3, 12)  # against the picture's longer side


class Sighting(NamedTuple):
    """The points of the board that one camera saw in one pose, and where."""

    points: Matrix
    pixels: Matrix

    @classmethod
    def of(cls, board: Board, found: Matrix) -> "Sighting":
        return cls(np.pad(board.points, [(0, 0), (0, 1)])[is_seen(found)], found[is_seen(found)])


@dataclass(frozen=True, eq=False)
class Bundle:
    """Cameras, the board's poses before the first of them, and what they saw. A pose is a turn and then a shift."""

    model: LensModel
    sightings: Sequence[Sequence[Sighting]]
    """Pose × camera."""
    lenses: Matrix
    poses: Matrix
    between: Matrix
    """The pose that leads from the first camera to the second; empty if there is only one."""

    @classmethod
    def guessed(cls, model: LensModel, sightings: Sequence[Sighting], size: Size) -> "Bundle":
        """Of one camera, with the focal length that fits best without any distortion."""

        def with_focal_length(focal: float) -> "Bundle":
            lens = np.array([focal, focal, (size[0] - 1) / 2, (size[1] - 1) / 2, *np.zeros(model.coefficients)])
            poses = np.array([pose_of(each.points, model.rays(each.pixels, lens)) for each in sightings])
            return cls(model, [[each] for each in sightings], lens[None], poses, np.zeros(0))

        return min(map(with_focal_length, _FOCAL_LENGTHS * max(size)), key=lambda bundle: bundle.errors().mean())

    def beside(self, right: Self) -> Self:
        """Two single cameras as a rig. Their place is taken from the pose that agrees best with the others."""
        seen = [[*first, *second] for first, second in zip(self.sightings, right.sightings, strict=True)]
        both = replace(self, sightings=seen, lenses=np.vstack([self.lenses, right.lenses]))
        step = -(-len(seen) // 20)
        rigs = (
            replace(both, between=pose_between(*poses))
            for poses in zip(self.poses[::step], right.poses[::step], strict=True)
        )
        return min(rigs, key=lambda rig: np.median(rig.errors()[:, 1]))

    def only(self, chosen: Matrix) -> Self:
        """With the poses that the mask names."""
        return replace(self, sightings=list(compress(self.sightings, chosen)), poses=self.poses[chosen])

    def errors(self) -> Matrix:
        """Pose × camera: the RMS in pixels."""
        errors = [np.sqrt(2 * np.mean(misses**2)) for misses, _, _ in self._linearized()]
        return np.asarray(np.nan_to_num(errors, nan=np.inf)).reshape(len(self.poses), -1)

    def rms(self) -> float:
        return float(np.sqrt(2 * np.mean(np.concatenate([misses for misses, _, _ in self._linearized()]) ** 2)))

    def adjusted(self, only_poses: bool = False) -> Self:
        """With the least sum of squared errors."""
        free, best, damping = self._free(only_poses), self, 1e-3
        error, curvature, slope = self._normal_equations(free)
        for _ in range(_MOST_STEPS):
            step = np.zeros(len(free))
            step[free] = np.linalg.solve(curvature + damping * np.diag(np.diag(curvature) + 1e-9), slope)
            trial = best._moved(step)
            equations = trial._normal_equations(free)
            if equations[0] < error:
                is_settled = error - equations[0] < _SETTLED * error
                best, damping, (error, curvature, slope) = trial, max(damping / 10, 1e-12), equations
            else:
                is_settled, damping = damping > _MOST_DAMPING, damping * 10
            if is_settled:
                break
        return best

    def focal_doubt(self) -> float:
        """The standard error of the less certain focal length, as a share of it."""
        free = self._free(only_poses=False)
        curvature = self._normal_equations(free)[1]
        scale, variances = 1 / np.sqrt(np.diag(curvature) + 1e-30), np.zeros(len(free))
        variances[free] = (
            np.diag(np.linalg.inv(curvature * scale * scale[:, None] + 1e-12 * np.eye(len(scale)))) * scale**2
        )
        of_lenses = variances[: self.lenses.size].reshape(self.lenses.shape)
        return float((np.sqrt(np.abs(of_lenses[:, 0]) / 2) * self.rms() / self.lenses[:, 0]).max())

    def _free(self, only_poses: bool) -> Matrix:
        """For each unknown: the lenses, `between`, and the poses."""
        of_a_lens = np.arange(self.lenses.shape[1]) < 4 + self.model.fitted
        of_the_rig = np.concatenate([*[of_a_lens] * len(self.lenses), np.ones(self.between.size, bool)])
        return np.concatenate([of_the_rig & (not only_poses), np.ones(self.poses.size, bool)])

    def _moved(self, step: Matrix) -> Self:
        lenses, between, poses = np.split(step, [self.lenses.size, self.lenses.size + self.between.size])
        return replace(
            self,
            lenses=self.lenses + lenses.reshape(self.lenses.shape),
            between=self.between + between,
            poses=self.poses + poses.reshape(-1, 6),
        )

    def _normal_equations(self, free: Matrix) -> tuple[float, Matrix, Matrix]:
        error, curvature, slope = 0.0, np.zeros((len(free), len(free))), np.zeros(len(free))
        with np.errstate(all="ignore"):
            for misses, slopes, unknowns in self._linearized():
                error += misses @ misses
                curvature[np.ix_(unknowns, unknowns)] += slopes.T @ slopes
                slope[unknowns] += slopes.T @ misses
        return error, curvature[np.ix_(free, free)], slope[free]

    def _linearized(self) -> Iterator[tuple[Matrix, Matrix, Matrix]]:
        """For each sighting: its errors, how they change with the unknowns that they depend on, and which those are."""
        of_between = self.lenses.size + np.arange(self.between.size)
        for number, (pose, seen) in enumerate(zip(self.poses, self.sightings, strict=True)):
            of_pose = self.lenses.size + self.between.size + 6 * number + np.arange(6)
            for camera, (lens, sighting) in enumerate(zip(self.lenses, seen, strict=True)):
                own, chain = _composed(pose, self.between) if camera else (pose, np.eye(6))
                pixels, by_lens, by_pose = self.model.project(sighting.points, own, lens)
                unknowns = [camera * len(lens) + np.arange(len(lens)), of_pose, *[of_between] * camera]
                yield sighting.pixels.ravel() - pixels, np.hstack([by_lens, by_pose @ chain]), np.concatenate(unknowns)


def pose_of(points: Matrix, rays: Matrix) -> Matrix:
    """Of a board whose points lie on those rays."""
    _, turn, shift = cv2.solvePnP(points, rays, np.eye(3), np.zeros(4))
    return np.append(turn, shift)


def pose_between(first: Matrix, second: Matrix) -> Matrix:
    """Of two cameras that see one board in those poses."""
    turn = cv2.Rodrigues(second[:3])[0] @ cv2.Rodrigues(first[:3])[0].T
    return np.append(cv2.Rodrigues(turn)[0], second[3:] - turn @ first[3:])


def _composed(first: Matrix, second: Matrix) -> tuple[Matrix, Matrix]:
    """One pose after the other, and how that changes with both."""
    turn, shift, *slopes = cv2.composeRT(
        *(each.reshape(3, 1).copy() for each in (*np.split(first, 2), *np.split(second, 2)))
    )
    return np.append(turn, shift), np.block([slopes[:4], slopes[4:]])
