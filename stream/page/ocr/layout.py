"""Reading order: headlines, then each column. Whatever else stands side by side is one line, as a table's row is."""

import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Self

from stream.page.ocr.text import Box, Line, Paragraph, Word, box_around, is_right_to_left, is_unspaced, overlap

# Lengths are in heights of a line.
_GAP = 0.9  # that parts a line
_GUTTER = 0.5  # that runs down between columns
_NARROWEST_COLUMN = 9
_FEWEST_ROWS = 3
_FILLED = 0.7  # of its column's width, for a row of prose
_MOSTLY = 0.6  # of a column's rows are so filled, if it is prose
_SAME_ROW = 0.45  # the overlap of two boxes
_NEW_PARAGRAPH = 1.45  # times the usual pitch
_OTHER_SIZE = 2  # times the last line's height
_SPACE = 1.2  # the gap that counts as a space in Chinese or Japanese
_THAI_SPACE = 0.45
_SPACE_BESIDE_LATIN = 0.3
_LEAST_SLANTED = 6  # the length of a line that tells the slant
_LINE_IN_WORDS = 1.2  # a line is so much higher than its usual word


class _Piece(NamedTuple):
    """Words that follow each other closely. Its box is on the page with its slant taken out."""

    words: Line
    box: Box

    @classmethod
    def of(cls, words: Line, slant: float) -> Self:
        level = []
        for word in words:
            left, top, right, bottom = word.box
            across, down = round(slant * (top + bottom) / 2), round(slant * (left + right) / 2)
            level.append(word._replace(box=(left + across, top - down, right + across, bottom - down)))
        # One word's box may take in a speck or the next line.
        top, bottom = (round(statistics.median(word.box[side] for word in level)) for side in (1, 3))
        return cls(words, (box_around(level)[0], top, box_around(level)[2], bottom))

    @property
    def height(self) -> int:
        return self.box[3] - self.box[1]


def in_reading_order(lines: Sequence[Line]) -> list[Paragraph]:
    """The paragraphs that lines make up. The lines may come in any order, and may run across columns."""
    lines = [line for line in lines if line]
    if not lines:
        return []
    if sum(len(line) for line in lines if _is_vertical(line)) > sum(map(len, lines)) / 2:
        return [[_joined(line) for line in lines]]
    slant = _slant(lines)
    pieces = [_Piece.of(part, slant) for line in lines for part in _parts(_joined(line))]
    height = statistics.median(piece.height for piece in pieces for _ in piece.words)
    backwards = is_right_to_left(word for line in lines for word in line)
    blocks = _blocks(pieces, _LINE_IN_WORDS * height, backwards)
    return [paragraph for block in blocks for paragraph in _paragraphs(_rows(block))]


def _is_vertical(line: Line) -> bool:
    left, top, right, bottom = box_around(line)
    return bottom - top > 2 * (right - left) and is_unspaced(line[0].text[0])


def _slant(lines: Sequence[Line]) -> float:
    """The usual slope of the long lines."""
    slopes = []
    for line in lines:
        first = min(word.box for word in line)
        last = max(word.box for word in line)
        run = last[0] + last[2] - first[0] - first[2]  # twice that between their middles, as is the rise
        rise = last[1] + last[3] - first[1] - first[3]
        if run > 2 * _LEAST_SLANTED * max(1, first[3] - first[1]):
            slopes.append(rise / run)
    return statistics.median(slopes) if len(slopes) >= _FEWEST_ROWS else 0


def _parts(line: Line) -> Iterator[Line]:
    """The line cut at wide gaps and at a word of another row. The engine's order stays, as it is surer than boxes."""
    gap = _GAP * statistics.median(word.height for word in line)
    part = line[:1]
    for word in line[1:]:
        left, _, right, _ = box = box_around(part)
        if max(word.box[0] - right, left - word.box[2]) > gap or overlap(word.box, box, 1) < -_SAME_ROW:
            yield part
            part = []
        part.append(word)
    yield part


def _blocks(pieces: list[_Piece], height: float, backwards: bool) -> Iterator[list[_Piece]]:
    """Parts of the page that are read row by row. Bands that share a gutter are parted there, if they hold prose."""
    bands = _runs(pieces, axis=1, gap=0)
    plain: list[_Piece] = []
    first = 0
    while first < len(bands):
        end, columns = _columns(bands, first, height)
        if not columns:
            plain += bands[first]
            first += 1
            continue
        if plain:
            yield plain
        for column in reversed(columns) if backwards else columns:
            yield from _blocks(column, height, backwards)
        plain = []
        first = end
    if plain:
        yield plain


def _columns(bands: list[list[_Piece]], first: int, height: float) -> tuple[int, list[list[_Piece]]]:
    """The band before which the first gutter that starts in band `first` ends, and the gutter's two sides."""
    for left, right in pairwise(_runs(bands[first], axis=0, gap=_GUTTER * height)):
        start = _span(left)[1]
        stop = _span(right)[0]
        end = first
        pieces: list[_Piece] = []
        while end < len(bands):
            gaps = _gaps(bands[end], start, stop)
            start, stop = max(gaps, key=lambda gap: gap[1] - gap[0])
            if stop - start < _GUTTER * height:
                break
            middle = (start + stop) / 2
            pieces += bands[end]
            end += 1
        if not pieces:
            continue
        sides = [[piece for piece in pieces if (piece.box[0] < middle) == is_left] for is_left in (True, False)]
        strips = [_runs(side, axis=0, gap=_GUTTER * height) for side in sides]
        if _is_prose(strips[0][-1], height) and _is_prose(strips[1][0], height):
            return end, sides
    return first, []


def _gaps(band: list[_Piece], start: int, stop: int) -> list[tuple[int, int]]:
    """The stretches between two places that a band leaves free: at least one, which may have no width."""
    gaps = []
    for left, right in map(_span, _runs(band, axis=0, gap=0)):
        gaps.append((start, min(left, stop)))
        start = max(start, right)
    return [*gaps, (start, stop)]


def _is_prose(pieces: list[_Piece], height: float) -> bool:
    left, right = _span(pieces)
    rows = _rows(pieces)
    filled = sum(sum(piece.box[2] - piece.box[0] for piece in row) > _FILLED * (right - left) for row in rows)
    return len(rows) >= _FEWEST_ROWS and right - left > _NARROWEST_COLUMN * height and filled > _MOSTLY * len(rows)


def _runs(pieces: list[_Piece], axis: int, gap: float) -> list[list[_Piece]]:
    """The groups of pieces that a gap parts, across (0) or down (1)."""
    runs: list[list[_Piece]] = []
    reach = -float("inf")
    for piece in sorted(pieces, key=lambda piece: piece.box[axis]):
        if piece.box[axis] - reach > gap:
            runs.append([])
        runs[-1].append(piece)
        reach = max(reach, piece.box[axis + 2])
    return runs


def _span(pieces: list[_Piece]) -> tuple[int, int]:
    return min(piece.box[0] for piece in pieces), max(piece.box[2] for piece in pieces)


def _rows(pieces: list[_Piece]) -> list[list[_Piece]]:
    rows: list[list[_Piece]] = []
    for piece in sorted(pieces, key=lambda piece: piece.box[1] + piece.box[3]):
        row = rows[-1] if rows else []
        is_beside = all(overlap(piece.box, other.box, 0) < _SAME_ROW or _is_within(piece, other) for other in row)
        if row and is_beside and overlap(piece.box, max(row, key=lambda each: len(each.words)).box, 1) > _SAME_ROW:
            row.append(piece)
        else:
            rows.append([piece])
    return rows


def _is_within(piece: _Piece, other: _Piece) -> bool:
    """Whether a piece lies in the gaps of another, as a word does that was found in a second reading."""
    return all(overlap(word.box, beside.box, 0) < _SAME_ROW for word in piece.words for beside in other.words)


def _paragraphs(rows: list[list[_Piece]]) -> Iterator[Paragraph]:
    middles = [statistics.median(piece.box[1] + piece.box[3] for piece in row) / 2 for row in rows]
    heights = [max(piece.height for piece in row) for row in rows]
    usual = statistics.median_low([later - earlier for earlier, later in pairwise(middles)] or [0])
    paragraph: Paragraph = []
    for number, row in enumerate(rows):
        smaller, larger = sorted((heights[number - 1], heights[number]))
        pitch = middles[number] - middles[number - 1]
        if number and (pitch > _NEW_PARAGRAPH * usual or larger > _OTHER_SIZE * smaller):
            yield paragraph
            paragraph = []
        backwards = is_right_to_left(word for piece in row for word in piece.words)
        pieces = sorted(row, key=lambda piece: piece.box[0] + piece.box[2], reverse=backwards)
        paragraph.append(_joined([word for piece in pieces for word in piece.words]))
    yield paragraph


def _joined(line: Line) -> Line:
    """The line with each run that has no space in it as one word. Engines give Chinese, Japanese and Thai in bits."""
    height = statistics.median(min(word.height, max(word.width, word.height / 2)) for word in line)
    words = line[:1]
    for word in line[1:]:
        last = words[-1]
        if _are_one_word(last, word, height):
            words[-1] = Word(last.text + word.text, box_around([last, word]), min(last.confidence, word.confidence))
        else:
            words.append(word)
    return words


def _are_one_word(first: Word, second: Word, height: float) -> bool:
    unspaced = is_unspaced(first.text[-1]), is_unspaced(second.text[0])
    if not any(unspaced):
        return False
    if not all(unspaced):
        space = _SPACE_BESIDE_LATIN
    elif second.text[0] < "\u3000":  # where Chinese and Japanese begin
        space = _THAI_SPACE
    else:
        space = _SPACE
    return max(second.box[0] - first.box[2], second.box[1] - first.box[3]) < space * height
