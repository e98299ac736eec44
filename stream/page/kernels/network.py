"""A small convolutional network in 16-bit integers, so that every processor gives the same bytes.

The layers are fused: each keeps a ring of its last few rows, and makes a row only when the layer after it
needs one. So they work within the processor's cache, and bands of rows have no seams.
"""

from typing import Any, NamedTuple, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo.jit import helper, inlined, kernel_decorator, over_bands
from stereo.vectors import copy_bytes, fill_bytes, use_widest_vectors, zeros
from stream.page.kernels import Mask, convolution
from stream.page.kernels.convolution import (
    BLOCK,
    LANES,
    TERMS,
    ConvolutionRows,
    RoutineShape,
    add_lanes,
    combine_lanes,
    routines,
)

Shorts: TypeAlias = NDArray[np.int16]
Numbers: TypeAlias = NDArray[Any]
Stages: TypeAlias = NDArray[Any]  # a record for each stage, with the fields of NetworkStage

_TILE_HEIGHT = 4  # a tile is a block wide
STRIP = 8  # rows a pass
LEAD_IN = 8 * STRIP  # more rows than any result depends on
_MOST_PLANES = 4  # of the input, each with two of its channels
_ALIGNMENT = 384  # numbers; each of three or four planes of a row then starts on a cache line
_SPARE_ROWS = TERMS + 2  # before all stages' rows: one of zeros, the terms' inputs, and one for rubbish
INPUT, SUM, CONVOLUTION = range(3)

SHAPES = tuple(
    RoutineShape(*shape)
    for shape in ((2, 16), (16, 16), (32, 16), (32, 32), (64, 32), (16, 4), (2, 32), (64, 64), (128, 64))
)
_convolve = routines(SHAPES)
kernel = kernel_decorator(convolution.__file__)


class FixedPoint(NamedTuple):
    """How the numbers are stored: their binary places, and the largest activation."""

    activation_bits: int
    weight_bits: int
    ceiling: int


class Network(NamedTuple):
    """Layers laid out for the kernel."""

    stages: Stages
    weights: Shorts
    biases: Numbers
    numbers: FixedPoint
    routines: tuple[int, ...]
    """The places in SHAPES, up to the last that a layer has."""


class NetworkStage(NamedTuple):
    """The input, a convolution, or the sum that comes before a layer with a skip."""

    kind: int
    channels: int
    halvings: int
    """How often the input's size has been halved."""
    skip: int = 0
    """The earlier stage that a sum adds."""
    size: int = 0
    """A convolution's side."""
    routine: int = 0
    """A convolution's place in SHAPES."""
    weights: int = 0
    biases: int = 0
    """Where a convolution's weights and biases start."""
    lowering: int = 0
    """What is taken off the sum of two of its input rows, so that this fits 16 bits."""
    ring: int = 0
    start: int = 0
    pitch: int = 0
    """How many rows the stage keeps, where in memory they start, and how far apart they lie."""
    reach: int = 0
    """Over how many of the input's places one of its own has an effect."""


def run(network: Network, planes: Shorts, active: Mask | None = None) -> Shorts:
    """The last layer, as row × column × 4, from inputs that are laid out as row × plane × column × 2.

    A tile of 4×12 places for which `active` is 0 gets the least value. What only such tiles depend on is not computed.
    """
    rows, count, columns, _ = planes.shape
    if active is None:
        active = np.ones((-(-rows // _TILE_HEIGHT), -(-columns // BLOCK)), np.uint8)
    out = np.empty((rows, 4 * columns), np.int16)
    stages = network.stages.copy()
    pixels = (_rounded_up(columns, STRIP) >> stages["halvings"]) + 2 * BLOCK + 2
    stages["pitch"] = _rounded_up(pixels * stages["channels"], _ALIGNMENT)
    sizes = np.append(_SPARE_ROWS * stages["pitch"].max(), stages["pitch"] * stages["ring"])
    stages["start"] = sizes.cumsum()[:-1]
    for number in np.flatnonzero(stages["kind"] == SUM):
        for field in ("start", "ring"):
            stages[field][number] = stages[field][stages["skip"][number]]
    tiles = cv2.integral(active)
    over_bands(_network_rows, planes.reshape(rows, count, -1), out, network._replace(stages=stages), tiles)
    return out.reshape(rows, columns, 4)


def _rounded_up(number: Any, step: int) -> Any:
    return -(-number // step) * step


@kernel
def _network_rows(planes: Shorts, out: Shorts, network: Network, tiles: Numbers, top: int, bottom: int) -> None:
    use_widest_vectors()
    stages = network.stages
    height, width = (len(planes) + STRIP - 1) // STRIP * STRIP, (planes.shape[2] // 2 + STRIP - 1) // STRIP * STRIP
    memory = zeros(stages[-1]["start"] + stages[-1]["pitch"] * stages[-1]["ring"], np.int16)
    starts = zeros(TERMS * _MOST_PLANES, np.intp)
    room_for_flags = zeros(width // BLOCK + 1, np.uint8)
    made = zeros(len(stages), np.intp)
    spare = zeros(len(stages), np.intp)
    wanted = zeros(len(stages), np.intp)
    needed_rows(stages, top, top, height, made, spare)
    # A band starts far enough up for its first row to come out right, in the same small steps.
    for strip in range(min(made[0], top) // STRIP * STRIP - LEAD_IN, bottom, STRIP):
        needed_rows(stages, strip, strip + STRIP, height, spare, wanted)
        for number in range(len(stages)):
            stage = stages[number]
            y = made[number]
            active = room_for_flags[: (width >> stage["halvings"]) // BLOCK + 1]
            while y < wanted[number]:
                count = 2 if stage["size"] == 3 and (wanted[number] - y) % 2 == 0 else 1
                target = _row(stage, y, height)
                _find_active_blocks(tiles, stage, y, count, active)
                if stage["kind"] == INPUT:
                    _input_row(planes, y, memory, target, stage["pitch"] // planes.shape[1])
                elif stage["kind"] == SUM:
                    small = _row(stages[number - 1], y // 2, height)
                    _add_row(memory, small, target, active, width >> stage["halvings"], stage["channels"])
                else:
                    _convolve_rows(network, number, memory, starts, active, y, count, height, width)
                y += count
            made[number] = y
        for y in range(max(strip, top), min(strip + STRIP, bottom)):
            last = _row(stages[-1], y, height) + stages[-1]["channels"]
            copy_bytes(out, y * out.shape[1], memory, last, 2 * out.shape[1])


@kernel
def needed_rows(stages: Stages, top: int, bottom: int, height: int, first: Numbers, last: Numbers) -> None:
    """Fill in the first and last row of each stage that those rows of the result depend on. A skip's are among them."""
    begin = top
    end = bottom
    for number in range(len(stages) - 1, -1, -1):
        stage = stages[number]
        first[number] = max(begin, 0)
        last[number] = min(end, height >> stage["halvings"])
        if stage["kind"] == SUM:
            begin = begin // 2
            end = (end + 1) // 2
        elif stage["size"] == 2:
            begin = 2 * begin
            end = 2 * end
        elif stage["size"] == 3:
            begin = begin - 1
            end = end + 1


@helper
def _row(stage: Any, y: int, height: int) -> Any:
    """Where a row starts, with one pixel of zeros. Rows outside the image are the row of zeros."""
    return stage["start"] + y % stage["ring"] * stage["pitch"] if 0 <= y < height >> stage["halvings"] else 0


@helper
def _input_row(planes: Shorts, y: int, memory: Shorts, start: int, plane_pitch: int) -> None:
    _, count, length = planes.shape
    for plane in range(count):
        at = start + plane * plane_pitch + 2
        if y < len(planes):
            copy_bytes(memory, at, planes, (y * count + plane) * length, 2 * length)
        else:
            fill_bytes(memory[at : at + length], 0)


@helper
def _find_active_blocks(tiles: Numbers, stage: Any, y: int, count: int, active: Mask) -> None:
    """Flag the blocks of those rows that have an active tile within reach. `tiles` is their integral image."""
    reach = stage["reach"]
    halvings = stage["halvings"]
    last_column = tiles.shape[1] - 1
    above = tiles[min(max((y << halvings) - reach, 0) // _TILE_HEIGHT, len(tiles) - 1)]
    below = tiles[min((((y + count) << halvings) + reach + _TILE_HEIGHT - 1) // _TILE_HEIGHT, len(tiles) - 1)]
    tiles_beside = (reach + BLOCK - 1) // BLOCK
    tiles_a_block = 1 << halvings
    for block in range(len(active)):
        left = np.uintp(min(max(block * tiles_a_block - tiles_beside, 0), last_column))
        right = np.uintp(min((block + 1) * tiles_a_block + tiles_beside, last_column))
        active[block] = below[right] - below[left] > above[right] - above[left]


@helper
def _add_row(memory: Shorts, small: int, large: int, active: Mask, width: int, channels: int) -> None:
    """Add each pixel of the small row to two of the large one."""
    for block in range(0, width, BLOCK):
        if active[block // BLOCK]:
            for first in range(channels, 2 * channels, LANES):
                for x in range(block, min(block + BLOCK, width)):
                    add_lanes(memory, small + (x >> 1) * channels + first, large + x * channels + first)


@inlined  # or LLVM would optimize its long code twice
def _convolve_rows(
    network: Network,
    number: int,
    memory: Shorts,
    starts: Numbers,
    active: Mask,
    y: int,
    count: int,
    height: int,
    width: int,
) -> None:
    source = network.stages[number - 1]
    stage = network.stages[number]
    numbers = network.numbers
    size = stage["size"]
    channels = stage["channels"]
    planes = source["channels"] // 2 if source["kind"] == INPUT else 1
    spare_pitch = network.stages[0]["start"] // _SPARE_ROWS
    if size == 3:
        terms = count + 2
        input_rows = planes
        _combine_rows(memory, source, active, y, height, stage["lowering"], spare_pitch)
        for line in range(terms * planes):  # each starts on its pixel of zeros
            starts[line] = (1 + line // planes) * spare_pitch + line % planes * (source["pitch"] // planes)
    else:
        terms = 1
        input_rows = size
        for line in range(size):
            starts[line] = _row(source, y * size + line, height) + source["channels"]
    rows = ConvolutionRows(
        routine=stage["routine"],
        terms=terms,
        input_rows=input_rows,
        pairs=size * source["channels"] // planes // 2,
        upper=_row(stage, y, height) + channels,
        lower=(_row(stage, y + 1, height) if count == 2 else (_SPARE_ROWS - 1) * spare_pitch) + channels,
        width=width >> stage["halvings"],
        weight_bits=numbers.weight_bits,
        ceiling=numbers.ceiling << numbers.activation_bits,
    )
    weights = network.weights[stage["weights"] :]
    biases = network.biases[stage["biases"] :]
    _convolve(network.routines, memory, starts, weights, biases, active, rows)
    for start in (rows.upper, rows.lower):
        for channel in range(channels):
            memory[np.uintp(start + rows.width * channels + channel)] = 0


@helper
def _combine_rows(
    memory: Shorts, source: Any, active: Mask, y: int, height: int, lowering: int, spare_pitch: int
) -> None:
    """Write the four terms' inputs for the active blocks of the rows y and y + 1 into the spare rows."""
    a, b = _row(source, y - 1, height), _row(source, y, height)
    c, d = _row(source, y + 1, height), _row(source, y + 2, height)
    # The input's blocks lie in several planes, so it counts as one. Any other reads two pixels beyond its own.
    is_input = source["kind"] == INPUT
    done = 0
    for block in range(1 if is_input else len(active)):
        if is_input or active[block]:
            stop = source["pitch"] if is_input else ((block + 1) * BLOCK + 2) * source["channels"]
            for x in range(max(block * BLOCK * source["channels"], done), stop, LANES):
                combine_lanes(memory, (a + x, b + x, c + x, d + x), lowering, spare_pitch + x, spare_pitch)
            done = stop
