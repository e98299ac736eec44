"""One picture on a finer grid from several frames of a page. It has less noise, which lets it be sharpened."""

from collections.abc import Sequence

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray, Pixels, to_gray
from stream.page.geometry.fusion.registration import Target, Thumbnail

_MOST_PIXELS = 10_000_000  # a larger frame shows its letters well enough, and is fused at its own size
_LIGHT_SIDE, _MATCH_SIDE = 41, 9  # pixels over which brightness is made equal, and differences are added up
_MISMATCH = 3  # times the usual squared difference, at which a frame counts for half
_LEAST_MISFIT = 3  # with less, a codec has repeated the frame, and resampling it would only blur
_SHARPENING, _SHARPENING_SIGMA = 1.2, 1.0  # for noise that is gone entirely; in the frames' pixels


def fused(frames: Sequence[Pixels]) -> Pixels:
    """The first frame is the best, and any colours come from it alone."""
    gray = _fused_gray([to_gray(frame) for frame in frames])
    if frames[0].ndim == 2:
        return gray
    planes = cv2.resize(cv2.cvtColor(frames[0], cv2.COLOR_BGR2YCrCb), gray.shape[::-1])
    planes[..., 0] = gray
    return cv2.cvtColor(planes, cv2.COLOR_YCrCb2BGR)


def enlargement_of(frame: Pixels) -> int:
    """How many times as wide and as high the fused picture is."""
    return 2 if frame.shape[0] * frame.shape[1] <= _MOST_PIXELS else 1


def _fused_gray(frames: Sequence[Gray]) -> Gray:
    """Wherever another frame shows something else than the first, such as a hand, that one is left out."""
    best, factor = frames[0], enlargement_of(frames[0])
    size = factor * best.shape[1], factor * best.shape[0]
    total = np.asarray(cv2.resize(best.astype(np.float32), size, interpolation=cv2.INTER_CUBIC), np.float32)
    weights = np.ones(best.shape, np.float32)
    thumbnail, target = Thumbnail.of(best), Target(best)
    for frame in (frame for frame in frames[1:] if frame.shape == best.shape):
        places = target.places_in(frame, thumbnail.enlarged(thumbnail.motion_to(Thumbnail.of(frame)), best.shape))
        gain, weight = _agreement(best, frame, places)
        finer = _taken(frame, cv2.resize(places, size))
        cv2.accumulateProduct(finer, cv2.resize(gain * weight, size), total)
        weights += weight
    mean = cv2.divide(total, cv2.resize(weights, size))
    detail = cv2.subtract(mean, cv2.GaussianBlur(mean, (0, 0), factor * _SHARPENING_SIGMA))
    amount = cv2.resize(_SHARPENING * (1 - weights**-0.5), size)
    return cv2.add(mean, cv2.multiply(detail, amount), dtype=cv2.CV_8U)


def _taken(frame: Gray, places: Floats) -> Floats:
    x, y = cv2.split(places)
    return cv2.remap(frame.astype(np.float32), x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)


def _agreement(best: Gray, frame: Gray, places: Floats) -> tuple[Floats, Floats]:
    """For each pixel, the factor that gives the frame the best one's light, and how far it shows the same."""
    own, other = best.astype(np.float32), _taken(frame, places)
    gain = (cv2.blur(own, (_LIGHT_SIDE,) * 2) + 1) / (cv2.blur(other, (_LIGHT_SIDE,) * 2) + 1)
    misfit = cv2.blur((own - gain * other) ** 2, (_MATCH_SIDE,) * 2)
    usual = float(np.median(misfit[::8, ::8]))
    if usual < _LEAST_MISFIT:
        return gain, np.zeros_like(gain)
    return gain, np.asarray(1 / (1 + (misfit / (_MISMATCH * usual)) ** 4), np.float32)
