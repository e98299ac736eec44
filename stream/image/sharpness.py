"""A figure to focus by."""

import cv2
import numpy as np

from stream.image.pixels import Gray

_LINES = 90


def sharpness(gray: Gray) -> float:
    """At the strongest edges, the percentage of the step across six pixels that one pixel takes.

    Light doesn't change it. A perfect edge gives 100, and a very blurred one about 17.
    """
    steps = [max(1, side // _LINES) for side in gray.shape]
    worst = 100.0
    rows, columns = gray[:: steps[0]], cv2.transpose(np.ascontiguousarray(gray[:, :: steps[1]]))
    for lines in (rows, columns):  # motion blurs one direction only
        lines = np.ascontiguousarray(lines)
        across = np.ones((1, 7), np.uint8)
        contrast = cv2.morphologyEx(lines, cv2.MORPH_GRADIENT, across)
        steepest = cv2.dilate(cv2.morphologyEx(lines, cv2.MORPH_GRADIENT, across[:, :2]), across[:, :5])
        counts = cv2.calcHist([contrast], [0], None, [256], [0, 256]).ravel().cumsum()
        edges = (contrast >= max(16, int(np.searchsorted(counts, 0.98 * contrast.size)))).view(np.uint8)
        worst = min(worst, 100 * cv2.mean(steepest, edges)[0] / max(cv2.mean(contrast, edges)[0], 1))
    return round(worst, 1)
