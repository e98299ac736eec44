"""Carrying what is known of a picture on into its gaps."""

import cv2
import numpy as np

from stream.image.pixels import Floats
from stream.page.geometry.points import Flags


def carried_on(levels: Floats, is_known: Flags) -> Floats:
    """Row × column × channel: the known levels, and smoothly between them the others."""
    weights = is_known.astype(np.float32)
    return _filled(np.atleast_3d(levels) * weights[..., None], weights)


def _filled(sums: Floats, weights: Floats) -> Floats:
    """Each place gets the mean of what is known around it, at the finest size where that is enough."""
    if max(weights.shape) <= 2:
        return np.broadcast_to(sums.sum(axis=(0, 1)) / max(weights.sum(), 1e-9), sums.shape).astype(np.float32)
    coarse = _filled(np.atleast_3d(cv2.pyrDown(sums)), cv2.pyrDown(weights))
    around = np.atleast_3d(cv2.resize(coarse, weights.shape[::-1]))
    lacking = np.maximum(0.5 - weights, 0)
    return np.asarray((sums + lacking[..., None] * around) / (weights + lacking)[..., None], np.float32)
