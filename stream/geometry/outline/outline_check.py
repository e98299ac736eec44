"""A check on the outline: looking on and beyond each side for text that it would cut off.

A dark band, a hard shadow or a last line can pass for the sheet's edge. The upright network tells text from floors,
since only text is surely one way up.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from stream.geometry.dewarp.page_model import PageModel
from stream.geometry.outline.tracing import OUTWARDS, Side, at_frame
from stream.geometry.points import UNIT_SQUARE, Numbers, Points, evenly_spaced, hull, lattice, lengths, sampled
from stream.geometry.upright import LETTERS_A_PATCH, Votes
from stream.image.pixels import Gray

_REACH, _MARGIN = 0.3, 0.03  # of the page's size
_FIRST_ROW, _ROW_PITCH = 0.3, 0.55  # in tiles
_MOST_TILES_A_ROW = 24
_GRAZING = 1.5  # in letter sizes
_SAMPLES = 12  # each way, in a tile
_LEAST_CONTRAST = 0.1
_LEAST_RELIEF = 6  # print stands out from its ground by so many times the ground's own unevenness
_CANDIDATES = 48
_FEWEST_TILES = 3


def checked_model(gray: Gray, contour: Points, spine: Points | None = None) -> PageModel:
    """The page in that contour, measured a second time in a wider one if it would cut off text."""
    model = PageModel.measured(gray, contour, spine)
    wider = widened_outline(gray, model) if model.votes.show_text else None
    return model if wider is None else PageModel.measured(gray, wider, spine)


def widened_outline(gray: Gray, model: PageModel) -> Points | None:
    """A contour that also holds the text beyond the page's outline, or None if there is no such text."""
    surface, tile = model.surface, LETTERS_A_PATCH * model.letters.size
    tiles = [_tiles(model, side, outwards, tile) for side, outwards in zip(model.outline.sides, OUTWARDS, strict=True)]
    middles, sides = np.concatenate(tiles), np.repeat(range(4), [len(each) for each in tiles])
    found = _with_text(gray, model, middles, tile) if len(middles) else np.zeros(0, int)
    added, flat = [], surface.to_flat(model.outline.polygon)
    box = flat.min(axis=0) + UNIT_SQUARE * np.ptp(flat, axis=0)
    for side in np.flatnonzero(np.bincount(sides[found], minlength=4) >= _FEWEST_TILES):
        outwards, ends = OUTWARDS[side], box[[side, side - 3]]
        past_the_text = (middles[found[sides[found] == side]] @ outwards).max() + tile + _MARGIN * surface.size
        furthest = max(past_the_text, np.median(surface.to_flat(model.outline.sides[side].path) @ outwards))
        added.append(surface.to_picture(evenly_spaced(ends + (furthest - ends @ outwards)[:, None] * outwards, 40)))
    return hull(np.vstack([model.outline.polygon, *added]).clip(*surface.frame[[0, 2]])) if added else None


def _tiles(model: PageModel, side: Side, outwards: Points, tile: float) -> Points:
    """The middles of squares on the flat page: in rows beyond a side, and on the letters that it grazes."""
    if side.is_spine:
        return np.zeros((0, 2))
    surface, centres = model.surface, model.letters.centres
    path = surface.to_flat(side.path)
    along = min(_MOST_TILES_A_ROW, math.ceil(lengths(path[-1] - path[0]) / tile))
    depths = np.arange(_FIRST_ROW * tile, max(_REACH * surface.size, tile), _ROW_PITCH * tile)
    rows = (evenly_spaced(path, along + 2)[1:-1, None] + depths[:, None] * outwards).reshape(-1, 2)
    edge, reach = evenly_spaced(side.path, 400), _GRAZING * model.letters.size
    distances, _ = KDTree(edge[~at_frame(edge, surface.frame)]).query(centres, distance_upper_bound=reach)
    middles = np.vstack([rows, surface.to_flat(centres[distances < reach])])
    return middles[~at_frame(surface.to_picture(middles), surface.frame)]


def _with_text(gray: Gray, model: PageModel, middles: Points, tile: float) -> Numbers:
    """The numbers of the tiles that hold text which is the same way up as the page's."""
    square = tile * (lattice(_SAMPLES, _SAMPLES).reshape(-1, 2) - 0.5)
    origins, right, down = model.surface.to_picture(middles + np.array([(0, 0), (1, 0), (0, 1)])[:, None])[:, :, None]
    levels = sampled(gray, origins + square[:, :1] * (right - origins) + square[:, 1:] * (down - origins))
    relief = _relief(levels.reshape(-1, _SAMPLES, _SAMPLES).astype(np.float32))
    candidates = np.argsort(-relief, kind="stable")[: min(_CANDIDATES, (relief > _LEAST_RELIEF).sum())]
    if not len(candidates):
        return candidates
    votes = Votes.of_squares(gray, model.surface, middles[candidates], tile)
    return np.asarray(candidates[votes.are_sure_of(model.votes.likeliest_turns)])


def _relief(tiles: Numbers) -> Numbers:
    """High for strokes on an even ground. A rule or an edge varies only one way, and a floor varies everywhere."""
    steps = np.sort([np.abs(np.diff(tiles, axis=axis)).reshape(len(tiles), -1) for axis in (1, 2)], axis=2)
    unevenness, contrast = steps[..., steps.shape[2] // 3].max(axis=0), steps[..., -_SAMPLES].min(axis=0)
    return np.where(contrast > _LEAST_CONTRAST * tiles.mean(axis=(1, 2)), contrast / (unevenness + 1), 0)
