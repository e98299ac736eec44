"""Finding the pages in a picture, and the geometry that shows each one flat and upright."""

import math
from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from stream.image.pixels import Gray
from stream.page.geometry.cylinder import ACROSS, Cylinder
from stream.page.geometry.flicker import without_flicker
from stream.page.geometry.framing import FramedPage, book_pages, geometry_of
from stream.page.geometry.letters import Letters, weighted_median
from stream.page.geometry.outline import at_frame
from stream.page.geometry.outline_check import checked_model, doubt_about
from stream.page.geometry.page_geometry import PageGeometry
from stream.page.geometry.page_model import PageModel
from stream.page.geometry.parting import beside_the_wire, gutter_of, overlapping_sheets
from stream.page.geometry.points import Excerpt, Points, angle_of, area, as_complex, frame_of
from stream.page.geometry.segmentation import Segmentation, halves, segment_page
from stream.page.geometry.sheets import Ground, are_one_sheet, are_whole_page, is_light_across, lies_in, written_sheets
from stream.page.geometry.upright import Votes
from stream.page.methods.grounds import Grounds

_SMALLEST_SIDE = 32
_LONGEST_SHAPE = 16
_LEVEL_ENOUGH = math.radians(0.15)
_LEAST_OF_CUT_SHEET = 0.4  # of the largest; a smaller one that runs out of the picture just lay nearby
_WIDEST_SIDEBAR = 0.8  # of the rest of its sheet
_MOST_SHEETS = 12
_TOO_MANY = f"There are more than {_MOST_SHEETS} sheets, so they are left on one page. Take fewer at a time."
_ANOTHER_SHEET = "Another sheet lies beside this page, and is left out. --split makes a page of each."
_OVERLAP = "Two sheets overlap, so one may cover some of the other's writing. Lay them apart."
_CUT_SHEET = "Part of another sheet lies beside this page, and is left out."


class FoundPage(NamedTuple):
    """A page, and what a reader should know if it may lack something."""

    geometry: PageGeometry
    doubt: str = ""


def find_sheets(gray: Gray, split: bool = False, right_to_left: bool = False) -> list[PageGeometry]:
    """The geometries of `find_pages`."""
    return [page.geometry for page in find_pages(gray, split, right_to_left)]


def find_pages(gray: Gray, split: bool = False, right_to_left: bool = False) -> list[FoundPage]:
    """The pages in a picture, which may be none.

    With `split` they are each sheet and each page of an open book, in reading order. Without it there is at most one.
    """
    if min(gray.shape) < max(_SMALLEST_SIDE, max(gray.shape) / _LONGEST_SHAPE):
        return []
    gray = without_flicker(gray)
    ground = Ground.of(gray)
    segmentation = _with_its_sidebar(gray, segment_page(gray))
    sheets, others = _sheets_in(gray, ground, segmentation, split)
    if len(sheets) > _MOST_SHEETS:
        return [FoundPage(PageGeometry.whole(gray), _TOO_MANY)]
    if not sheets:  # text is a page, whatever it is written on
        model = PageModel.measured(gray, frame_of(gray))
        return _in_order(_of_one_sheet(gray, ground, model, [], split), right_to_left) if len(model.text) else []
    found: list[list[FoundPage]] = []
    for sheet in sheets:
        # A page's outline may have been widened over what seemed to be another sheet.
        outlines = (page.geometry.outline_in_picture() for pages in found for page in pages)
        if not any(lies_in(ground, sheet.page, outline) for outline in outlines):
            found.append(_pages_of(gray, ground, sheet, split, right_to_left))
    order = _reading_order([each[0].geometry for each in found], right_to_left)
    pages = [page for number in order for page in found[number]]
    return [pages[0]._replace(doubt=pages[0].doubt or others), *pages[1:]]


def _with_its_sidebar(gray: Gray, sheet: Segmentation | None) -> Segmentation | None:
    """The sheet without a spine that is only the edge of a dark sidebar. Facing pages would be of one width."""
    if sheet is None or sheet.spine is None:
        return sheet
    larger, smaller = halves(sheet.page, sheet.spine)
    if not 0 < area(smaller) < _WIDEST_SIDEBAR * area(larger):
        return sheet
    part = Excerpt(Grounds(gray).under_light_print(), np.zeros(2), np.ones(2))
    on_larger, on_smaller = (cv2.mean(part.pixels, part.mask(half))[0] for half in (larger, smaller))
    return replace(sheet, spine=None) if on_smaller > 0.5 > on_larger else sheet


def _sheets_in(gray: Gray, ground: Ground, page: Segmentation | None, split: bool) -> tuple[list[Segmentation], str]:
    """The network's page, put right or added to by `written_sheets`, and a warning if sheets are left out."""
    written = [sheet for sheet in written_sheets(ground) if not (page and is_light_across(ground, sheet, page.page))]
    within = [sheet for sheet in written if page and lies_in(ground, sheet, page.page)]
    apart = [sheet for sheet in written if not any(sheet is each for each in within) and _has_text(gray, sheet)]
    if page is None:
        taken = apart if split or len(apart) == 1 else []
        return [_exact(sheet) for sheet in taken], ""
    # A part of the page beyond a dark band is no other sheet. The check of the outline widens the page over it.
    apart = [sheet for sheet in apart if not any(are_one_sheet([sheet, each]) for each in within)]
    sheets = [page]
    if (split or len(within) == 1) and are_whole_page(ground, within, page.page):
        sheets = [_exact(sheet) for sheet in within]
    if not split:
        return sheets, _ANOTHER_SHEET if apart else ""
    least = _LEAST_OF_CUT_SHEET * max(area(sheet.page) for sheet in sheets)
    whole = [sheet for sheet in apart if area(sheet) > least or not at_frame(sheet, frame_of(gray)).any()]
    return sheets + [_exact(sheet) for sheet in whole], _CUT_SHEET if len(whole) < len(apart) else ""


def _exact(contour: Points) -> Segmentation:
    return Segmentation(contour, None, [], is_exact=True)


def _has_text(gray: Gray, sheet: Points) -> bool:
    """Whether the marks on a supposed sheet are text. A keyboard, a tile or a box has marks too."""
    letters = Letters.of(gray, sheet)
    facing = Cylinder.facing(frame_of(gray), sheet, angle_of(letters.direction))
    return Votes.of_page(gray, letters, facing).show_which_way_is_up


def _pages_of(gray: Gray, ground: Ground, sheet: Segmentation, split: bool, right_to_left: bool) -> list[FoundPage]:
    boxes = overlapping_sheets(ground, sheet.page) if split else []
    if boxes and all(_has_text(gray, box) for box in boxes):
        return _in_order([_overlapped(gray, box, sheet.hands) for box in boxes], right_to_left)
    pages = [] if sheet.spine is None else book_pages(gray, ground, sheet.page, sheet.spine)
    if not pages:
        model = PageModel.measured(gray, sheet.page) if sheet.is_exact else checked_model(gray, ground, sheet.page)
        return _in_order(_of_one_sheet(gray, ground, model, sheet.hands, split), right_to_left)
    in_order = pages[::-1] if right_to_left else pages
    groups = [[page] for page in in_order] if split else [pages]
    height = max(page.size()[1] for page in pages)
    found = []
    for group in groups:
        geometry = geometry_of(gray, group, sheet.hands, height)
        models = [page.model for page in group]
        found.append(FoundPage(geometry, doubt_about(gray, ground, geometry, models, sheet.spine)))
    return found


def _of_one_sheet(gray: Gray, ground: Ground, model: PageModel, hands: list[Points], split: bool) -> list[FoundPage]:
    """The page in one outline; with `split`, the two that it may turn out to hold."""
    if split and not model.outline.is_in_view and (pages := _scanned_side_by_side(gray, model)):
        return pages
    page = _single(gray, ground, model, hands)
    parts = beside_the_wire(gray, page.geometry) if split else []
    return [FoundPage(part, page.doubt) for part in parts] or [page]


def _single(gray: Gray, ground: Ground, model: PageModel, hands: list[Points]) -> FoundPage:
    """The page of a single sheet. A flat scan is only turned, and one that is level keeps its very pixels."""
    if not model.outline.is_in_view and (skew := _skew(model)) is not None:
        if not skew:
            return FoundPage(PageGeometry.whole(gray, model.letters.size, model.votes.quarter_turns))
        model = model.turned_only(skew)
    geometry = geometry_of(gray, [FramedPage.of(model, model.votes.quarter_turns)], hands)
    return FoundPage(geometry, doubt_about(gray, ground, geometry, [model]))


def _overlapped(gray: Gray, box: Points, hands: list[Points]) -> FoundPage:
    """One of two sheets that overlap. Both keep what they share, since it may not show which lies on top."""
    model = PageModel.measured(gray, box)
    return FoundPage(geometry_of(gray, [FramedPage.of(model, model.votes.quarter_turns)], hands), _OVERLAP)


def _scanned_side_by_side(gray: Gray, model: PageModel) -> list[FoundPage]:
    """The two pages of a flat scan. Columns of one page would lie at one angle."""
    if _skew(model) is not None or not (gutter := gutter_of(model, gray.shape)):
        return []
    axis, place = gutter
    parts = [np.ascontiguousarray(part) for part in np.split(gray, [place], axis=1 - axis)]
    models = [PageModel.measured(part, frame_of(part)) for part in parts]
    if any(_skew(each) is None for each in models):
        return []
    first, second = (_single(part, Ground.of(part), own, []) for part, own in zip(parts, models, strict=True))
    corners = np.add(second.geometry.corners, place * np.eye(2)[axis])
    return [first, second._replace(geometry=PageGeometry(**dict(second.geometry) | {"corners": corners.tolist()}))]


def _in_order(pages: list[FoundPage], right_to_left: bool) -> list[FoundPage]:
    return [pages[number] for number in _reading_order([page.geometry for page in pages], right_to_left)]


def _reading_order(pages: list[PageGeometry], right_to_left: bool) -> list[int]:
    """The pages' indices in rows from the top, with up taken as most of the pages lie.

    A row holds the pages that reach up to the middle of its first.
    """
    corners = [as_complex(np.array(page.corners)) for page in pages]
    rightwards = sum((each[1] - each[0]) / abs(each[1] - each[0]) for each in corners)
    level = [each / 1j ** round(np.angle(rightwards) / (math.pi / 2)) for each in corners]
    unplaced = sorted(range(len(pages)), key=lambda number: level[number].imag.mean())
    order = []
    while unplaced:
        row = [number for number in unplaced if level[number].imag.min() <= level[unplaced[0]].imag.mean()]
        order += sorted(row, key=lambda number: level[number].real.mean(), reverse=right_to_left)
        unplaced = [number for number in unplaced if number not in row]
    return order


def _skew(model: PageModel) -> float | None:
    """The one angle at which the text lies in each quarter of the picture, as far as it can be measured; or None."""
    text = model.text
    if not len(text):
        return 0
    slants = text.slants(text.ends[:, 1] - text.ends[:, 0]) * np.where(text.axes == ACROSS, 1, -1)
    quarters = (text.ends[:, 0] > model.surface.frame.mean(axis=0)) @ (1, 2)
    owns = [quarters == each for each in np.unique(quarters)]
    angles = np.array([weighted_median(slants[own], text.weights[own]) for own in owns])
    spread = np.median(np.abs(slants - angles[np.unique(quarters, return_inverse=True)[1]]))
    tolerances = _LEVEL_ENOUGH + 3 * spread / np.sqrt([own.sum() for own in owns])
    skews = 0, weighted_median(slants, text.weights)
    return next((skew for skew in skews if (np.abs(angles - skew) < tolerances).all()), None)
