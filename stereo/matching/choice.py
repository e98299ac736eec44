"""Whether the matcher for print would miss anything in a view."""

import cv2
import numpy as np

from stereo.rig import Matrix

_SAMPLES = 240  # along the longer side
_NEIGHBOURS, _STROKE, _LINE = (np.ones((side, side), np.uint8) for side in (3, 5, 9))
_NOISE = 12  # levels of gray
_EDGE, _MOST_EDGES = 0.8, 0.003  # the paper's darker side against its brighter; and a share of the samples
_INK, _LEAST_PRINT = 0.75, 0.15  # against the paper; and the share of the samples that lie near ink
_PAPER, _LEAST_PAPER = 0.9, 0.55  # near ink, so many are as bright as the paper


def shows_only_print(view: Matrix) -> bool:
    """One sheet fills it, and its marks are ink on paper. A doubt counts against it."""
    step = max(1, max(view.shape) // _SAMPLES)
    samples = np.ascontiguousarray(view[::step, ::step])
    paper = cv2.medianBlur(cv2.dilate(samples, _STROKE), 5)
    darker, brighter = cv2.erode(paper, _NEIGHBOURS), cv2.dilate(paper, _NEIGHBOURS)
    if np.mean(_is_below(darker, brighter, _EDGE)) > _MOST_EDGES:
        return False
    near_ink = cv2.dilate(_is_below(samples, paper, _INK).view(np.uint8), _LINE) > 0
    is_paper = ~_is_below(samples, paper, _PAPER)
    return bool(near_ink.mean() > _LEAST_PRINT and is_paper[near_ink].mean() > _LEAST_PAPER)


def _is_below(levels: Matrix, others: Matrix, share: float) -> Matrix:
    return (levels < cv2.convertScaleAbs(others, alpha=share)) & (cv2.subtract(others, levels) > _NOISE)
