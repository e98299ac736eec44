"""A small convolutional network in 16-bit integers, so that every processor gives the same bytes.

The layers are fused: each keeps a ring of its last few rows, and makes a row only when the layer after it
needs one. So memory follows the image's width, not its area, and bands of rows have no seams.
"""

from typing import Any, NamedTuple, TypeAlias

import cv2
import numpy as np
from numpy.typing import NDArray

from stereo.jit import helper, inlined, kernel_decorator, over_bands, read_only
from stereo.vectors import (
    use_widest_vectors,
    zeros,
)
from stream.image.pixels import Binary, Floats, Gray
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

_CELL = 8  # pixels between the samples of the maps, and rows of a tile
_TILE_WIDTH = 2 * BLOCK
STRIP = 16  # image rows a pass
LEAD_IN = 8 * STRIP  # more rows than any result depends on
PLANES = 4  # of the input: two inputs for the upper and the lower row of a 2×2 block, each a plane of pairs
_MAPS = 4
_INPUT_LIMIT = 2
_ALIGNMENT = 128  # numbers; each plane of a row then starts on a cache line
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
    """How often the image's size has been halved."""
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
    """Over how many of the image's pixels one of its own has an effect."""


def run(network: Network, gray: Gray, maps: Floats, active: Mask, least: int) -> Binary:
    """Ink where the network's evidence exceeds `least`. The inputs are `maps[0] − maps[1] × gray` and so on.

    A tile of 8×24 pixels for which `active` is 0 is paper. What only such tiles depend on is not computed.
    """
    binary = np.empty_like(gray)
    stages = network.stages.copy()
    pixels = (_rounded_up(gray.shape[1], STRIP) >> stages["halvings"]) + 2 * BLOCK + 2
    stages["pitch"] = _rounded_up(pixels * stages["channels"], _ALIGNMENT)
    sizes = np.append(_SPARE_ROWS * stages["pitch"].max(), stages["pitch"] * stages["ring"])
    stages["start"] = sizes.cumsum()[:-1]
    for number in np.flatnonzero(stages["kind"] == SUM):
        for field in ("start", "ring"):
            stages[field][number] = stages[field][stages["skip"][number]]
    tiles = cv2.integral(active)
    over_bands(_network_rows, gray, binary, network._replace(stages=stages), read_only(maps), tiles, least)
    return binary


def _rounded_up(number: Any, step: int) -> Any:
    return -(-number // step) * step


@kernel
def _network_rows(
    gray: Gray, out: Binary, network: Network, maps: Floats, tiles: Numbers, least: int, top: int, bottom: int
) -> None:
    use_widest_vectors()
    stages = network.stages
    one = np.float32(1 << network.numbers.activation_bits)
    height, width = (gray.shape[0] + STRIP - 1) // STRIP * STRIP, (gray.shape[1] + STRIP - 1) // STRIP * STRIP
    memory = zeros(stages[-1]["start"] + stages[-1]["pitch"] * stages[-1]["ring"], np.int16)
    starts = zeros(TERMS * PLANES, np.intp)
    room_for_flags = zeros(width // _TILE_WIDTH + 1, np.uint8)
    stretched = zeros(2 * _MAPS * maps.shape[2] * _CELL, np.float32)
    stretched_cell = np.intp(-1)
    made = zeros(len(stages), np.intp)
    spare = zeros(len(stages), np.intp)
    wanted = zeros(len(stages), np.intp)
    needed_rows(stages, top, top, height, made, spare)
    # A band starts far enough up for its first row to come out right, in the same small steps.
    for strip in range(min(2 * made[0], top) // STRIP * STRIP - LEAD_IN, bottom, STRIP):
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
                    if 2 * y // _CELL != stretched_cell:
                        stretched_cell = 2 * y // _CELL
                        _stretch_maps(maps, stretched_cell, stretched)
                    _input_row(gray, y, stretched, one, memory[target:], stage["pitch"] // PLANES)
                elif stage["kind"] == SUM:
                    small = _row(stages[number - 1], y // 2, height)
                    _add_row(memory, small, target, active, width >> stage["halvings"], stage["channels"])
                else:
                    _convolve_rows(network, number, memory, starts, active, y, count, height, width)
                y += count
            made[number] = y
        for y in range(max(strip, top), min(strip + STRIP, bottom)):
            _decide_row(memory[_row(stages[-1], y // 2, height) + stages[-1]["channels"] :], y % 2, least, out[y])


@kernel
def needed_rows(stages: Stages, top: int, bottom: int, height: int, first: Numbers, last: Numbers) -> None:
    """Fill in the first and last row of each stage that those image rows depend on. A skip's are among them."""
    begin = top // 2
    end = (bottom + 1) // 2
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
def _stretch_maps(maps: Floats, cell_y: int, out: Floats) -> None:
    """Interpolate each map along this row of cells and along the next, at each 2×2 block's first pixel."""
    _, height, width = maps.shape
    for number in range(2 * _MAPS):
        values = maps[number % _MAPS, min(cell_y + number // _MAPS, height - 1)]
        line = out[number * width * _CELL :]
        for cell in range(width):
            start = values[cell]
            rise = values[np.uintp(min(cell + 1, width - 1))] - values[cell]
            for x in range(_CELL):
                line[np.uintp(cell * _CELL + x)] = start + np.float32(x // 2 * 2 / _CELL) * rise


@helper
def _input_row(gray: Gray, y: int, stretched: Floats, one: Any, target: Shorts, plane_pitch: int) -> None:
    use_widest_vectors()
    height, width = gray.shape
    down = np.float32(2 * y % _CELL / _CELL)
    limit = np.float32(_INPUT_LIMIT)
    for plane in range(PLANES):
        line = target[plane * plane_pitch + 2 :]
        image_y = 2 * y + plane % 2
        first_map = plane // 2 * 2
        if image_y >= height:
            for x in range(width):
                line[x] = 0
            continue
        pixels = gray[image_y]
        length = len(stretched) // (2 * _MAPS)
        a, next_a = stretched[first_map * length :], stretched[(first_map + _MAPS) * length :]
        b, next_b = a[length:], next_a[length:]
        for x in range(width):
            value = a[x] + down * (next_a[x] - a[x]) - (b[x] + down * (next_b[x] - b[x])) * np.float32(pixels[x])
            line[x] = np.int32(np.rint(min(max(value, -limit), limit) * one))


@helper
def _find_active_blocks(tiles: Numbers, stage: Any, y: int, count: int, active: Mask) -> None:
    """Flag the blocks of those rows that have an active tile within reach. `tiles` is their integral image."""
    reach = stage["reach"]
    halvings = stage["halvings"]
    last_column = tiles.shape[1] - 1
    above = tiles[min(max((y << halvings) - reach, 0) // _CELL, len(tiles) - 1)]
    below = tiles[min((((y + count) << halvings) + reach + _CELL - 1) // _CELL, len(tiles) - 1)]
    tiles_beside = (reach + _TILE_WIDTH - 1) // _TILE_WIDTH
    tiles_a_block = 1 << halvings - 1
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
    planes = PLANES if source["kind"] == INPUT else 1
    spare_pitch = network.stages[0]["start"] // _SPARE_ROWS
    if size == 3:
        terms = count + 2
        input_rows = planes
        _combine_rows(memory, source, active, y, height, stage["lowering"], spare_pitch)
        for line in range(terms * planes):  # each starts on its pixel of zeros
            starts[line] = (1 + line // planes) * spare_pitch + line % planes * (source["pitch"] // PLANES)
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


@helper
def _decide_row(evidence: Shorts, lower: int, least: int, out: Binary) -> None:
    """Threshold one row's evidence. Each 2×2 block has four numbers, of which this row takes two."""
    use_widest_vectors()
    limit = np.int16(least)
    own = evidence[2 * lower :]
    for block in range(len(out) // 2):
        out[2 * block] = 0 if own[4 * block] > limit else 255
        out[2 * block + 1] = 0 if own[4 * block + 1] > limit else 255
    if len(out) % 2:
        out[-1] = 0 if own[2 * (len(out) - 1)] > limit else 255
