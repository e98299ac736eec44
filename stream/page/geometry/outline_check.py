"""Checks on a page's outline: it is widened over any text that it would cut off, and what doubt is left is told.

A dark band, a hard shadow or a last line can pass for the sheet's edge. The upright network tells text from floors,
since only text is surely one way up. Handwriting is no such text, but it gives itself away by lying on the same paper.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from stream.image.pixels import Gray
from stream.page.geometry.outline import OUTWARDS, Side, at_frame
from stream.page.geometry.page_geometry import UNITS, PageGeometry
from stream.page.geometry.page_model import PageModel
from stream.page.geometry.points import (
    UNIT_SQUARE,
    Numbers,
    Points,
    depths_inside,
    evenly_spaced,
    hull,
    lattice,
    lengths,
    offsets_from,
    points_around,
    sampled,
)
from stream.page.geometry.sheets import Ground, eroded
from stream.page.geometry.upright import LETTERS_A_PATCH, Votes

_REACH = 0.3  # of the page's size
_MARGIN = 0.03  # of the page's size
_FIRST_ROW = 0.3  # in tiles
_ROW_PITCH = 0.55  # in tiles
_MOST_TILES_A_ROW = 24
_GRAZING = 1.5  # in letter sizes
_SAMPLES = 12  # each way, in a tile
_LEAST_CONTRAST = 0.1
_LEAST_RELIEF = 6  # print stands out from its ground by so many times the ground's own unevenness
_CANDIDATES = 48
_FEWEST_TILES = 3
_FEWEST_LETTERS = 4
_LEAST_INK = 6  # pixels of the ground's map
_WORD = 2.5  # the reach around a letter, in letter sizes
_INK_OF_A_WORD = 0.5  # the least ink within that reach, in squares of a letter's size
_NO_EDGE = 0.4  # with that much of the outline on open paper, it is drawn around something on the page
_NO_POINTS = np.zeros((0, 2))
_AS_DARK = 0.5  # as the page's own letters


def checked_model(gray: Gray, ground: Ground, contour: Points, spine: Points | None = None) -> PageModel:
    """The model of the page in a contour, measured again in a wider one if the first would cut off writing."""
    model = PageModel.measured(gray, contour, spine)
    strays = stray_letters(ground, model, spine)
    outline = points_around(model.outline.polygon, 200)
    if len(strays) and spine is None and ground.at(ground.same_paper(outline), outline).mean() > _NO_EDGE:
        return PageModel.measured(gray, model.surface.frame)
    wider = widened_outline(gray, model, strays)
    return model if wider is None else PageModel.measured(gray, wider, spine)


def widened_outline(gray: Gray, model: PageModel, strays: Points = _NO_POINTS) -> Points | None:
    """A contour that also holds the text beyond the page's outline and the strays, or None if there is neither."""
    tile = LETTERS_A_PATCH * model.letters.size
    surface = model.surface
    beyond = _text_beyond(gray, model, tile) if model.votes.show_text else _NO_POINTS
    if len(strays):
        beyond = np.vstack([beyond, surface.to_flat(strays)])
    return _widened(model, beyond, tile + _MARGIN * surface.size) if len(beyond) else None


def stray_letters(ground: Ground, model: PageModel, spine: Points | None = None) -> Points:
    """The centres of the letters that make words outside the page's outline, but on its paper."""
    is_page = ground.within(model.outline.polygon)
    is_outside = eroded(ground.same_paper(model.outline.polygon), 5) & ~is_page
    if ground.ink[is_outside].sum() < _LEAST_INK or not ground.letters.size:
        return _NO_POINTS
    letters = ground.letters
    is_stray = ground.at(is_outside, letters.centres)
    if is_stray.sum() < _FEWEST_LETTERS:
        return _NO_POINTS
    ink = KDTree(letters.ink, balanced_tree=False, compact_nodes=False)  # which is built in a third of the time
    darkness = letters.darkness[ink.query(letters.centres, _FEWEST_LETTERS)[1]].max(axis=1)
    is_own = ground.at(is_page, letters.centres)
    is_stray &= darkness > _AS_DARK * np.median(darkness[is_own] if is_own.any() else darkness)
    if spine is not None:
        is_stray &= (
            offsets_from(spine, letters.centres) * np.sign(offsets_from(spine, model.outline.polygon).mean())
            > letters.size
        )
    strays = letters.centres[is_stray]
    inked = ink.query_ball_point(strays, _WORD * letters.size, return_length=True) * letters.spacing**2
    in_words = strays[inked > _INK_OF_A_WORD * letters.size**2]
    return np.asarray(in_words if len(in_words) >= _FEWEST_LETTERS else _NO_POINTS)


def _text_beyond(gray: Gray, model: PageModel, tile: float) -> Points:
    """The middles of squares on the flat page that hold text, and that the outline grazes or leaves out."""
    tiles = [_tiles(model, side, outwards, tile) for side, outwards in zip(model.outline.sides, OUTWARDS, strict=True)]
    middles = np.concatenate(tiles)
    sides = np.repeat(range(4), [len(each) for each in tiles])
    found = _with_text(gray, model, middles, tile) if len(middles) else np.zeros(0, int)
    found_on_side = np.bincount(sides[found], minlength=4)
    is_confirmed = found_on_side[sides[found]] >= _FEWEST_TILES
    return np.asarray(middles[found[is_confirmed]])


def _widened(model: PageModel, wanted: Points, margin: float) -> Points:
    """A contour in which each side is moved out past those points of the flat page that lie near or beyond it."""
    surface = model.surface
    sides = zip(model.outline.sides, OUTWARDS, strict=True)
    levels = np.array([np.median(surface.to_flat(side.path) @ outwards) for side, outwards in sides])
    reaches = wanted @ OUTWARDS.T
    furthest = (surface.to_flat(model.outline.polygon) @ OUTWARDS.T).max(axis=0)
    is_moved = np.isin(range(4), (reaches - levels).argmax(axis=1)) | (reaches > furthest).any(axis=0)
    is_moved &= [not side.is_spine for side in model.outline.sides]
    top, right, bottom, left = np.where(is_moved, np.maximum(reaches.max(axis=0) + margin, levels), furthest)
    box = (-left, -top) + UNIT_SQUARE * (right + left, bottom + top)
    added = [surface.to_picture(evenly_spaced(box[[side, side - 3]], 40)) for side in np.flatnonzero(is_moved)]
    return hull(np.vstack([model.outline.polygon, *added]).clip(*surface.frame[[0, 2]]))


def _tiles(model: PageModel, side: Side, outwards: Points, tile: float) -> Points:
    """The middles of squares on the flat page: in rows beyond a side, and on the letters that it grazes."""
    if side.is_spine:
        return _NO_POINTS
    surface = model.surface
    centres = model.letters.centres
    path = surface.to_flat(side.path)
    along = min(_MOST_TILES_A_ROW, math.ceil(lengths(path[-1] - path[0]) / tile))
    depths = np.arange(_FIRST_ROW * tile, max(_REACH * surface.size, tile), _ROW_PITCH * tile)
    rows = (evenly_spaced(path, along + 2)[1:-1, None] + depths[:, None] * outwards).reshape(-1, 2)
    edge = evenly_spaced(side.path, 400)
    reach = _GRAZING * model.letters.size
    distances, _ = KDTree(edge[~at_frame(edge, surface.frame)]).query(centres, distance_upper_bound=reach)
    middles = np.vstack([rows, surface.to_flat(centres[distances < reach])])
    return middles[~at_frame(surface.to_picture(middles), surface.frame)]


def _with_text(gray: Gray, model: PageModel, middles: Points, tile: float) -> Numbers:
    """The numbers of the tiles that hold text which is the same way up as the page's."""
    square = tile * (lattice(_SAMPLES, _SAMPLES).reshape(-1, 2) - 0.5)
    steps = np.array([(0, 0), (1, 0), (0, 1)])
    origins, right, down = model.surface.to_picture(middles + steps[:, None])[:, :, None]
    levels = sampled(gray, origins + square[:, :1] * (right - origins) + square[:, 1:] * (down - origins))
    relief = _relief(levels.reshape(-1, _SAMPLES, _SAMPLES).astype(np.float32))
    candidates = np.argsort(-relief, kind="stable")[: min(_CANDIDATES, (relief > _LEAST_RELIEF).sum())]
    if not len(candidates):
        return candidates
    votes = Votes.of_squares(gray, model.surface, middles[candidates], tile)
    return np.asarray(candidates[votes.are_sure_of(model.votes.likeliest_turns)])


def _relief(tiles: Numbers) -> Numbers:
    """A score for each tile that is high for strokes on an even ground.

    A rule or an edge varies only one way, and a floor varies everywhere, so both score low.
    """
    steps = np.sort([np.abs(np.diff(tiles, axis=axis)).reshape(len(tiles), -1) for axis in (1, 2)], axis=2)
    unevenness = steps[..., steps.shape[2] // 3].max(axis=0)
    contrast = steps[..., -_SAMPLES].min(axis=0)
    return np.where(contrast > _LEAST_CONTRAST * tiles.mean(axis=(1, 2)), contrast / (unevenness + 1), 0)


_TOUCHING = 0.8  # in letter sizes
_SURELY_TEXT = 0.25  # the share of the letters in doubt that the network must be sure of


def doubt_about(
    gray: Gray, ground: Ground, geometry: PageGeometry, models: Sequence[PageModel], spine: Points | None = None
) -> str:
    """A warning about what the cut page may have lost and what to do, or an empty string if there is no doubt."""
    hands = [geometry.to_picture(np.array(hand) / UNITS) for hand in geometry.hands]
    for model in models:
        centres = model.letters.centres
        frame = model.surface.frame
        reach = _TOUCHING * model.letters.size
        if len(stray_letters(ground, model, spine)):
            return "There may be writing outside the page's outline. --no-crop keeps the whole picture."
        from_frame = np.minimum(centres - frame[0], frame[2] - centres).min(axis=1)
        if _are_text(gray, model, centres[from_frame < reach]):
            return "The writing runs out of the picture. Take it again from further away."
        if any(_are_text(gray, model, centres[depths_inside(hand, centres) > -reach]) for hand in hands):
            return "A hand may cover some of the writing."
    return ""


def _are_text(gray: Gray, model: PageModel, centres: Points) -> bool:
    return len(centres) >= _FEWEST_LETTERS and model.share_of_text(gray, centres) > _SURELY_TEXT
