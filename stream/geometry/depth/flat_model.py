"""The outline and the print of a page that its chart shows flat already."""

from dataclasses import replace

import numpy as np

from stream.geometry.depth.bounding_box import page_box
from stream.geometry.dewarp.creases import Creases
from stream.geometry.dewarp.cylinder import Cylinder
from stream.geometry.dewarp.page_model import PageModel, lines_either_way
from stream.geometry.dewarp.segments import Segments
from stream.geometry.letters import WORKING_PIXELS, Letters, weighted_median
from stream.geometry.outline.outline_check import widened_outline
from stream.geometry.outline.segmentation import Segmentation
from stream.geometry.outline.tracing import Outline, at_frame, edge_direction
from stream.geometry.points import Excerpt, Points, angle_of, frame_of, hull
from stream.geometry.upright import Votes
from stream.image.pixels import Gray

_TRUST_IN_TEXT, _TRUST_IN_EDGES = 2, 0.3  # against the spine, for which way is level
_CROOKED = 0.002  # of the page's size; smaller shifts follow the letters' shapes, and would falsify lengths


def flat_leaf(picture: Gray, regions: Segmentation | None, print_: Points, spine: Points | None) -> PageModel:
    """The page that holds those points of print. It is only turned level, so that its lengths stay true."""
    excerpt, frame = Excerpt.of(picture, frame_of(picture), 0, WORKING_PIXELS), frame_of(picture)
    direction = _TRUST_IN_TEXT * Letters.find(excerpt, hull(print_)).direction
    direction += np.exp(4j * np.angle(complex(*(spine[1] - spine[0])))) if spine is not None else 0
    direction += _TRUST_IN_EDGES * edge_direction(regions.page, frame) if regions else 0
    angle = angle_of(direction)
    leaf = _leaf(
        picture, excerpt, page_box(picture, regions.page if regions else None, print_, angle, spine), angle, spine
    )
    wider = widened_outline(picture, leaf) if leaf.votes.show_text else None
    if wider is None:
        return leaf
    return _leaf(picture, excerpt, page_box(picture, wider, print_, angle, spine), angle, spine)


def _leaf(picture: Gray, excerpt: Excerpt, contour: Points, angle: float, spine: Points | None) -> PageModel:
    frame = frame_of(picture)
    contour = contour.clip(*frame[[0, 2]])
    outline, marks = Outline.traced(contour, angle, excerpt, frame, spine), Letters.find(excerpt, contour)
    plane = Cylinder.facing(frame, outline.polygon, angle)
    votes = Votes.of_page(picture, marks, plane)
    text = lines_either_way(marks, plane)[0] if votes.show_text else Segments.none()
    guides = text if len(text) else Segments.joined(outline.segments())
    if len(guides):
        slants = guides.slants(np.diff(plane.to_flat(guides.ends), axis=1)[:, 0]) * (1 - 2 * guides.axes)
        plane = replace(plane, angle=angle + weighted_median(slants, guides.weights))
    return PageModel(outline, marks, votes, text, plane, Creases.none())


def mended(leaf: PageModel, is_doubtful: bool) -> PageModel:
    """With its lines of text made straight, if its surface is in doubt or they are plainly crooked."""
    marks, plane = leaf.marks, leaf.surface
    if not len(leaf.text):
        return leaf
    creases = Creases.fitted(leaf.text, plane.to_flat(leaf.text.ends), plane.to_flat(leaf.outline.polygon))
    letters = plane.to_flat(marks.centres)
    is_crooked = (creases.mended(letters) - letters).std(axis=0).max() > _CROOKED * plane.size
    return replace(leaf, creases=creases) if is_doubtful or is_crooked else leaf


def is_cut_off(leaf: PageModel) -> bool:
    """Whether the chart ends before the page does."""
    return any(at_frame(side.path, leaf.surface.frame).mean() > 0.8 for side in leaf.outline.sides)
