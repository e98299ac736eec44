"""What sorts a page into a document: its barcodes, and whether there is anything else on it."""

import cv2
import numpy as np

from stream.image.pixels import Binary, Gray, size_within
from stream.records import Record, as_text

_SIDE = 1200  # of the copy in which marks are looked for
_MOST_CODES = 20
_RIM = 12  # pixels along the sheet's edge, where its own shadow lies
_QUIET_ZONE = 14  # pixels around a code
_WIDEST_STROKE = np.ones((21, 21), np.uint8)
_PAPER = 0.55  # of the brightest paper
_FAINTEST = 0.06  # of the paper's brightness
_IN_NOISES = 5
_SMALLEST_LETTER, _SMALLEST_DOT = 7, 4  # pixels along a mark's longer side
_MOST_DOTS = 4
_MOST_UNSEEN = 0.03  # of a picture that has no desk all round the sheet


class Marks(Record):
    """A page's codes, and whether it is bare apart from those. In any doubt it is not."""

    codes: tuple[str, ...] = ()
    is_bare: bool = False


def marks_of(gray: Gray, binary: Binary) -> Marks:
    """The marks of a page, or of a picture with one sheet in it."""
    import zxingcpp  # only sorting needs it

    size = size_within(gray, _SIDE)
    is_code = np.zeros(size[::-1], np.uint8)
    found = zxingcpp.read_barcodes(np.ascontiguousarray(gray))[:_MOST_CODES]
    for place in (code.position for code in found):
        corners = [
            (each.x, each.y) for each in (place.top_left, place.top_right, place.bottom_right, place.bottom_left)
        ]
        outline = np.rint(np.multiply(corners, size[0] / gray.shape[1])).astype(np.int32)
        cv2.fillConvexPoly(is_code, outline, (1,))
        cv2.polylines(is_code, [outline], True, (1,), 2 * _QUIET_ZONE)
    small, two_levels = (cv2.resize(each, size, interpolation=cv2.INTER_AREA) for each in (gray, binary))
    codes = tuple(dict.fromkeys(as_text(code.text) for code in found))
    return Marks(codes=codes, is_bare=_is_bare(small, two_levels, is_code))


def _is_bare(gray: Gray, binary: Gray, is_code: Gray) -> bool:
    soft = cv2.GaussianBlur(gray, (0, 0), 0.7)
    ground = cv2.morphologyEx(soft, cv2.MORPH_CLOSE, _WIDEST_STROKE)
    is_paper = ground > _PAPER * np.percentile(ground, 98)
    if (sheet := _sheet_in(is_paper.view(np.uint8))) is None:
        return False
    inside = cv2.erode(sheet, np.ones((2 * _RIM + 1,) * 2, np.uint8), borderValue=(0,)) > is_code
    if not inside.any():
        return False
    depths = cv2.subtract(ground, soft)
    usual, upper = np.percentile(depths[inside], [50, 84])
    is_mark = depths > usual + np.maximum(_FAINTEST * ground, min(_IN_NOISES * (upper - usual), 255 * _FAINTEST))
    boxes = cv2.connectedComponentsWithStats(((is_mark | (binary < 128) | ~is_paper) & inside).view(np.uint8))[2][1:]
    lengths = boxes[:, [cv2.CC_STAT_WIDTH, cv2.CC_STAT_HEIGHT]].max(axis=1, initial=0)
    return bool(lengths.max(initial=0) < _SMALLEST_LETTER and (lengths >= _SMALLEST_DOT).sum() <= _MOST_DOTS)


def _sheet_in(is_paper: Gray) -> Gray | None:
    """A mask of the one sheet, with all that lies on it; None if what is around it may be more than a desk."""
    outlines = cv2.findContours(is_paper, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    if not outlines:
        return None
    hull = cv2.convexHull(np.vstack(outlines))
    sheet = cv2.fillConvexPoly(np.zeros_like(is_paper), hull, (1,))
    left, top, width, height = cv2.boundingRect(hull)
    has_desk = (left > 0 and left + width < sheet.shape[1]) or (top > 0 and top + height < len(sheet))
    return sheet if has_desk or sheet.mean() > 1 - _MOST_UNSEEN else None
