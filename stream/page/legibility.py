"""Whether a photo shows its print well enough to be read."""

import cv2

from stream.image.pixels import Gray, size_within
from stream.image.sharpness import sharpness

_SMALL_PRINT = 7  # pixels, for a small letter
_BLURRED = 24  # as `sharpness` gives it


def warning_for(view: Gray, letter_size: float) -> str:
    """What may make a page hard to read, if anything. A `letter_size` of 0 means that it has no print."""
    if not letter_size:
        return ""
    if letter_size < _SMALL_PRINT:
        return "The print is too small to read well. Move the camera closer."
    side = round(max(view.shape) * 2 * _SMALL_PRINT / letter_size)  # large letters bear more blur
    small = cv2.resize(view, size_within(view, side), interpolation=cv2.INTER_AREA)
    return "The print is blurred. Check the focus, and hold the camera still." if sharpness(small) < _BLURRED else ""
