"""A network's layers, laid out as its kernel reads them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stream.page.kernels.convolution import LANES, Shape
from stream.page.kernels.jit import aligned
from stream.page.kernels.network import (
    CONVOLUTION,
    INPUT,
    LEAD_IN,
    PLANES,
    SHAPES,
    STRIP,
    SUM,
    FixedPoint,
    Network,
    Numbers,
    Shorts,
    Stage,
    Stages,
    needed_rows,
)


class Layer(NamedTuple):
    """A convolution of the layer before it. Size 2 halves the resolution; sizes 1 and 3 keep it."""

    weights: Shorts
    """channels out × channels in × size × size"""
    biases: Numbers
    skip: int
    """If not 0, the layer before is doubled in size and added to this earlier layer first."""


def assemble(layers: Sequence[Layer], numbers: FixedPoint) -> Network:
    """Lay the layers out. Raises ValueError for one that no routine is compiled for, or that doesn't fit its input."""
    stages, stage_of_layer = [Stage(INPUT, channels=2 * PLANES, halvings=1)], [0]
    weights, biases = np.empty(0, np.int16), np.empty(0, np.int32)
    for layer in layers:
        if layer.skip:
            stages.append(_sum_stage(stages, stage_of_layer[layer.skip]))
        source = stages[-1]
        lowering = 2 * numbers.ceiling << numbers.activation_bits if source.kind == SUM else 0
        stage = _convolution_stage(layer, source)._replace(weights=len(weights), biases=len(biases), lowering=lowering)
        stages.append(stage)
        stage_of_layer.append(len(stages) - 1)
        term_weights, term_biases = _terms(layer, lowering, numbers)
        weights, biases = np.append(weights, _in_reading_order(term_weights, source)), np.append(biases, term_biases)
    narrow = [stage for stage in stages[1:] if stage.channels < LANES]
    if narrow != stages[-1:] or stages[-1].halvings != 1 or STRIP >> max(stage.halvings for stage in stages) == 0:
        raise ValueError("A network must go down to a sixteenth at most, and end in 4 channels at half the size.")
    table = np.array(stages, [(name, np.intp) for name in Stage._fields])
    table["ring"], table["reach"] = _ring_rows(table), _reaches(stages)
    return Network(table, aligned(weights), biases.astype(np.int32), numbers, tuple(range(table["routine"].max() + 1)))


def _sum_stage(stages: Sequence[Stage], skip: int) -> Stage:
    small, large = stages[-1], stages[skip]
    if (small.channels, small.halvings - 1) != (large.channels, large.halvings):
        raise ValueError("A skip must come from a layer with the same channels at twice the size.")
    return Stage(SUM, large.channels, large.halvings, skip=skip)


def _convolution_stage(layer: Layer, source: Stage) -> Stage:
    channels, given, size, _ = layer.weights.shape
    is_halving, is_first = size == 2, source.kind == INPUT
    shape = Shape(given // (PLANES if is_first else 1) * (2 if is_halving else 1), channels)
    if shape not in SHAPES or given != source.channels or size not in ((3,) if is_first else (1, 2, 3)):
        raise ValueError(f"No routine fits a {size}×{size} layer from {given} to {channels} channels in this place.")
    halvings = source.halvings + 1 if is_halving else source.halvings
    return Stage(CONVOLUTION, channels, halvings, size=size, routine=SHAPES.index(shape))


def _terms(layer: Layer, lowering: int, numbers: FixedPoint) -> tuple[Shorts, Numbers]:
    """The weights and each term's biases, in whole vectors of channels. A 3×3 layer gets a row for each term."""
    unused_lanes, half = -len(layer.biases) % LANES, 1 << numbers.weight_bits - 1
    weights = np.pad(layer.weights, [(0, unused_lanes), (0, 0), (0, 0), (0, 0)])
    biases = np.pad(layer.biases, (0, unused_lanes)) + half  # so that the final shift rounds to the nearest
    if weights.shape[2] != 3:
        return weights, biases
    u, v, w = weights.astype(np.int64).transpose(2, 0, 1, 3)
    rows = np.stack([u, u + v + w, u - v + w, w], axis=2)
    if np.abs(rows).max() > np.iinfo(np.int16).max:
        raise ValueError("The weights in a column of a 3×3 layer must fit 16 bits together.")
    given_back = lowering * (u + v + w).sum(axis=(1, 2))
    return rows.astype(np.int16), np.stack([biases, given_back, np.zeros_like(biases), biases])


def _in_reading_order(weights: Shorts, source: Stage) -> Shorts:
    """The weights in the order that their inputs lie in memory, two inputs at a time."""
    paired = weights.reshape(len(weights), -1, 2, *weights.shape[2:])
    channel, pair, half, y, x = range(5)
    return paired.transpose(*((y, pair, x) if source.kind == INPUT else (y, x, pair)), channel, half).ravel()


def _ring_rows(stages: Stages) -> Numbers:
    """A strip's rows with a margin. A layer that is added later must also keep those in between."""
    first, last = np.empty((2, len(stages)), np.intp)
    needed_rows(stages, 0, STRIP, LEAD_IN * 2, first, last)
    rows = (STRIP >> stages["halvings"]) + 2
    for number in np.flatnonzero(stages["kind"] == SUM):
        rows[stages["skip"][number]] += last[stages["skip"][number]] - last[number]
        rows[number] = 0  # a sum is made in that layer's rows
    return np.asarray(rows)


def _reaches(stages: Sequence[Stage]) -> list[int]:
    """Each convolution widens the effect of all before it, by one of its input's pixels."""
    widenings = [1 << source.halvings if stage.size > 1 else 0 for source, stage in pairwise(stages)]
    return [sum(widenings[number:]) for number in range(len(stages))]
