"""The gray matcher's core: semi-global matching (Hirschmüller, 2008; doi:10.1109/TPAMI.2007.1166) of census costs.

A census (Zabih and Woodfill, 1994) has a bit for each of some neighbours, which says whether that one is darker. So it
stays the same under any change of exposure. Two pixels are compared by their censuses and their slopes across.

A large view is matched in cells of 2×2 pixels, but still to a fraction of one pixel. So its cells can start at an even
or an odd column, and each of these two *phases* is kept in a row of its own, where a vector can load it.

A band of 32 rows is cut into square tiles, and each has its own list of candidate disparities. One vector holds 32
pixels of a row at one candidate, so the paths down and up take no shuffling. For the paths across, the tile is
transposed. Bands are independent, so threads can share them out, and only one band's costs are ever in memory.
"""

from itertools import product
from typing import Any

import numpy as np

from stereo.jit import kernel
from stereo.lanes import LANES, distance, load, popcount, spread, store, transpose, where
from stereo.rig import Matrix
from stereo.vectors import CACHE_LINE

_REACH = 3  # of a census, in pixels
# The 24 of one colour on a chessboard of 7×7. They bear noise better than a full 5×5 does.
_NEIGHBOURS = np.array([(y, x) for y, x in product(range(-_REACH, _REACH + 1), repeat=2) if (y + x) % 2])
_SLOPE = 3  # the plane after the census's three
_GRAY = 4
_MARGIN = LANES  # columns on each side of the planes, for loads that reach past the view

TILE = LANES
SUBPIXELS = 16
UNKNOWN = -(1 << 15)
MOST_CANDIDATES = 255  # a lane holds the winner's number
NO_CONTRAST = 64

_LEAD_IN = 8  # rows beyond the band, where its paths down and up begin
_MOST_SLOPE_COST = 4
_OUTSIDE_COST = 12  # of a match beyond the right view's edge: worse than a true one, and better than a false one
_STEP_COST = 11
_JUMP_COST = 72  # where the gray is even
_LEAST_JUMP_COST = 16  # at an edge
_UNTRIED = 128  # the cost of a path to a disparity that the last tile didn't have

_LANE_NUMBERS = np.arange(LANES, dtype=np.uint8)
_NUMBER, _BEFORE, _AFTER, _CONTRAST, _LOW_BYTE, _HIGH_BYTE, _CLAIMED = range(7)  # what is noted of a pixel's winner

_SPREAD = 3  # disparities on each side of one that was seen
_LEAST_VOTES = 2
_BORDERS = (2, 10, 18)  # small pixels around a tile that have a say; the wider ones where less than half is known


@kernel
def describe(view: Matrix, cell: int, phases: int, gain: int) -> Matrix:
    """Each cell's census, slope and gray, as row × phase × plane × cell. The slope is Sobel's × `gain` / 16.

    There are rows and columns for whole tiles, and one more row, but only the view's own are filled.
    """
    gray = _in_phases(view, cell)
    rows = -(-len(view) // cell)
    columns = gray.shape[2] - 2 * _REACH
    flat = gray.reshape(-1)
    planes = np.empty((-(-rows // LANES) * LANES, phases, _GRAY + 1, columns + 2 * _MARGIN), np.uint8)
    around = np.empty(len(_NEIGHBOURS), np.intp)
    for phase in range(phases):
        for number in range(len(_NEIGHBOURS)):
            around[number] = _offset(gray, _NEIGHBOURS[number, 0], phase + _NEIGHBOURS[number, 1])
        for row in range(rows):
            start = row * cell * gray[0].size
            own = planes[row, phase]
            centre = start + _offset(gray, 0, phase)
            for plane in range(_SLOPE):
                _compare(flat, centre, start, around[8 * plane :], columns, own[plane, _MARGIN:])
            for x in range(0, columns, LANES):
                store(own, (_GRAY, _MARGIN + x), load(flat, (centre + x,)))
            before, after = start + _offset(gray, 0, phase - 1), start + _offset(gray, 0, phase + 1)
            _slopes(flat, before, after, gray[0].size, gain, own[_SLOPE, _MARGIN:-_MARGIN])
    return planes


@kernel
def _in_phases(view: Matrix, cell: int) -> Matrix:
    """The mean of the cell that starts at each pixel, as row × phase × cell. The view's edge is repeated around it."""
    height, width = view.shape
    columns = -(-width // (cell * LANES)) * LANES + 2 * _REACH
    gray = np.empty((height + 2 * _REACH, cell, columns), np.uint8)
    line = np.empty(columns * cell + 1, np.uint16)
    inner = line[_REACH * cell :]
    for row in range(len(gray)):
        upper = view[min(max(row - _REACH, 0), height - 1)]
        lower = view[min(max(row - _REACH + cell - 1, 0), height - 1)]
        for x in range(width):
            inner[x] = upper[x] + lower[x]
        line[: _REACH * cell] = inner[0]
        inner[width:] = inner[width - 1]
        even, odd = gray[row, 0], gray[row, cell - 1]
        if cell == 1:
            for x in range(columns):
                even[x] = line[x] >> 1
        else:
            for x in range(columns):
                even[x] = np.uint16(line[2 * x] + line[2 * x + 1] + 2) >> 2
                odd[x] = np.uint16(line[2 * x + 1] + line[2 * x + 2] + 2) >> 2
    return gray


@kernel
def _offset(gray: Matrix, down: int, across: int) -> int:
    """Where in `gray` the pixel lies that is so far from the view's first."""
    _, cell, columns = gray.shape
    return int(((_REACH + down) * cell + across % cell) * columns + _REACH + across // cell)


@kernel
def _compare(gray: Matrix, centre: int, start: int, around: Matrix, columns: int, out: Matrix) -> None:
    others = (around[0], around[1], around[2], around[3], around[4], around[5], around[6], around[7])  # in registers
    for x in range(0, columns, LANES):
        own = load(gray, (centre + x,))
        bits = spread(0)
        for bit in range(8):
            bits = bits | ((load(gray, (start + others[bit] + x,)) < own) & spread(1 << bit))
        store(out, (x,), bits)


@kernel
def _slopes(gray: Matrix, before: int, after: int, pitch: int, gain: int, out: Matrix) -> None:
    upper_left = gray[before - pitch :]
    left = gray[before:]
    lower_left = gray[before + pitch :]
    upper_right = gray[after - pitch :]
    right = gray[after:]
    lower_right = gray[after + pitch :]
    for x in range(len(out)):
        sobel = np.int16(upper_right[x] + 2 * right[x] + lower_right[x] - upper_left[x] - 2 * left[x] - lower_left[x])
        scaled = np.int16(np.int16(sobel * np.int16(gain)) >> 4)
        out[x] = min(max(scaled, np.int16(-128)), np.int16(127)) + 128


@kernel
def match_band(
    left: Matrix, right: Matrix, top: int, candidates: Matrix, counts: Matrix, out: tuple[Matrix, Matrix, Matrix]
) -> None:
    """Match the rows from `top` on. Tile `n` tries the first `counts[n]` of `candidates[n]`, which rise.

    The views are as `describe` gives them. `out` is three arrays, with a value for each cell:
    - the cheapest disparity, in `SUBPIXELS`
    - the same, but `UNKNOWN` where the right view finds a better match for that place
    - `NO_CONTRAST`, plus how much more the first and the last candidate cost than the winner
    """
    height, width = out[0].shape
    tiles = len(counts)
    halvings = right.shape[1] - 1
    first_row, last_row = max(top - _LEAD_IN, 0), min(top + TILE + _LEAD_IN, height)
    inside = top - first_row
    rows = last_row - first_row
    ends = np.cumsum(counts) * TILE * TILE
    band_costs = _aligned(ends[-1])
    band_sums = _aligned(ends[-1])
    room = (TILE + 2 * _LEAD_IN) * counts.max() * LANES
    tile_costs = _aligned(room)
    tile_sums = _aligned(room)
    path = _aligned((MOST_CANDIDATES + 1) * LANES).reshape(-1, LANES)
    across = _aligned((MOST_CANDIDATES + 1) * LANES).reshape(-1, LANES)
    row_jumps, column_jumps = _jump_costs(left, top, first_row, last_row, tiles)

    last = candidates[0, :0]
    for tile in range(tiles):
        x = tile * TILE
        tried = candidates[tile, : counts[tile]]
        _enter_tile(across, last, tried, path)
        last = tried
        if not len(tried):
            continue
        costs = _as_tile(tile_costs, TILE + 2 * _LEAD_IN, tried)
        sums = _as_tile(tile_sums, TILE + 2 * _LEAD_IN, tried)
        _pixel_costs(left, right, first_row, last_row, x, width, tried, costs, sums)
        path[: len(tried)] = 0
        _follow_path(costs, row_jumps[tile], 0, min(inside + TILE, rows), path, sums)
        path[: len(tried)] = 0
        _follow_path(costs, row_jumps[tile], rows - 1, inside - 1, path, sums)
        start = ends[tile] - len(tried) * TILE * TILE
        turned_costs = _as_tile(band_costs[start:], TILE, tried)
        turned_sums = _as_tile(band_sums[start:], TILE, tried)
        for number in range(len(tried)):
            transpose(costs, (inside, number), turned_costs, (0, number))
            transpose(sums, (inside, number), turned_sums, (0, number))
        _follow_path(turned_costs, column_jumps[x:], 0, min(TILE, width - x), across, turned_sums)

    winners = np.empty((tiles * TILE, _CLAIMED + 1, LANES), np.uint8)
    claims = np.full((width + 2, 2, LANES), 255, np.uint8)
    last = candidates[0, :0]
    for tile in range(tiles - 1, -1, -1):
        x = tile * TILE
        tried = candidates[tile, : counts[tile]]
        _enter_tile(across, last, tried, path)
        last = tried
        if not len(tried):
            continue
        start = ends[tile] - len(tried) * TILE * TILE
        costs = _as_tile(band_costs[start:], TILE, tried)
        sums = _as_tile(band_sums[start:], TILE, tried)
        _follow_path(costs, column_jumps[x:], min(TILE, width - x) - 1, -1, across, sums)
        _choose(costs, sums, x, tried, halvings, winners, claims)

    planes = np.empty((TILE, _CLAIMED + 1, tiles * TILE), np.uint8)
    for tile in range(tiles):
        _look_up(tile * TILE, candidates[tile, : counts[tile]], halvings, claims, winners)
        for plane in range(_BEFORE, _CLAIMED + 1):
            transpose(winners, (tile * TILE, plane), planes, (0, plane, tile * TILE))
    for y in range(top, min(top + TILE, height)):
        _write_row(planes[y - top], halvings + 1, out[0][y], out[1][y], out[2][y])


@kernel
def _aligned(size: int) -> Matrix:
    """Bytes that start on a cache line. Unlike `zeros`, it spends no time on clearing them."""
    room = np.empty(size + CACHE_LINE, np.uint8)
    start = -np.intp(room.ctypes.data) % CACHE_LINE
    return room[start : start + size]


@kernel
def _jump_costs(left: Matrix, top: int, first_row: int, last_row: int, tiles: int) -> tuple[Matrix, Matrix]:
    """The costs of a jump from the row before, by tile, and from the column before. They fall where the gray jumps."""
    down = np.zeros((tiles, last_row - first_row + 1, LANES), np.uint8)
    across = np.zeros((tiles * TILE + 1, LANES), np.uint8)
    columns = np.empty((tiles * TILE, LANES), np.uint8)
    for tile in range(tiles):
        x = _MARGIN + tile * TILE
        for y in range(first_row + 1, last_row):
            store(
                down, (tile, y - first_row), _jump_cost(load(left, (y - 1, 0, _GRAY, x)), load(left, (y, 0, _GRAY, x)))
            )
        transpose(left, (top, 0, _GRAY, x), columns, (tile * TILE,))
    for x in range(1, len(columns)):
        store(across, (x,), _jump_cost(load(columns, (x - 1,)), load(columns, (x,))))
    return down, across


@kernel
def _jump_cost(gray: Any, other: Any) -> Any:
    edge = distance(gray, other)
    return max(spread(_JUMP_COST) - (edge + edge + edge), spread(_LEAST_JUMP_COST))


@kernel
def _as_tile(room: Matrix, places: int, tried: Matrix) -> Matrix:
    """The start of `room`, shaped as place along the path × candidate × lane."""
    return room[: places * len(tried) * LANES].reshape(places, len(tried), LANES)


@kernel
def _pixel_costs(
    left: Matrix, right: Matrix, top: int, bottom: int, x: int, width: int, tried: Matrix, costs: Matrix, sums: Matrix
) -> None:
    """Fill in the costs: the census bits that differ, plus the difference in slope. The sums start with these."""
    halvings = right.shape[1] - 1
    flat = right.reshape(-1)
    plane = right.shape[3]
    pitch = right[0].size
    for number in range(len(tried)):
        phase = -tried[number] & halvings
        there = min(max(x + (-tried[number] >> halvings), -LANES), width)
        lanes = load(_LANE_NUMBERS, (0,))
        is_outside = (lanes < spread(max(-there, 0))) | (spread(min(width - there, LANES)) < lanes + spread(1))
        at = top * pitch + phase * right[0, 0].size + _MARGIN + there
        for y in range(top, bottom):
            slopes_apart = distance(load(left, (y, 0, _SLOPE, _MARGIN + x)), load(flat, (at + _SLOPE * plane,)))
            cost = min(slopes_apart, spread(_MOST_SLOPE_COST))
            for byte in range(_SLOPE):
                cost = cost + popcount(load(left, (y, 0, byte, _MARGIN + x)) ^ load(flat, (at + byte * plane,)))
            cost = where(is_outside, spread(_OUTSIDE_COST), cost)
            store(costs, (y - top, number), cost)
            store(sums, (y - top, number), cost)
            at += pitch


@kernel
def _follow_path(costs: Matrix, jumps: Matrix, start: int, stop: int, path: Matrix, sums: Matrix) -> None:
    """Add to each place from `start` on what it costs to get there. `path` has the costs so far, and keeps them.

    Candidates that are neighbours in the list count as one step apart.
    """
    step = 1 if start < stop else -1
    count = costs.shape[1]
    store(path, (count,), spread(255))
    least = spread(255)
    for number in range(count):
        least = min(least, load(path, (number,)))
    for place in range(start, stop, step):
        jump = least + load(jumps, (place if step > 0 else place + 1,))
        lower = spread(255)
        same = load(path, (0,))
        base = least
        least = spread(255)
        for number in range(count):
            higher = load(path, (number + 1,))
            way = min(min(same, jump), min(lower, higher) + spread(_STEP_COST)) - base
            total = load(costs, (place, number)) + way
            store(path, (number,), total)
            store(sums, (place, number), load(sums, (place, number)) + way)
            lower = same
            same = higher
            least = min(least, total)


@kernel
def _enter_tile(path: Matrix, last: Matrix, tried: Matrix, spare: Matrix) -> None:
    """Move a path's costs from the last tile's candidates to this one's."""
    for number in range(len(last)):
        store(spare, (number,), load(path, (number,)))
    old = 0
    for number in range(len(tried)):
        while old < len(last) and last[old] < tried[number]:
            old += 1
        is_shared = old < len(last) and last[old] == tried[number]
        store(path, (number,), load(spare, (old,)) if is_shared else spread(_UNTRIED))


@kernel
def _choose(
    costs: Matrix, sums: Matrix, left_edge: int, tried: Matrix, halvings: int, winners: Matrix, claims: Matrix
) -> None:
    """Note each pixel's winner. `claims` has the least sum for each place of the right view, and its disparity."""
    width = len(claims) - 2
    for column in range(min(TILE, width - left_edge)):
        x = left_edge + column
        best = previous = before = after = spread(255)
        winner = own = was_best = spread(0)
        for number in range(len(tried)):
            total = load(sums, (column, number))
            is_best = total < best
            best = min(best, total)
            winner = where(is_best, spread(number), winner)
            before, after = where(is_best, previous, before), where(was_best, total, after)
            own = where(is_best, load(costs, (column, number)), own)
            previous = total
            was_best = is_best

            there = min(max(x + (-tried[number] >> halvings), -1), width) + 1
            claimed = load(claims, (there, 0))
            store(claims, (there, 0), min(claimed, total))
            store(claims, (there, 1), where(claimed < total, load(claims, (there, 1)), spread(tried[number])))
        ends = load(costs, (column, 0)) + load(costs, (column, len(tried) - 1))
        store(winners, (x, _NUMBER), winner)
        store(winners, (x, _BEFORE), before - best)
        store(winners, (x, _AFTER), (after | was_best) - best)
        store(winners, (x, _CONTRAST), spread(NO_CONTRAST) + ends - own - own)


@kernel
def _look_up(left_edge: int, tried: Matrix, halvings: int, claims: Matrix, winners: Matrix) -> None:
    """Note each winner's disparity, and the lowest byte of the one that claimed its place in the right view."""
    width = len(claims) - 2
    for x in range(left_edge, min(left_edge + TILE, width)):
        winner = load(winners, (x, _NUMBER))
        low = spread(0)
        high = spread(0)
        claimed = spread(128)
        for number in range(len(tried)):
            disparity = tried[number]
            is_winner = winner == spread(number)
            low, high = where(is_winner, spread(disparity), low), where(is_winner, spread(disparity >> 8), high)
            there = x + (-disparity >> halvings)
            claim = load(claims, (there + 1, 1)) if 0 <= there < width else spread(disparity + 128)
            claimed = where(is_winner, claim, claimed)
        store(winners, (x, _LOW_BYTE), low)
        store(winners, (x, _HIGH_BYTE), high)
        store(winners, (x, _CLAIMED), claimed)
        if not len(tried):
            store(winners, (x, _BEFORE), spread(0))
            store(winners, (x, _AFTER), spread(0))
            store(winners, (x, _CONTRAST), spread(NO_CONTRAST))


@kernel
def _write_row(planes: Matrix, cell: int, cheapest: Matrix, checked: Matrix, contrast: Matrix) -> None:
    low = planes[_LOW_BYTE]
    high = planes[_HIGH_BYTE]
    claimed = planes[_CLAIMED]
    befores = planes[_BEFORE]
    afters = planes[_AFTER]
    contrasts = planes[_CONTRAST]
    for x in range(len(cheapest)):
        before, after = np.float32(befores[x]), np.float32(afters[x])
        # Where two lines of equal slope meet.
        fraction = np.float32(SUBPIXELS / 2) * (before - after) / max(before, after, np.float32(1))
        cheapest[x] = np.int16(high[x] << 8 | low[x]) * SUBPIXELS + np.int32(np.rint(fraction))
    for x in range(len(cheapest)):
        checked[x] = cheapest[x] if np.uint8(claimed[x] - low[x] + cell) <= np.uint8(2 * cell) else UNKNOWN
    for x in range(len(cheapest)):
        contrast[x] = contrasts[x]


@kernel
def candidates_from(coarse: Matrix, low: int, high: int) -> tuple[Matrix, Matrix]:
    """The disparities to try, from `low` to `high`, as band × tile × candidate; and how many each tile has.

    A tile tries what `coarse`, the disparity at half the size, shows near it. Where that knows nothing, the tile tries
    the whole range if it can hold that, and else nothing.
    """
    side = TILE // 2
    bands, tiles = -(-coarse.shape[0] // side), -(-coarse.shape[1] // side)
    candidates = np.empty((bands, tiles, MOST_CANDIDATES), np.int16)
    counts = np.zeros((bands, tiles), np.intp)
    votes = np.zeros(high - low + 1 + 2 * _SPREAD, np.int32)
    for band in range(bands):
        for tile in range(tiles):
            for border in _BORDERS:
                top, left = max(band * side - border, 0), max(tile * side - border, 0)
                around = coarse[top : (band + 1) * side + border, left : (tile + 1) * side + border]
                voters = _count_votes(around, low, high, votes)
                if 2 * voters > around.size:
                    break
            if voters:
                counts[band, tile] = _elect(votes, low, candidates[band, tile])
            elif high - low < MOST_CANDIDATES:
                counts[band, tile] = high - low + 1
                for number in range(high - low + 1):
                    candidates[band, tile, number] = low + number
    return candidates, counts


@kernel
def _count_votes(around: Matrix, low: int, high: int, votes: Matrix) -> int:
    votes[:] = 0
    voters = 0
    for y in range(len(around)):
        for x in range(y % 2, around.shape[1], 2):  # neighbours nearly always agree
            if around[y, x] != UNKNOWN:
                disparity = (2 * around[y, x] + SUBPIXELS // 2) // SUBPIXELS
                votes[np.uintp(min(max(disparity, low), high) - low + _SPREAD)] += 1
                voters += 2
    return voters


@kernel
def _elect(votes: Matrix, low: int, elected: Matrix) -> int:
    """List the disparities with enough votes near them, and count them. If they are too many, it takes more votes."""
    needed = _LEAST_VOTES // 2
    while True:
        count = 0
        near = votes[: 2 * _SPREAD].sum()
        for number in range(len(votes) - 2 * _SPREAD):
            near += votes[number + 2 * _SPREAD]
            if near >= needed:
                elected[min(count, MOST_CANDIDATES - 1)] = low + number
                count += 1
            near -= votes[number]
        if count <= MOST_CANDIDATES:
            return count
        needed *= 2
