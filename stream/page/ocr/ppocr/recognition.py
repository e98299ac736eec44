"""The words in one line of text. The network gives a letter or a blank for each few columns (CTC)."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np

from stream.image.pixels import PAPER, Gray
from stream.page.geometry.points import Points, homography_to, projected
from stream.page.ocr.ppocr.detection import network_input
from stream.page.ocr.ppocr.models import Networks
from stream.page.ocr.words import Line, Word, is_unspaced

_HEIGHT, _LEAST_WIDTH, _MOST_WIDTH, _MARGIN = 48, 96, 6400, 8  # of the network's input
_VERTICAL = 2.5  # times as high as wide, for a column of Chinese or Japanese
_LEAST_CONFIDENCE = 50
_LIKELY_SPACE = 0.05  # the network often leaves a space out though it half sees it


class _Letter(NamedTuple):
    text: str
    column: float
    confidence: float


def read_line(networks: Networks, gray: Gray, corners: Points) -> Line:
    """From its corners, clockwise from the top left."""
    width, height = math.dist(*corners[:2]), math.dist(*corners[1:3])
    if height > _VERTICAL * width:
        corners, width, height = np.roll(corners, -1, axis=0), height, width
    columns = int(np.clip(round(_HEIGHT * width / height), 8, _MOST_WIDTH))
    to_page = homography_to(corners) @ np.diag([1 / columns, 1 / _HEIGHT, 1])
    line = _cut(gray, to_page, columns, finer=max(1, math.ceil(height / _HEIGHT)))
    letters = list(_letters(networks, line))
    if not letters or np.mean([letter.confidence for letter in letters]) < _LEAST_CONFIDENCE:
        return []
    words = []
    for word, box in _words(letters, line):
        places = projected(to_page, box)
        left, top, right, bottom = np.rint([*places.min(axis=0), *places.max(axis=0)]).clip(0).astype(int).tolist()
        confidence = min(letter.confidence for letter in word)
        words.append(Word("".join(letter.text for letter in word), (left, top, right, bottom), confidence))
    return words


def _cut(gray: Gray, to_page: Points, columns: int, finer: int) -> Gray:
    """Large print is cut out larger and then shrunk, so that its thin strokes aren't missed."""
    size, flags = (columns * finer, _HEIGHT * finer), cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    line = cv2.warpAffine(gray, to_page[:2] * (1 / finer, 1 / finer, 1), size, None, flags, cv2.BORDER_REPLICATE)
    return cv2.resize(line, (columns, _HEIGHT), interpolation=cv2.INTER_AREA)


def _letters(networks: Networks, line: Gray) -> Iterator[_Letter]:
    given, network = network_input(line), networks.recognition
    given = np.pad(given, [(0, 0)] * 3 + [(0, max(_LEAST_WIDTH - line.shape[1], _MARGIN))])
    odds = network.run(None, {network.get_inputs()[0].name: given})[0][0]
    best, step = odds.argmax(axis=1), given.shape[3] / len(odds)
    best[(best == 0) & (odds[:, -1] > _LIKELY_SPACE)] = len(networks.alphabet) - 1
    for place in np.flatnonzero((best > 0) & (np.diff(best, prepend=0) != 0)):
        text = networks.alphabet[best[place]]
        yield _Letter(text, (place + 0.5) * step, 100 if text.isspace() else 100 * float(odds[place, best[place]]))


def _words(letters: list[_Letter], line: Gray) -> Iterator[tuple[list[_Letter], Points]]:
    """Each with its corners in the line. They meet where the line is emptiest, and are then drawn close to the ink."""
    is_ink = cv2.threshold(line, 0, 1, cv2.THRESH_BINARY_INV | cv2.THRESH_OTSU)[1]
    is_ink = 1 - is_ink if is_ink[[0, -1]].mean() > 0.5 and np.median(line) < PAPER * 0.7 else is_ink
    inked = cv2.blur(is_ink[_HEIGHT // 5 : -_HEIGHT // 5].sum(axis=0, dtype=np.float32)[None], (5, 1))[0]
    words: list[list[_Letter]] = [[]]
    for letter in letters:
        if not letter.text.isspace():
            words[-1].append(letter)
        elif words[-1] and not is_unspaced(words[-1][-1].text):
            words.append([])
    words, cuts = [word for word in words if word], [0]
    for before, after in pairwise(words):
        start, stop = (min(int(each.column), len(inked) - 1) for each in (before[-1], after[0]))
        cuts.append(start + int(inked[start : stop + 1].argmin()))
    for word, (start, stop) in zip(words, pairwise([*cuts, len(inked)]), strict=False):
        left, top, width, height = cv2.boundingRect(is_ink[:, start : max(stop, start + 1)].copy())
        left, right, bottom = start + left, start + left + max(width, 1), top + max(height, 1)
        yield word, np.array([(left, top), (right, top), (right, bottom), (left, bottom)], float)
