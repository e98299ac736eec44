"""Finding places of one picture again in another that is nearly the same."""

import cv2
import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.page_geometry import PageGeometry
from stream.page.geometry.points import Numbers, Points, lattice, lengths, points_around, sampled

BLANK = 160  # the contrast of bare paper
WINDOW = 13  # pixels that are tracked together

_DARKEST = 40  # gray levels that are added, so that noise in the dark doesn't count as contrast
_FAINTEST_CORNER = 0.01  # against the strongest
_EDGE = 0.93  # the share of an edge's gradients that are parallel
_ROUND_TRIP = 0.4  # pixels by which a track may miss its start when it is followed back
_LINE_SPACING = 12  # pixels
_FAINTEST_LINE = 0.5  # against the corners' usual slope
_NEIGHBOURS = 12
_PATCH = np.mgrid[-(WINDOW // 2) : WINDOW // 2 + 1, -(WINDOW // 2) : WINDOW // 2 + 1].reshape(2, -1).T


def contrast(gray: Gray) -> Gray:
    """Each pixel's level relative to its surroundings, which makes shade and exposure drop out."""
    lifted = gray.astype(np.float32) + _DARKEST
    return cv2.divide(lifted, cv2.blur(lifted, (25, 25)), scale=BLANK, dtype=cv2.CV_8U)


def corners(picture: Gray, mask: Gray, most: int) -> Points:
    """The places that can best be found again, evenly spread."""
    spacing = max(4, (np.count_nonzero(mask) / most) ** 0.5 / 2)
    found = cv2.goodFeaturesToTrack(picture, most, _FAINTEST_CORNER, spacing, mask=mask, blockSize=5)
    if found is None:
        return np.zeros((0, 2))
    points = found.reshape(-1, 2).astype(float)
    across, down = cv2.spatialGradient(cv2.GaussianBlur(picture, (0, 0), 1))
    gradients = _patches(across, points) + 1j * _patches(down, points)
    parallel = np.abs((gradients**2).sum(axis=1))
    total = (np.abs(gradients) ** 2).sum(axis=1)
    return np.asarray(points[parallel < _EDGE * total])


def corner_tracks(first: Gray, second: Gray, mask: Gray, most: int) -> tuple[Points, Points]:
    """Corners of the first picture, and where they are in the second."""
    starts = corners(first, mask, most)
    ends = track_points(first, second, starts)
    is_sound = lengths(track_points(second, first, ends) - starts) < _ROUND_TRIP
    return starts[is_sound], ends[is_sound]


def line_tracks(
    first: Gray, second: Gray, mask: Gray, known: tuple[Points, Points], axis: int
) -> tuple[Points, Points]:
    """Points on lines of the first picture, away from any known track, and where they are in the second.

    A drawing has few corners, but many such points. A line shows only a shift across itself. So they move along `axis`
    alone, and otherwise as the nearest tracks do.
    """
    from scipy.spatial import KDTree  # slow to import

    smooth, other = (cv2.GaussianBlur(picture.astype(np.float32), (0, 0), 1) for picture in (first, second))
    slopes = np.asarray(np.gradient(smooth, axis=1 - axis), np.float32)
    tree = KDTree(known[0])
    usual = np.median(np.abs(_patches(slopes, known[0])).max(axis=1))
    strength = np.where(mask > 0, np.abs(slopes), 0)
    is_peak = strength == cv2.dilate(strength, np.ones((_LINE_SPACING, _LINE_SPACING), np.uint8))
    starts = np.argwhere(is_peak & (strength > _FAINTEST_LINE * usual))[:, ::-1].astype(float)
    distances, nearest = tree.query(starts, min(_NEIGHBOURS, len(known[0])))
    starts = starts[distances[:, 0] > WINDOW]
    nearest = nearest[distances[:, 0] > WINDOW]
    if not len(starts):
        return starts, starts
    ends = starts + np.median((known[1] - known[0])[nearest], axis=1)
    wanted = _patches(smooth, starts)
    gradients = _patches(slopes, starts)
    for _ in range(5):  # Gauss–Newton
        step = (gradients * (wanted - _patches(other, ends))).sum(axis=1) / (gradients**2).sum(axis=1)
        ends[:, axis] += step
    return starts[np.abs(step) < 0.05], ends[np.abs(step) < 0.05]


def _patches(picture: Numbers, points: Points) -> Numbers:
    """The window around each point, as a row."""
    return sampled(picture, points[:, None] + _PATCH).astype(float)


def track_points(first: Gray, second: Gray, points: Points, levels: int = 2) -> Points:
    """Where points of the first picture are in the second; NaN for those that are lost."""
    if not len(points):
        return points
    starts = np.nan_to_num(points).astype(np.float32)
    ends, found, _ = cv2.calcOpticalFlowPyrLK(
        first, second, starts, starts.copy(), winSize=(WINDOW,) * 2, maxLevel=levels
    )
    return np.where(found.reshape(-1, 1) > 0, ends.reshape(-1, 2), np.nan)


_PATCHES_ACROSS = 12
_PATCHES_AROUND = 40
_PATCH_SIDE = 12  # of a patch, in samples
_PATCH_SHARE = 0.02  # of the picture's longer side
_LEAST_DETAIL = 0.035  # in the logarithm of brightness; less is noise
_ALIKE = 0.75
_FEWEST_PATCHES = 3
_LEAST_UNCHANGED = 0.6


class Landmarks:
    """Small patches of print and edges that tell whether the sheets still lie where they were found.

    A change of light or a passing hand doesn't count as a move.
    """

    def __init__(self, sheets: list[PageGeometry], gray: Gray) -> None:
        self.sheets = sheets
        self._shape = gray.shape
        inner = 0.05 + 0.9 * lattice(_PATCHES_ACROSS, _PATCHES_ACROSS).reshape(-1, 2)
        self._groups = [
            np.concatenate([sheet.to_picture(inner) for sheet in sheets]),
            np.concatenate([points_around(sheet.outline_in_picture(), _PATCHES_AROUND) for sheet in sheets]),
        ]
        self._details = [_details(gray, middles) for middles in self._groups]

    def are_in(self, gray: Gray) -> bool:
        """Whether most of the print and most of the edges are as they were. A new page keeps at most the edges."""
        # What was blanked under a hand may be print once the hand has moved.
        if gray.shape != self._shape or any(sheet.hands for sheet in self.sheets):
            return False
        compared = [_alike(then, _details(gray, at)) for then, at in zip(self._details, self._groups, strict=True)]
        telling = [alike for alike in compared if len(alike) >= _FEWEST_PATCHES]
        return bool(telling) and all(alike.mean() > _LEAST_UNCHANGED for alike in telling)


def _details(gray: Gray, middles: Points) -> Numbers:
    """The log brightness of each patch less its mean, which takes out the light that falls on it."""
    offsets = _PATCH_SHARE * max(gray.shape) * (lattice(2 * _PATCH_SIDE, 2 * _PATCH_SIDE) - 0.5)
    fine = sampled(gray, (middles[:, None, None] + offsets).reshape(-1, 2 * _PATCH_SIDE, 2))
    levels = np.log(cv2.resize(fine, None, fx=0.5, fy=0.5) + np.float32(16)).reshape(len(middles), -1)
    return np.asarray(levels - levels.mean(axis=1, keepdims=True))


def _alike(then: Numbers, now: Numbers) -> Numbers:
    """Whether each patch shows the same at both times. Patches that show nothing at either are left out."""
    shows = np.maximum(then.std(axis=1), now.std(axis=1)) > _LEAST_DETAIL
    then = then[shows]
    now = now[shows]
    return np.asarray((then * now).mean(axis=1) > _ALIKE * then.std(axis=1) * now.std(axis=1))
