"""The compiled loops of the matcher for binarized views.

A view is packed in bands of 16 rows, one uint16 for each column, with ink as 1. The cost of a match is the number of
pixels that differ, which for a column is the popcount of an exclusive or. A band is cut into cells, and each cell
is tried at 32 disparities at once.
"""

from typing import TypeAlias

import numpy as np
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from stereo.jit import kernel
from stereo.rig import Matrix
from stereo.vectors import INDEX, INT, SHORT, Value, Vectors, call_llvm, intrinsic, vector_of

Bands: TypeAlias = NDArray[np.uint16]

BAND = 16
LANES = 32
_FAR = 1 << 14  # a cost that no path takes
_NO_CLAIM = 0xFFFFFFFF
_CLAIM_OFFSET = 1 << 15  # makes a disparity positive, to share 32 bits with its cost


@kernel
def pack(view: Matrix) -> Bands:
    height, width = view.shape
    bands = np.zeros(((height + BAND - 1) // BAND, width), np.uint16)
    for y in range(height):
        pixels = view[y]
        band = bands[y // BAND]
        bit = np.uint16(1 << y % BAND)
        for x in range(width):
            band[x] |= np.uint16(0) if pixels[x] else bit
    return bands


@kernel
def ink_counts(bands: Bands, side: int) -> Matrix:
    """How much ink each square of that side holds, from 0 to 255. The side is 4, 8 or 16."""
    squares = bands.shape[1] // side
    words_a_square = side // 4
    counts = np.empty((len(bands) * BAND // side, squares), np.uint8)
    in_word = np.empty(squares * words_a_square, np.uint8)
    weight = 256 // side**2
    for y in range(len(counts)):
        words = bands[y * side // BAND, : squares * side].view(np.uint64)  # four columns a word
        row = counts[y]
        mask = np.uint64(0x0001000100010001) * np.uint64(((1 << side) - 1) << y * side % BAND)
        for word in range(len(words)):
            in_word[word] = _popcount(words[word] & mask)
        for x in range(squares):
            total = 0
            for word in range(words_a_square):
                total += in_word[np.uintp(x * words_a_square + word)]
            row[x] = min(total * weight, 255)
    return counts


@kernel
def cut_rows(bands: Bands, cell_width: int, cell_height: int, row_errors: Matrix) -> Bands:
    """A band for each row of cells. A cell's pixels are taken from `row_errors[row, cell]` rows further up."""
    rows, cells = row_errors.shape
    cut = np.zeros((rows, cells * cell_width), np.uint16)
    for row in range(rows):
        cell = 0
        while cell < cells:  # neighbours mostly share their error
            end = cell + 1
            while end < cells and row_errors[row, end] == row_errors[row, cell]:
                end += 1
            span = cut[row, cell * cell_width : end * cell_width]
            _take_rows(bands, row * cell_height - row_errors[row, cell], cell_height, cell * cell_width, span)
            cell = end
    return cut


@kernel
def _take_rows(bands: Bands, top: int, count: int, left: int, out: Bands) -> None:
    first = top // BAND
    shift = np.uint32(top % BAND)
    mask = np.uint32((1 << count) - 1)
    width = min(len(out), bands.shape[1] - left)
    upper = bands[min(max(first, 0), len(bands) - 1), left:]
    lower = bands[min(max(first + 1, 0), len(bands) - 1), left:]
    # Beyond the view there is only paper.
    upper_mask = np.uint32(0xFFFF if 0 <= first < len(bands) else 0)
    lower_mask = np.uint32(0xFFFF if -1 <= first < len(bands) - 1 else 0)
    for x in range(width):
        both = np.uint32((upper[x] & upper_mask) | (lower[x] & lower_mask) << np.uint32(BAND))
        out[x] = np.uint32(both >> shift) & mask


@kernel
def best_matches(
    left: Bands, mirrored: Bands, margin: int, starts: Matrix, reach: tuple[int, int], out: Matrix
) -> None:
    """Try each cell at the 32 disparities from `starts[row, cell]` on, in a window of cells around it.

    `mirrored` is the right view with `margin` columns of paper at each side, from right to left, so that growing
    disparities lie side by side. `reach` is how many cells the window adds across and down, on each side.

    `out` gets three planes: the best disparity less its start, with a fraction; its cost as a share of the
    mean cost; and how much more a disparity costs that is one pixel off. A cell that found nothing stays as it is.
    """
    rows, cells = starts.shape
    cell_width = left.shape[1] // cells
    count = LANES
    across, down = reach
    pitch = (cells + 2 * across) * count
    ring = np.zeros((2 * down + 2, pitch), np.uint16)  # the last rows' own costs, with empty cells at each end
    columns = np.zeros(pitch, np.uint16)
    window = np.empty(cells * count, np.uint16)
    claims = np.empty(mirrored.shape[1], np.uint32)
    for entering in range(rows + down):
        new, old = ring[entering % len(ring)], ring[(entering + 1) % len(ring)]
        new[:] = 0
        if entering < rows:
            _cell_costs(
                left[entering], mirrored[entering], margin, starts[entering], cell_width, count, new[across * count :]
            )
        for at in range(pitch):
            columns[at] += new[at] - old[at]
        row = entering - down
        if row < 0:
            continue
        _add_across(columns, count, 2 * across + 1, window)
        _choose(window, starts[row], cell_width, margin, claims, out[0, row], out[1, row], out[2, row])


@kernel
def _cell_costs(
    left: Bands, mirrored: Bands, margin: int, starts: Matrix, cell_width: int, count: int, out: Bands
) -> None:
    for cell in range(len(starts)):
        x = cell * cell_width
        at = _mirrored_place(x, starts[cell], len(mirrored), margin, cell_width, count)
        for first in range(0, count, LANES):
            _differences(left, x, cell_width, mirrored, at + first, out, cell * count + first)


@kernel
def _mirrored_place(x: int, disparity: int, length: int, margin: int, cell_width: int, count: int) -> int:
    """Where the right view's column `x − disparity` lies in its mirror. Beyond the margin is paper all the same."""
    return min(max(length - 1 - margin - x + disparity, cell_width), length - count - cell_width)


@kernel
def _add_across(columns: Bands, count: int, cells: int, out: Bands) -> None:
    out[:] = 0
    for cell in range(cells):
        shifted = columns[cell * count :]
        for at in range(len(out)):
            out[at] += shifted[at]


@kernel
def _choose(
    window: Bands,
    starts: Matrix,
    cell_width: int,
    margin: int,
    claims: Matrix,
    found: Matrix,
    share: Matrix,
    slope: Matrix,
) -> None:
    """Note each cell's cheapest disparity, unless its place in the right view has a cheaper match elsewhere."""
    cells = len(starts)
    count = len(window) // cells
    claims[:] = _NO_CLAIM
    bests = np.zeros(cells, np.intp)
    for cell in range(cells):
        at = _mirrored_place(cell * cell_width, starts[cell], len(claims), margin, cell_width, count)
        least = _NO_CLAIM
        total = 0
        for first in range(0, count, LANES):
            key, part = _claim(window, cell * count + first, _CLAIM_OFFSET + starts[cell] + first, claims, at + first)
            least = min(least, key)
            total = total + part
        best = (least & 0xFFFF) - _CLAIM_OFFSET - starts[cell]
        cost = least >> 16
        if 0 < best < count - 1:
            before, after = np.intp(window[cell * count + best - 1]), np.intp(window[cell * count + best + 1])
            rise = max(before, after) - cost
            bests[cell] = best
            share[cell] = cost * count / total
            slope[cell] = rise
            found[cell] = best + (before - after) / (2 * rise)  # where two lines of equal slope meet
    for cell in range(cells):
        at = _mirrored_place(cell * cell_width, starts[cell], len(claims), margin, cell_width, count) + bests[cell]
        if not bests[cell]:
            continue
        rival = _cheapest_claim(claims, at, cell_width // 2)
        if abs(rival - starts[cell] - bests[cell]) > cell_width // 2:
            found[cell] = np.nan


@kernel
def _cheapest_claim(claims: Matrix, at: int, reach: int) -> int:
    """The disparity of the cheapest match of any left cell with that part of the right view."""
    least = _NO_CLAIM
    for near in range(at - reach, at + reach + 1):
        least = min(least, int(claims[np.uintp(near)]))
    return (least & 0xFFFF) - _CLAIM_OFFSET


@kernel
def semi_global(
    left: Bands, mirrored: Bands, margin: int, cells: int, start: int, count: int, penalties: tuple[int, int]
) -> Matrix:
    """Each cell's disparity less `start`, or NaN, by Hirschmüller's semi-global matching along four paths.

    `penalties` are the costs of a step of one pixel between neighbouring cells, and of any larger one.
    """
    rows = len(left)
    cell_width = left.shape[1] // cells
    starts = np.full(cells, start, np.int32)
    costs = np.empty((rows, cells, count), np.uint16)
    sums = np.zeros((rows, cells, count), np.uint16)
    for row in range(rows):
        _cell_costs(left[row], mirrored[row], margin, starts, cell_width, count, costs[row].reshape(-1))
    path = np.empty((2, count + 2), np.uint16)
    flat_costs = costs.reshape(rows * cells, count)
    flat_sums = sums.reshape(rows * cells, count)
    for row in range(rows):
        _follow_path(flat_costs, flat_sums, row * cells, 1, cells, penalties, path)
        _follow_path(flat_costs, flat_sums, (row + 1) * cells - 1, -1, cells, penalties, path)
    for cell in range(cells):
        _follow_path(flat_costs, flat_sums, cell, cells, rows, penalties, path)
        _follow_path(flat_costs, flat_sums, (rows - 1) * cells + cell, -cells, rows, penalties, path)
    out = np.full((3, rows, cells), np.nan, np.float32)
    claims = np.empty(mirrored.shape[1], np.uint32)
    for row in range(rows):
        _choose(sums[row].reshape(-1), starts, cell_width, margin, claims, out[0, row], out[1, row], out[2, row])
    found: Matrix = out[0]
    return found


@kernel
def _follow_path(
    costs: Bands, sums: Bands, first: int, stride: int, length: int, penalties: tuple[int, int], path: Bands
) -> None:
    """Add to each cell on a straight path the least cost of getting there."""
    count = costs.shape[1]
    step = np.uint16(penalties[0])
    least = np.uint16(0)
    path[:] = _FAR
    path[1, 1:-1] = 0
    for number in range(length):
        own = costs[first + number * stride]
        total = sums[first + number * stride]
        here = path[number % 2, 1:]
        lower = path[1 - number % 2]
        same = path[1 - number % 2, 1:]
        higher = path[1 - number % 2, 2:]
        jump = np.uint16(least + penalties[1])
        base = least
        least = np.uint16(_FAR)
        for at in range(count):
            reached = min(min(same[at], jump), np.uint16(min(lower[at], higher[at]) + step))
            cost = np.uint16(own[at] + reached - base)
            here[at] = cost
            least = min(least, cost)
            total[at] += cost


@kernel
def costs_by_row_error(
    bands: Bands, mirrored: Bands, margin: int, starts: Matrix, places: Matrix, span: int, reach: int
) -> Matrix:
    """The least cost of each place at each row error within `reach` of the expected one.

    A place is a band, the first of `span` cells of 8 columns, and the expected error.
    """
    costs = np.empty((len(places), 2 * reach + 1), np.float32)
    columns = np.zeros(span * 8, np.uint16)
    each = np.empty(LANES, np.uint16)
    total = np.empty(LANES, np.uint16)
    for number in range(len(places)):
        band, first, expected = places[number]
        right = mirrored[band]
        for trial in range(2 * reach + 1):
            _take_rows(bands, band * BAND - (expected + trial - reach), BAND, first * 8, columns)
            total[:] = 0
            for cell in range(span):
                at = _mirrored_place((first + cell) * 8, starts[band, first + cell], len(right), margin, 8, LANES)
                _differences(columns, cell * 8, 8, right, at, each, 0)
                for lane in range(LANES):
                    total[lane] += each[lane]
            least = total[0]
            for lane in range(LANES):
                least = min(least, total[lane])
            costs[number, trial] = least
    return costs


@kernel
def agreeing_neighbours(values: Matrix, tolerance: float) -> Matrix:
    """How many of the eight cells around each one are within the tolerance of its value."""
    rows, cells = values.shape
    counts = np.zeros((rows, cells), np.uint8)
    limit = np.float32(tolerance)
    for row in range(rows):
        for other in range(max(row - 1, 0), min(row + 2, rows)):
            for shift in range(-1, 2):
                first = max(-shift, 0)
                last = cells - max(shift, 0)
                own = values[row, first:last]
                beside = values[other, first + shift :]
                votes = counts[row, first:]
                for cell in range(len(own) if other != row or shift else 0):
                    votes[cell] += abs(own[cell] - beside[cell]) <= limit
    return counts


_SHORTS = vector_of(SHORT, LANES)
_INTS = vector_of(INT, LANES)


@intrinsic(returns=types.intp)
def _popcount(code: Vectors, word: Value) -> Value:
    return code.builder.ctpop(word)


@intrinsic()
def _differences(
    code: Vectors, left: Value, x: Value, width: Value, mirrored: Value, at: Value, out: Value, out_at: Value
) -> None:
    """`out[out_at:][:32] = sum(popcount(left[x + n] ^ mirrored[at − n:][:32]) for n in range(width))`"""
    builder = code.builder
    total = code.variable(_SHORTS(None))
    with cgutils.for_range(builder, width) as loop:  # unlike `code.loop`, it may be unrolled
        column = code.spread(code.load(left, builder.add(x, loop.index), SHORT), _SHORTS)
        others = code.load(mirrored, builder.sub(at, loop.index), _SHORTS)
        differing = call_llvm(builder, "ctpop.v32i16", _SHORTS, builder.xor(column, others))
        builder.store(builder.add(builder.load(total), differing), total)
    code.store(out, out_at, builder.load(total))


@intrinsic(returns=types.UniTuple(types.intp, 2))
def _claim(code: Vectors, costs: Value, at: Value, label: Value, claims: Value, claims_at: Value) -> Value:
    """Lower `claims[claims_at:][:32]` to `costs[at:][:32] << 16 | label + lane`.

    The result is the least of those 32 keys, and the sum of the costs.
    """
    builder = code.builder
    own = builder.zext(code.load(costs, at, _SHORTS), _INTS)
    labels = builder.add(code.spread(label, _INTS), _INTS(list(range(LANES))))
    keys = builder.or_(builder.shl(own, _INTS([16] * LANES)), labels)
    others = code.load(claims, claims_at, _INTS)
    code.store(claims, claims_at, builder.select(builder.icmp_unsigned("<", keys, others), keys, others))
    least = call_llvm(builder, "vector.reduce.umin.v32i32", INT, keys)
    total = call_llvm(builder, "vector.reduce.add.v32i32", INT, own)
    return cgutils.pack_array(builder, [builder.zext(least, INDEX), builder.zext(total, INDEX)])
