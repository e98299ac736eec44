"""The matcher's kernels against literal versions that count single pixels."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stereo.grid import cells_of
from stereo.matching import bit_kernels as kernels
from stereo.matching.bit_kernels import LANES
from stereo.matching.bit_view import MARGIN, BitView, mirror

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
