"""Brightness-preserving dynamic fuzzy histogram equalization (Sheet et al., 2010), as a look-up table."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

_TRIANGLE = np.array([1, 2, 3, 4, 3, 2, 1]) / 4


def bpdfhe_table(counts: NDArray[Any]) -> NDArray[np.uint8]:
    """Split the smoothed histogram at its peaks, equalize each part in a range of its own, and keep the mean."""
    used = np.flatnonzero(counts)
    fuzzy = np.convolve(counts, _TRIANGLE, "same")
    peaks = [level for level in range(used[0] + 1, used[-1]) if fuzzy[level - 1] < fuzzy[level] >= fuzzy[level + 1]]
    parts = [slice(*ends) for ends in pairwise([used[0], *(peak + 1 for peak in peaks), used[-1] + 1])]
    claims = np.array([(part.stop - part.start) * np.log10(1 + fuzzy[part].sum()) for part in parts])
    table = np.zeros(256)
    for part, (low, high) in zip(parts, pairwise(255 * np.append(0, claims.cumsum()) / claims.sum()), strict=True):
        table[part] = low + (high - low) * fuzzy[part].cumsum() / max(fuzzy[part].sum(), 1e-9)
    table = np.maximum.accumulate(table)
    return np.asarray(np.rint(table * (counts @ np.arange(256)) / (counts @ table)).clip(0, 255), np.uint8)
