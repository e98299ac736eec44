"""Bundle adjustment of one camera or two, with each lens model, by Levenberg and Marquardt's method.

OpenCV's own can't give a fisheye rig a board that is partly hidden, nor use a corner that only one camera sees.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple, Self

import cv2
import numpy as np

from stereo.calibration.board import Board, is_seen
from stereo.rig import Matrix, Size, camera_matrix

_ENOUGH_FOR_ALL = 10  # with fewer pairs, the higher terms fit noise and wreck the picture's corners
_ENOUGH_FOR_RATIONAL = 6

_MOST_STEPS = 100
_SETTLED = 1e-6  # a step that gains less of the error ends the search
_MOST_DAMPING = 1e8
_FOCAL_LENGTHS = np.geomspace(0.2, 3, 12)  # against the picture's longer side


@dataclass(frozen=True)
class LensModel:
    """A model of distortion. A lens is fx, fy, cx and cy, and then its model's coefficients in OpenCV's order."""

    name: str
    coefficients: int
    fitted: int
    """How many of the coefficients are fitted. The others stay 0."""

    @property
    def is_fisheye(self) -> bool:
        return self.name == "fisheye"

    def project(self, points: Matrix, pose: Matrix, lens: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """The points' x and y in turn, and how those change with the lens and with the pose (turn, then shift)."""
        arguments = points[:, None], pose[:3].copy(), pose[3:].copy(), camera_matrix(*lens[:4]), lens[4:].copy()
        if self.is_fisheye:
            pixels, slopes = cv2.fisheye.projectPoints(*arguments)
            return pixels.ravel(), slopes[:, :8], slopes[:, 8:14]
        pixels, slopes = cv2.projectPoints(*arguments)
        return pixels.ravel(), slopes[:, 6:], slopes[:, :6]

    def rays(self, pixels: Matrix, lens: Matrix) -> Matrix:
        """Where the pixels' rays cross the plane z = 1, as a first guess that ignores distortion."""
        centred: Matrix = (pixels - lens[2:4]) / lens[:2]
        if not self.is_fisheye:
            return centred
        angles = np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-9, None)
        return np.asarray(centred * np.tan(angles.clip(None, 1.5)) / angles)

    def folds_over(self, lens: Matrix, widest: float) -> bool:
        """Whether two rays, up to that angle from the axis, fall on one pixel."""
        angles = np.linspace(0, min(widest, 1.55), 2000)
        rays = np.stack([np.tan(angles), np.zeros_like(angles), np.ones_like(angles)], axis=1)
        return bool((np.diff(self.project(rays, np.zeros(6), lens)[0][::2]) <= 0).any())


PLAIN = LensModel("plain", 5, 5)
FISHEYE = LensModel("fisheye", 4, 4)
RATIONAL = LensModel("rational", 8, 8)


def models_for(lens: str, pairs: int) -> list[LensModel]:
    """The lens models that `--lens` allows for so many pairs, the simplest first."""
    models = [PLAIN, FISHEYE] if pairs >= _ENOUGH_FOR_ALL else [LensModel("plain", 5, 2), LensModel("fisheye", 4, 2)]
    models += [RATIONAL] if pairs >= _ENOUGH_FOR_RATIONAL else []
    return [model for model in models if lens == "auto" or model.is_fisheye == (lens == "fisheye")]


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
    """What each camera saw in each pose, as pose × camera."""
    lenses: Matrix
    poses: Matrix
    between: Matrix
    """The pose that leads from the first camera to the second; empty if there is only one."""

    @classmethod
    def guessed(cls, model: LensModel, sightings: Sequence[Sighting], size: Size) -> "Bundle":
        """A first guess for one camera, with the focal length that fits best without any distortion."""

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
        """The bundle with only the poses that the mask names."""
        return replace(self, sightings=list(compress(self.sightings, chosen)), poses=self.poses[chosen])

    def errors(self) -> Matrix:
        """The RMS error in pixels, as pose × camera."""
        errors = [np.sqrt(2 * np.mean(misses**2)) for misses, _, _ in self._linearized()]
        return np.asarray(np.nan_to_num(errors, nan=np.inf)).reshape(len(self.poses), -1)

    def rms(self) -> float:
        return float(np.sqrt(2 * np.mean(np.concatenate([misses for misses, _, _ in self._linearized()]) ** 2)))

    def adjusted(self, only_poses: bool = False) -> Self:
        """The bundle with the least sum of squared errors."""
        free = self._free(only_poses)
        best = self
        damping = 1e-3
        error, curvature, slope = self._normal_equations(free)
        for _ in range(_MOST_STEPS):
            step = np.zeros(len(free))
            step[free] = np.linalg.solve(curvature + damping * np.diag(np.diag(curvature) + 1e-9), slope)
            trial = best._moved(step)
            equations = trial._normal_equations(free)
            if equations[0] < error:
                is_settled = error - equations[0] < _SETTLED * error
                best = trial
                damping = max(damping / 10, 1e-12)
                error, curvature, slope = equations
            else:
                is_settled = damping > _MOST_DAMPING
                damping = damping * 10
            if is_settled:
                break
        return best

    def focal_doubt(self) -> float:
        """The standard error of the less certain focal length, as a share of it."""
        free = self._free(only_poses=False)
        curvature = self._normal_equations(free)[1]
        scale = 1 / np.sqrt(np.diag(curvature) + 1e-30)
        variances = np.zeros(len(free))
        balanced = curvature * scale * scale[:, None] + 1e-12 * np.eye(len(scale))
        variances[free] = np.diag(np.linalg.inv(balanced)) * scale**2
        of_lenses = variances[: self.lenses.size].reshape(self.lenses.shape)
        return float((np.sqrt(np.abs(of_lenses[:, 0]) / 2) * self.rms() / self.lenses[:, 0]).max())

    def _free(self, only_poses: bool) -> Matrix:
        """Whether each unknown may change. Their order is the lenses, `between`, and the poses."""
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
        error = 0.0
        curvature = np.zeros((len(free), len(free)))
        slope = np.zeros(len(free))
        with np.errstate(all="ignore"):
            for misses, slopes, unknowns in self._linearized():
                error += misses @ misses
                curvature[np.ix_(unknowns, unknowns)] += slopes.T @ slopes
                slope[unknowns] += slopes.T @ misses
        return error, curvature[np.ix_(free, free)], slope[free]

    def _linearized(self) -> Iterator[tuple[Matrix, Matrix, Matrix]]:
        """Each sighting's errors, how they change with the unknowns that they depend on, and which those are."""
        of_between = self.lenses.size + np.arange(self.between.size)
        for number, (pose, seen) in enumerate(zip(self.poses, self.sightings, strict=True)):
            of_pose = self.lenses.size + self.between.size + 6 * number + np.arange(6)
            for camera, (lens, sighting) in enumerate(zip(self.lenses, seen, strict=True)):
                own, chain = _composed(pose, self.between) if camera else (pose, np.eye(6))
                pixels, by_lens, by_pose = self.model.project(sighting.points, own, lens)
                unknowns = [camera * len(lens) + np.arange(len(lens)), of_pose, *[of_between] * camera]
                yield sighting.pixels.ravel() - pixels, np.hstack([by_lens, by_pose @ chain]), np.concatenate(unknowns)


def pose_of(points: Matrix, rays: Matrix) -> Matrix:
    """The pose of a board whose points lie on those rays."""
    _, turn, shift = cv2.solvePnP(points, rays, np.eye(3), np.zeros(4))
    return np.append(turn, shift)


def pose_between(first: Matrix, second: Matrix) -> Matrix:
    """The pose that leads from one camera to another, if they see one board in those poses."""
    turn = cv2.Rodrigues(second[:3])[0] @ cv2.Rodrigues(first[:3])[0].T
    return np.append(cv2.Rodrigues(turn)[0], second[3:] - turn @ first[3:])


def _composed(first: Matrix, second: Matrix) -> tuple[Matrix, Matrix]:
    """The pose that results from one after the other, and how it changes with both."""
    turns_and_shifts = np.append(first, second).reshape(4, 3, 1)
    turn, shift, *slopes = cv2.composeRT(*turns_and_shifts)
    return np.append(turn, shift), np.block([slopes[:4], slopes[4:]])
