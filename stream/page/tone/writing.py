"""Which of a two-level page's ink is writing. Two levels would show the other ink wrongly, so it keeps its tones."""

import cv2
import numpy as np

from stream.image.pixels import Floats, Gray, size_within
from stream.page.geometry.points import Flags, shrunk
from stream.page.tone.lit_page import SIDE, LitPage, square

_PALE = 115  # a stroke's depth below its ground, in 255ths
_ALIKE = 1.45  # writing is so many times as deep as the marks beside it
_ONE_WAY = 0.6
_SPARSE = 0.08  # of its box
_BLACK = 110  # the lightest level of a solid that is shown as black
_EVEN = 28  # levels, across that solid and between its channels


class _Blots:
    """The connected pieces of a mask, for taking a mean over each."""

    def __init__(self, mask: Gray) -> None:
        self._mask = mask
        self._count, labels = cv2.connectedComponents(mask)  # its statistics would take five times as long
        self._places = np.flatnonzero(mask > 0)
        self._owners = labels.ravel()[self._places].astype(int)

    def fills(self) -> Floats:
        """The share of each one's box that it covers."""
        shares = np.bincount(self._owners, minlength=self._count).astype(float)
        for along in np.divmod(self._places, self._mask.shape[1]):
            first, last = np.full(self._count, self._mask.size), np.zeros(self._count, int)
            np.minimum.at(first, self._owners, along)
            np.maximum.at(last, self._owners, along)
            shares /= (last - first + 1).clip(1)
        return shares

    def means(self, values: Gray, within: Gray | None = None) -> Floats:
        owners, places = self._owners, self._places
        if within is not None:
            is_within = within.ravel()[places] > 0
            owners, places = owners[is_within], places[is_within]
        sums, sizes = (np.bincount(owners, weights, self._count) for weights in (values.ravel()[places], None))
        return np.asarray(sums / sizes.clip(1))

    def mask_of(self, is_chosen: Flags) -> Gray:
        mask = np.zeros_like(self._mask)
        mask.ravel()[self._places[is_chosen[self._owners]]] = 255
        return mask


def writing_of(page: LitPage, ink: Gray, pictures: Gray) -> Gray:
    """The part of a mask of ink that is dark strokes, pale letters, or solids of plain black."""
    blots = _Blots(ink)
    is_solid = blots.means(cv2.morphologyEx(ink, cv2.MORPH_OPEN, square(page.stroke - 2))) > 255 / 5
    in_picture = blots.means(cv2.resize(pictures, ink.shape[::-1], interpolation=cv2.INTER_NEAREST)) > 127
    is_black = is_solid & _is_black(page, ink, blots)
    # The middle of a light letter belongs to the band that it is printed on.
    toned = cv2.morphologyEx(blots.mask_of(is_solid & ~is_black), cv2.MORPH_CLOSE, square(2 * page.stroke))
    is_stroke = ~is_solid & ~in_picture & (blots.means(toned) < 127)
    return blots.mask_of(is_black | (is_stroke & ~_is_drawn(page, ink, blots)))


def _is_black(page: LitPage, ink: Gray, blots: _Blots) -> Flags:
    """Whether each blot is dark, colourless and even, away from its edge."""
    cores = cv2.erode(ink, square(page.stroke // 2))
    channels = np.array([blots.means(each, cores) for each in cv2.split(page.pixels)])
    is_marked = cv2.morphologyEx(page.gray, cv2.MORPH_GRADIENT, square(3)) > _EVEN / 2
    is_even = blots.means(is_marked, cores) < 0.03
    return np.asarray(is_even & (channels.max(axis=0) < _BLACK) & (np.ptp(channels, axis=0) < _EVEN))


def _is_drawn(page: LitPage, ink: Gray, blots: _Blots) -> Flags:
    """Whether each blot is a pale or coloured line, a part of a pale pattern, or hardly there in the photo."""
    depth = blots.means(cv2.dilate(page.depth, square(5)))
    is_pale = depth < _PALE
    left_out = cv2.subtract(cv2.blur(page.depth, (2, 2)), cv2.dilate(ink, square(7)))
    is_like_its_surroundings = depth < _ALIKE * blots.means(cv2.dilate(left_out, square(31)))
    is_hatched = blots.means(_one_way(blots.mask_of(is_pale))) > _ONE_WAY
    channels = np.array([blots.means(each) for each in cv2.split(page.pixels)])
    is_coloured = np.ptp(channels, axis=0) > (np.inf if page.light.is_coloured else 2 * _EVEN)
    is_faint = blots.means(cv2.subtract(cv2.dilate(page.gray, square(7)), page.gray)) < _EVEN / 2
    is_line = blots.fills() < _SPARSE
    return np.asarray(
        is_faint | (is_line & is_coloured) | (is_pale & (is_line | is_hatched | is_like_its_surroundings))
    )


def _one_way(mask: Gray) -> Floats:
    """How much the strokes around each pixel run one way, from 0 to 1. A rule's do, and letters' don't."""
    half = shrunk(mask, size_within(mask, SIDE // 2))
    right, down = (cv2.Sobel(half, cv2.CV_32F, *order) for order in ((1, 0), (0, 1)))
    xx, yy, xy = (cv2.blur(each, (21, 21)) for each in (right * right, down * down, right * down))
    return cv2.resize(cv2.magnitude(xx - yy, 2 * xy) / (xx + yy + 1), mask.shape[::-1])
