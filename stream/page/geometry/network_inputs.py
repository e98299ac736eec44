"""The two small networks that `--crop` asks, and what they are shown. tools/geometry trains them."""

from pathlib import Path

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray

OUTLINE_WEIGHTS = Path(__file__).with_name("outline-1.onnx")
UPRIGHT_WEIGHTS = Path(__file__).with_name("upright-1.onnx")
SCENE_SIDE = 224
PATCH_SIDE = 48

_BLACK_LEVEL = 8  # keeps the noise of the darkest pixels out of the logarithm
_FAINT_STEP = 0.05
_LEAST_SPREAD = 4  # in gray levels; less is blank paper


def scene_planes(small: Gray) -> Floats:
    """The outline network's inputs: brightness, and local contrast so amplified that white shows on white."""
    brightness = np.log(small + np.float32(_BLACK_LEVEL))
    contrast = np.tanh((brightness - cv2.blur(brightness, (9, 9))) / _FAINT_STEP)
    return np.stack([brightness - brightness.mean(), contrast])


def patch_planes(patches: Gray) -> Floats:
    """The upright network's inputs: each patch with a mean of 0 and a spread of 1."""
    levels = patches[:, None].astype(np.float32)
    levels -= levels.mean(axis=(2, 3), keepdims=True)
    return np.asarray(levels / (levels.std(axis=(2, 3), keepdims=True) + _LEAST_SPREAD))
