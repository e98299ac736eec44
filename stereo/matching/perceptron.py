"""Tiny networks of two layers, from a column of bytes to a few numbers. tools/depth/train.py trains them."""

from functools import cache
from pathlib import Path

import numpy as np

from stereo.jit import kernel, read_only
from stereo.rig import Matrix

WEIGHTS = Path(__file__).with_name("perceptrons-1.npz")
PARTS = "hidden.weight", "hidden.bias", "last.weight", "last.bias"

_RUN = 256  # columns at a time, which stay in the first cache


def answers(name: str, inputs: Matrix) -> Matrix:
    """What the network of that name makes of planes of bytes: a plane of floats for each of its outputs."""
    first, first_biases, last, last_biases = _weights(name)
    out = np.empty((len(last), *inputs.shape[1:]), np.float32)
    _run(read_only(inputs).reshape(len(inputs), -1), first, first_biases, last, last_biases, out.reshape(len(out), -1))
    return out


@cache
def _weights(name: str) -> list[Matrix]:
    """The network's arrays, in the order of `PARTS`."""
    with np.load(WEIGHTS) as stored:
        return [stored[f"{name}.{part}"] for part in PARTS]


@kernel
def _run(inputs: Matrix, first: Matrix, first_biases: Matrix, last: Matrix, last_biases: Matrix, out: Matrix) -> None:
    """Unlike a library's product of matrices, this adds in one order, so every processor gives the same floats."""
    given = np.zeros((len(inputs), _RUN), np.float32)
    hidden = np.empty((len(first), _RUN), np.float32)
    result = np.empty((len(last), _RUN), np.float32)
    for start in range(0, inputs.shape[1], _RUN):
        count = min(_RUN, inputs.shape[1] - start)
        for plane in range(len(inputs)):
            source, target = inputs[plane, start:], given[plane]
            for x in range(count):
                target[x] = source[x]
        _layer(given, first, first_biases, np.float32(0), hidden)
        _layer(hidden, last, last_biases, np.float32(-np.inf), result)
        for plane in range(len(out)):
            source_floats, target = result[plane], out[plane, start:]
            for x in range(count):
                target[x] = source_floats[x]


@kernel
def _layer(given: Matrix, weights: Matrix, biases: Matrix, least: np.float32, out: Matrix) -> None:
    """The inputs come in fours."""
    for unit in range(len(out)):
        sums = out[unit]
        sums[:] = biases[unit]
        for n in range(0, len(given), 4):
            a, b, c, d = weights[unit, n], weights[unit, n + 1], weights[unit, n + 2], weights[unit, n + 3]
            floor = least if n + 4 == len(given) else np.float32(-np.inf)
            for x in range(_RUN):
                total = sums[x] + (
                    (a * given[n, x] + b * given[n + 1, x]) + (c * given[n + 2, x] + d * given[n + 3, x])
                )
                sums[x] = total if total > floor else floor
