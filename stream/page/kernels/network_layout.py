"""A network's layers, laid out as its kernel reads them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stereo.vectors import CACHE_LINE
from stream.page.kernels.convolution import LANES, RoutineShape
from stream.page.kernels.network import (
    CONVOLUTION,
    INPUT,
    LEAD_IN,
    SHAPES,
    STRIP,
    SUM,
    FixedPoint,
    Network,
    NetworkStage,
    Numbers,
    Shorts,
    Stages,
    needed_rows,
)


class NetworkLayer(NamedTuple):
    """A convolution of the layer before it. Size 2 halves the resolution; sizes 1 and 3 keep it."""

    weights: Shorts
    """channels out × channels in × size × size"""
    biases: Numbers
    skip: int
    """If not 0, the layer before is doubled in size and added to this earlier layer first."""


def assemble(layers: Sequence[NetworkLayer], numbers: FixedPoint) -> Network:
    """Lay the layers out. Raises ValueError for one that no routine is compiled for, or that doesn't fit its input."""
    stages = [NetworkStage(INPUT, channels=layers[0].weights.shape[1], halvings=0)]
    stage_of_layer = [0]
    weights = np.empty(0, np.int16)
    biases = np.empty(0, np.int32)
    for layer in layers:
        if layer.skip:
            stages.append(_sum_stage(stages, stage_of_layer[layer.skip]))
        source = stages[-1]
        lowering = 2 * numbers.ceiling << numbers.activation_bits if source.kind == SUM else 0
        stage = _convolution_stage(layer, source)._replace(weights=len(weights), biases=len(biases), lowering=lowering)
        stages.append(stage)
        stage_of_layer.append(len(stages) - 1)
        term_weights, term_biases = _terms(layer, lowering, numbers)
        weights = np.append(weights, _in_reading_order(term_weights, source))
        biases = np.append(biases, term_biases)
    narrow = [stage for stage in stages[1:] if stage.channels < LANES]
    if narrow != stages[-1:] or stages[-1].halvings or STRIP >> max(stage.halvings for stage in stages) == 0:
        raise ValueError("A network must go down to an eighth at most, and end in 4 channels at its full size.")
    table = np.array(stages, [(name, np.intp) for name in NetworkStage._fields])
    table["ring"] = _ring_rows(table)
    table["reach"] = _reaches(stages)
    used_routines = tuple(range(table["routine"].max() + 1))
    return Network(table, _aligned(weights), biases.astype(np.int32), numbers, used_routines)


def _sum_stage(stages: Sequence[NetworkStage], skip: int) -> NetworkStage:
    small = stages[-1]
    large = stages[skip]
    if (small.channels, small.halvings - 1) != (large.channels, large.halvings):
        raise ValueError("A skip must come from a layer with the same channels at twice the size.")
    return NetworkStage(SUM, large.channels, large.halvings, skip=skip)


def _convolution_stage(layer: NetworkLayer, source: NetworkStage) -> NetworkStage:
    channels, given, size, _ = layer.weights.shape
    is_halving = size == 2
    is_first = source.kind == INPUT
    step = 2 if is_first else given
    shape = RoutineShape(2 * step if is_halving else step, channels)
    sizes = (3,) if is_first else (1, 2, 3)
    if shape not in SHAPES or given != source.channels or size not in sizes:
        raise ValueError(f"No routine fits a {size}×{size} layer from {given} to {channels} channels in this place.")
    halvings = source.halvings + 1 if is_halving else source.halvings
    return NetworkStage(CONVOLUTION, channels, halvings, size=size, routine=SHAPES.index(shape))


def _terms(layer: NetworkLayer, lowering: int, numbers: FixedPoint) -> tuple[Shorts, Numbers]:
    """The weights and each term's biases, in whole vectors of channels. A 3×3 layer gets a row for each term."""
    unused_lanes = -len(layer.biases) % LANES
    half = 1 << numbers.weight_bits - 1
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


def _in_reading_order(weights: Shorts, source: NetworkStage) -> Shorts:
    """The weights in the order that their inputs lie in memory, two inputs at a time."""
    paired = weights.reshape(len(weights), -1, 2, *weights.shape[2:])
    channel, pair, half, y, x = range(5)
    return paired.transpose(*((y, pair, x) if source.kind == INPUT else (y, x, pair)), channel, half).ravel()


def _ring_rows(stages: Stages) -> Numbers:
    """How many rows each stage keeps: a strip's with a margin, and for a skip's source also those in between."""
    first, last = np.empty((2, len(stages)), np.intp)
    needed_rows(stages, 0, STRIP, LEAD_IN * 2, first, last)
    rows = (STRIP >> stages["halvings"]) + 2
    for number in np.flatnonzero(stages["kind"] == SUM):
        rows[stages["skip"][number]] += last[stages["skip"][number]] - last[number]
        rows[number] = 0  # a sum is made in that layer's rows
    return np.asarray(rows)


def _reaches(stages: Sequence[NetworkStage]) -> list[int]:
    """How far each stage's pixels have an effect. Each later convolution adds one pixel of its own input."""
    widenings = [1 << source.halvings if stage.size > 1 else 0 for source, stage in pairwise(stages)]
    return [sum(widenings[number:]) for number in range(len(stages))]


def _aligned(array: Shorts) -> Shorts:
    """A copy that starts on a cache line."""
    room = np.empty(array.nbytes + CACHE_LINE, np.uint8)
    copy = room[-room.ctypes.data % CACHE_LINE :][: array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
