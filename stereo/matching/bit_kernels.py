"""The compiled loops of the matcher for binarized views.

A view is packed in bands of 16 rows, one uint16 for each column, with ink as 1. The cost of a match is the number of
pixels that differ, which for a column is the popcount of an exclusive or. A band is cut into cells, and each cell
is tried at 32 disparities at once.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from stereo.matching.jit import intrinsic, kernel

Bands: TypeAlias = NDArray[np.uint16]
Array: TypeAlias = NDArray[Any]

BAND = 16
LANES = 32
_FAR = 1 << 14  # a cost that no path takes
_NO_CLAIM = 0xFFFFFFFF
_CLAIM_OFFSET = 1 << 15  # makes a disparity positive, to share 32 bits with its cost


@kernel
def pack(view: Array) -> Bands:
    height, width = view.shape
    bands = np.zeros(((height + BAND - 1) // BAND, width), np.uint16)
    for y in range(height):
        pixels, band, bit = view[y], bands[y // BAND], np.uint16(1 << y % BAND)
        for x in range(width):
            band[x] |= np.uint16(0) if pixels[x] else bit
    return bands


@kernel
def ink_counts(bands: Bands, side: int) -> Array:
    """How much ink each square of that side holds, from 0 to 255. The side is 4, 8 or 16."""
    squares, words_a_square = bands.shape[1] // side, side // 4
    counts = np.empty((len(bands) * BAND // side, squares), np.uint8)
    in_word, weight = np.empty(squares * words_a_square, np.uint8), 256 // side**2
    for y in range(len(counts)):
        words, row = bands[y * side // BAND, : squares * side].view(np.uint64), counts[y]  # four columns a word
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
def cut_rows(bands: Bands, cell_width: int, cell_height: int, row_errors: Array) -> Bands:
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
    first, shift, mask = top // BAND, np.uint32(top % BAND), np.uint32((1 << count) - 1)
    width = min(len(out), bands.shape[1] - left)
    upper, lower = (
        bands[min(max(first, 0), len(bands) - 1), left:],
        bands[min(max(first + 1, 0), len(bands) - 1), left:],
    )
    # Beyond the view there is only paper.
    upper_mask, lower_mask = (
        np.uint32(0xFFFF if 0 <= first < len(bands) else 0),
        np.uint32(0xFFFF if -1 <= first < len(bands) - 1 else 0),
    )
    for x in range(width):
        both = np.uint32((upper[x] & upper_mask) | (lower[x] & lower_mask) << np.uint32(BAND))
        out[x] = np.uint32(both >> shift) & mask


@kernel
def best_matches(left: Bands, mirrored: Bands, margin: int, starts: Array, reach: tuple[int, int], out: Array) -> None:
    """Try each cell at the 32 disparities from `starts[row, cell]` on, in a window of cells around it.

    `mirrored` is the right view with `margin` columns of paper at each side, from right to left, so that growing
    disparities lie side by side. `reach` is how many cells the window adds across and down, on each side.

    `out` gets three planes: the best disparity less its start, with a fraction; its cost as a share of the
    mean cost; and how much more a disparity costs that is one pixel off. A cell that found nothing stays as it is.
    """
    rows, cells = starts.shape
    cell_width, count = left.shape[1] // cells, LANES
    across, down = reach
    pitch = (cells + 2 * across) * count
    ring = np.zeros((2 * down + 2, pitch), np.uint16)  # the last rows' own costs, with empty cells at each end
    columns, window = np.zeros(pitch, np.uint16), np.empty(cells * count, np.uint16)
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
    left: Bands, mirrored: Bands, margin: int, starts: Array, cell_width: int, count: int, out: Bands
) -> None:
    for cell in range(len(starts)):
        x = cell * cell_width
        at = _mirrored_place(x, starts[cell], len(mirrored), margin, cell_width, count)
        for first in range(0, count, LANES):
            _differences(left, x, cell_width, mirrored, at + first, out, cell * count + first)


@kernel
def _mirrored_place(x: int, disparity: int, length: int, margin: int, cell_width: int, count: int) -> int:
    """Of the right view's column `x − disparity`. What lies further out than the margin is paper all the same."""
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
    window: Bands, starts: Array, cell_width: int, margin: int, claims: Array, found: Array, share: Array, slope: Array
) -> None:
    """Each cell's cheapest disparity, unless the place in the right view has a cheaper match somewhere else."""
    cells = len(starts)
    count = len(window) // cells
    claims[:] = _NO_CLAIM
    bests = np.zeros(cells, np.intp)
    for cell in range(cells):
        at = _mirrored_place(cell * cell_width, starts[cell], len(claims), margin, cell_width, count)
        least, total = _NO_CLAIM, 0
        for first in range(0, count, LANES):
            key, part = _claim(window, cell * count + first, _CLAIM_OFFSET + starts[cell] + first, claims, at + first)
            least, total = min(least, key), total + part
        best, cost = (least & 0xFFFF) - _CLAIM_OFFSET - starts[cell], least >> 16
        if 0 < best < count - 1:
            before, after = np.intp(window[cell * count + best - 1]), np.intp(window[cell * count + best + 1])
            rise = max(before, after) - cost
            bests[cell], share[cell], slope[cell] = best, cost * count / total, rise
            found[cell] = best + (before - after) / (2 * rise)  # where two lines of equal slope meet
    for cell in range(cells):
        at = _mirrored_place(cell * cell_width, starts[cell], len(claims), margin, cell_width, count) + bests[cell]
        if (
            bests[cell]
            and abs(_cheapest_claim(claims, at, cell_width // 2) - starts[cell] - bests[cell]) > cell_width // 2
        ):
            found[cell] = np.nan


@kernel
def _cheapest_claim(claims: Array, at: int, reach: int) -> int:
    """The disparity of the cheapest match of any left cell with that part of the right view."""
    least = _NO_CLAIM
    for near in range(at - reach, at + reach + 1):
        least = min(least, int(claims[np.uintp(near)]))
    return (least & 0xFFFF) - _CLAIM_OFFSET


@kernel
def semi_global(
    left: Bands, mirrored: Bands, margin: int, cells: int, start: int, count: int, penalties: tuple[int, int]
) -> Array:
    """Each cell's disparity less `start`, or NaN, by Hirschmüller's semi-global matching along four paths.

    `penalties` are the costs of a step of one pixel between neighbouring cells, and of any larger one.
    """
    rows, cell_width, starts = len(left), left.shape[1] // cells, np.full(cells, start, np.int32)
    costs, sums = np.empty((rows, cells, count), np.uint16), np.zeros((rows, cells, count), np.uint16)
    for row in range(rows):
        _cell_costs(left[row], mirrored[row], margin, starts, cell_width, count, costs[row].reshape(-1))
    path = np.empty((2, count + 2), np.uint16)
    flat_costs, flat_sums = costs.reshape(rows * cells, count), sums.reshape(rows * cells, count)
    for row in range(rows):
        _follow_path(flat_costs, flat_sums, row * cells, 1, cells, penalties, path)
        _follow_path(flat_costs, flat_sums, (row + 1) * cells - 1, -1, cells, penalties, path)
    for cell in range(cells):
        _follow_path(flat_costs, flat_sums, cell, cells, rows, penalties, path)
        _follow_path(flat_costs, flat_sums, (rows - 1) * cells + cell, -cells, rows, penalties, path)
    out, claims = np.full((3, rows, cells), np.nan, np.float32), np.empty(mirrored.shape[1], np.uint32)
    for row in range(rows):
        _choose(sums[row].reshape(-1), starts, cell_width, margin, claims, out[0, row], out[1, row], out[2, row])
    found: Array = out[0]
    return found


@kernel
def _follow_path(
    costs: Bands, sums: Bands, first: int, stride: int, length: int, penalties: tuple[int, int], path: Bands
) -> None:
    """Add to each cell on a straight path the least cost of getting there."""
    count, step, least = costs.shape[1], np.uint16(penalties[0]), np.uint16(0)
    path[:] = _FAR
    path[1, 1:-1] = 0
    for number in range(length):
        own, total, here = costs[first + number * stride], sums[first + number * stride], path[number % 2, 1:]
        lower, same, higher = path[1 - number % 2], path[1 - number % 2, 1:], path[1 - number % 2, 2:]
        jump, base, least = np.uint16(least + penalties[1]), least, np.uint16(_FAR)
        for at in range(count):
            reached = min(min(same[at], jump), np.uint16(min(lower[at], higher[at]) + step))
            cost = np.uint16(own[at] + reached - base)
            here[at], least = cost, min(least, cost)
            total[at] += cost


@kernel
def costs_by_row_error(
    bands: Bands, mirrored: Bands, margin: int, starts: Array, places: Array, span: int, reach: int
) -> Array:
    """For each place, its least cost at each row error within `reach` of the expected one.

    A place is a band, the first of `span` cells of 8 columns, and the expected error.
    """
    costs = np.empty((len(places), 2 * reach + 1), np.float32)
    columns, each, total = np.zeros(span * 8, np.uint16), np.empty(LANES, np.uint16), np.empty(LANES, np.uint16)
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
def agreeing_neighbours(values: Array, tolerance: float) -> Array:
    """For each cell, how many of the eight around it are within the tolerance of its value."""
    rows, cells = values.shape
    counts, limit = np.zeros((rows, cells), np.uint8), np.float32(tolerance)
    for row in range(rows):
        for other in range(max(row - 1, 0), min(row + 2, rows)):
            for shift in range(-1, 2):
                first, last = max(-shift, 0), cells - max(shift, 0)
                own, beside, votes = values[row, first:last], values[other, first + shift :], counts[row, first:]
                for cell in range(len(own) if other != row or shift else 0):
                    votes[cell] += abs(own[cell] - beside[cell]) <= limit
    return counts


_SHORTS, _INTS = (ir.VectorType(ir.IntType(bits), LANES) for bits in (16, 32))


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, at: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), vector.as_pointer())


def _spread(builder: Any, scalar: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(None), scalar, _INTS.element(0))
    return builder.shuffle_vector(first, first, _INTS(None))


def _call(builder: Any, name: str, result: Any, value: Any) -> Any:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(result, [value.type]), f"llvm.{name}")
    return builder.call(function, [value])


@intrinsic
def _popcount(_: Any, word: Any) -> Any:
    return types.intp(types.uint64), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def _differences(_: Any, left: Any, x: Any, width: Any, mirrored: Any, at: Any, out: Any, out_at: Any) -> Any:
    """`out[out_at:][:32] = sum(popcount(left[x + n] ^ mirrored[at − n:][:32]) for n in range(width))`"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def place(number: int, at: Any, kind: Any) -> Any:
            return _vector_at(context, builder, signature.args[number], arguments[number], at, kind)

        _, x, width, _, at, _, out_at = arguments
        total = cgutils.alloca_once_value(builder, _SHORTS(None))
        with cgutils.for_range(builder, width) as loop:
            column = builder.load(place(0, builder.add(x, loop.index), _SHORTS.element))
            others = builder.load(place(3, builder.sub(at, loop.index), _SHORTS), align=2)
            differing = _call(builder, "ctpop.v32i16", _SHORTS, builder.xor(_spread(builder, column, _SHORTS), others))
            builder.store(builder.add(builder.load(total), differing), total)
        builder.store(builder.load(total), place(5, out_at, _SHORTS), align=2)

    return types.void(left, types.intp, types.intp, mirrored, types.intp, out, types.intp), generate


@intrinsic
def _claim(_: Any, costs: Any, at: Any, label: Any, claims: Any, claims_at: Any) -> Any:
    """Lower `claims[claims_at:][:32]` to `costs[at:][:32] << 16 | label + lane`.

    It gives the least of those 32 keys, and the sum of the costs.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, at, label, _, claims_at = arguments
        source = _vector_at(context, builder, signature.args[0], arguments[0], at, _SHORTS)
        target = _vector_at(context, builder, signature.args[3], arguments[3], claims_at, _INTS)
        own = builder.zext(builder.load(source, align=2), _INTS)
        labels = builder.add(_spread(builder, builder.trunc(label, _INTS.element), _INTS), _INTS(list(range(LANES))))
        keys, others = builder.or_(builder.shl(own, _INTS([16] * LANES)), labels), builder.load(target, align=4)
        builder.store(builder.select(builder.icmp_unsigned("<", keys, others), keys, others), target, align=4)
        least = _call(builder, "vector.reduce.umin.v32i32", _INTS.element, keys)
        total = _call(builder, "vector.reduce.add.v32i32", _INTS.element, own)
        return context.make_tuple(
            builder, signature.return_type, [builder.zext(each, at.type) for each in (least, total)]
        )

    return types.UniTuple(types.intp, 2)(costs, types.intp, types.intp, claims, types.intp), generate
