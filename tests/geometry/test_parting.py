"""Pages that belong together stay together, and those that don't are parted."""

import cv2
import numpy as np
import pytest

from stream.page.geometry.finding import find_pages, find_sheets
from stream.page.geometry.points import as_complex
from tests.geometry import drawn


def prose(seed=0):
    return drawn.page("prose", np.random.default_rng(seed))


def turned(picture, degrees, centre=None, size=None, border=255):
    size = size or picture.shape[::-1]
    turn = cv2.getRotationMatrix2D((picture.shape[1] / 2, len(picture) / 2), degrees, 1)
    turn[:, 2] += np.subtract(centre or np.divide(size, 2), np.divide(picture.shape[::-1], 2))
    return cv2.warpAffine(picture, turn, size, borderValue=border)


def assert_only_turned(geometry, degrees):
    corners = as_complex(np.array(geometry.corners))
    assert not geometry.bends
    assert abs(corners[1] - corners[0] - (corners[2] - corners[3])) < 0.5
    assert np.degrees(np.angle(corners[1] - corners[0])) == pytest.approx(-degrees, abs=0.15)


def test_a_skewed_scan_gets_no_perspective():
    assert_only_turned(*find_sheets(turned(prose(), 1.5), split=True), 1.5)


def test_two_pages_on_one_scan_are_each_made_level_but_columns_stay_together():
    left, right = find_sheets(np.hstack([turned(prose(), 1), turned(prose(1), -2)]), split=True)
    assert_only_turned(left, 1)
    assert_only_turned(right, -2)
    assert len(find_sheets(turned(np.hstack([prose(), prose(1)]), 1), split=True)) == 1


@pytest.mark.parametrize("on_a_desk", [False, True])
def test_a_dark_sidebar_belongs_to_its_sheet(on_a_desk):
    page = prose().copy()
    page[:, 310:370] = 255
    page[:, :330] = 255 - 0.85 * page[:, :330]
    (sheet,) = find_sheets(
        drawn.photo(page, np.random.default_rng(0), "boards", roll=3).gray if on_a_desk else page, True
    )
    assert sheet.size[0] / sheet.size[1] == pytest.approx(1000 / 1414, abs=0.03)


@pytest.mark.parametrize("quarter_turns", [0, 1])
def test_a_spiral_notebook_gives_two_pages_without_its_wire(quarter_turns):
    spread = np.hstack([np.pad(prose(seed), ((0, 0), (40, 40)), constant_values=255) for seed in (0, 1)])
    for y in range(25, 1400, 44):
        cv2.line(spread, (1040, y), (1120, y + 8), 40, 9)
    photo = drawn.photo(spread, np.random.default_rng(0), roll=2, size=(1800, 1350)).gray
    pages = find_sheets(np.ascontiguousarray(np.rot90(photo, quarter_turns)), split=True)
    assert [page.size[0] / page.size[1] for page in pages] == pytest.approx([0.72] * 2, abs=0.03)


def test_sheets_that_overlap_are_two_pages_in_doubt():
    scene = np.full((1300, 1700), 60, np.uint8)
    for seed, degrees, centre in ((0, 3, (600, 560)), (1, -4, (1080, 740))):
        sheet = cv2.resize(prose(seed), (560, 792), interpolation=cv2.INTER_AREA)
        inside = turned(np.full_like(sheet, 255), degrees, centre, (1700, 1300), border=0) > 127
        scene[inside] = 0.9 * turned(sheet, degrees, centre, (1700, 1300))[inside]
    pages = find_pages(scene, split=True)
    assert [page.geometry.size[0] / page.geometry.size[1] for page in pages] == pytest.approx([0.71] * 2, abs=0.07)
    assert all("overlap" in page.doubt for page in pages)


def test_a_receipt_that_was_folded_along_its_length_is_one_page():
    receipt = drawn.page("receipt", np.random.default_rng(0))
    fold = 1 - 0.45 * np.exp(-np.abs(np.arange(420) - 215) / 9)
    assert (
        len(find_sheets(np.pad(0.9 * receipt * fold, ((0, 0), (250, 250)), constant_values=50).astype(np.uint8), True))
        == 1
    )


def test_a_flickering_lamp_hides_no_sheet():
    gray = drawn.photo(prose(), np.random.default_rng(0), roll=2).gray
    bands = 0.85 + 0.15 * np.tanh(2 * np.sin(np.arange(len(gray)) / 9))[:, None]
    (steady,), (flickering,) = find_sheets(gray), find_sheets((gray * bands).astype(np.uint8))
    assert np.abs(np.subtract(steady.corners, flickering.corners)).max() < 8


@pytest.mark.slow
@pytest.mark.parametrize("name", ["photos/books/spread_chinese_1.jpg", "stereo/curled-book/left.jpg"])
def test_both_pages_of_a_real_book_have_one_size(data, name):
    left, right = find_sheets(cv2.imread(str(data / name), cv2.IMREAD_GRAYSCALE), split=True)
    assert left.size == right.size
