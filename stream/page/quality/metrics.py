"""How far a result is from the truth: the DIBCO contests' measures of a binarized page, and the errors of OCR."""

from __future__ import annotations  # so that help() shows the short names of the types

import math
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray
from rapidfuzz.distance import Levenshtein

from stream.errors import BadValue
from stream.image.reading import given_pixels

_DISTANCES = np.hypot(*np.mgrid[-2:3, -2:3])
_DRD_WEIGHTS = np.divide(1, _DISTANCES, out=np.zeros((5, 5)), where=_DISTANCES > 0)
_DRD_WEIGHTS /= _DRD_WEIGHTS.sum()


@dataclass(frozen=True)
class Score:
    """How close a binarized page is to its ground truth."""

    f_measure: float
    precision: float
    recall: float
    """F-measure, precision and recall are in percent, and 100 where there is nothing to find or nothing found."""
    psnr: float
    """The peak signal-to-noise ratio in decibels; infinite for a perfect result."""
    nrm: float
    """The mean of the miss and false-alarm rates."""
    drd: float
    """Distance-reciprocal distortion, for each 8×8 block of the truth that holds both colours (at least one)."""
    mpm: float
    """The misclassification penalty: errors weighed by their distance from the truth's contours."""


def score(binary: ArrayLike, truth: ArrayLike) -> Score:
    """Compare a result with its ground truth, as the DIBCO contests do.

    Args:
        binary: The result. The darker half of its levels is ink.
        truth: The ground truth, of the same size and read in the same way.

    Returns:
        Its `f_measure`, `precision` and `recall` in percent, and its `psnr`, `nrm`, `drd` and `mpm`.

    Raises:
        ValueError: Either is no picture, or the two differ in size.

    Example:
        >>> stream.score(page, stream.read_image("page_gt.png")).f_measure
    """
    found, true = ink_of(binary, "binary"), ink_of(truth, "truth")
    if found.shape != true.shape:
        raise BadValue(f"binary is {found.shape[1]}×{len(found)}, but truth is {true.shape[1]}×{len(true)}.")
    hits = int(np.count_nonzero(found & true))
    false_alarms = int(np.count_nonzero(found & ~true))
    misses = int(np.count_nonzero(~found & true))
    ink = hits + misses
    errors = false_alarms + misses
    wrong = found != true
    return Score(
        f_measure=_percent(2 * hits, 2 * hits + errors),
        precision=_percent(hits, hits + false_alarms),
        recall=_percent(hits, ink),
        psnr=10 * math.log10(true.size / errors) if errors else math.inf,
        nrm=(misses / max(ink, 1) + false_alarms / max(true.size - ink, 1)) / 2,
        drd=_drd(true, wrong),
        mpm=_mpm(true, wrong),
    )


def f_measure(found: NDArray[np.bool_], true: NDArray[np.bool_]) -> float:
    """The F-measure of two masks of ink, without the cost of the other measures."""
    return _percent(2 * int(np.count_nonzero(found & true)), int(np.count_nonzero(found) + np.count_nonzero(true)))


def ink_of(image: ArrayLike, name: str = "image") -> NDArray[np.bool_]:
    """A mask that is true where the picture is in the darker half of its levels."""
    gray = given_pixels(image, name=name)
    return np.asarray(gray < (1 if gray.max() == 1 else 128))  # a mask of 0 and 1 is not an all-black page


def _percent(part: int, whole: int) -> float:
    return 100 * part / whole if whole else 100.0


def _drd(true: NDArray[Any], wrong: NDArray[np.bool_]) -> float:
    ink_near, paper_near = (
        cv2.filter2D(mask.astype(np.float32), -1, _DRD_WEIGHTS, borderType=cv2.BORDER_CONSTANT)
        for mask in (true, ~true)
    )
    height, width = (side // 8 for side in true.shape)
    ink_a_block = true[: 8 * height, : 8 * width].reshape(height, 8, width, 8).sum(axis=(1, 3))
    mixed_blocks = np.count_nonzero(ink_a_block % 64)
    distortion = np.where(true, ink_near, paper_near)[wrong].sum(dtype=float)
    return float(distortion / max(mixed_blocks, 1))


def _mpm(true: NDArray[Any], wrong: NDArray[np.bool_]) -> float:
    contour = true & (cv2.erode(true.astype(np.uint8), cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))) == 0)
    distances = np.ones(true.shape, np.float32)  # with no contour, every pixel is equally far from it
    if contour.any():
        distances[:] = cv2.distanceTransform((~contour).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    return float(distances[wrong].sum(dtype=float) / (2 * max(distances.sum(dtype=float), 1)))


_STRAIGHT = str.maketrans("\u2018\u2019\u201a\u201c\u201d\u201e\u2010\u2011\u2012\u2013\u2014\u2212", "'''\"\"\"------")


def character_error(text: str, transcript: str) -> float:
    """The edit distance in percent of the transcript's length, at most 100. Typography doesn't count."""
    found, true = _plain(text), _plain(transcript)
    if not true:
        raise BadValue("The transcript is empty.")
    return min(100.0, 100 * Levenshtein.distance(found, true) / len(true))


def words_found(text: str, transcript: str) -> float:
    """The percentage of the transcript's words that the text holds, in any order and counting repeats."""
    found, true = _words(text), _words(transcript)
    if not true:
        raise BadValue("The transcript has no words to look for.")
    return 100 * (found & true).total() / true.total()


def _plain(text: str) -> str:
    """The text with one form of each quote, dash, ligature and space."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_STRAIGHT).split())


def _words(text: str) -> Counter[str]:
    """The counts of a text's words, less their punctuation. Single characters are left out: specks give them too."""
    stripped = (word.strip(".,:;()$#|") for word in unicodedata.normalize("NFKC", text).split())
    return Counter(word for word in stripped if len(word) > 1)
