"""The shared photos, and the inputs that release 1 got wrong."""

import json

import cv2
import numpy as np
import pytest

import stream
from stream.page.geometry.finding import find_sheets
from stream.page.geometry.page_geometry import PageGeometry
from stream.page.geometry.warp import Warp


def direction(geometry):
    """Of the result's rows in the picture, in degrees clockwise."""
    left, right = geometry.to_picture(np.array([(0.3, 0.5), (0.7, 0.5)]))
    return np.degrees(np.angle((right - left) @ (1, 1j)))


@pytest.mark.parametrize("name", ["banner", "solid_boxes", "number_table", "drawing"])
def test_a_level_scan_is_kept_whole(data, name):
    gray = stream.read_image(data / f"faults/{name}.jpg")
    (geometry,) = find_sheets(gray) or [PageGeometry.whole(gray)]
    assert geometry.after(Warp.of(gray)).resample(gray)[0] is gray
    assert not geometry.blanked(geometry.size).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "degrees"), [("long_receipt", 0), ("cjk_vertical", 0), ("turned_180", 180), ("capitals_90", -90)]
)
def test_a_page_ends_upright(data, name, degrees):
    (geometry,) = find_sheets(stream.read_image(data / f"faults/{name}.jpg"))
    assert np.cos(np.radians(direction(geometry) - degrees)) > 0.95


@pytest.mark.slow
def test_outlines_overlap_the_marked_ones(data):
    overlaps = []
    for name, corners in json.loads((data / "photos/corners/corners.json").read_text()).items():
        (geometry,) = find_sheets(stream.read_image(data / "photos/corners" / name))
        found, marked = cv2.convexHull(np.float32(geometry.outline_in_picture())), np.float32(corners)
        common = cv2.intersectConvexConvex(found, marked)[0]
        overlaps.append(common / (cv2.contourArea(found) + cv2.contourArea(marked) - common))
    assert sum(overlap >= 0.93 for overlap in overlaps) >= 7, overlaps


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "pages"),
    [
        ("photos/books/spread_*", 2),
        ("stereo/book/book_*", 2),
        ("stereo/curled-book/*.jpg", 2),
        ("photos/books/textbook_*", 1),
    ],
)
def test_books_give_their_pages_upright_and_in_order(data, pattern, pages):
    files = sorted(data.glob(pattern))
    assert files
    for file in files:
        geometries = find_sheets(stream.read_image(file), split=True)
        middles = [np.mean(geometry.corners, axis=0)[0] for geometry in geometries]
        assert (len(geometries), middles) == (pages, sorted(middles)), file
        assert all(abs(direction(geometry)) < 45 for geometry in geometries), file
