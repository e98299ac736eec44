"""A picture in square cells: each cell's mean and extremes, and histograms of the cells."""

import cv2
import numpy as np
from numpy.typing import NDArray

from stream.image.pixels import Gray
from stream.kernels.jit import inlined, kernel, over_bands, use_widest_vectors, zeros
from stream.kernels.lines import fill_bytes


def means(gray: Gray, side: int) -> Gray:
    """The rounded mean of each side × side block, for a picture of whole blocks. It beats `cv2.resize`."""
    small = np.empty((len(gray) // side, gray.shape[1] // side), np.uint8)
    over_bands(_means, gray, side, small)
    return small


@kernel
def _means(gray: Gray, side: int, small: Gray, top: int, bottom: int) -> None:
    use_widest_vectors()
    columns, totals = zeros(gray.shape[1], np.uint16), zeros(small.shape[1], np.int32)
    share = np.float32(1) / np.float32(side * side)
    for row in range(-(-top // side), -(-bottom // side)):
        fill_bytes(columns, 0)
        for y in range(row * side, (row + 1) * side):
            pixels = gray[y]
            for x in range(len(columns)):
                columns[x] += pixels[x]
        if side == 8:  # the usual case, which vectorizes
            for x in range(len(totals)):
                total = np.uint16(0)
                for column in range(8):
                    total = np.uint16(total + columns[8 * x + column])
                totals[x] = total
        else:
            fill_bytes(totals, 0)
            for first in range(side):
                for x in range(len(totals)):
                    totals[x] += columns[np.uintp(x * side + first)]
        result = small[row]
        for x in range(len(totals)):
            result[x] = np.int32(np.rint(np.float32(totals[x]) * share))


def middles_and_extremes(gray: Gray, side: int) -> tuple[Gray, Gray, Gray]:
    """Every side-th pixel of every side-th row, and the least and the greatest level in the cell around each."""
    middles, darkest, lightest = np.empty((3, *gray[::side, ::side].shape), np.uint8)
    over_bands(_extremes, gray, side, middles, darkest, lightest)
    return middles, darkest, lightest


@kernel
def _extremes(gray: Gray, side: int, middles: Gray, darkest: Gray, lightest: Gray, top: int, bottom: int) -> None:
    use_widest_vectors()
    (height, width), (rows, columns), half = gray.shape, darkest.shape, side // 2
    # The greatest level is the least of the inverted ones, so both share one line and one search.
    length = (columns + 1) * side
    line, spare = zeros(2 * length, np.uint8), zeros(2 * length, np.uint8)
    for row in range(-(-top // side), -(-bottom // side)):
        fill_bytes(line, 255)
        low, high = line[half:], line[length + half :]
        for y in range(max(row * side - half, 0), height if row == rows - 1 else (row + 1) * side - half):
            pixels = gray[y]
            for x in range(width):
                low[x], high[x] = min(low[x], pixels[x]), min(high[x], np.uint8(255 - pixels[x]))
        last_low = last_high = np.uint8(255)
        for x in range(length - 2 * side, length):
            last_low, last_high = min(last_low, line[x]), min(last_high, line[length + x])
        covered = 1
        while covered < side:  # each pass doubles the run that an element stands for
            shift = min(covered, side - covered)
            further = line[shift:]
            for x in range(len(further)):
                spare[x] = min(line[x], further[x])
            line, spare, covered = spare, line, covered + shift
        pixels, middle, least, greatest = gray[row * side], middles[row], darkest[row], lightest[row]
        for x in range(columns):
            middle[x] = pixels[np.uintp(x * side)]
            least[x], greatest[x] = line[np.uintp(x * side)], 255 - line[np.uintp(length + x * side)]
        least[-1], greatest[-1] = last_low, 255 - last_high  # the last cell reaches to the border


def steepest(gray: Gray, side: int) -> Gray:
    """The largest difference across two pixels, along or down, in the cell around every side-th pixel."""
    slopes = np.empty(gray[::side, ::side].shape, np.uint8)
    over_bands(_steepest, gray, side, slopes)
    return slopes


@kernel
def _steepest(gray: Gray, side: int, slopes: Gray, top: int, bottom: int) -> None:
    use_widest_vectors()
    (height, width), columns, half = gray.shape, slopes.shape[1], side // 2
    line, spare = zeros((columns + 1) * side, np.uint8), zeros((columns + 1) * side, np.uint8)
    for row in range(-(-top // side), -(-bottom // side)):
        fill_bytes(line, 0)
        most = line[half:]
        for y in range(max(row * side - half, 0), min((row + 1) * side - half, height - 2), 2):
            a, b, c = gray[y], gray[y + 1], gray[y + 2]
            next_a, next_c, far_a, far_b = a[1:], c[1:], a[2:], b[2:]
            for x in range(width - 2):
                along = _apart(_mean(a[x], b[x]), _mean(far_a[x], far_b[x]))
                down = _apart(_mean(a[x], next_a[x]), _mean(c[x], next_c[x]))
                most[x] = max(most[x], along, down)
        covered = 1
        while covered < side:
            shift = min(covered, side - covered)
            further = line[shift:]
            for x in range(len(further)):
                spare[x] = max(line[x], further[x])
            line, spare, covered = spare, line, covered + shift
        result = slopes[row]
        for x in range(columns):
            result[x] = line[np.uintp(x * side)]


@inlined
def _mean(a: np.uint8, b: np.uint8) -> np.uint8:
    return np.uint8(np.uint16(np.uint16(a) + np.uint16(b) + np.uint16(1)) >> np.uint16(1))


@inlined
def _apart(a: np.uint8, b: np.uint8) -> np.uint8:
    return np.uint8(max(a, b) - min(a, b))


def count_by_band(paper: Gray, depth: Gray, bands: int) -> NDArray[np.int32]:
    """bands × 256: a histogram of the depths for each band of the paper's brightness, from every other row."""
    ranges = [0, 256, 0, 256]
    return np.asarray(cv2.calcHist([paper[::2], depth[::2]], [0, 1], None, [bands, 256], ranges), np.int32)
