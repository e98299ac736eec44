"""A page in layers, as a copier's compact PDF has them: a stencil for each flat ink, over a coarser picture."""

import io
import zlib
from collections.abc import Iterator

import cv2
import numpy as np

from stream.image.bitmap import Bitmap
from stream.image.pixels import PAPER, Binary, Gray, Pixels
from stream.page.geometry.points import shrunk
from stream.page.restore.light import carried_on
from stream.page.tone.inks import MOST_INKS
from stream.sinks.formats.encoded import Layer
from stream.sinks.formats.tiff import group_4

_FLAT = 0.5  # of the pixels at a stroke's edge have the very colour of the next one
_LEAST_INK = 0.002  # of all ink; a rarer colour is a picture's
_PICTURE_SIDE = 1800  # pixels, about 150 DPI on A4
_FILLING_SIDE = 256
_JPEG_QUALITY = 75


def layers_of(shown: Pixels, binary: Binary) -> list[Layer]:
    """A page's layers from the bottom up; none if most of its writing is part of pictures, and not in flat inks."""
    inked = np.flatnonzero(binary.ravel() == 0)
    colours = shown.reshape(binary.size, -1)[inked]
    codes = colours @ 256 ** np.arange(colours.shape[1], dtype=np.int32)
    goes_on = np.diff(inked) == 1
    at_edges = np.flatnonzero(goes_on[1:] & ~goes_on[:-1]) + 1
    is_flat = codes[at_edges] == codes[at_edges + 1]
    if is_flat.sum() <= _FLAT * len(at_edges):
        return []
    inks, counts = np.unique(codes[at_edges[is_flat]], return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:MOST_INKS]
    stencils = []
    is_covered = np.zeros(binary.shape, np.uint8)
    for ink in inks[commonest[counts[commonest] > _LEAST_INK * len(at_edges)]]:
        own = np.flatnonzero(codes == ink)
        stencil = np.zeros(binary.shape, np.uint8)
        stencil.ravel()[inked[own]] = 255
        is_covered.ravel()[inked[own]] = 255
        stencils.append(_stencil(stencil, colours[own[0]]))
    return [*_picture(shown, is_covered), *stencils]


def _stencil(mask: Gray, colour: Pixels) -> Layer:
    left, top, width, height = box = cv2.boundingRect(mask)
    data = group_4(Bitmap.of(~mask[top : top + height, left : left + width]))
    rgb = np.resize(colour, 3)[::-1].tolist()
    return Layer(data, "1", (width, height), tuple(box), tuple(rgb))


def _picture(shown: Pixels, is_covered: Gray) -> Iterator[Layer]:
    """The layer of what the stencils leave, if that isn't all white."""
    is_white = cv2.inRange(shown, np.full(shown[0, 0].size, PAPER), np.full(shown[0, 0].size, PAPER))
    left, top, width, height = box = cv2.boundingRect(~(is_white | is_covered))
    if not width:
        return
    window = np.s_[top : top + height, left : left + width]
    step = max(1, round(max(shown.shape) / _PICTURE_SIDE))
    size = max(1, width // step), max(1, height // step)
    picture = shrunk(shown[window], size)
    covered = shrunk(is_covered[window], size)
    cv2.copyTo(_under_the_ink(picture, covered), covered, picture)
    bitmap = Bitmap.toned(picture)
    jpeg = io.BytesIO()
    bitmap.image().save(jpeg, "JPEG", quality=_JPEG_QUALITY, optimize=True)
    yield Layer(zlib.compress(jpeg.getvalue()), bitmap.mode, size, tuple(box))  # JPEG spends bytes on bare paper


def _under_the_ink(picture: Pixels, covered: Gray) -> Pixels:
    """A smooth guess at what the ink hides, so that the JPEG holds no second, blurred copy of the text."""
    step = max(1, max(covered.shape) // _FILLING_SIDE)
    filled = carried_on(picture[::step, ::step].astype(np.float32), covered[::step, ::step] == 0)
    return cv2.resize(cv2.convertScaleAbs(filled), covered.shape[::-1])
