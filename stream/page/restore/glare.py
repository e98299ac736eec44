"""Glare that has burnt out a part of a page, so that no method can know what was printed there."""

import cv2
import numpy as np

from stream.image.pixels import Binary, Gray, size_within
from stream.page.geometry.points import shrunk

_SIDE = 400  # of the copy that is looked at; the lengths below are in its pixels
_BURNT = 248  # levels
_LIGHTEST_PAPER = 240  # a scanner makes all paper white
_SMALLEST = np.ones((7, 7), np.uint8)
_AROUND = np.ones((31, 31), np.uint8)
_RUNS_INTO = 0.3  # the ink around the glare, against that among the page's print


def is_burnt_out(gray: Gray, binary: Binary) -> bool:
    """Whether the page's print runs into a patch that is pure white in the photo."""
    size = size_within(gray, _SIDE)
    small = shrunk(gray, size)
    burnt = cv2.morphologyEx((small >= _BURNT).view(np.uint8), cv2.MORPH_OPEN, _SMALLEST)
    if not burnt.any() or np.median(cv2.dilate(small, _SMALLEST)) > _LIGHTEST_PAPER:
        return False
    ink = shrunk(~binary, size)
    usual = cv2.mean(ink, cv2.dilate(ink, _SMALLEST))[0]
    count, patches = cv2.connectedComponents(burnt)
    largest = np.argsort(-np.bincount(patches.ravel(), minlength=count)[1:])[:3] + 1
    masks = ((patches == patch).view(np.uint8) for patch in largest)
    return any(cv2.mean(ink, cv2.dilate(mask, _AROUND) - mask)[0] > _RUNS_INTO * usual for mask in masks)
