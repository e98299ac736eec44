"""Bilinear resampling by maps that stay the same from frame to frame, as a calibration's do.

Such maps nearly keep a picture's scale, so neighbours in the result are mostly neighbours in the picture too. Each
run of those is read as one vector, where `cv2.remap` gathers pixel by pixel.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stereo.jit import kernel, over_bands
from stereo.vectors import (
    BYTE,
    INT,
    SHORT,
    Value,
    Vectors,
    intrinsic,
    use_widest_vectors,
    vector_of,
)
from stream.image.pixels import Floats, Gray

_LANES = 16
_BYTES, _SHORTS, _INTS = (vector_of(element, _LANES) for element in (BYTE, SHORT, INT))
_ROWS_AHEAD = 3
_BITS = 7  # of a place between two pixels


class MapRuns(NamedTuple):
    """A pair of maps, as runs of at most 16 pixels. Places count along the rows, from the first pixel of all."""

    starts: NDArray[np.int32]
    """Where each run starts in the result."""
    sources: NDArray[np.int32]
    """The upper left of the four pixels that its first one is made of."""
    first_of_row: NDArray[np.intp]
    across: NDArray[np.uint8]
    down: NDArray[np.uint8]
    """How far each pixel lies beyond that corner."""


def runs_of(x: Floats, y: Floats) -> MapRuns:
    """The runs of two maps, for a picture of their own size, at least 2×2. Beyond it, its edge is repeated."""
    height, width = x.shape
    columns, across = _whole_and_part(x, width)
    rows, down = _whole_and_part(y, height)
    sources = rows * width + columns
    is_start = np.ones(x.shape, bool)
    is_start[:, 1:] = np.diff(sources) != 1
    # With one vector for each run, the kernel has no branch that is hard to foresee.
    places = np.arange(width, dtype=np.int32)
    is_start = (places - np.maximum.accumulate(np.where(is_start, places, 0), axis=1)) % _LANES == 0
    starts = np.flatnonzero(is_start).astype(np.int32)
    return MapRuns(starts, sources[is_start], np.append(0, is_start.sum(axis=1).cumsum()), across, down)


def resample(gray: Gray, runs: MapRuns) -> Gray:
    """The picture through the maps that `runs` was made of."""
    assert gray.size + _LANES == len(runs.across), "the maps are for another size"
    result = np.empty_like(gray)
    over_bands(_rows, gray, result, runs)
    return result


def _whole_and_part(places: Floats, length: int) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    fixed = np.rint(np.nan_to_num(places).clip(0, length - 1) * (1 << _BITS)).astype(np.int32)
    whole = np.minimum(fixed >> _BITS, length - 2)
    return whole, np.pad((fixed - (whole << _BITS)).astype(np.uint8).ravel(), (0, _LANES))


@kernel
def _rows(gray: Gray, out: Gray, runs: MapRuns, top: int, bottom: int) -> None:
    use_widest_vectors()
    starts, sources, first_of_row, across, down = runs
    width = gray.shape[1]
    pixels = gray.ravel()
    # A vector reaches past its run. The next run overwrites that, and the picture's end is read from a longer copy.
    line = np.empty(width + _LANES, np.uint8)
    tail_at = max(len(pixels) - width - _LANES, 0)
    tail = np.zeros(2 * (width + _LANES), np.uint8)
    for x in range(len(pixels) - tail_at):
        tail[x] = pixels[tail_at + x]
    for y in range(top, bottom):
        for run in range(np.uintp(first_of_row[y]), np.uintp(first_of_row[y + 1])):
            at = np.intp(starts[run])
            source = np.intp(sources[run])
            if source < tail_at:
                _blend(pixels, source, width, across, down, at, line, at - y * width)
            else:
                _blend(tail, source - tail_at, width, across, down, at, line, at - y * width)
        for x in range(width):
            out[np.uintp(y), x] = line[x]


@intrinsic()
def _blend(
    code: Vectors,
    pixels: Value,
    source: Value,
    width: Value,
    across: Value,
    down: Value,
    at: Value,
    line: Value,
    x: Value,
) -> None:
    """Interpolate `line[x:][:16]` from the two rows at `pixels[source:]`, with the weights at `at`."""
    builder = code.builder

    def wide(array: Any, place: Value) -> Value:
        return builder.zext(code.load(array, place, _BYTES), _SHORTS)

    def between(first: Value, second: Value, part: Value) -> Value:
        whole = builder.shl(first, first.type([_BITS] * _LANES))
        return builder.add(whole, builder.mul(builder.sub(second, first), part))

    # The way through the picture is slanted, which the processor's own prefetching doesn't follow.
    code.prefetch(builder.gep(pixels.data, [code.offset(source, width, _ROWS_AHEAD)]))
    upper, lower = (
        between(wide(pixels, row), wide(pixels, code.offset(row, 1)), wide(across, at))
        for row in (source, builder.add(source, width))
    )
    blended = between(*(builder.sext(each, _INTS) for each in (upper, lower, wide(down, at))))
    rounded = builder.add(blended, _INTS([1 << (2 * _BITS - 1)] * _LANES))
    code.store(line, x, builder.trunc(builder.lshr(rounded, _INTS([2 * _BITS] * _LANES)), _BYTES))
