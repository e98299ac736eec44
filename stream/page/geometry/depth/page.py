"""One page, from its points in space to the geometry that shows it flat and at its true size."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.depth.cloud import Cloud
from stream.page.geometry.depth.flat_model import flat_model, is_cut_off, straightened
from stream.page.geometry.depth.pair import MatchedPair
from stream.page.geometry.depth.parameterization import Overlay, Parameterization, finest_step
from stream.page.geometry.depth.spine import anchors, page_end
from stream.page.geometry.depth.spread import FEWEST_POINTS
from stream.page.geometry.depth.surface import Surface
from stream.page.geometry.dewarp.framing import FramedPage, geometry_of
from stream.page.geometry.dewarp.page_model import PageModel
from stream.page.geometry.outline.segmentation import segment_page
from stream.page.geometry.page_geometry import UNITS, PageGeometry
from stream.page.geometry.points import Points, area, beside, hull, lengths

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
    """Its text says why a page's surface can't be measured."""


@dataclass(frozen=True, eq=False)
class MeasuredPage:
    """A page that was found in a view unrolled by its measured surface."""

    mapping: Parameterization
    side: int
    """The view that it is taken from: 0 for the left, 1 for the right."""
    picture: Gray
    """That view, unrolled."""
    model: PageModel
    hands: list[Points]

    @classmethod
    def of(cls, pair: MatchedPair, cloud: Cloud, axis: Points, spine: Points | None, facing: Points) -> Self:
        """From the page's points. The spine and the facing page's points are in the left view."""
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
        mapping, outline = self.mapping, self.mapping.to_flat(self.model.outline.polygon)
        assert mapping.surface.rig.size
        coarsest = math.sqrt(area(outline) / (_MOST_GROWTH * math.prod(mapping.surface.rig.size)))
        return max(finest_step(mapping.surface, (outline + outline.mean(axis=0)) / 2, self.side), coarsest)

    def geometry(self, quarter_turns: int, step: float) -> PageGeometry:
        """In its view, with pixels that are `step` long on the paper."""
        framed, mapping = FramedPage.of(self.model, quarter_turns), self.mapping
        unrolled, extent = geometry_of(self.picture, [framed], self.hands), framed.extent * mapping.step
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
    """The surface, and the points that lie on it."""
    if len(cloud) < FEWEST_POINTS:
        raise TooLittleDepth(UNMATCHED)
    surface, middle = Surface.fitted(cloud, axis), cloud.points.mean(axis=0)
    for _ in range(_TRACKING_ROUNDS):
        known = hull(surface.to_flat(cloud.points[surface.holds(cloud)]))
        overlay = Overlay.of(pair.softened, surface, known + (_GROWTH - 1) * (known - known.mean(axis=0)))
        cloud = overlay.tracked()
        if spine is not None:
            cloud = cloud[beside(spine, cloud.points) * beside(spine, middle) > 0]
        if len(cloud) < FEWEST_POINTS:
            raise TooLittleDepth(UNMATCHED)
        surface = Surface.fitted(cloud, surface.axis)
    cloud = cloud[surface.holds(cloud)]
    narrow, wide = np.sqrt(np.linalg.eigvalsh(np.cov(surface.to_flat(cloud.points).T)).clip(0))
    if narrow < _NARROWEST_PRINT * wide:
        raise TooLittleDepth("its print is too narrow a strip")
    if not surface.error * cloud.pixel < _COARSEST_DEPTH * np.median(cloud.nearness):
        raise TooLittleDepth("its depth is too uncertain, as the cameras are too close together or out of calibration")
    return surface, cloud


def _run_to_the_spine(pair: MatchedPair, surface: Surface, cloud: Cloud, spine: Points, facing: Points) -> Surface:
    """With all that shows between the print's corners and the spine, where the page is steepest."""
    mapping = Parameterization.around(surface, surface.to_flat(cloud.points), _MARGINS[0])
    at_spine = anchors(pair.softened, mapping, *map(mapping.from_left, (spine, cloud.points, facing)))
    if not at_spine:
        return surface
    surface = Surface.fitted(cloud + at_spine, surface.axis)
    print_, line = surface.to_flat(cloud.points), surface.to_flat(at_spine.points[0] + [(0, 0), spine[1] - spine[0]])
    along = (line[1] - line[0]) / lengths(line[1] - line[0])
    feet = line[0] + np.outer((print_ - line[0]) @ along, along)
    inwards = print_ - feet
    clear = _CLEAR_OF_SPINE * np.ptp(print_, axis=0).max() * inwards / lengths(inwards).clip(1e-9)[:, None]
    tracked = Overlay.of(pair.softened, surface, hull(np.vstack([print_, feet + clear]))).tracked(with_lines=True)
    return Surface.fitted(tracked + at_spine, surface.axis) if len(tracked) >= len(cloud) else surface
