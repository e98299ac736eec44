"""One page, from its points in space to the geometry that shows it flat and at its true size."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.cylinder import ACROSS, Cylinder, Segments
from stream.page.geometry.depth.surface import FEWEST_POINTS, Cloud, MatchedPair, Surface
from stream.page.geometry.depth.unrolling import Overlay, Parameterization, anchors, finest_step, page_end
from stream.page.geometry.framing import FramedPage, geometry_of
from stream.page.geometry.letters import WORKING_PIXELS, Letters, weighted_median
from stream.page.geometry.outline import Outline, at_frame, edge_direction
from stream.page.geometry.outline_check import widened_outline
from stream.page.geometry.page_geometry import UNITS, PageGeometry
from stream.page.geometry.page_model import Creases, PageModel, lines_either_way
from stream.page.geometry.points import (
    UNIT_SQUARE,
    Excerpt,
    Numbers,
    Points,
    angle_of,
    area,
    evenly_spaced,
    frame_of,
    hull,
    lengths,
    mean_direction,
    offsets_from,
)
from stream.page.geometry.segmentation import Segmentation, segment_page
from stream.page.geometry.upright import Votes

UNMATCHED = "too little of its print was matched"

_TRACKING_ROUNDS = 3
_GROWTH = 1.08  # of the tracked area in each round, so that it reaches print which was too steep to match
_COARSEST_DEPTH = 0.005  # the usual error, as a share of the distance
_NARROWEST_PRINT = 0.12  # against its length; a single line of text can't tell how the page leans
_MARGINS = (0.22, 0.6, 1.5)  # in the print's size: how far around it the page's edges are looked for
_CLEAR_OF_SPINE = 0.025  # of the print's size; any nearer, the facing page would be tracked too
_BEYOND_THE_VIEW = 0.4  # of the paper's brightness, so that the page seems to end there
_CLEAN_FIT = 0.12  # pixels of disparity; a larger error shows a rough calibration, or a page that is no cylinder
_MOST_GROWTH = 2.5  # times the view's area


class TooLittleDepth(Exception):
    """A page's surface can't be measured. The message says why."""


@dataclass(frozen=True, eq=False)
class MeasuredPage:
    """A page that was found in a view unrolled by its measured surface."""

    mapping: Parameterization
    side: int
    """The view that the page is taken from: 0 for the left, 1 for the right."""
    picture: Gray
    """The unrolled view."""
    model: PageModel
    hands: list[Points]

    @classmethod
    def of(cls, pair: MatchedPair, cloud: Cloud, axis: Points, spine: Points | None, facing: Points) -> Self:
        """Measure a page from its cloud. The spine and the facing page's points are given in the left view."""
        surface, cloud = _refined(pair, cloud, axis, spine)
        if spine is not None:
            surface = _run_to_the_spine(pair, surface, cloud, spine, facing)
        print_ = surface.to_flat(cloud.points)
        side = Overlay.of(pair.views, surface, hull(print_)).better_side()
        for margin in _MARGINS:
            mapping = Parameterization.around(surface, print_, margin)
            picture, outside = mapping.picture(pair.views[side], side)
            picture[outside > 0] = _BEYOND_THE_VIEW * np.median(picture[mapping.mask(hull(print_)) > 0])
            own = mapping.from_flat(print_)
            others = mapping.from_left(facing)
            line = None if spine is None else page_end(picture, mapping.from_left(spine), own, others)
            segmentation = segment_page(picture)
            model = flat_model(picture, segmentation, own, line)
            if not is_cut_off(model):
                break
        model = straightened(model, is_doubtful=surface.error > _CLEAN_FIT)
        return cls(mapping, side, picture, model, segmentation.hands if segmentation else [])

    def outline_in(self, side: int) -> Points:
        return self.mapping.to_view(self.model.outline.polygon, side)

    def finest_step(self) -> float:
        """The length on the paper that a pixel of the result can cover without losing what the view shows."""
        mapping = self.mapping
        outline = self.mapping.to_flat(self.model.outline.polygon)
        assert mapping.surface.rig.size
        coarsest = math.sqrt(area(outline) / (_MOST_GROWTH * math.prod(mapping.surface.rig.size)))
        return max(finest_step(mapping.surface, (outline + outline.mean(axis=0)) / 2, self.side), coarsest)

    def geometry(self, quarter_turns: int, step: float) -> PageGeometry:
        """The page's geometry in its view, with pixels that are `step` long on the paper."""
        framed = FramedPage.of(self.model, quarter_turns)
        mapping = self.mapping
        unrolled = geometry_of(self.picture, [framed], self.hands)
        extent = framed.extent * mapping.step
        size = np.ceil(extent / step)
        assert unrolled.outline
        spare = size * step / extent  # whole pixels make it a little larger
        return PageGeometry.of(
            lambda places: mapping.to_view(framed.to_picture(places * spare), self.side),
            size,
            np.array(unrolled.outline) / UNITS / spare,
            [np.array(hand) / UNITS / spare for hand in unrolled.hands],
            self.model.letters.size * mapping.step / step,
        )


def _refined(pair: MatchedPair, cloud: Cloud, axis: Points, spine: Points | None) -> tuple[Surface, Cloud]:
    """The surface after some rounds of tracking and fitting, and the points that lie on it."""
    if len(cloud) < FEWEST_POINTS:
        raise TooLittleDepth(UNMATCHED)
    surface = Surface.fitted(cloud, axis)
    middle = cloud.points.mean(axis=0)
    for _ in range(_TRACKING_ROUNDS):
        known = hull(surface.to_flat(cloud.points[surface.inliers(cloud)]))
        overlay = Overlay.of(pair.softened, surface, known + (_GROWTH - 1) * (known - known.mean(axis=0)))
        cloud = overlay.tracked()
        if spine is not None:
            cloud = cloud[offsets_from(spine, cloud.points) * offsets_from(spine, middle) > 0]
        if len(cloud) < FEWEST_POINTS:
            raise TooLittleDepth(UNMATCHED)
        surface = Surface.fitted(cloud, surface.axis)
    cloud = cloud[surface.inliers(cloud)]
    narrow, wide = np.sqrt(np.linalg.eigvalsh(np.cov(surface.to_flat(cloud.points).T)).clip(0))
    if narrow < _NARROWEST_PRINT * wide:
        raise TooLittleDepth("its print is too narrow a strip")
    if not surface.error * cloud.nearness_step < _COARSEST_DEPTH * np.median(cloud.nearness):
        raise TooLittleDepth("its depth is too uncertain, as the cameras are too close together or out of calibration")
    return surface, cloud


def _run_to_the_spine(pair: MatchedPair, surface: Surface, cloud: Cloud, spine: Points, facing: Points) -> Surface:
    """The surface fitted again, with all that shows between the print and the spine, where a page is steepest."""
    mapping = Parameterization.around(surface, surface.to_flat(cloud.points), _MARGINS[0])
    at_spine = anchors(pair.softened, mapping, *map(mapping.from_left, (spine, cloud.points, facing)))
    if not at_spine:
        return surface
    surface = Surface.fitted(cloud + at_spine, surface.axis)
    print_ = surface.to_flat(cloud.points)
    line = surface.to_flat(at_spine.points[0] + [(0, 0), spine[1] - spine[0]])
    along = (line[1] - line[0]) / lengths(line[1] - line[0])
    feet = line[0] + np.outer((print_ - line[0]) @ along, along)
    inwards = print_ - feet
    clear = _CLEAR_OF_SPINE * np.ptp(print_, axis=0).max() * inwards / lengths(inwards).clip(1e-9)[:, None]
    tracked = Overlay.of(pair.softened, surface, hull(np.vstack([print_, feet + clear]))).tracked(with_lines=True)
    return Surface.fitted(tracked + at_spine, surface.axis) if len(tracked) >= len(cloud) else surface


_TRUST_IN_TEXT = 2  # against the spine, for which way is level
_TRUST_IN_EDGES = 0.3  # against the spine, for which way is level
_CROOKED = 0.002  # of the page's size; smaller shifts follow the letters' shapes, and would falsify lengths


def flat_model(picture: Gray, segmentation: Segmentation | None, print_: Points, spine: Points | None) -> PageModel:
    """The model of the unrolled page that holds the print. It is only turned level, so that lengths stay true."""
    frame = frame_of(picture)
    excerpt = Excerpt.of(picture, frame, 0, WORKING_PIXELS)
    direction = _TRUST_IN_TEXT * Letters.find(excerpt, hull(print_)).direction
    if spine is not None:
        direction += mean_direction(np.diff(spine, axis=0), np.ones(1))
    if segmentation:
        direction += _TRUST_IN_EDGES * edge_direction(segmentation.page, frame)
    angle = angle_of(direction)
    contour = segmentation.page if segmentation else None
    model = _boxed_model(picture, excerpt, page_box(picture, contour, print_, angle, spine), angle, spine)
    wider = widened_outline(picture, model) if model.votes.show_text else None
    if wider is None:
        return model
    return _boxed_model(picture, excerpt, page_box(picture, wider, print_, angle, spine), angle, spine)


def _boxed_model(picture: Gray, excerpt: Excerpt, contour: Points, angle: float, spine: Points | None) -> PageModel:
    frame = frame_of(picture)
    contour = contour.clip(*frame[[0, 2]])
    outline = Outline.traced(contour, angle, excerpt, frame, spine)
    letters = Letters.find(excerpt, contour)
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
    """The model with its lines of text made straight, if its surface is in doubt or they are plainly crooked."""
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


_LEAST_MARGIN = 0.03  # of the print's size
_STATIONS = 48


def page_box(picture: Gray, contour: Points | None, print_: Points, angle: float, spine: Points | None) -> Points:
    """The rectangle of an unrolled page. It holds all the print, and its sides lie where most of the contour's do."""
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    rough = frame_of(picture) if contour is None else contour
    rim = evenly_spaced(np.vstack([rough, rough[:1]]), 2000) @ turn
    inside = print_ @ turn
    room = _LEAST_MARGIN * np.ptp(inside, axis=0).max()
    low = np.minimum(-_furthest(-rim, -inside), inside.min(axis=0) - room)
    high = np.maximum(_furthest(rim, inside), inside.max(axis=0) + room)
    corners = low + UNIT_SQUARE * (high - low)
    if spine is not None:
        corners = _ending_at(corners, spine @ turn, inside.mean(axis=0))
    return evenly_spaced(np.vstack([corners, corners[:1]]) @ turn.T, 400)[:-1]


def _furthest(contour: Points, inside: Points) -> Numbers:
    """The contour's median reach along x and along y, measured level with the print."""
    found = []
    for axis in range(2):
        places = (contour[:, 1 - axis] - inside[:, 1 - axis].min()) / max(np.ptp(inside[:, 1 - axis]), 1) * _STATIONS
        is_opposite = (places >= 0) & (places < _STATIONS)
        reach = np.full(_STATIONS, -np.inf)
        np.maximum.at(reach, places[is_opposite].astype(int), contour[is_opposite, axis])
        found.append(np.median(reach[np.isfinite(reach)]) if is_opposite.any() else -np.inf)
    return np.array(found)


def _ending_at(corners: Points, spine: Points, middle: Points) -> Points:
    """The level box, with the side that faces the spine moved onto the spine."""
    step = spine[1] - spine[0]
    along = int(abs(step[1]) > abs(step[0]))
    on_spine = spine[0] + np.outer((corners[:, along] - spine[0, along]) / step[along], step)
    is_beyond = on_spine[:, 1 - along].mean() > middle[1 - along]
    return np.where((UNIT_SQUARE[:, 1 - along] == is_beyond)[:, None], on_spine, corners)
