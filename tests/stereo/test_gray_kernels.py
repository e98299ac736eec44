"""The gray matcher's kernels against slow, literal versions."""

from collections import defaultdict

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stereo.grid import cells_of
from stereo.matching import consensus, semi_global
from stereo.matching.candidates import candidates_from
from stereo.matching.census import describe
from stereo.matching.semi_global import MOST_CANDIDATES, UNKNOWN

GAIN = 6
seeds = st.integers(0, 10_000)


def features(view, cell):
    """For a cell that starts at each pixel: its gray, its census and its slope."""
    padded = np.pad(view.astype(int), 5, "edge")
    gray = padded if cell == 1 else (padded[:-1, :-1] + padded[:-1, 1:] + padded[1:, :-1] + padded[1:, 1:] + 2) // 4

    def at(down, across):
        return gray[5 + down : 5 + down + len(view), 5 + across : 6 + across + view.shape[1]]

    census = np.stack([at(y, x) < at(0, 0) for y in range(-3, 4) for x in range(-3, 4) if (y + x) % 2], axis=-1)
    sobel = sum(weight * (at(y, 1) - at(y, -1)) for y, weight in ((-1, 1), (0, 2), (1, 1)))
    return at(0, 0), census, (sobel * GAIN // 16).clip(-128, 127)


def summed_costs(left, right, cell, top, tried):
    """For each cell of a band, the cost of each candidate plus that of the four ways there."""
    (gray, census, slope), (_, other_census, other_slope) = features(left, cell), features(right, cell)
    rows, columns = cells_of(left.shape, (cell, cell))

    def cost(row, column, disparity):
        y, x = row * cell, column * cell
        if not 0 <= x - disparity < columns * cell:
            return 12
        differing = np.sum(census[y, x] != other_census[y, x - disparity])
        return differing + min(abs(slope[y, x] - other_slope[y, x - disparity]), 4)

    band, reach = range(top, min(top + 32, rows)), range(max(top - 8, 0), min(top + 40, rows))
    costs = {(y, x): np.array([cost(y, x, each) for each in tried[x // 32]]) for y in reach for x in range(columns)}
    sums = dict(costs)
    lines = [[(y, x) for y in reach] for x in range(columns)] + [[(y, x) for x in range(columns)] for y in band]
    for line in [*lines, *(line[::-1] for line in lines)]:
        so_far, last = {}, line[0]
        for y, x in line:
            before = np.array([so_far.get(each, 128) for each in tried[x // 32]])
            edge = abs(gray[y * cell, x * cell] - gray[last[0] * cell, last[1] * cell])
            beside = np.minimum([*before[1:], 255], [255, *before[:-1]])
            way = np.minimum(before, beside + 11).clip(max=before.min() + max(72 - 3 * edge, 16)) - before.min()
            sums[y, x] = sums[y, x] + way
            so_far, last = dict(zip(tried[x // 32], costs[y, x] + way, strict=True)), (y, x)
    return {place: total.clip(max=255) for place, total in sums.items() if place[0] in band}


@settings(max_examples=12)
@given(seeds, st.integers(1, 50), st.integers(1, 70), st.sampled_from([1, 2]), st.booleans())
def test_a_band_is_matched_as_the_literal_paths_do(seed, rows, columns, cell, is_last_band):
    random = np.random.default_rng(seed)
    left = random.integers(0, random.choice([8, 256]), (rows * cell - seed % cell, columns * cell), np.uint8)
    right = np.roll(left, -3, axis=1) // 2 + random.integers(0, 4, left.shape, np.uint8)
    left.flags.writeable = right.flags.writeable = False
    tried = [np.unique(random.integers(-4, 9, 6)).tolist() for _ in range(0, columns, 32)]
    candidates = np.array([np.resize(each, MOST_CANDIDATES) for each in tried], np.int16)
    top, counts = (rows - 1) // 32 * 32 * is_last_band, np.array([len(each) for each in tried], np.intp)
    cheapest, checked = np.zeros((2, rows, columns), np.int16)
    out = cheapest, checked, np.zeros((rows, columns), np.uint8)
    semi_global.match_band(
        describe(left, cell, 1, GAIN), describe(right, cell, cell, GAIN), top, candidates, counts, out
    )

    sums, claims = summed_costs(left, right, cell, top, tried), defaultdict(list)
    for (y, x), totals in sums.items():
        for total, disparity in zip(totals, tried[x // 32], strict=True):
            claims[y, (x * cell - disparity) // cell].append((total, disparity))
    for (y, x), totals in sums.items():
        winner = totals.argmin()
        before, _, after = np.array([255, *totals, 255])[winner : winner + 3] - totals[winner]
        disparity = tried[x // 32][winner]
        assert cheapest[y, x] == 16 * disparity + round(8 * (before - after) / max(before, after, 1))
        rivals = claims[y, there := (x * cell - disparity) // cell]
        verdicts = {abs(other - disparity) <= cell for total, other in rivals if total == min(rivals)[0]}
        assert (checked[y, x] == cheapest[y, x]) in (verdicts if 0 <= there < columns else {False})


@settings(max_examples=15)
@given(seeds, st.integers(1, 20), st.integers(1, 40))
def test_neighbours_that_agree_with_the_median_are_averaged(seed, height, width):
    random = np.random.default_rng(seed)
    cheapest = random.integers(-40, 40, (height, width), np.int16)
    checked = np.where(random.random(cheapest.shape) < 0.8, cheapest, np.int16(UNKNOWN))
    consensus.agreed(cheapest, checked, 0, height, found := np.empty_like(cheapest))
    padded, voters = np.pad(cheapest, 4, "edge"), np.pad(checked.astype(int), 3, constant_values=UNKNOWN)
    for y, x in np.ndindex(cheapest.shape):
        median = np.median(np.median(padded[y : y + 9 : 2, x : x + 9 : 2], axis=0))
        offsets = voters[y : y + 7, x : x + 7][np.ix_([0, 2, 3, 4, 6], [0, 2, 3, 4, 6])] - median
        agreeing = offsets[np.abs(offsets) <= 24]
        assert found[y, x] == (median + round(agreeing.mean()) if len(agreeing) >= 8 else UNKNOWN)


def test_a_tile_tries_what_half_the_size_shows_near_it_or_else_all():
    coarse = np.full((16, 112), UNKNOWN, np.int16)
    coarse[:, :8], coarse[:, 8:48] = 5 * 16, 20 * 16
    candidates, counts = candidates_from(coarse, 0, 41)
    tried = [each[:count].tolist() for each, count in zip(candidates[0], counts[0], strict=True)]
    assert tried[0] == [*range(7, 14), *range(37, 42)]
    assert tried[1] == [*range(37, 42)]
    assert tried[6] == [*range(42)]
