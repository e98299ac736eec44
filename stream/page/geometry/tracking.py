"""Finding places of one picture again in another that is nearly the same, to a small fraction of a pixel."""

import cv2
import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.points import Numbers, Points, lengths, sampled

BLANK = 160  # the contrast of bare paper
WINDOW = 13  # pixels that are tracked together

_DARKEST = 40  # gray levels that are added, so that noise in the dark doesn't count as contrast
_FAINTEST_CORNER = 0.01  # against the strongest
_EDGE = 0.93  # the share of an edge's gradients that are parallel
_ROUND_TRIP = 0.4  # pixels by which a track may miss its start when it is followed back
_LINE_SPACING, _FAINTEST_LINE = 12, 0.5  # pixels; and against the corners' usual slope
_NEIGHBOURS = 12
_PATCH = np.mgrid[-(WINDOW // 2) : WINDOW // 2 + 1, -(WINDOW // 2) : WINDOW // 2 + 1].reshape(2, -1).T


def contrast(gray: Gray) -> Gray:
    """Each pixel against its surroundings, which makes shade and exposure drop out."""
    lifted = gray.astype(np.float32) + _DARKEST
    return cv2.divide(lifted, cv2.blur(lifted, (25, 25)), scale=BLANK, dtype=cv2.CV_8U)


def corners(picture: Gray, mask: Gray, most: int) -> Points:
    """The places that can best be found again, evenly spread."""
    spacing = max(4, (np.count_nonzero(mask) / most) ** 0.5 / 2)
    found = cv2.goodFeaturesToTrack(picture, most, _FAINTEST_CORNER, spacing, mask=mask, blockSize=5)
    if found is None:
        return np.zeros((0, 2))
    points = found.reshape(-1, 2).astype(float)
    across, down = (_patches(slopes, points) for slopes in cv2.spatialGradient(cv2.GaussianBlur(picture, (0, 0), 1)))
    gradients = across + 1j * down
    return np.asarray(points[np.abs((gradients**2).sum(axis=1)) < _EDGE * (np.abs(gradients) ** 2).sum(axis=1)])


def corner_tracks(first: Gray, second: Gray, mask: Gray, most: int) -> tuple[Points, Points]:
    """Corners of the first picture, and where they are in the second."""
    starts = corners(first, mask, most)
    ends = followed(first, second, starts)
    is_sound = lengths(followed(second, first, ends) - starts) < _ROUND_TRIP
    return starts[is_sound], ends[is_sound]


def line_tracks(
    first: Gray, second: Gray, mask: Gray, known: tuple[Points, Points], axis: int
) -> tuple[Points, Points]:
    """The same for points on lines, away from any known track. A drawing has few corners, but many of these.

    A line shows only a shift across itself. So they move along `axis` alone, and otherwise as the nearest tracks do.
    """
    from scipy.spatial import KDTree  # slow to import

    smooth, other = (cv2.GaussianBlur(picture.astype(np.float32), (0, 0), 1) for picture in (first, second))
    slopes, tree = np.asarray(np.gradient(smooth, axis=1 - axis), np.float32), KDTree(known[0])
    usual = np.median(np.abs(_patches(slopes, known[0])).max(axis=1))
    strength = np.where(mask > 0, np.abs(slopes), 0)
    is_peak = strength == cv2.dilate(strength, np.ones((_LINE_SPACING, _LINE_SPACING), np.uint8))
    starts = np.argwhere(is_peak & (strength > _FAINTEST_LINE * usual))[:, ::-1].astype(float)
    distances, nearest = tree.query(starts, min(_NEIGHBOURS, len(known[0])))
    starts, nearest = starts[distances[:, 0] > WINDOW], nearest[distances[:, 0] > WINDOW]
    if not len(starts):
        return starts, starts
    ends = starts + np.median((known[1] - known[0])[nearest], axis=1)
    wanted, gradients = _patches(smooth, starts), _patches(slopes, starts)
    for _ in range(5):  # Gauss–Newton
        step = (gradients * (wanted - _patches(other, ends))).sum(axis=1) / (gradients**2).sum(axis=1)
        ends[:, axis] += step
    return starts[np.abs(step) < 0.05], ends[np.abs(step) < 0.05]


def _patches(picture: Numbers, points: Points) -> Numbers:
    """The window around each point, as a row."""
    return sampled(picture, points[:, None] + _PATCH).astype(float)


def followed(first: Gray, second: Gray, points: Points, levels: int = 2) -> Points:
    """Where points of the first picture are in the second; NaN for those that are lost."""
    if not len(points):
        return points
    starts = np.nan_to_num(points).astype(np.float32)
    ends, found, _ = cv2.calcOpticalFlowPyrLK(
        first, second, starts, starts.copy(), winSize=(WINDOW,) * 2, maxLevel=levels
    )
    return np.where(found.reshape(-1, 1) > 0, ends.reshape(-1, 2), np.nan)
