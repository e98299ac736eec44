"""Both matchers' kernels against slow, literal versions."""

from collections import defaultdict

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from stereo.grid import cells_of
from stereo.jit import read_only
from stereo.matching import bit_kernels as kernels
from stereo.matching import candidates, perceptron, semi_global, voting
from stereo.matching.bit_kernels import LANES
from stereo.matching.bit_matching import MARGIN, BitView, mirror
from stereo.matching.census import describe
from stereo.matching.semi_global import MOST_CANDIDATES, UNKNOWN

seeds, heights, widths = st.integers(0, 10_000), st.integers(1, 50), st.integers(1, 70)
cells = st.sampled_from([(4, 8), (8, 8), (8, 16)])


def ink_pair(seed, height, width):
    random = np.random.default_rng(seed)
    left = random.random((height, width)) < 0.3
    return left, np.roll(left, -random.integers(-6, 12), axis=1) ^ (random.random(left.shape) < 0.05)


def packed(ink):
    return BitView.of(np.where(ink, 0, 255).astype(np.uint8))


def block(ink, top, left, height, width):
    """Beyond the view there is paper."""
    room = 200
    return np.pad(ink, room)[room + top :, room + left :][:height, :width]


def cell_costs(left, right, cell, starts, count):
    (width, height), costs = cell, np.zeros((*starts.shape, count), int)
    padded = np.pad(right, 200)
    for (row, column), start in np.ndenumerate(starts):
        own = block(left, row * height, column * width, height, width)
        for lane in range(count):
            other = padded[200 + row * height :, 200 + column * width - start - lane :][:height, :width]
            costs[row, column, lane] = (own != other).sum()
    return costs


def chosen(costs, starts, cell_width):
    """For one row: each cell's best lane with its fraction, unless another cell matches that place more cheaply."""
    matches = [
        (costs[cell, lane], start + lane, cell * cell_width - start - lane)
        for cell, start in enumerate(starts)
        for lane in range(costs.shape[1])
    ]
    found = np.full(len(starts), np.nan)
    for cell, best in enumerate(costs.argmin(axis=1)):
        if 0 < best < costs.shape[1] - 1:
            before, least, after = costs[cell, best - 1 : best + 2]
            disparity = starts[cell] + best
            place = cell * cell_width - disparity
            _, rival, _ = min(match for match in matches if abs(match[2] - place) <= cell_width // 2)
            if abs(rival - disparity) <= cell_width // 2:
                found[cell] = best + (before - after) / (2 * (max(before, after) - least))
    return found


@given(seeds, heights, widths, cells, st.integers(0, 3), st.integers(0, 2))
def test_best_matches(seed, height, width, cell, across, down):
    left, right = ink_pair(seed, height, width)
    starts = np.random.default_rng(seed).integers(-18, -12, cells_of(left.shape, cell)).astype(np.int32)
    costs = np.pad(cell_costs(left, right, cell, starts, LANES), [(down, down), (across, across), (0, 0)])
    windows = np.lib.stride_tricks.sliding_window_view(costs, (2 * down + 1, 2 * across + 1), (0, 1)).sum(axis=(3, 4))
    out = np.full((3, *starts.shape), np.nan, np.float32)
    mirrored = mirror(packed(right).in_cells(cell), MARGIN)
    kernels.best_matches(packed(left).in_cells(cell), mirrored, MARGIN, starts, (across, down), out)
    assert np.allclose(out[0], [chosen(*row, cell[0]) for row in zip(windows, starts, strict=True)], equal_nan=True)
    found = ~np.isnan(out[0])
    assert np.allclose(out[1][found], windows[found].min(axis=1) / windows[found].mean(axis=1))


def along_path(costs, step, jump):
    """Hirschmüller's equation 13, along the first axis."""
    lanes, reached = np.arange(costs.shape[-1]), costs.copy()
    penalty = np.choose(np.abs(lanes[:, None] - lanes).clip(0, 2), [0, step, jump])
    for at in range(1, len(costs)):
        before = reached[at - 1]
        reached[at] += (before[:, None, :] + penalty).min(axis=2) - before.min(axis=1, keepdims=True)
    return reached


@given(seeds, heights, widths, st.sampled_from([32, 64]))
def test_semi_global(seed, height, width, count):
    (left, right), cell, start, margin = ink_pair(seed, height, width), (4, 8), -20, count + LANES
    starts = np.full(cells_of(left.shape, cell), start)
    costs = cell_costs(left, right, cell, starts, count)
    sums = sum(np.rot90(along_path(np.rot90(costs, turns), 4, 24), -turns) for turns in range(4))
    bands, mirrored = packed(left).in_cells(cell), mirror(packed(right).in_cells(cell), margin)
    found = kernels.semi_global(bands, mirrored, margin, starts.shape[1], start, count, (4, 24))
    assert np.allclose(found, [chosen(row, starts[0], cell[0]) for row in sums], equal_nan=True)


@given(seeds, heights, widths, cells)
def test_cut_rows(seed, height, width, cell):
    ink = ink_pair(seed, height, width)[0]
    errors = np.random.default_rng(seed).integers(-20, 20, cells_of(ink.shape, cell)).astype(np.int32)
    cut = kernels.cut_rows(packed(ink).bands, *cell, errors)
    for (row, column), error in np.ndenumerate(errors):
        pixels = block(ink, row * cell[1] - error, column * cell[0], *cell[::-1])
        assert np.array_equal(cut[row, column * cell[0] :][: cell[0]], 2 ** np.arange(cell[1]) @ pixels)


@given(seeds, st.integers(16, 50), st.integers(24, 70), st.integers(-9, 9))
def test_costs_by_row_error(seed, height, width, expected):
    left, right = ink_pair(seed, height, width)
    starts, places = np.full(cells_of(left.shape, (8, 16)), -16, np.int32), np.array([(0, 1, expected)])
    costs = kernels.costs_by_row_error(packed(left).bands, packed(right).mirrored, MARGIN, starts, places, 2, 3)
    for trial, error in enumerate(range(expected - 3, expected + 4)):
        own = block(left, -error, 8, 16, 16)
        assert costs[0, trial] == min((own != block(right, 0, 8 - shift, 16, 16)).sum() for shift in range(-16, 16))


@given(seeds, heights, st.integers(16, 70), st.sampled_from([4, 8, 16]))
def test_ink_counts(seed, height, width, side):
    ink = ink_pair(seed, height, width)[0]
    for (row, column), count in np.ndenumerate(kernels.ink_counts(packed(ink).bands, side)):
        assert count == min(255, 256 * block(ink, row * side, column * side, side, side).mean())


@given(seeds, st.integers(1, 9), st.integers(1, 9))
def test_agreeing_neighbours(seed, height, width):
    values = np.random.default_rng(seed).choice(np.array([0, 1, 2, np.nan], np.float32), (height, width))
    around = np.lib.stride_tricks.sliding_window_view(np.pad(values, 1, constant_values=np.nan), (3, 3))
    counts = (np.abs(around - values[..., None, None]) <= 1).sum(axis=(2, 3)) - np.isfinite(values)
    assert np.array_equal(kernels.agreeing_neighbours(values, 1.0), counts)


GAIN = 6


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
    sums = {place: 2 * each for place, each in costs.items()}
    lines = [[(y, x) for y in reach] for x in range(columns)] + [[(y, x) for x in range(columns)] for y in band]
    for line in [*lines, *(line[::-1] for line in lines)]:
        so_far, last = {}, line[0]
        for y, x in line:
            before = np.array([so_far.get(each, 128) for each in tried[x // 32]])
            edge = abs(gray[y * cell, x * cell] - gray[last[0] * cell, last[1] * cell])
            own = dict(zip(tried[x // 32], before, strict=True))
            beside = np.array([min(own.get(each - 1, 255), own.get(each + 1, 255)) for each in own])
            step = 9 if line[0][1] == line[-1][1] and len(line) > 1 else 14
            way = np.minimum(before, beside + step).clip(max=before.min() + max(72 - 5 * edge, 20)) - before.min()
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
    listed = np.array([np.resize(each, MOST_CANDIDATES) for each in tried], np.int16)
    top, counts = (rows - 1) // 32 * 32 * is_last_band, np.array([len(each) for each in tried], np.intp)
    cheapest, checked = np.zeros((2, rows, columns), np.int16)
    out = cheapest, checked, np.zeros((3, rows, columns), np.uint8)
    semi_global.match_band(
        describe(left, cell, 1, GAIN),
        describe(right, cell, cell, GAIN),
        top,
        (listed, np.zeros(listed.shape, np.uint8), counts),
        out,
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
        others = [total for number, total in enumerate(totals) if abs(number - winner) > 2]
        assert out[2][2, y, x] == min(others, default=255) - totals[winner]
        rivals = claims[y, there := (x * cell - disparity) // cell]
        verdicts = {abs(other - disparity) <= cell for total, other in rivals if total == min(rivals)[0]}
        assert (checked[y, x] == cheapest[y, x]) in (verdicts if 0 <= there < columns else {False})


@settings(max_examples=15)
@given(seeds, st.integers(1, 20), st.integers(1, 40))
def test_neighbours_that_agree_with_the_median_are_averaged(seed, height, width):
    random = np.random.default_rng(seed)
    cheapest = random.integers(-40, 40, (height, width), np.int16)
    checked = np.where(random.random(cheapest.shape) < 0.8, cheapest, np.int16(UNKNOWN))
    voting.agreed(
        cheapest, checked, 0, height, found := np.empty_like(cheapest), votes := np.empty(cheapest.shape, "u1")
    )
    padded, voters = np.pad(cheapest, 4, "edge"), np.pad(checked.astype(int), 3, constant_values=UNKNOWN)
    for y, x in np.ndindex(cheapest.shape):
        median = np.median(np.median(padded[y : y + 9 : 2, x + 2 : x + 7], axis=0))
        offsets = voters[y : y + 7, x : x + 7][np.ix_([0, 2, 3, 4, 6], [0, 2, 3, 4, 6])] - median
        agreeing = offsets[np.abs(offsets) <= 24]
        assert (found[y, x], votes[y, x]) == (median + round(agreeing.sum() / max(len(agreeing), 1)), len(agreeing))


def test_a_tile_tries_what_half_the_size_shows_near_it_or_else_all():
    coarse = np.full((16, 112), UNKNOWN, np.int16)
    coarse[:, :8], coarse[:, 8:48] = 5 * 16, 20 * 16
    blank = describe(read_only(np.zeros((32, 224), np.uint8)), 1, 1, GAIN)
    listed, _, counts = candidates.for_band(blank, blank, (32, 224), coarse, 0, 0, 41)
    tried = [each[:count].tolist() for each, count in zip(listed, counts, strict=True)]
    assert tried[0] == [*range(7, 14), *range(37, 42)]
    assert tried[1] == [*range(37, 42)]
    assert tried[6] == [*range(42)]


@given(seeds, st.integers(1, 700))
def test_a_perceptron_is_two_products_of_matrices(seed, count):
    inputs = np.random.default_rng(seed).integers(0, 256, (16, count), np.uint8)
    first, first_biases, last, last_biases = (
        np.load(perceptron.WEIGHTS)[f"confidence.{each}"] for each in perceptron.PARTS
    )
    expected = last @ (first @ inputs + first_biases[:, None]).clip(0) + last_biases[:, None]
    assert np.allclose(perceptron.answers("confidence", inputs), expected, atol=1e-3)
