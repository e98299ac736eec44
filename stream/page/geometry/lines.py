"""Measuring the lines on a page: lines of text, the margins that they start from, and printed rules."""

import math

import cv2
import numpy as np

from stream.page.geometry.cylinder import ACROSS, DOWN, Cylinder, Segments
from stream.page.geometry.letters import Letters
from stream.page.geometry.points import Excerpt, Numbers, Points, lengths

_STRIP = 3.0  # a cell's width, in letter sizes
_BAND = 5.0  # half a cell's height, in letter sizes
_MOST_STRIPS = 40
_BINS_A_LETTER = 7
_STEEPEST_LINE = 0.33
_LEAST_CORRELATION = 0.6
_LINE_GAP = 2.5  # between columns, in letter sizes
_FEWEST_IN_A_MARGIN = 7
_MARGIN_TOLERANCE = 0.3  # in letter sizes
_MARGIN_SLANTS = np.linspace(-0.2, 0.2, 101)
_RULE_CELL = 20  # in the pixels of a copy of half the working size
_LEAST_COHERENCE = 0.93
_FAINTEST_RULE = 0.035
_RULE_TOLERANCE = math.radians(4)
_TRUST_IN_RULES = 0.5


def text_lines(letters: Letters, ink: Points, surface: Cylinder, axis: int) -> Segments:
    """Pieces of the lines of text, if these run roughly along `axis`. `ink` is the letters' ink on the surface.

    The page is cut into narrow strips. In each, the ink's profile is compared with that of the next strip, band by
    band, and the shift at which they agree is the rise of the lines there. This works for any script.
    """
    ink = ink if axis == ACROSS else ink[:, ::-1]
    origin, extent = np.array([(each.min(), np.ptp(each)) for each in ink.T]).T
    width = max(_STRIP * letters.size, extent[0] / _MOST_STRIPS)
    bin_height = max(letters.size / _BINS_A_LETTER, letters.spacing)
    band = round(_BAND * letters.size / bin_height)
    reach = math.ceil(min(_STEEPEST_LINE * width, letters.size) / bin_height)
    profiles, middles = _strip_profiles((ink - origin) / (width, bin_height), letters.darkness, band)
    if len(profiles) < 2:
        return Segments.none()
    correlations, energy = _correlations(profiles, band, reach)
    best = correlations.argmax(axis=0).clip(1, 2 * reach - 1)
    before, peak, after = (np.take_along_axis(correlations, best[None] + step, axis=0)[0] for step in (-1, 0, 1))
    is_clear = (peak > _LEAST_CORRELATION) & (peak > np.maximum(before, after)) & (energy > 0.01 * energy.max())
    strips, bands = np.nonzero(is_clear)
    before, peak, after = before[is_clear], peak[is_clear], after[is_clear]
    rises = best[is_clear] - reach + (after - before) / (2 * (2 * peak - before - after))
    starts, ends = middles[strips, bands], middles[strips + 1, bands]
    level = (starts[:, 1] + ends[:, 1]) / 2
    starts[:, 1] = level - rises / 2
    ends[:, 1] = level + rises / 2
    flat = np.stack([starts, ends], axis=1) * (width, bin_height) + origin
    trust = (peak - _LEAST_CORRELATION) / (1 - _LEAST_CORRELATION) * (ends[:, 0] - starts[:, 0]).clip(0, 1) ** 2
    return Segments.along(axis, surface.to_picture(flat if axis == ACROSS else flat[..., ::-1]), trust * width)


def _strip_profiles(ink: Points, darkness: Numbers, band: int) -> tuple[Numbers, Points]:
    """The slope of the ink's profile in each strip, and the middle of the ink in each of the strip's cells."""
    x, y = ink[:, 0], ink[:, 1] + band
    strips = x.astype(int)
    rows = y.astype(int)
    shape = strips.max() + 1, (rows.max() // band + 2) * band
    bins = strips * shape[1] + rows

    def binned(weights: Numbers) -> Numbers:
        return np.bincount(bins, weights, math.prod(shape)).reshape(shape)

    mass = binned(darkness)
    shared = binned(darkness * (y - rows))  # the part of each point that goes to the next bin down
    profiles = cv2.GaussianBlur(mass - shared + np.roll(shared, 1, axis=1), (7, 1), 1.1)
    moments = _cell_sums(binned(darkness * x), band), _cell_sums(mass * (np.arange(shape[1]) - band), band)
    return np.gradient(profiles, axis=1), np.stack(moments, axis=-1) / np.maximum(_cell_sums(mass, band), 1)[..., None]


def _correlations(profiles: Numbers, band: int, reach: int) -> tuple[Numbers, Numbers]:
    """The correlations of each cell with the next strip's, as shifts × strips × cells, and each cell's energy."""
    padded = np.pad(profiles[1:], ((0, 0), (reach, reach)))
    here = profiles[:-1]
    shifted = np.stack([padded[:, n : n + profiles.shape[1]] for n in range(2 * reach + 1)])
    own, others = _cell_sums(here**2, band), _cell_sums(shifted**2, band)
    return _cell_sums(here * shifted, band) / np.sqrt(own * others + 1), np.minimum(own, others[reach])


def _cell_sums(rows: Numbers, band: int) -> Numbers:
    """Sums over the last axis in cells of two bands, which overlap by one and fade towards their ends."""
    bands = rows.reshape(*rows.shape[:-1], -1, band)
    rising = (np.arange(band) + 0.5) / band
    return np.asarray((bands @ rising)[..., :-1] + (bands @ rising[::-1])[..., 1:])


def margins(letters: Letters, ink: Points, surface: Cylinder, axis: int) -> Segments:
    """The straight margins on which many lines of text begin or end. They show how the page recedes between lines."""
    ink = ink if axis == ACROSS else ink[:, ::-1]
    found = Segments.none()
    for way in (1, -1):
        for margin in _aligned(_line_starts(ink * (way, 1), letters.size), letters.size):
            ends = margin[None] * (way, 1)
            ends = surface.to_picture(ends if axis == ACROSS else ends[..., ::-1])
            found += Segments.along(1 - axis, ends, lengths(ends[:, 1] - ends[:, 0]))
    return found


def _line_starts(ink: Points, size: float) -> Points:
    """Points of ink with none for some way to their left, about one for each line."""
    cell = np.array([size / 4, size / 2])
    origin = np.array([each.min() for each in ink.T]) - (2 * _LINE_GAP * size, size)
    x, y = ((ink - origin) / cell).astype(int).T
    inked = np.zeros((y.max() + 3, x.max() + 1), np.uint8)
    inked[y, x] = 1
    gap = round(4 * _LINE_GAP)
    to_the_left = cv2.dilate(inked, np.ones((3, gap), np.uint8), anchor=(gap - 1, 1))
    starts = np.pad(inked[:, 1:] > to_the_left[:, :-1], ((0, 0), (1, 0)))
    centres = cv2.connectedComponentsWithStats(starts.view(np.uint8))[3][1:]
    return np.asarray((centres + 0.5) * cell + origin)


def _aligned(points: Points, size: float) -> list[Points]:
    """The ends of the nearly upright lines that many of the points lie on, by a Hough transform."""
    lines: list[Points] = []
    tolerance = _MARGIN_TOLERANCE * size
    while len(points) >= _FEWEST_IN_A_MARGIN and len(lines) < 3:
        offsets = points[:, 0] - _MARGIN_SLANTS[:, None] * (points[:, 1] - points[:, 1].mean())
        bins = ((offsets - offsets.min()) / tolerance).astype(int)
        width = bins.max() + 2
        votes = np.bincount((bins + width * np.arange(len(bins))[:, None]).ravel(), minlength=width * len(bins))
        slant, place = divmod(int((votes[:-1] + votes[1:]).argmax()), width)
        on_line = points[np.abs(bins[slant] - place - 0.5) < 1]
        span = on_line[:, 1].min(), on_line[:, 1].max()
        is_near = (np.abs(bins[slant] - place) < 12) & (points[:, 1] >= span[0]) & (points[:, 1] <= span[1])
        # Among ragged ends, some line up by chance.
        if len(on_line) < max(_FEWEST_IN_A_MARGIN, 0.55 * is_near.sum()) or span[1] - span[0] < 10 * size:
            break
        lines.append(np.stack([np.polyval(np.polyfit(on_line[:, 1], on_line[:, 0], 1), span), span], axis=1))
        points = points[~is_near]
    return lines


def straight_edges(excerpt: Excerpt, polygon: Points) -> Points:
    """Short pieces of the rules, frames and bands on a page: the cells in which all gradients are parallel."""
    small = cv2.pyrDown(excerpt.pixels)
    brightness = cv2.LUT(small, np.log(np.arange(256, dtype=np.float32) + 12))
    right, down = (cv2.Scharr(brightness, -1, *order, scale=1 / 32) for order in ((1, 0), (0, 1)))
    rows, columns = (side // _RULE_CELL for side in small.shape)
    if not rows or not columns:
        return np.zeros((0, 2, 2))
    whole = np.s_[: rows * _RULE_CELL, : columns * _RULE_CELL]
    xx, yy, xy = (
        cv2.resize(product[whole], (columns, rows), interpolation=cv2.INTER_AREA)
        for product in (right * right, down * down, right * down)
    )
    mask = excerpt.mask(polygon)[::2, ::2][whole] * np.uint8(255)
    inside = cv2.resize(mask, (columns, rows), interpolation=cv2.INTER_AREA)
    is_line = np.hypot(xx - yy, 2 * xy) > _LEAST_COHERENCE * (xx + yy)
    is_line &= (xx + yy > _FAINTEST_RULE**2 / _RULE_CELL) & (inside == 255)
    angles = np.arctan2(2 * xy, xx - yy)[is_line] / 2
    halves = _RULE_CELL / 2 * np.stack([-np.sin(angles), np.cos(angles)], axis=1)
    middles = (np.argwhere(is_line)[:, ::-1] + 0.5) * _RULE_CELL
    return excerpt.to_picture(2 * np.stack([middles - halves, middles + halves], axis=1))


def rules(edges: Points, surface: Cylinder) -> Segments:
    """The straight edges that are nearly level or upright on the surface. Others belong to drawings and shadows."""
    steps = np.diff(surface.to_flat(edges), axis=1)[:, 0]
    axes = np.where(np.abs(steps[:, 0]) > np.abs(steps[:, 1]), ACROSS, DOWN)
    found = Segments(edges, axes, _TRUST_IN_RULES * lengths(edges[:, 1] - edges[:, 0]))
    return found[np.abs(found.slants(steps)) < _RULE_TOLERANCE]
