"""The gray matcher's core: semi-global matching (Hirschmüller, 2008; doi:10.1109/TPAMI.2007.1166) of census costs.

A band of 32 rows is cut into square tiles, and each has its own list of candidate disparities. One vector holds 32
pixels of a row at one candidate, so the paths down and up take no shuffling. For the paths across, the tile is
transposed. Bands are independent, so threads can share them out, and only one band's costs are ever in memory.
"""

from typing import Any

import numpy as np

from stereo.jit import kernel_decorator
from stereo.lanes import LANES, distance, load, popcount, spread, store, transpose, where
from stereo.matching import census
from stereo.matching.census import GRAY, MARGIN, SLOPE
from stereo.rig import Matrix
from stereo.vectors import CACHE_LINE

kernel = kernel_decorator(census.__file__)

TILE = LANES
SUBPIXELS = 16
UNKNOWN = -(1 << 15)
MOST_CANDIDATES = 255  # a lane holds the winner's number
NO_CONTRAST = 64

_LEAD_IN = 8  # rows beyond the band, where its paths down and up begin
_MOST_SLOPE_COST = 4
_OUTSIDE_COST = 12  # of a match beyond the right view's edge: worse than a true one, and better than a false one
_STEP_ACROSS, _STEP_DOWN = 14, 9  # the costs of one disparity more or less; floors lean more than walls do
_JUMP_COST = 72  # where the gray is even
_LEAST_JUMP_COST = 20  # at an edge
_BESIDE = 2  # candidates on each side of the winner, which are no rivals of it
_UNTRIED = 128  # the cost of a path to a disparity that the last tile didn't have

_LANE_NUMBERS = np.arange(LANES, dtype=np.uint8)
# What is noted of a pixel's winner. The clues come in the order that `match_band` gives them.
_NUMBER, _BEFORE, _AFTER, _COST, _CONTRAST, _LEAD, _LOW_BYTE, _HIGH_BYTE, _CLAIMED = range(9)
CLUES = 3


@kernel
def match_band(
    left: Matrix, right: Matrix, top: int, tiles: tuple[Matrix, Matrix, Matrix], out: tuple[Matrix, Matrix, Matrix]
) -> None:
    """Match the rows from `top` on. `tiles` is as `candidates.for_band` gives it.

    The views are as `describe` gives them. `out` is three arrays, with a value for each cell:
    - the cheapest disparity, in `SUBPIXELS`
    - the same, but `UNKNOWN` where the right view finds a better match for that place
    - three clues to how sure that is, in planes: the winner's own cost; `NO_CONTRAST` plus how much more the first
      and the last candidate cost; and the lead of the winner's sum over that of any candidate that isn't beside it
    """
    candidates, floors, counts = tiles
    height, width = out[0].shape
    tile_count = len(counts)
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
    row_jumps, column_jumps = _jump_costs(left, top, first_row, last_row, tile_count)

    last = candidates[0, :0]
    for tile in range(tile_count):
        x = tile * TILE
        tried = candidates[tile, : counts[tile]]
        _enter_tile(across, last, tried, path)
        last = tried
        if not len(tried):
            continue
        costs = _as_tile(tile_costs, TILE + 2 * _LEAD_IN, tried)
        sums = _as_tile(tile_sums, TILE + 2 * _LEAD_IN, tried)
        _pixel_costs(left, right, first_row, last_row, x, width, (tried, floors[tile]), costs, sums)
        steps = _step_costs(tried, _STEP_DOWN)
        path[: len(tried)] = 0
        _follow_path(costs, steps, row_jumps[tile], 0, min(inside + TILE, rows), path, sums)
        path[: len(tried)] = 0
        _follow_path(costs, steps, row_jumps[tile], rows - 1, inside - 1, path, sums)
        start = ends[tile] - len(tried) * TILE * TILE
        turned_costs = _as_tile(band_costs[start:], TILE, tried)
        turned_sums = _as_tile(band_sums[start:], TILE, tried)
        for number in range(len(tried)):
            transpose(costs, (inside, number), turned_costs, (0, number))
            transpose(sums, (inside, number), turned_sums, (0, number))
        steps = _step_costs(tried, _STEP_ACROSS)
        _follow_path(turned_costs, steps, column_jumps[x:], 0, min(TILE, width - x), across, turned_sums)

    winners = np.empty((tile_count * TILE, _CLAIMED + 1, LANES), np.uint8)
    claims = np.full((width + 2, 2, LANES), 255, np.uint8)
    last = candidates[0, :0]
    for tile in range(tile_count - 1, -1, -1):
        x = tile * TILE
        tried = candidates[tile, : counts[tile]]
        _enter_tile(across, last, tried, path)
        last = tried
        if not len(tried):
            continue
        start = ends[tile] - len(tried) * TILE * TILE
        costs = _as_tile(band_costs[start:], TILE, tried)
        sums = _as_tile(band_sums[start:], TILE, tried)
        _follow_path(
            costs, _step_costs(tried, _STEP_ACROSS), column_jumps[x:], min(TILE, width - x) - 1, -1, across, sums
        )
        _choose(costs, sums, x, tried, halvings, winners, claims)

    planes = np.empty((TILE, _CLAIMED + 1, tile_count * TILE), np.uint8)
    for tile in range(tile_count):
        _look_up(tile * TILE, candidates[tile, : counts[tile]], halvings, claims, winners)
        for plane in range(_BEFORE, _CLAIMED + 1):
            transpose(winners, (tile * TILE, plane), planes, (0, plane, tile * TILE))
    for y in range(top, min(top + TILE, height)):
        _write_row(planes[y - top], halvings + 1, out[0][y], out[1][y])
        for clue in range(CLUES):
            source, target = planes[y - top, _COST + clue], out[2][clue, y]
            for x in range(width):
                target[x] = source[x]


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
        x = MARGIN + tile * TILE
        for y in range(first_row + 1, last_row):
            store(down, (tile, y - first_row), _jump_cost(load(left, (y - 1, 0, GRAY, x)), load(left, (y, 0, GRAY, x))))
        transpose(left, (top, 0, GRAY, x), columns, (tile * TILE,))
    for x in range(1, len(columns)):
        store(across, (x,), _jump_cost(load(columns, (x - 1,)), load(columns, (x,))))
    return down, across


@kernel
def _jump_cost(gray: Any, other: Any) -> Any:
    edge = distance(gray, other)
    twice = edge + edge
    return max(spread(_JUMP_COST) - (twice + twice + edge), spread(_LEAST_JUMP_COST))


@kernel
def _as_tile(room: Matrix, places: int, tried: Matrix) -> Matrix:
    """The start of `room`, shaped as place along the path × candidate × lane."""
    return room[: places * len(tried) * LANES].reshape(places, len(tried), LANES)


@kernel
def _pixel_costs(
    left: Matrix, right: Matrix, top: int, bottom: int, x: int, width: int, tile: Any, costs: Matrix, sums: Matrix
) -> None:
    """Fill in the costs: the census bits that differ, plus the difference in slope. The sums start with twice that."""
    tried, floors = tile
    halvings = right.shape[1] - 1
    flat = right.reshape(-1)
    plane = right.shape[3]
    pitch = right[0].size
    for number in range(len(tried)):
        phase = -tried[number] & halvings
        there = min(max(x + (-tried[number] >> halvings), -LANES), width)
        lanes = load(_LANE_NUMBERS, (0,))
        is_outside = (lanes < spread(max(-there, 0))) | (spread(min(width - there, LANES)) < lanes + spread(1))
        floor = spread(floors[number])
        outside = floor if floors[number] else spread(_OUTSIDE_COST)  # or the view's edge would settle a repeat
        at = top * pitch + phase * right[0, 0].size + MARGIN + there
        for y in range(top, bottom):
            slopes_apart = distance(load(left, (y, 0, SLOPE, MARGIN + x)), load(flat, (at + SLOPE * plane,)))
            cost = min(slopes_apart, spread(_MOST_SLOPE_COST))
            for byte in range(SLOPE):
                cost = cost + popcount(load(left, (y, 0, byte, MARGIN + x)) ^ load(flat, (at + byte * plane,)))
            cost = where(is_outside, outside, max(cost, floor))
            store(costs, (y - top, number), cost)
            store(sums, (y - top, number), cost + cost)
            at += pitch


@kernel
def _step_costs(tried: Matrix, cost: int) -> Matrix:
    """What it costs to go between each candidate and the next. Only a jump crosses a gap."""
    steps = np.full(len(tried), 255, np.uint8)
    for number in range(len(tried) - 1):
        if tried[number + 1] == tried[number] + 1:
            steps[number] = cost
    return steps


@kernel
def _follow_path(
    costs: Matrix, steps: Matrix, jumps: Matrix, start: int, stop: int, path: Matrix, sums: Matrix
) -> None:
    """Add to each place from `start` on what it costs to get there. `path` has the costs so far, and keeps them."""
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
            step_cost = spread(steps[number])
            way = min(min(same, jump), min(lower, higher + step_cost)) - base
            total = load(costs, (place, number)) + way
            store(path, (number,), total)
            store(sums, (place, number), load(sums, (place, number)) + way)
            lower = same + step_cost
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
        runner_up = spread(255)
        for number in range(len(tried)):
            is_beside = distance(winner, spread(number)) < spread(_BESIDE + 1)
            runner_up = min(runner_up, load(sums, (column, number)) | is_beside)
        store(winners, (x, _LEAD), runner_up - best)
        store(winners, (x, _COST), own)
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
            for plane in range(_BEFORE, _LOW_BYTE):
                store(winners, (x, plane), spread(0))


@kernel
def _write_row(planes: Matrix, cell: int, cheapest: Matrix, checked: Matrix) -> None:
    low = planes[_LOW_BYTE]
    high = planes[_HIGH_BYTE]
    claimed = planes[_CLAIMED]
    befores = planes[_BEFORE]
    afters = planes[_AFTER]
    for x in range(len(cheapest)):
        before, after = np.float32(befores[x]), np.float32(afters[x])
        # Where two lines of equal slope meet.
        fraction = np.float32(SUBPIXELS / 2) * (before - after) / max(before, after, np.float32(1))
        cheapest[x] = np.int16(high[x] << 8 | low[x]) * SUBPIXELS + np.int32(np.rint(fraction))
    for x in range(len(cheapest)):
        checked[x] = cheapest[x] if np.uint8(claimed[x] - low[x] + cell) <= np.uint8(2 * cell) else UNKNOWN
