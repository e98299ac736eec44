"""The outline and the print of a page that is unrolled already."""

from dataclasses import replace

import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.depth.bounding_box import page_box
from stream.page.geometry.dewarp.creases import Creases
from stream.page.geometry.dewarp.cylinder import Cylinder
from stream.page.geometry.dewarp.page_model import PageModel, lines_either_way
from stream.page.geometry.dewarp.segments import ACROSS, Segments
from stream.page.geometry.letters import WORKING_PIXELS, Letters, weighted_median
from stream.page.geometry.outline.outline_check import widened_outline
from stream.page.geometry.outline.segmentation import Segmentation
from stream.page.geometry.outline.tracing import Outline, at_frame, edge_direction
from stream.page.geometry.points import Excerpt, Points, angle_of, frame_of, hull, mean_direction
from stream.page.geometry.upright import Votes

_TRUST_IN_TEXT, _TRUST_IN_EDGES = 2, 0.3  # against the spine, for which way is level
_CROOKED = 0.002  # of the page's size; smaller shifts follow the letters' shapes, and would falsify lengths


def flat_model(picture: Gray, segmentation: Segmentation | None, print_: Points, spine: Points | None) -> PageModel:
    """The page that holds those points of print. It is only turned level, so that its lengths stay true."""
    excerpt, frame = Excerpt.of(picture, frame_of(picture), 0, WORKING_PIXELS), frame_of(picture)
    direction = _TRUST_IN_TEXT * Letters.find(excerpt, hull(print_)).direction
    direction += mean_direction(np.diff(spine, axis=0), np.ones(1)) if spine is not None else 0
    direction += _TRUST_IN_EDGES * edge_direction(segmentation.page, frame) if segmentation else 0
    angle = angle_of(direction)
    contour = segmentation.page if segmentation else None
    model = _model(picture, excerpt, page_box(picture, contour, print_, angle, spine), angle, spine)
    wider = widened_outline(picture, model) if model.votes.show_text else None
    if wider is None:
        return model
    return _model(picture, excerpt, page_box(picture, wider, print_, angle, spine), angle, spine)


def _model(picture: Gray, excerpt: Excerpt, contour: Points, angle: float, spine: Points | None) -> PageModel:
    frame = frame_of(picture)
    contour = contour.clip(*frame[[0, 2]])
    outline, letters = Outline.traced(contour, angle, excerpt, frame, spine), Letters.find(excerpt, contour)
    plane = Cylinder.facing(frame, outline.polygon, angle)
    votes = Votes.of_page(picture, letters, plane)
    text = lines_either_way(letters, plane)[0] if votes.show_text else Segments.none()
    guides = text if len(text) else Segments.joined(outline.segments())
    if len(guides):
        steps = np.diff(plane.to_flat(guides.ends), axis=1)[:, 0]
        slants = guides.slants(steps) * np.where(guides.axes == ACROSS, 1, -1)
        plane = replace(plane, angle=angle + weighted_median(slants, guides.weights))
    return PageModel(outline, letters, votes, text, plane, Creases.none())


def straightened(model: PageModel, is_doubtful: bool) -> PageModel:
    """With its lines of text made straight, if its surface is in doubt or they are plainly crooked."""
    plane = model.surface
    if not len(model.text):
        return model
    creases = Creases.fitted(model.text, plane.to_flat(model.text.ends), plane.to_flat(model.outline.polygon))
    centres = plane.to_flat(model.letters.centres)
    is_crooked = (creases.corrected(centres) - centres).std(axis=0).max() > _CROOKED * plane.size
    return replace(model, creases=creases) if is_doubtful or is_crooked else model


def is_cut_off(model: PageModel) -> bool:
    """Whether the unrolled picture ends before the page does."""
    return any(at_frame(side.path, model.surface.frame).mean() > 0.8 for side in model.outline.sides)
