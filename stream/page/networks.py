"""Running the package's small networks, which are ONNX files, with OpenCV."""

import threading
from pathlib import Path

import cv2
import numpy as np

from stream.image.pixels import Floats

_OF_THIS_THREAD = threading.local()  # a network holds its input, so threads can't share one


def run(weights: Path, batch: Floats) -> Floats:
    """A network's answer for each input of the batch."""
    loaded = vars(_OF_THIS_THREAD)
    if weights.name not in loaded:
        loaded[weights.name] = cv2.dnn.readNetFromONNX(np.fromfile(weights, np.uint8))
    network = loaded[weights.name]
    network.setInput(np.ascontiguousarray(batch))
    return np.array(network.forward())
